"""What is doubtful in a net that can run."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.formulas import NO, YES, conjuncts
from workbench.expressions.syntax import Node, quoted
from workbench.model.checks.borrowed_hazards import borrowed_hazards
from workbench.model.checks.inheritance import only_breeders_born
from workbench.model.checks.lost_ages import lost_ages
from workbench.model.checks.mixed_times import mixed_times
from workbench.model.checks.newborn_frailties import newborn_frailties
from workbench.model.checks.spelling import misspelt
from workbench.model.fitted.calendar_dates import mixed_dates
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.graphs import Graph
from workbench.model.net.traits import property_name


def findings(plan: Blueprint) -> list[str]:
    checks = (
        _never_firing,
        _collisions,
        _missing_properties,
        _misread_traits,
        _writes_to_the_wrong_name,
        _outside_graphs,
        only_breeders_born,
        lost_ages,
        borrowed_hazards,
        mixed_times,
        mixed_dates,
        newborn_frailties,
    )
    return [finding for check in checks for finding in check(plan)]


def _needs(plan: Blueprint, step: Step) -> list[set[int]]:
    """Sets of places, each of which must hold a token somewhere."""
    taken = [{plan.words.places[name]} for name, _ in step.rule.takes]
    return [set(places) for places in (step.routes, step.by, step.partner, *taken) if places]


def _never_firing(plan: Blueprint) -> Iterator[str]:
    reached = set(np.flatnonzero(plan.counts).tolist()) | {NOWHERE}
    needs, waiting = [_needs(plan, step) for step in plan.steps], defaultdict(list)
    for index, sets in enumerate(needs):
        for place in set().union(*sets):
            waiting[place].append(index)
    todo = list(range(len(plan.steps)))
    while todo:
        index = todo.pop()
        if all(places & reached for places in needs[index]):
            for target in {target for source, target in plan.steps[index].moves() if source in reached} - reached:
                reached.add(target)
                todo += waiting[target]
    filled = {target for step in plan.steps for source, target in step.moves() if source != target}
    for step, sets in zip(plan.steps, needs):
        places = [(name, plan.words.places[name], count) for name, count in step.rule.takes]
        if empty := [plan.places[place] for places in sets if not places & reached for place in sorted(places)]:
            yield f"{step.name!r} can never fire: no token can reach {listed(empty)}."
        elif short := [name for name, place, count in places if place not in filled and plan.counts[place] < count]:
            yield f"{step.name!r} can never fire: {listed(short)} never holds as many as it takes."
        elif NO in (step.gate, step.guard) and not step.rule.when.has("name"):  # a parameter may be its switch
            yield f"{step.name!r} can never fire: its condition is never true."
        elif step.rule.hazard.outline.total == 0 or (step.shared == NO and not step.rule.factor.has("name")):
            yield f"{step.name!r} can never fire: its hazard is always 0."


def _collisions(plan: Blueprint) -> Iterator[str]:
    rule = "Firings at one instant happen in random order."
    fixed, users = [step for step in plan.steps if step.rule.hazard.outline.fixed_times], defaultdict(list)
    for step in fixed:
        for place in set().union(*_needs(plan, step)):
            users[place].append(step)
        if step.routes and (step.takes or step.partner):
            yield f"Tokens can reach the fixed time of {step.name!r} together, and compete for what it takes. {rule}"
    pairs = {
        (a.name, b.name) for steps in users.values() for a, b in itertools.combinations(steps, 2) if _can_tie(a, b)
    }
    for first, second in sorted(pairs):
        yield f"The fixed times of {first!r} and {second!r} can collide. {rule}"


def _can_tie(one: Step, other: Step) -> bool:
    """Two clocks that always start together tie only at a common time; any others might."""

    def starts_on_arrival(step: Step) -> bool:
        stays = any(source == target for source, target in step.moves())
        return (
            len(step.routes) == 1
            and step.gate == step.guard == YES
            and not (step.clock or step.rule.pace or step.by or stays)
        )

    def required(step: Step) -> dict[Node, float]:
        tests = [test.args for test in conjuncts(step.guard) if test.op == "=="]
        return {left: right.value for left, right in tests if right.op == "constant"}

    if any(required(other).get(key, value) != value for key, value in required(one).items()):
        return False  # no token has both enabled
    shared = set(one.rule.hazard.outline.fixed_times) & set(other.rule.hazard.outline.fixed_times)
    return bool(shared) or not (starts_on_arrival(one) and starts_on_arrival(other))


def _missing_properties(plan: Blueprint) -> Iterator[str]:
    """A property that a table or `assign` gives is lacking in the tokens from elsewhere."""
    names = list(plan.words.properties)
    assigned = {names[index]: by for index, _, by in plan.assigned}
    for name in sorted({*plan.words.tabled, *assigned} - {"born"}):
        index, lacking = plan.words.properties[name], set()
        if name not in assigned:
            lacking = _starting_without(plan, name)
        elif (by := assigned[name]) is not None and names[by] not in ("born", *assigned):
            lacking = _starting_without(plan, names[by])
        lacking |= {
            place
            for step in plan.steps
            if not step.routes and index not in dict(step.offspring)
            for place, _ in step.gives
        }
        moves = {
            move
            for step in plan.steps
            if all(index != own for _, own, _ in step.sets)
            for move in step.moves()
            if NOWHERE not in move
        }
        while more := {target for source, target in moves if source in lacking} - lacking:
            lacking |= more
        for step in plan.steps if lacking else ():
            leaves = {(node.op, node.value) for expression in step.expressions() for node in expression.walk()}
            counted = [plan.tallies[value] for op, value in leaves if op.endswith(("count", "total"))]
            places = {
                *(step.routes if ("self", index) in leaves or any(_reads(t.own_keys, index) for t in counted) else ())
            }
            places |= {*((*step.by, *step.partner) if ("other", index) in leaves else ())}
            places |= {place for t in counted if _reads((t.value, *t.keys), index) for place in t.places}
            if found := sorted(plan.places[place] for place in places & lacking):
                yield f"{step.name!r} reads property {name!r}, which some tokens in {listed(found)} will not have."


def _starting_without(plan: Blueprint, name: str) -> set[int]:
    tables = {place: marking.table() for place, marking in enumerate(plan.markings) if marking.size}
    return {place for place, table in tables.items() if name not in table or table[name].isna().any()}


def _misread_traits(plan: Blueprint) -> Iterator[str]:
    """A fit's covariates, used in ways that would run and mean something else."""
    age_renamed = property_name("age") in plan.words.tabled and "born" not in plan.words.tabled
    for step in plan.steps:
        known = defaultdict(set)
        for node in step.rule.risk.walk():
            if node.op == "==" and [arg.op for arg in node.args] == ["self", "text"]:
                known[node.args[0].value].add(node.args[1].value)
        for name, levels in known.items():
            if strange := sorted(plan.words.levels[name] - levels):
                yield (
                    f"The fit of {step.name!r} never saw {name} = {listed(strange)}, and gives it no effect. It knows "
                    f"{listed(sorted(levels))}."
                )
        nodes = (node for expression in step.rule.expressions() for node in expression.walk())
        if age_renamed and any(node.op in ("self", "other") and node.value == "age" for node in nodes):
            yield (
                f"{step.name!r} reads age, which counts from the start of the stay at time 0. The fitted covariate is "
                "self.observed_age. For the former, write time - self.born."
            )


def _reads(expressions: tuple, index: int) -> bool:
    return any(
        node.op in ("self", "other") and node.value == index for expression in expressions for node in expression.walk()
    )


def _writes_to_the_wrong_name(plan: Blueprint) -> Iterator[str]:
    """Any name in sets, offspring or assign makes a property, so a slip there runs and does nothing."""
    properties = list(plan.words.properties)
    written = [("assign", properties[index], value) for index, value, _ in plan.assigned]
    for step in plan.steps:
        written += [(repr(step.name), properties[index], value) for *_, index, value in (*step.sets, *step.offspring)]
    if not written:
        return

    read = _properties_read(plan)
    parameters = set(plan.words.parameters)
    parameters |= {piece for name in parameters for piece in name.split(".")}  # as they were called in a part
    unread = {name: writer for writer, name, _ in reversed(written) if name not in {*read, *plan.words.tabled, "born"}}
    for name, writer in sorted(unread.items()):
        slip = f"{writer} gives a token the property {name!r}, which nothing reads."
        if name in parameters:
            yield (
                f"{slip} The parameter of that name never changes. To share a value that does, keep it on one token "
                f"and read it with total(place, other.{quoted(name)})."
            )
        elif name in plan.words.places:
            yield f"{slip} The count in the place of that name changes only by a target, takes or gives."
        elif meant := misspelt(name, read | parameters):
            yield f"{slip} Did you mean {meant!r}?"


def _properties_read(plan: Blueprint) -> set[str]:
    """One that only goes into its own next value does not count."""
    uses: list[tuple[Node, int | None]] = [(value, index) for index, value, _ in plan.assigned]
    uses += [(node, None) for tally in plan.tallies for node in (tally.value, *tally.keys, *tally.own_keys)]
    for step in plan.steps:
        uses += [(value, index) for *_, index, value in (*step.sets, *step.offspring)]
        uses += [(node, None) for node in step._replace(sets=(), offspring=()).expressions()]
    indices = {by for _, _, by in plan.assigned}
    for expression, written in uses:
        indices |= {node.value for node in expression.walk() if node.op in ("self", "other")} - {written}
    return {name for name, index in plan.words.properties.items() if index in indices}


def _outside_graphs(plan: Blueprint) -> Iterator[str]:
    """A graph is fixed, and its nodes are starting tokens. Any other token can neither send nor receive."""
    contacts = [(step, step.rule.graph) for step in plan.steps if step.rule.graph]
    if not contacts:
        return
    arrivals: dict[int, set[int]] = defaultdict(set)  # for each place, from where a token without contacts can come
    for source, target in (move for step in plan.steps if not step.by for move in step.moves()):
        arrivals[target].add(source)

    for step, graph in contacts:
        origins, todo = set[int](), [*step.by, *step.routes]
        while todo:
            origins.add(place := todo.pop())
            todo += arrivals[place] - origins if place != NOWHERE else ()
        held = [place for place in sorted(origins - {NOWHERE}) if plan.counts[place]]

        if NOWHERE in origins:
            yield (
                f"Tokens born during a run are not on the graph of {step.name!r}, so they have no contacts. To let a "
                "newborn take over a node, write a death and a birth as one move of the same token."
            )
        if any(plan.first_ids[place + 1] > graph.nodes for place in held):
            yield (
                f"The graph of {step.name!r} has {graph.nodes:,} nodes, so the tokens placed after those "
                "have no contacts."
            )
        elif strangers := [plan.places[p] for p in held if p not in step.by and _are_strangers(plan, p, graph)]:
            yield (
                f"Tokens that start in {listed(strangers)} can be where {step.name!r} acts, but none has an edge in "
                "its graph, so they have no contacts there."
            )


def _are_strangers(plan: Blueprint, place: int, graph: Graph) -> bool:
    """As are the tokens of another part of a composed net. One node alone may just happen to have no edge."""
    first, last = plan.first_ids[place : place + 2]
    if last - first < 2 or graph.first[first] < graph.first[last]:
        return False
    return not ((first <= graph.receivers) & (graph.receivers < last)).any()
