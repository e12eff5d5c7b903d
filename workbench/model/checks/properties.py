"""Properties that some tokens lack, that do not mean what they seem to, or that nothing reads."""

from collections import defaultdict
from collections.abc import Iterator

from workbench.common.errors import listed
from workbench.expressions.formulas import properties_read, values_of
from workbench.expressions.syntax import ZERO, Node, quoted
from workbench.model.checks.spelling import misspelt
from workbench.model.net.blueprint import Blueprint, Step, moves_of, reachable
from workbench.model.net.rules import Rule
from workbench.model.net.traits import START_DATE, property_name


def missing_properties(plan: Blueprint) -> Iterator[str]:
    """A property that a table or `assign` gives is lacking in the tokens from elsewhere."""
    assigned = {plan.property_names[value.column] for value in plan.assigned}
    for name in sorted((plan.words.from_tables | assigned) - plan.words.effects - {"born"}):
        number = plan.words.properties[name]
        lacking = _places_lacking(plan, number)
        if not lacking:
            continue
        for step in plan.steps:
            if places := plan.place_names(_places_where_read(plan, step, number) & lacking):
                lacks = f"{step.name!r} reads property {name!r}, which some tokens in {listed(places)} will not have."
                yield f"{lacks} To give all one date, give date= to Net.from_fit." if name == START_DATE else lacks


def _places_lacking(plan: Blueprint, number: int) -> set[int]:
    """Those where a token without this property can be."""
    origins = _places_starting_without(plan, number)
    for step in plan.steps:
        if not step.routes and number not in dict(step.offspring):  # a reaction's newborn have no parent
            origins |= step.places_given
    if not origins:
        return origins
    return reachable(origins, moves_of(step for step in plan.steps if number not in step.properties_set))


def _places_starting_without(plan: Blueprint, number: int) -> set[int]:
    """An assigned property is lacking only in the tokens that belong to no group."""
    assigned_by = {value.column: value.by for value in plan.assigned}
    needed = assigned_by.get(number, number)
    if needed is None or needed in assigned_by or plan.property_names[needed] == "born":
        return set()

    name = plan.property_names[needed]
    return {
        place
        for place, marking in enumerate(plan.markings)
        if marking.size and (not marking.has(name) or marking.column(name).isna().any())
    }


def _places_where_read(plan: Blueprint, step: Step, number: int) -> set[int]:
    """Those of the tokens whose property it reads: its own, its partner's or sender's, and those that it counts."""
    # A random effect is worked out from a token's group, and that may be missing.
    effects = {bound.column for bound in plan.groupings}
    sets = tuple(setting for setting in step.sets if setting[1] not in effects)
    offspring = tuple((column, value) for column, value in step.offspring if column not in effects)
    expressions = list(step._replace(sets=sets, offspring=offspring).expressions())
    places: set[int] = set()
    if number in values_of(("self",), expressions):
        places.update(step.routes)
    if number in values_of(("other",), expressions):
        places.update(step.by, step.partner)
    for tally in plan.tallies_read(expressions):
        if number in properties_read(tally.own_keys):
            places.update(step.routes)
        if number in properties_read([tally.value, *tally.keys]):
            places.update(tally.places)
    return places


def misread_covariates(plan: Blueprint) -> Iterator[str]:
    """A fit's covariates, used in ways that would run and mean something else."""
    age_was_renamed = property_name("age") in plan.words.from_tables and "born" not in plan.words.from_tables
    for step in plan.steps:
        for name, levels in _fitted_levels(step.rule).items():
            if unseen := sorted(plan.words.levels[name] - levels):
                yield (
                    f"The fit of {step.name!r} never saw {name} = {listed(unseen)}, and gives it no effect. It knows "
                    f"{listed(sorted(levels))}."
                )
        if age_was_renamed and step.rule.reads("age"):
            yield (
                f"{step.name!r} reads age, which counts from the start of the stay at time 0. The fitted covariate is "
                "self.observed_age. For the former, write time - self.born."
            )


def _fitted_levels(rule: Rule) -> dict[str, set[str]]:
    """Of each factor, from the tests `self.name == 'level'`. A fit marks its factors by `0 *` such a test."""
    tested = defaultdict(set)
    factors = set()
    for node in (node for effect in rule.fitted_effects for node in effect.walk()):
        if _tests_a_level(node):
            covariate, level = node.args
            tested[covariate.value].add(level.value)
        elif node.op == "*" and node.args[0] == ZERO and _tests_a_level(node.args[1]):
            factors.add(node.args[1].args[0].value)
    return {name: levels for name, levels in tested.items() if name in factors}


def _tests_a_level(node: Node) -> bool:
    return node.op == "==" and [side.op for side in node.args] == ["self", "text"]


def unknown_keys(plan: Blueprint) -> Iterator[str]:
    """A text for which a transition has no stratum, or no environment, would stop the run."""
    steps_by_fault = defaultdict(list)
    for step in plan.steps:
        strata, series = step.rule.strata, step.rule.environment
        known = [("stratum", strata.key, strata.levels)] if strata else []
        if series:
            known += [("environment", key, levels) for key, levels in zip(series.keys, zip(*series.levels))]
        for what, name, levels in known:
            if strange := sorted(_texts_in(plan, step, name).difference(levels)):
                steps_by_fault[f"has no {what} for {name} = {listed(strange)}"].append(step.name)
    for fault, names in steps_by_fault.items():
        yield f"{listed(names, 4)} {fault}, so such a token would stop the run."


def _texts_in(plan: Blueprint, step: Step, name: str) -> set[str]:
    """Those of the starting tokens that can reach the step."""
    if name not in plan.words.textual or plan.words.properties[name] in plan.properties_set:
        return set()
    origins = reachable(step.routes, [(target, source) for source, target in plan.moves])
    in_tables = [plan.markings[place].column(name) for place in origins if plan.markings[place].has(name)]
    return {text for cells in in_tables for text in cells.dropna().unique()}


def misnamed_properties(plan: Blueprint) -> Iterator[str]:
    """Any name in sets, offspring or assign makes a property, so a slip there runs and does nothing."""
    writers = _first_writers(plan)
    if not writers:
        return
    read = _names_read(plan)
    parameters = set(plan.words.parameters)
    parameters |= {piece for name in parameters for piece in name.split(".")}  # as they were called in a part

    for name in sorted(writers.keys() - read - plan.words.from_tables - plan.words.effects - {"born"}):
        slip = f"{writers[name]} gives a token the property {name!r}, which nothing reads."
        if name in parameters:
            yield (
                f"{slip} The parameter of that name never changes. To share a value that does, keep it on one token "
                f"and read it with total(place, other.{quoted(name)})."
            )
        elif name in plan.words.places:
            yield f"{slip} The count in the place of that name changes only by a target, takes or gives."
        elif meant := misspelt(name, read | parameters):
            yield f"{slip} Did you mean {meant!r}?"


def _first_writers(plan: Blueprint) -> dict[str, str]:
    """For each property that is written, what a message calls the first to write it."""
    writers = {plan.property_names[value.column]: "assign" for value in plan.assigned}
    for step in plan.steps:
        for number, _ in step.writes():
            writers.setdefault(plan.property_names[number], repr(step.name))
    return writers


def _names_read(plan: Blueprint) -> set[str]:
    """A property that only goes into its own next value does not count."""
    read = {value.by for value in plan.assigned if value.by is not None}
    writes = [(value.column, value.value) for value in plan.assigned]
    for bound in plan.groupings:
        read |= properties_read(bound.keys)
    for tally in plan.tallies:
        read |= properties_read(tally.expressions)
    for step in plan.steps:
        read |= properties_read(step._replace(sets=(), offspring=()).expressions())
        writes += step.writes()
    for written, expression in writes:
        read |= properties_read([expression]) - {written}
    return {plan.property_names[number] for number in read}
