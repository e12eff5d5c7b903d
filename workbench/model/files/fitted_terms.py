"""A transition's fitted terms in a net's document. What many transitions may share is written once, by name."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.documents import Heading
from workbench.common.errors import InputError, finite, positive, unknown
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard, encode_hazard
from workbench.expressions.syntax import DRAWS, ENVIRONMENT, ONE, PLACE_FUNCTIONS, ZERO, Node, parse
from workbench.model.names import checked_name, checked_names
from workbench.model.net.definition import Definition
from workbench.model.net.rules import Rule
from workbench.model.terms.groups import Grouping
from workbench.model.terms.seasons import Cycle
from workbench.model.terms.series import Series
from workbench.model.terms.strata import Baselines

FEWEST_KNOTS = 4  # of a cubic cycle
MOST_KNOTS = 1000
LARGEST_LOG = 700  # of a float
NOT_OF_A_TOKEN = ("name", "other", "time", ENVIRONMENT, *PLACE_FUNCTIONS, *DRAWS)


class SharedTerms(NamedTuple):
    environments: dict[str, Series]
    groupings: dict[str, Grouping]

    @classmethod
    def of(cls, definition: Definition) -> SharedTerms:
        distinct = dict.fromkeys(rule.environment for rule in definition.transitions.values() if rule.environment)
        return cls({str(number): series for number, series in enumerate(distinct, 1)}, definition.groupings)

    def encoded(self) -> dict[str, Heading]:
        return {
            "random_effects": Heading({name: _encode_grouping(one) for name, one in self.groupings.items()}),
            "environments": Heading({name: _encode_series(one) for name, one in self.environments.items()}),
        }

    @classmethod
    def decoded(cls, document: Section) -> SharedTerms:
        with document.inner("environments", {}) as tables:
            environments = {name: _decode_series(tables.inner(name)) for name in tables.rest()}
        with document.inner("random_effects", {}) as tables:
            groupings = {name: _decode_grouping(name, tables.inner(name)) for name in tables.rest()}
        return cls(environments, groupings)


def encode_terms(name: str, rule: Rule, shared: SharedTerms) -> dict[str, object]:
    """A term that it lacks is None."""
    environment = [key for key, series in shared.environments.items() if series == rule.environment]
    fitted_speed = None if rule.fitted_speed == ONE else str(rule.fitted_speed)
    return {
        "fitted_speed": True if fitted_speed and rule.fitted_speed == rule.speed else fitted_speed,
        "never": rule.never and str(rule.never),
        "strata": rule.strata and _encode_strata(name, rule.strata),
        "seasons": [_encode_cycle(cycle) for cycle in rule.seasons] or None,
        "speed_seasons": [_encode_cycle(cycle) for cycle in rule.speed_seasons] or None,
        "environment": environment[0] if environment else None,
        "date": None if rule.date == ZERO else str(rule.date),
        "random_effects": [grouping.name for grouping in rule.groupings] or None,
    }


def with_decoded_terms(rule: Rule, section: Section, shared: SharedTerms) -> Rule:
    environment = section.take("environment", None, str)
    if environment is not None and environment not in shared.environments:
        raise unknown("environment", environment, shared.environments)
    groupings = checked_names(section.take("random_effects", [], list), "a random effect")
    for name in groupings:
        if name not in shared.groupings:
            raise unknown("random effect", name, shared.groupings)

    rule = replace(
        rule,
        speed=parse(section.take("speed", 1), "The speed expression"),
        never=parse(section.take("never"), "The never expression") if "never" in section else None,
        strata=_decode_strata(section.inner("strata"), rule) if "strata" in section else None,
        seasons=_decode_cycles(section, "seasons"),
        speed_seasons=_decode_cycles(section, "speed_seasons"),
        environment=None if environment is None else shared.environments[environment],
        date=_of_a_token("date", section.take("date", 0)),
        groupings=tuple(shared.groupings[name] for name in groupings),
    )
    fitted_speed = section.take("fitted_speed", 1)
    return replace(rule, fitted_speed=rule.speed if fitted_speed is True else parse(fitted_speed, "The fitted speed"))


def _of_a_token(what: str, source: object) -> Node:
    expression = parse(source, f"The {what} expression")
    if expression.has(*NOT_OF_A_TOKEN) or any(node == Node("self", (), "age") for node in expression.walk()):
        raise InputError(f"A {what} may read only numbers and the token's own properties, unlike {expression}.")
    return expression


# Strata and seasons


def _encode_strata(name: str, strata: Baselines) -> dict[str, object]:
    """The first stratum's hazard is the transition's own."""
    others = [encode_hazard(hazard, name) for hazard in strata.hazards[1:]]
    return {"key": strata.key, "levels": strata.levels, "later_hazards": others}


def _decode_strata(section: Section, rule: Rule) -> Baselines:
    with section:
        levels = _levels("levels", section.take("levels", kind=list))
        hazards = (rule.hazard, *map(decode_hazard, section.each("later_hazards")))
        if len(levels) != len(hazards) or len(set(levels)) < len(levels):
            raise InputError("The levels must be distinct, with one of later_hazards for each but the first.")
        return Baselines(checked_name(section.take("key"), "a property"), levels, hazards)


def _levels(what: str, values: list[object] | Array) -> tuple[str | float, ...]:
    if all(isinstance(value, str) for value in values):
        return tuple(map(str, values))
    return tuple(_numbers(what, values).tolist())


def _encode_cycle(cycle: Cycle) -> dict[str, object]:
    return {
        "period": cycle.period,
        "start": cycle.start,
        "coefficients": cycle.coefficients,
        "unwatched": cycle.unwatched or None,
    }


def _decode_cycles(section: Section, key: str) -> tuple[Cycle, ...]:
    return tuple(map(_decode_cycle, section.each(key))) if key in section else ()


def _decode_cycle(section: Section) -> Cycle:
    with section:
        coefficients = _numbers("coefficients", section.take("coefficients"))
        if not FEWEST_KNOTS <= len(coefficients) <= MOST_KNOTS:
            raise InputError(f"A season has from {FEWEST_KNOTS} to {MOST_KNOTS:,} coefficients.")
        if np.abs(coefficients).max() > LARGEST_LOG:
            raise InputError(f"A season's coefficients are logs of factors, and cannot pass {LARGEST_LOG} either way.")
        period = positive("period", section.take("period"))
        spans = [_numbers("A span of unwatched", span).tolist() for span in section.take("unwatched", [], list)]
        unwatched = tuple((first, last) for first, last in spans)
        return Cycle(period, finite("start", section.take("start")), tuple(coefficients.tolist()), unwatched)


def _numbers(what: str, values: object, only_finite: bool = True) -> Array:
    if not isinstance(values, list | np.ndarray) or any(isinstance(value, bool | str) for value in values[:5000]):
        raise InputError(f"{what} must be a list of numbers.")
    numbers = np.array(values, float)
    if numbers.ndim != 1 or (only_finite and not np.isfinite(numbers).all()):
        raise InputError(f"{what} must be a list of finite numbers.")
    return numbers


# Random effects


def _encode_grouping(grouping: Grouping) -> Heading:
    return Heading(
        sd=grouping.sd,
        is_individual=grouping.is_individual,
        groups={str(key): list(labels) for key, labels in zip(grouping.keys, zip(*grouping.groups))},
        effects=grouping.effects,
    )


def _decode_grouping(name: str, section: Section) -> Grouping:
    with section:
        labels = section.take("groups", kind=dict)
        effects = _numbers("effects", section.take("effects"))
        for own in labels.values():
            if not isinstance(own, list) or len(own) != len(effects) or not all(isinstance(one, str) for one in own):
                raise InputError("groups must have, for each key, a list of texts with one for each effect.")
        groups = tuple(zip(*labels.values()))
        if not groups or len(set(groups)) < len(groups):
            raise InputError("A random effect needs groups, and each may be listed only once.")
        return Grouping(
            name=checked_name(name, "a property"),
            keys=tuple(_of_a_token("key", key) for key in labels),
            groups=groups,
            effects=tuple(effects.tolist()),
            sd=finite("sd", section.take("sd"), 0),
            is_individual=section.take("is_individual", kind=bool),
        )


# Environments


def _encode_series(series: Series) -> Heading:
    return Heading(
        keys={key: list(levels) for key, levels in zip(series.keys, zip(*series.levels))} or None,
        lines=np.diff(series.first_lines),
        known_until=series.known_until,
        seconds=series.seconds,
        dates=series.dates,
        columns=Heading(series.columns),
    )


def _decode_series(section: Section) -> Series:
    with section:
        dates = _numbers("dates", section.take("dates"))
        lines = _numbers("lines", section.take("lines"))
        if not len(lines) or lines.sum() != len(dates) or (lines < 1).any() or (lines % 1).any():
            raise InputError("lines must say how many of the dates each series has, which is at least one.")
        first_lines = np.append(0, np.cumsum(lines)).astype(np.int64)
        if (np.delete(np.diff(dates), first_lines[1:-1] - 1) <= 0).any():
            raise InputError("The dates of each series must rise.")

        keys = {key: _levels(key, values) for key, values in section.take("keys", {}, dict).items()}
        levels = tuple(zip(*keys.values(), strict=True)) if keys else ((),)
        if len(levels) != len(lines) or len(set(levels)) < len(levels):
            raise InputError("keys must have, for each key, a list that tells the series apart.")

        given = section.take("columns", kind=dict)
        columns = {name: _numbers(name, values, only_finite=False) for name, values in given.items()}
        if any(len(values) != len(dates) or np.isinf(values).any() for values in columns.values()):
            raise InputError("Each column must have a number, or nan, for each of the dates.")

        known_until = None
        if "known_until" in section:
            known_until = _numbers("known_until", section.take("known_until"), only_finite=False)
            if len(known_until) != len(lines) or np.isnan(known_until).any():
                raise InputError("known_until must have a date, or inf, for each series.")
        seconds = positive("seconds", section.take("seconds")) if "seconds" in section else None
        return Series(tuple(keys), levels, first_lines, dates, columns, known_until, seconds)
