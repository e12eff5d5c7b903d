"""From a definition to its blueprint. Every unknown name and every misuse is refused here, before anything runs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from workbench.common.errors import InputError, unknown
from workbench.expressions.formulas import (
    NO,
    PERSONAL,
    TALLIED,
    TIMED,
    YES,
    applied,
    conjunction,
    conjuncts,
    constant,
    factors,
    product,
)
from workbench.expressions.syntax import TALLIES, Node, number, own_property, parse
from workbench.model.net.blueprint import NO_TALLY, NOWHERE, Blueprint, Routes, StartingValue, Step
from workbench.model.net.definition import Assignment, Definition
from workbench.model.net.group_effects import BoundGrouping
from workbench.model.net.routes import Pairing, Route
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Rule
from workbench.model.net.traits import START_DATE, draws_at_birth
from workbench.model.net.vocabulary import Roles, Vocabulary
from workbench.model.terms.strata import Baselines

# The tokens that a clock belongs to. A partner is known only at the firing.
ROLES_WHILE_WAITING: dict[str, Roles] = {TRANSITION: ("self",), REACTION: (), CONTACT: ("self", "other")}
ALLOWED_IN_A_CLOCK = ("constant", "self", "+", "neg", "*", "/", "min", "max")
MOST_GIVEN = 2**53  # beyond it, floats skip whole numbers


def blueprint_of(definition: Definition, stop: object = None) -> Blueprint:
    if not definition.places:
        raise InputError("The net has no places. Add some with net.place(name, tokens).")
    words = Vocabulary(definition)
    step_numbers = {name: index for index, name in enumerate(definition.transitions)}
    token_count = definition.token_count

    steps = []
    for name, rule in definition.transitions.items():
        with _within(f"{rule.verb} {name!r}"):
            _refuse_bad_contact(rule, token_count)
            _refuse_missing_date(rule, words)
            steps.append(_step(name, rule, words.for_rule(rule), step_numbers))

    starting_values = []
    for name, assignment in definition.assignments.items():
        with _within(f"the value assigned to {name!r}"):
            starting_values.append(_starting_value(name, assignment, words))

    with _within("the stop condition"):
        stop_condition = _stop_condition(stop, words)

    plan = Blueprint(words, tuple(definition.places.values()), tuple(steps), tuple(starting_values), stop_condition)
    plan = _with_default_offspring(plan, draws_at_birth(definition))
    for grouping in definition.groupings.values():
        with _within(f"the {grouping.name}"):
            plan = _with_group_effects(plan, BoundGrouping.of(grouping, words))
    return plan


@contextlib.contextmanager
def _within(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _starting_value(name: str, assignment: Assignment, words: Vocabulary) -> StartingValue:
    if any(node.op in TALLIES and node.args for node in assignment.value.walk()):
        raise InputError("A starting value cannot depend on a conditional count.")
    return StartingValue(
        words.property_number(name),
        words.bind_value(assignment.value, ("self",)),
        None if assignment.by is None else words.property_number(assignment.by),
    )


def _stop_condition(stop: object, words: Vocabulary) -> Node:
    if stop is None:
        return NO
    condition = words.bind_rate(parse(stop, "It"), ())
    if condition.has(*TIMED):
        raise InputError("To stop at a time, use until.")
    return condition


def _with_default_offspring(plan: Blueprint, values: Mapping[str, Node]) -> Blueprint:
    """Every newborn that is told apart gets these values, unless `offspring` says otherwise."""
    if not values:
        return plan
    defaults = {plan.words.property_number(name): plan.words.bind_number(value, ()) for name, value in values.items()}

    def with_defaults(step: Step) -> Step:
        if not any(plan.tracked[place] for place, _ in step.gives):
            return step
        offspring = defaults | dict(step.offspring)
        return step._replace(offspring=tuple(offspring.items()))

    return replace(plan, steps=tuple(map(with_defaults, plan.steps)))


def _with_group_effects(plan: Blueprint, bound: BoundGrouping) -> Blueprint:
    """Every firing that makes a token, or changes one's group, also writes its effect."""

    def writing_the_effect(step: Step) -> Step:
        sets = list(step.sets)
        for is_other, role in ((False, "self"), (True, "other")):
            written = {column: value for of_other, column, value in step.sets if of_other == is_other}
            if effect := bound.after_setting(step.name, written, role):
                sets.append((is_other, bound.column, effect))

        offspring = dict(step.offspring)
        are_told_apart = any(plan.tracked[place] for place in step.places_given)
        if are_told_apart and (effect := bound.of_newborn(step.name, offspring, has_a_parent=bool(step.routes))):
            offspring[bound.column] = effect
        return step._replace(sets=tuple(sets), offspring=tuple(offspring.items()))

    def reading_the_effect(step: Step) -> Step:
        never = None if step.never is None else bound.in_a_rate(step.never)
        return step._replace(own=bound.in_a_rate(step.own), speed=bound.in_a_rate(step.speed), never=never)

    steps = [writing_the_effect(step) for step in plan.steps]
    return replace(plan, steps=tuple(map(reading_the_effect, steps)), groupings=(*plan.groupings, bound))


def _step(name: str, rule: Rule, words: Vocabulary, step_numbers: Mapping[str, int]) -> Step:
    waiting = ROLES_WHILE_WAITING[rule.verb]
    firing = (*waiting, "other") if rule.partner else waiting

    routes = _routes(rule.route, words, firing)
    exchange = _exchange(rule, words, firing)
    candidates = _candidates(rule.partner, words, routes, waiting)

    tests = [*conjuncts(words.bind_rate(rule.when, waiting)), *_supply_tests(rule, words, routes), candidates.exist]
    multipliers = [*factors(words.bind_rate(rule.factor, waiting)), *factors(words.bind_rate(rule.risk, waiting))]
    shared_tests, own_tests = _shared_and_own(tests)
    shared_multipliers, own_multipliers = _shared_and_own(multipliers)

    _refuse_missing_tokens(rule, firing)
    restarts = _restarts(rule, step_numbers)
    clock = _clock(rule, words, waiting)
    return Step(
        name=name,
        rule=rule,
        routes=routes,
        by=tuple(map(words.place_number, rule.by)),
        gate=conjunction(shared_tests),
        guard=conjunction(own_tests),
        shared=product(shared_multipliers),
        own=product(own_multipliers),
        clock=clock,
        carries=exchange.carries,
        takes=exchange.takes,
        gives=exchange.gives,
        sets=tuple(_setting(key, value, words, firing) for key, value in rule.sets),
        offspring=tuple((words.property_number(key), words.bind_value(value, firing)) for key, value in rule.offspring),
        partner=_routes(rule.partner.route, words, firing) if rule.partner else {},
        weight=candidates.weight,
        tally=candidates.tally,
        restarts=restarts,
        speed=words.bind_rate(rule.speed, waiting),
        stratum=None if rule.strata is None else _stratum(rule.strata, words, waiting),
        never=None if rule.never is None else words.bind_rate(rule.never, waiting),
        date=words.bind_rate(rule.date, waiting),
    )


def _stratum(strata: Baselines, words: Vocabulary, roles: Roles) -> Node:
    """The sum over levels of position * (key == level), over that of (key == level). It is 0 / 0 for another level."""
    key = own_property(strata.key)
    levels = [Node("text", (), level) if isinstance(level, str) else number(level) for level in strata.levels]
    matches = [words.bind_number(Node("==", (key, level)), roles) for level in levels]
    positions = [applied("*", constant(position), match) for position, match in enumerate(matches)]
    return applied("/", applied("+", NO, *positions), applied("+", NO, *matches))


def _shared_and_own(parts: list[Node]) -> tuple[list[Node], list[Node]]:
    """Those that are the same for all tokens, and those that are worked out for each clock."""
    shared, own = [], []
    for part in parts:
        if part.has(*PERSONAL, *TIMED):
            own.append(part)
        else:
            shared.append(part)
    return shared, own


def _routes(route: Route, words: Vocabulary, roles: Roles) -> Routes:
    def bound(target: str | None, weight: Node) -> tuple[int, Node]:
        place = NOWHERE if target is None else words.place_number(target)
        return place, words.bind_number(weight, roles)

    return {
        words.place_number(source): tuple(bound(target, weight) for target, weight in outcomes)
        for source, outcomes in route.branches()
    }


class _Exchange(NamedTuple):
    """What `takes` and `gives` come to, as in a `Step`."""

    takes: tuple[tuple[int, int], ...] = ()
    gives: tuple[tuple[int, Node], ...] = ()
    carries: tuple[int, int] | None = None


def _exchange(rule: Rule, words: Vocabulary, roles: Roles) -> _Exchange:
    """A token that is taken and given back is left alone, so its clocks run on."""
    takes = {words.place_number(name): count for name, count in rule.takes}
    gives = {words.place_number(name): words.bind_number(amount, roles) for name, amount in rule.gives}
    for place, amount in gives.items():
        if amount.op != "constant":
            continue
        if not (0 <= amount.value < MOST_GIVEN and amount.value.is_integer()):
            raise InputError(f"The number of tokens given must be whole and from 0 up, not {amount.value:g}.")
        if place in takes:
            given_back = min(takes[place], int(amount.value))
            takes[place] -= given_back
            gives[place] = constant(amount.value - given_back)
    takes = {place: count for place, count in takes.items() if count}
    gives = {place: amount for place, amount in gives.items() if amount != NO}

    is_one_for_one = list(takes.values()) == [1] and list(gives.values()) == [YES]
    if rule.verb == REACTION and is_one_for_one and not rule.offspring:
        return _Exchange(carries=(next(iter(takes)), next(iter(gives))))
    return _Exchange(tuple(takes.items()), tuple(gives.items()))


def _is_at(place: int, routes: Routes) -> Node:
    """Whether the token that fires is in this place."""
    if place not in routes:
        return NO
    return YES if len(routes) == 1 else Node("self.at", (), place)


def _supply_tests(rule: Rule, words: Vocabulary, routes: Routes) -> Iterator[Node]:
    """What is taken must be there beside the token that fires."""
    for name, count in rule.takes:
        if name in rule.by or (rule.partner and name in rule.partner.route.sources):
            raise InputError(
                f"It cannot both take from {name!r} and find its partner there. Give the partner a target instead."
            )
        place = words.place_number(name)
        needed = applied("+", constant(count), _is_at(place, routes))
        yield Node(">=", (Node("place", (), place), needed))


class _Candidates(NamedTuple):
    """The tokens from which a partner is drawn."""

    weight: Node = YES
    tally: int = NO_TALLY
    exist: Node = YES  # the test that there is one


def _candidates(partner: Pairing | None, words: Vocabulary, routes: Routes, roles: Roles) -> _Candidates:
    if partner is None:
        return _Candidates()
    weight = words.bind_rate(partner.weight, (*roles, "other"))
    count = words.bind_tally("count", partner.route.sources, partner.weight, roles)
    tally = count.value if count.op in TALLIED else NO_TALLY

    # A token cannot be its own partner, so the count must exceed 1 where it takes in the token itself.
    places = [words.place_number(name) for name in partner.route.sources]
    is_in_each = [_is_at(place, routes) for place in places if place in routes]
    counts_itself = NO
    if is_in_each:
        own_weight = weight.mapped(lambda node: node._replace(op=node.op.replace("other", "self")))
        counts_itself = applied("and", applied("or", NO, *is_in_each), own_weight)
    return _Candidates(weight, tally, Node(">", (count, counts_itself)))


def _setting(key: str, value: Node, words: Vocabulary, roles: Roles) -> tuple[bool, int, Node]:
    return key.startswith("other."), words.property_number(key.removeprefix("other.")), words.bind_value(value, roles)


def _restarts(rule: Rule, step_numbers: Mapping[str, int]) -> tuple[int, ...]:
    for name in rule.restarts:
        if name not in step_numbers:
            raise unknown("transition", name, step_numbers)
    return tuple(step_numbers[name] for name in rule.restarts)


def _clock(rule: Rule, words: Vocabulary, roles: Roles) -> Node | None:
    if rule.clock is None:
        return None
    origin = words.bind_number(rule.clock, roles)
    if any(node.op not in ALLOWED_IN_A_CLOCK for node in origin.walk()):
        raise InputError("clock is the time from which age counts: a number or a property, such as '0' or 'self.born'.")
    return origin


def _refuse_missing_tokens(rule: Rule, roles: Roles) -> None:
    for key, _ in rule.sets:
        role = "other" if key.startswith("other.") else "self"
        if role not in roles:
            raise InputError(f"There is no token whose {key!r} could be set.")


def _refuse_missing_date(rule: Rule, words: Vocabulary) -> None:
    if own_property(START_DATE) in rule.date.walk() and START_DATE not in words.properties:
        raise InputError(
            "Its seasons or environment follow each token's own date, and these tokens have none. Give date= to "
            "Net.from_fit."
        )


def _refuse_bad_contact(rule: Rule, token_count: int) -> None:
    if rule.graph is None:
        return
    if rule.graph.nodes > token_count:
        raise InputError(f"The graph has {rule.graph.nodes:,} nodes, but only {token_count:,} tokens are placed.")
    if rule.hazard.outline.is_abrupt and rule.route.can_repeat:
        raise InputError(
            "With a fixed or bounded time, a contact must move its token out of the source, or it would never stop."
        )
