"""A net's transitions as data, and the checking of their options."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from types import EllipsisType
from typing import Any, TypeAlias, TypedDict

import numpy as np

from workbench.common.errors import InputError, one_of, unknown, whole
from workbench.expressions.syntax import ONE, PLACE_FUNCTIONS, ZERO, Node, added, parse
from workbench.hazards.base import Hazard, require_hazard
from workbench.model.calendar import Calendar
from workbench.model.names import checked_name, checked_names
from workbench.model.net.graphs import Graph
from workbench.model.net.routes import (
    NO_ROUTE,
    Expression,
    Pairing,
    Places,
    Renaming,
    Rewriting,
    Route,
    Target,
    same_expression,
    same_name,
)
from workbench.model.terms.groups import Grouping
from workbench.model.terms.reshaping import PROBED_AGES
from workbench.model.terms.seasons import Cycle
from workbench.model.terms.series import Series
from workbench.model.terms.strata import Baselines
from workbench.observations.time_scales import TimeScale

TRANSITION, REACTION, CONTACT = "transition", "reaction", "contact"

NamedExpressions: TypeAlias = tuple[tuple[str, Node], ...]


@dataclass(frozen=True, init=False)
class Partner:
    """A second token, drawn from `source` at each firing in proportion to `weight`. Expressions call it `other`.

    It moves to `target`: by default it stays, and None removes it. The transition waits while there is no candidate.
    """

    _pairing: Pairing

    def __init__(
        self, source: Places, target: Target | Sequence[Target] | EllipsisType = ..., weight: Expression | Node = 1
    ) -> None:
        route = Route.of(source, source if target is ... else target)
        object.__setattr__(self, "_pairing", Pairing(route, parse(weight, "The weight of a partner")))

    def __repr__(self) -> str:
        return repr(self._pairing)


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
    speed: Expression | None
    partner: Partner | None
    restarts: str | Sequence[str]


@dataclass(frozen=True)
class Rule:
    """A transition, reaction or contact, whose options `Net` describes.

    `risk` is a fit's own factor, which a scenario's `factor` leaves alone. With d = date + t, a clock ages at the rate

        A'(t) = speed * pace(t) * speed_seasons(d)

    and, unless it is one that never fires, has the hazard

        factor * risk * calendar(t) * seasons(d) * A'(t) * h(A(t))
    """

    verb: str
    hazard: Hazard
    route: Route = NO_ROUTE
    by: tuple[str, ...] = ()
    graph: Graph | None = None
    takes: tuple[tuple[str, int], ...] = ()
    gives: NamedExpressions = ()
    factor: Node = ONE
    risk: Node = ONE
    when: Node = ONE
    sets: NamedExpressions = ()
    offspring: NamedExpressions = ()
    clock: Node | None = None
    memory: str = "restart"
    calendar: Calendar | None = None
    pace: Calendar | None = None
    speed: Node = ONE
    partner: Pairing | None = None
    restarts: tuple[str, ...] = ()

    # Only a fitted hazard has these.
    strata: Baselines | None = None  # `hazard` is then the first stratum's
    never: Node | None = None  # the chance that a clock which starts at age 0 never fires
    seasons: tuple[Cycle, ...] = ()
    speed_seasons: tuple[Cycle, ...] = ()
    environment: Series | None = None
    date: Node = ZERO  # at which a token's seasons and environment stand when the run starts
    groupings: tuple[Grouping, ...] = ()  # the random effects that its expressions read
    fitted_speed: Node = ONE  # the fit's own part of `speed`
    watched: Calendar | None = None  # 1 at the ages at which anyone was watched, and otherwise 0
    time_scale: str | None = None  # until the user states its clock
    unit: str | None = None  # of its time, where the sheet had one
    time_zero: str | None = None  # where it was fitted on a calendar or on the year

    @property
    def is_fitted(self) -> bool:
        return self.watched is not None or self.time_scale is not None

    @property
    def is_on_the_calendar(self) -> bool:
        """It was fitted on a calendar or a cycle, whose date all tokens share."""
        return self.time_scale is not None and TimeScale(self.time_scale).is_shared

    @property
    def follows_the_date(self) -> bool:
        return bool(self.seasons or self.speed_seasons or self.environment)

    @property
    def has_own_speed(self) -> bool:
        """Beside any pace, its clock does not simply read the time that has passed."""
        return self.speed != ONE or bool(self.speed_seasons)

    @property
    def fitted_effects(self) -> tuple[Node, ...]:
        """The expressions in which a fit's coefficients stand."""
        return self.risk, self.fitted_speed, self.never or ONE

    @property
    def hazards(self) -> tuple[Hazard, ...]:
        """One for each stratum."""
        return self.strata.hazards if self.strata else (self.hazard,)

    @property
    def routes(self) -> list[Route]:
        """Those of its own token and of its partner."""
        return [self.route, self.partner.route] if self.partner else [self.route]

    def terms_beside_risk(self) -> list[str]:
        """What else it has of a fit's effects, in words."""
        terms = {
            "speed": self.fitted_speed != ONE,
            "seasons": bool(self.seasons or self.speed_seasons),
            "share that never fires": self.never is not None,
            "strata": self.strata is not None,
        }
        return [term for term, is_there in terms.items() if is_there]

    def expressions(self) -> Iterator[Node]:
        yield from (self.factor, self.risk, self.when, self.speed, self.date)
        if self.never is not None:
            yield self.never
        if self.clock is not None:
            yield self.clock
        if self.partner:
            yield self.partner.weight
        for route in self.routes:
            yield from route.weights()
        for _, value in (*self.gives, *self.sets, *self.offspring):
            yield value

    def nodes(self) -> Iterator[Node]:
        """Every node of every expression."""
        for expression in self.expressions():
            yield from expression.walk()

    def names(self) -> set[str]:
        """The places and parameters that it touches or reads."""
        found = {*self.by, *dict(self.takes), *dict(self.gives)}
        for route in self.routes:
            found.update(route.sources)
            found.update(target for _, target in route.moves() if target is not None)
        for node in self.nodes():
            if node.op == "name":
                found.add(node.value)
            elif node.op in PLACE_FUNCTIONS:
                found.update(node.value)
        return found

    def reads(self, *properties: str) -> bool:
        """Whether an expression reads any of these, of either token."""
        return any(node.op in ("self", "other") and node.value in properties for node in self.nodes())

    def age_matters(self) -> bool:
        """Whether starting its clock afresh would change what happens."""
        if self.clock is not None:  # its age is stated, so all that can be lost is that a fixed time was already used
            return self.hazard.outline.is_abrupt and self.route.can_repeat
        return self.never is not None or any(map(varies, self.hazards))

    def changed(self, name: str, options: Mapping[str, object]) -> Rule:
        """With options as a user gives them."""
        try:
            rule = replace(self, **self._checked_fields(dict(options)))
            rule._refuse_contradictions()
        except InputError as error:
            raise InputError(f"In {self.verb} {name!r}: {error}") from None
        return rule

    def options(self) -> dict[str, object]:
        """Those that are not the default, as a user would give them."""
        found: dict[str, object] = {}
        if self.route.sources:
            found["source"], found["target"] = self.route.arguments()
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in OPTIONS or value == field.default:
                continue
            if field.name in ("takes", "gives", "sets", "offspring"):
                found[field.name] = {key: _as_given(item) for key, item in value}
            else:
                found[field.name] = _as_given(value)
        return found

    def fitted_terms(self) -> dict[str, object]:
        """Those that it has of a fit, and that are no option."""
        terms = {
            "strata": self.strata,
            "never": self.never and str(self.never),
            "seasons": self.seasons,
            "speed_seasons": self.speed_seasons,
            "environment": self.environment,
            "date": self.date != ZERO and str(self.date),
            "random_effects": self.groupings,
        }
        return {name: term for name, term in terms.items() if term}

    def rewritten(
        self, place: Renaming = same_name, expression: Rewriting = same_expression, transition: Renaming = same_name
    ) -> Rule:
        """With other names for places and transitions, and each expression changed to match.

        What it takes from places of one name is added up, and so is what it gives.
        """
        takes: dict[str, int] = {}
        for name, count in self.takes:
            takes[place(name)] = takes.get(place(name), 0) + count
        gives: dict[str, Node] = {}
        for name, amount in self.gives:
            gives[place(name)] = added([gives.get(place(name), ZERO), expression(amount)])

        return replace(
            self,
            route=self.route.rewritten(place, expression),
            by=tuple(sorted(set(map(place, self.by)))),
            takes=tuple(sorted(takes.items())),
            gives=tuple(sorted(gives.items())),
            factor=expression(self.factor),
            risk=expression(self.risk),
            when=expression(self.when),
            speed=expression(self.speed),
            fitted_speed=expression(self.fitted_speed),
            never=None if self.never is None else expression(self.never),
            date=expression(self.date),
            sets=tuple((key, expression(value)) for key, value in self.sets),
            offspring=tuple((key, expression(value)) for key, value in self.offspring),
            clock=None if self.clock is None else expression(self.clock),
            partner=None if self.partner is None else self.partner.rewritten(place, expression),
            restarts=tuple(sorted(set(map(transition, self.restarts)))),
        )

    def _checked_fields(self, options: dict[str, object]) -> dict[str, Any]:
        checked: dict[str, object] = {}
        if self.verb != REACTION and ("source" in options or "target" in options):
            source, target = self.route.arguments() if self.route.sources else (None, None)
            checked["route"] = Route.of(options.pop("source", source), options.pop("target", target))
        for option, value in options.items():
            if option not in OPTIONS or (option in ("by", "graph") and self.verb != CONTACT):
                raise unknown("option", option, OPTIONS)
            checked[option] = OPTIONS[option](option, value)
        return checked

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


def varies(hazard: Hazard) -> bool:
    """Whether it changes with age. H(t) / t is the same at all ages only for a constant hazard."""
    mean_rates = hazard.cumulative_hazard(PROBED_AGES) / PROBED_AGES
    return not np.allclose(mean_rates, mean_rates[0], rtol=1e-9, atol=0)


def _as_given(value: object) -> object:
    """A field of a rule, or an entry of one, as a user would write it."""
    if isinstance(value, Pairing):
        return Partner(*value.route.arguments(), value.weight)
    if isinstance(value, Node):
        if value.op != "number":
            return str(value)
        is_whole = value.value.is_integer() and value.value < 1e15
        return int(value.value) if is_whole else value.value
    return list(value) if isinstance(value, tuple) else value


def _expression_or_one(option: str, value: object) -> Node:
    return ONE if value is None else parse(value, f"The {option} expression")


def _expression_or_none(option: str, value: object) -> Node | None:
    return None if value is None else parse(value, f"The {option} expression")


def _entries(option: str, value: object) -> dict[str, object]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{option} must be a dictionary, not {value!r}.")
    return {checked_name(key, f"an entry of {option}"): item for key, item in (value or {}).items()}


def _numbers_taken(option: str, value: object) -> tuple[tuple[str, int], ...]:
    counts = {
        place: whole(f"The number for {place!r} in {option}", count) for place, count in _entries(option, value).items()
    }
    return tuple(sorted((place, count) for place, count in counts.items() if count))


def _numbers_given(option: str, value: object) -> NamedExpressions:
    amounts = _entries(option, value)
    for place, amount in amounts.items():
        if not isinstance(amount, str | Node):
            amounts[place] = whole(f"The number for {place!r} in {option}", amount)
    return tuple(sorted((place, parse(amount, "The number given")) for place, amount in amounts.items() if amount != 0))


def _property_values(option: str, value: object) -> NamedExpressions:
    entries = _entries(option, value).items()
    return tuple(sorted((key.removeprefix("self."), parse(item, f"The value of {key!r}")) for key, item in entries))


def _distinct_names(option: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    return tuple(sorted(set(checked_names(value, f"an entry of {option}"))))


def _calendar(option: str, value: object) -> Calendar | None:
    if not isinstance(value, Calendar | None):
        raise InputError(f"{option} must be a Calendar, not {value!r}.")
    return value


def _partner(option: str, value: object) -> Pairing | None:
    if isinstance(value, Partner):
        return value._pairing
    if not isinstance(value, Pairing | None):
        raise InputError(f"{option} must be a Partner, not {value!r}.")
    return value


# For each option, what checks a user's value and turns it into the rule's field of that name.
OPTIONS: dict[str, Callable[[str, object], object]] = {
    "hazard": lambda option, value: require_hazard("The hazard", value),
    "by": _distinct_names,
    "graph": lambda option, value: Graph.of(value),
    "takes": _numbers_taken,
    "gives": _numbers_given,
    "factor": _expression_or_one,
    "risk": _expression_or_one,
    "when": _expression_or_one,
    "sets": _property_values,
    "offspring": _property_values,
    "clock": _expression_or_none,
    "memory": lambda option, value: one_of(option, value, ["restart", "resume"]),
    "calendar": _calendar,
    "pace": _calendar,
    "speed": _expression_or_one,
    "partner": _partner,
    "restarts": _distinct_names,
}
