"""A net's transitions as data, and the checking of their options."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np

from workbench.common.errors import InputError, one_of, unknown, whole
from workbench.common.text import label
from workbench.expressions.syntax import ONE, ZERO, Node, added, parse
from workbench.hazards.base import Hazard, require_hazard
from workbench.model.calendar import Calendar
from workbench.model.net.graphs import Graph

Expression: TypeAlias = str | float
Target: TypeAlias = str | Mapping[Any, Expression] | None
Choices: TypeAlias = tuple[tuple[str | None, Node], ...]
TRANSITION, REACTION, CONTACT = "transition", "reaction", "contact"
AGES = 2.0 ** np.arange(-30, 40)


def checked_name(name: Any, what: str) -> str:
    text = label(name) if isinstance(name, str | numbers.Real) else ""
    if not text or re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise InputError(f"The name of {what} must be text, with no control character, not {name!r}.")
    return text


def checked_names(names: Any, what: str) -> tuple[str, ...]:
    several = names if isinstance(names, list | tuple) else [names]
    return tuple(checked_name(name, what) for name in several)


class Route(NamedTuple):
    """Where a token may be, and from each such place the weighted choices of where it goes. None removes it."""

    sources: tuple[str, ...] = ()
    targets: tuple[Choices, ...] = ()

    @classmethod
    def of(cls, source: Any, target: Any) -> Route:
        sources = checked_names(source, "a source")
        targets = target if isinstance(target, list | tuple) else [target] * len(sources)
        if not sources or len(set(sources)) < len(sources) or len(targets) != len(sources):
            raise InputError(
                f"Give distinct sources, and one target or a list with one for each, not {source!r} and {target!r}. "
                "For a random outcome, give {target: weight}."
            )
        return cls(sources, tuple(map(_choices, targets)))

    def moves(self) -> Iterator[tuple[str, str | None]]:
        return ((source, target) for source, choices in zip(*self) for target, _ in choices)

    def rewritten(self, place: Callable[[str], str], expression: Callable[[Node], Node]) -> Route:
        """Places that get one name become one source, or one outcome."""
        ways: dict[str, list[Choices]] = {}
        for source, choices in zip(*self):
            renamed = _pooled((to and place(to), expression(weight)) for to, weight in choices)
            ways.setdefault(place(source), []).append(renamed)
        return Route(tuple(ways), tuple(map(_evenly_mixed, ways.values())))

    def only(self, sources: Iterable[str]) -> Route:
        wanted = set(sources)
        ways = {source: choices for source, choices in zip(*self) if source in wanted}
        return Route(tuple(ways), tuple(ways.values()))

    def unordered(self) -> dict[str, dict[str | None, Node]]:
        """For comparing routes, whose meaning does not depend on the order in which they were written."""
        return {source: dict(choices) for source, choices in zip(*self)}

    def arguments(self) -> tuple[Any, Any]:
        """The source and target that `of` would take."""
        targets = [c[0][0] if len(c) == 1 else {to: str(weight) for to, weight in c} for c in self.targets]
        source = self.sources[0] if len(targets) == 1 else list(self.sources)
        return source, targets[0] if len(set(self.targets)) == 1 else targets


NO_ROUTE = Route()


def _choices(target: Any) -> Choices:
    weights = (
        target
        if isinstance(target, Mapping) and target
        else {None if target is None else checked_name(target, "a target"): 1}
    )
    return _pooled(
        (
            None if to is None else checked_name(to, "a target"),
            parse(weight, "The weight of a target") if len(weights) > 1 else ONE,
        )
        for to, weight in weights.items()
    )


def _pooled(choices: Iterable[tuple[str | None, Node]]) -> Choices:
    """The weights of outcomes with one target add."""
    weights: dict[str | None, list[Node]] = {}
    for target, weight in choices:
        weights.setdefault(target, []).append(weight)
    return tuple((target, added(parts) if len(weights) > 1 else ONE) for target, parts in weights.items())


def _evenly_mixed(ways: list[Choices]) -> Choices:
    """The outcomes of sources that were made one. Each source's chances count equally."""
    if all(dict(choices) == dict(ways[0]) for choices in ways):
        return ways[0]
    chances = []
    for choices in ways:
        total = added([weight for _, weight in choices])
        chances += [(target, weight if total == ONE else Node("/", (weight, total))) for target, weight in choices]
    return _pooled(chances)


@dataclass(frozen=True, init=False)
class Partner:
    """A second token, drawn from `source` at each firing in proportion to `weight`. Expressions call it `other`.

    It moves to `target`: by default it stays, and None removes it. The transition waits while there is no candidate.
    """

    _route: Route
    _weight: Node

    def __init__(self, source: str | Sequence[str], target: Any = ..., weight: Expression | Node = 1) -> None:
        object.__setattr__(self, "_route", Route.of(source, source if target is ... else target))
        object.__setattr__(self, "_weight", parse(weight, "The weight of a partner"))

    def __repr__(self) -> str:
        return "Partner({!r}, {!r}, {!r})".format(*self._route.arguments(), str(self._weight))


class Options(TypedDict, total=False):
    """What every verb of a net takes."""

    factor: Expression | None
    when: Expression | None
    sets: Mapping[str, Expression]
    offspring: Mapping[str, Expression]
    clock: Expression | None
    memory: str
    calendar: Calendar | None
    pace: Calendar | None
    partner: Partner | None
    restarts: str | Sequence[str]


@dataclass(frozen=True)
class Rule:
    """A transition, reaction or contact. `risk` is a fit's own factor, which a scenario's `factor` leaves alone."""

    verb: str
    hazard: Hazard
    route: Route = NO_ROUTE
    by: tuple[str, ...] = ()
    graph: Graph | None = None
    takes: tuple[tuple[str, int], ...] = ()
    gives: tuple[tuple[str, Node], ...] = ()
    factor: Node = ONE
    risk: Node = ONE
    when: Node = ONE
    sets: tuple[tuple[str, Node], ...] = ()
    offspring: tuple[tuple[str, Node], ...] = ()
    clock: Node | None = None
    memory: str = "restart"
    calendar: Calendar | None = None
    pace: Calendar | None = None
    partner: Partner | None = None
    restarts: tuple[str, ...] = ()
    watched: Calendar | None = None  # of a fitted hazard: 1 at the ages at which anyone was watched, and otherwise 0
    time_scale: str | None = None  # of a fitted hazard, until the user states its clock
    unit: str | None = None  # of a fitted hazard's time, where the sheet had one
    time_zero: str | None = None  # of a hazard that was fitted on a calendar or on the year

    @property
    def is_fitted(self) -> bool:
        return self.watched is not None or self.time_scale is not None

    def changed(self, name: str, options: Mapping[str, Any]) -> Rule:
        """With options as a user gives them."""
        options, values = dict(options), dict[str, Any]()
        try:
            if self.verb != REACTION and {"source", "target"} & options.keys():
                source, target = self.route.arguments() if self.route.sources else (None, None)
                values["route"] = Route.of(options.pop("source", source), options.pop("target", target))
            for option, value in options.items():
                if option not in OPTIONS or (option in ("by", "graph") and self.verb != CONTACT):
                    raise unknown("option", option, OPTIONS)
                values[option] = _checked(option, value)
            rule = replace(self, **values)
            rule._refuse_contradictions()
        except InputError as error:
            raise InputError(f"In {self.verb} {name!r}: {error}") from None
        return rule

    def options(self) -> dict[str, Any]:
        """Those that are not the default, as a user would give them."""
        found: dict[str, Any] = dict(zip(("source", "target"), self.route.arguments())) if self.route.sources else {}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in OPTIONS and value != field.default:
                if field.name in ("takes", "gives", "sets", "offspring"):
                    value = {key: item if isinstance(item, int) else _plain(item) for key, item in value}
                found[field.name] = (
                    _plain(value) if isinstance(value, Node) else list(value) if isinstance(value, tuple) else value
                )
        return found

    @property
    def routes(self) -> list[Route]:
        """Those of its own token and of its partner."""
        return [self.route, self.partner._route] if self.partner else [self.route]

    def names(self) -> set[str]:
        """The places and parameters that it touches or reads."""
        found = {*self.by, *dict(self.takes), *dict(self.gives)}
        found |= {place for route in self.routes for move in route.moves() for place in move if place}
        for node in (node for expression in self.expressions() for node in expression.walk()):
            if node.op == "name":
                found.add(node.value)
            elif isinstance(node.value, tuple):
                found.update(node.value)
        return found

    def expressions(self) -> Iterator[Node]:
        yield from (self.factor, self.risk, self.when, self.clock or ONE, self.partner._weight if self.partner else ONE)
        yield from (weight for route in self.routes for choices in route.targets for _, weight in choices)
        yield from (value for _, value in (*self.gives, *self.sets, *self.offspring))

    def rewritten(
        self, place: Callable[[str], str], expression: Callable[[Node], Node], rule: Callable[[str], str]
    ) -> Rule:
        """With other names for places and transitions, and each expression changed to match."""
        partner = self.partner and Partner(
            *self.partner._route.rewritten(place, expression).arguments(), expression(self.partner._weight)
        )
        takes: dict[str, int] = {}
        gives: dict[str, Node] = {}
        for name, count in self.takes:
            takes[place(name)] = takes.get(place(name), 0) + count
        for name, amount in self.gives:
            gives[place(name)] = added([gives.get(place(name), ZERO), expression(amount)])
        return replace(
            self,
            route=self.route.rewritten(place, expression),
            by=tuple(sorted(set(map(place, self.by)))),
            takes=tuple(sorted(takes.items())),
            gives=tuple(sorted(gives.items())),
            **{option: expression(getattr(self, option)) for option in ("factor", "risk", "when")},  # type: ignore[arg-type]
            sets=tuple((key, expression(value)) for key, value in self.sets),
            offspring=tuple((key, expression(value)) for key, value in self.offspring),
            clock=self.clock and expression(self.clock),
            partner=partner,
            restarts=tuple(sorted(set(map(rule, self.restarts)))),
        )

    def _refuse_contradictions(self) -> None:
        if self.memory == "resume" and self.clock is not None:
            raise InputError("A clock with a stated origin never stops, so it cannot resume. Drop clock or memory.")
        if self.verb == CONTACT and (self.memory == "resume" or self.clock is not None or self.partner or not self.by):
            raise InputError(
                "A contact's clock counts from the arrival at `by` of the token that is its partner, so it takes no "
                "clock, memory or partner."
            )
        if self.offspring and not self.gives:
            raise InputError("offspring sets the properties of new tokens, but gives names none.")


FROM_A_FIT = ("watched", "time_scale", "unit", "time_zero")
OPTIONS = [field.name for field in fields(Rule) if field.name not in ("verb", "route", *FROM_A_FIT)]


def age_matters(rule: Rule) -> bool:
    """Whether starting its clock afresh would change what happens."""
    if rule.clock is not None:  # its age is stated, so all that can be lost is that a fixed time was already used
        return rule.hazard.outline.is_abrupt and any(target in rule.route.sources for _, target in rule.route.moves())
    return varies(rule.hazard)


def varies(hazard: Hazard) -> bool:
    mean_rates = hazard.cumulative_hazard(AGES) / AGES
    return not np.allclose(mean_rates, mean_rates[0], rtol=1e-9, atol=0)


def _plain(node: Node) -> Any:
    if node.op != "number":
        return str(node)
    return int(node.value) if node.value.is_integer() and node.value < 1e15 else node.value


def _checked(option: str, value: Any) -> Any:
    if option == "hazard":
        return require_hazard("The hazard", value)
    if option in ("factor", "risk", "when", "clock"):
        return parse(value, f"The {option} expression") if value is not None else None if option == "clock" else ONE
    if option in ("takes", "gives", "sets", "offspring"):
        if not isinstance(value, Mapping | None):
            raise InputError(f"{option} must be a dictionary, not {value!r}.")
        items = {checked_name(key, f"an entry of {option}"): item for key, item in (value or {}).items()}
        if option in ("sets", "offspring"):
            return tuple(
                sorted((key.removeprefix("self."), parse(item, f"The value of {key!r}")) for key, item in items.items())
            )
        amounts = {
            key: item
            if option == "gives" and isinstance(item, str | Node)
            else whole(f"The number for {key!r} in {option}", item)
            for key, item in items.items()
        }
        return tuple(
            sorted(
                (key, n if option == "takes" else parse(n, "The number given")) for key, n in amounts.items() if n != 0
            )
        )
    if option in ("by", "restarts"):
        return tuple(sorted(set(checked_names(() if value is None else value, f"an entry of {option}"))))
    if option in ("memory", "graph"):
        return one_of("memory", value, ["restart", "resume"]) if option == "memory" else Graph.of(value)
    kind = Partner if option == "partner" else Calendar
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{option} must be a {kind.__name__}, not {value!r}.")
    return value
