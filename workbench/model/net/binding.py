"""From a net to its blueprint. Every unknown name and every misuse is refused here, before anything runs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from workbench.common.errors import InputError, unknown
from workbench.expressions.formulas import (
    NO,
    PERSONAL,
    YES,
    applied,
    conjunction,
    conjuncts,
    constant,
    factors,
    product,
)
from workbench.expressions.syntax import Node, parse
from workbench.model.net.blueprint import NOWHERE, Blueprint, Routes, Step
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Route, Rule
from workbench.model.net.traits import FRAILTY, frailty_at_birth
from workbench.model.net.vocabulary import Vocabulary

if TYPE_CHECKING:
    from workbench.model.net.net import Net


def bind(net: Net, stop: Any = None) -> Blueprint:
    if not net._places:
        raise InputError("The net has no places. Add some with net.place(name, tokens).")
    words, steps, assigned, ending = Vocabulary(net), [], [], NO
    numbers = {name: index for index, name in enumerate(net._rules)}
    size = sum(marking.size for marking in net._places.values())
    for name, rule in net._rules.items():
        with _within(f"{rule.verb} {name!r}"):
            _refuse_bad_contact(rule, size)
            steps.append(_step(name, rule, words, numbers))
    for name, (value, by) in net._assigned.items():
        with _within(f"the value assigned to {name!r}"):
            if any(node.op in ("count", "total") and node.args for node in value.walk()):
                raise InputError("A starting value cannot depend on a conditional count.")
            assigned.append(
                (
                    words.property(name),
                    words.value(value, ("self",), text=True),
                    None if by is None else words.property(by),
                )
            )
    if stop is not None:
        with _within("the stop condition"):
            if (ending := words.rate(parse(stop, "It"), ())).has("timed"):
                raise InputError("To stop at a time, use until.")
    plan = Blueprint(words, tuple(net._places.values()), tuple(steps), tuple(assigned), ending)
    return plan if (draw := frailty_at_birth(net)) is None else _drawn_at_birth(plan, FRAILTY, draw)


def _drawn_at_birth(plan: Blueprint, name: str, draw: Node) -> Blueprint:
    """Wherever `offspring` does not say otherwise."""
    default = {plan.words.property(name): plan.words.value(draw, ())}
    steps = [
        step._replace(offspring=tuple((default | dict(step.offspring)).items()))
        if any(plan.tracked[place] for place, _ in step.gives)
        else step
        for step in plan.steps
    ]
    return replace(plan, steps=tuple(steps))


@contextlib.contextmanager
def _within(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _step(name: str, rule: Rule, words: Vocabulary, numbers: dict[str, int]) -> Step:
    waiting = {TRANSITION: ("self",), REACTION: (), CONTACT: ("self", "other")}[rule.verb]
    firing = (*waiting, "other") if rule.partner else waiting
    routes = _routes(rule.route, words, firing)
    takes, gives = _netted(rule, words, firing)
    carries = None
    if rule.verb == REACTION and not rule.offspring and [n for _, n in takes] == [1] and [n for _, n in gives] == [YES]:
        carries, takes, gives = (takes[0][0], gives[0][0]), (), ()
    weight, tally, available = _partner(rule, words, routes, waiting)
    tests = [*conjuncts(words.rate(rule.when, waiting)), *_supplies(rule, words, routes), available]
    parts = [*factors(words.rate(rule.factor, waiting)), *factors(words.rate(rule.risk, waiting))]

    def personal(node: Node) -> bool:
        return node.has(*PERSONAL, "timed")

    for key in [key for key, _ in rule.sets if ("other" if key.startswith("other.") else "self") not in firing]:
        raise InputError(f"There is no token whose {key!r} could be set.")
    for other in [other for other in rule.restarts if other not in numbers]:
        raise unknown("transition", other, numbers)
    clock = rule.clock and words.value(rule.clock, waiting)
    if clock and any(node.op not in ("constant", "self", "+", "neg", "*", "/", "min", "max") for node in clock.walk()):
        raise InputError("clock is the time from which age counts: a number or a property, such as '0' or 'self.born'.")
    return Step(
        name,
        rule,
        routes,
        tuple(map(words.place, rule.by)),
        conjunction([test for test in tests if not personal(test)]),
        conjunction([test for test in tests if personal(test)]),
        product([part for part in parts if not personal(part)]),
        product([part for part in parts if personal(part)]),
        clock,
        carries,
        takes,
        gives,
        tuple(
            (key.startswith("other."), words.property(key.removeprefix("other.")), words.value(value, firing, True))
            for key, value in rule.sets
        ),
        tuple((words.property(key), words.value(value, firing, True)) for key, value in rule.offspring),
        _routes(rule.partner._route, words, firing) if rule.partner else {},
        weight,
        tally,
        tuple(numbers[other] for other in rule.restarts),
    )


def _routes(route: Route, words: Vocabulary, tokens: tuple[str, ...]) -> Routes:
    return {
        words.place(source): tuple(
            (NOWHERE if to is None else words.place(to), words.value(weight, tokens)) for to, weight in choices
        )
        for source, choices in zip(*route)
    }


def _netted(
    rule: Rule, words: Vocabulary, tokens: tuple[str, ...]
) -> tuple[tuple[tuple[int, int], ...], tuple[tuple[int, Node], ...]]:
    """A token that is taken and given back is left alone, so its clocks run on."""
    takes = {words.place(name): count for name, count in rule.takes}
    gives = {words.place(name): words.value(amount, tokens) for name, amount in rule.gives}
    for place, amount in gives.items():
        if amount.op == "constant":
            if not (0 <= amount.value < 2**53 and amount.value.is_integer()):
                raise InputError(f"The number of tokens given must be whole and from 0 up, not {amount.value:g}.")
            both = min(takes.get(place, 0), int(amount.value))
            takes[place], gives[place] = takes.get(place, 0) - both, constant(amount.value - both)
    return tuple(item for item in takes.items() if item[1]), tuple(item for item in gives.items() if item[1] != NO)


def _is_at(place: int, routes: Routes) -> Node:
    return NO if place not in routes else YES if len(routes) == 1 else Node("self.at", (), place)


def _supplies(rule: Rule, words: Vocabulary, routes: Routes) -> Iterator[Node]:
    """What is taken must be there beside the token that fires."""
    for name, count in rule.takes:
        if name in rule.by or (rule.partner and name in rule.partner._route.sources):
            raise InputError(
                f"It cannot both take from {name!r} and find its partner there. Give the partner a target instead."
            )
        place = words.place(name)
        yield Node(">=", (Node("place", (), place), applied("+", constant(count), _is_at(place, routes))))


def _partner(rule: Rule, words: Vocabulary, routes: Routes, tokens: tuple[str, ...]) -> tuple[Node, int, Node]:
    """The candidates' weight, its tally, and the test that there is one other than the token itself."""
    if rule.partner is None:
        return YES, -1, YES
    names, weight = rule.partner._route.sources, words.rate(rule.partner._weight, (*tokens, "other"))
    candidates = words.tallied("count", names, rule.partner._weight, tokens)
    here = [test for place in map(words.place, names) if (test := _is_at(place, routes)) != NO]
    itself = weight.mapped(lambda node: node._replace(op=node.op.replace("other", "self")))
    own = applied("and", applied("or", NO, *here), itself) if here else NO
    return weight, candidates.value if candidates.op.endswith("count") else -1, Node(">", (candidates, own))


def _refuse_bad_contact(rule: Rule, tokens: int) -> None:
    if rule.graph is None:
        return
    if rule.graph.nodes > tokens:
        raise InputError(f"The graph has {rule.graph.nodes:,} nodes, but only {tokens:,} tokens are placed.")
    if rule.hazard.outline.is_abrupt and any(target in rule.route.sources for _, target in rule.route.moves()):
        raise InputError(
            "With a fixed or bounded time, a contact must move its token out of the source, or it would never stop."
        )
