"""What `Net.change` has to keep true of the transitions that came from a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.common.errors import InputError, warn
from workbench.expressions.syntax import ENVIRONMENT, ONE, ZERO, Node, own_property, parse
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.modified import Transformed
from workbench.hazards.transforms.periodic import Periodic
from workbench.model.fitted.clocks import FROM_OWN_ORIGIN, from_date
from workbench.model.fitted.frailty import TAKEN_FOR_ARRIVALS
from workbench.model.fitted.risks import of_tokens, signed
from workbench.model.net.definition import Definition
from workbench.model.net.rules import Rule, varies
from workbench.model.net.traits import CLOCK_ORIGIN, START_DATE, SURVIVED
from workbench.model.terms.reshaping import reshaping_of, substituted


def changed_rule(name: str, rule: Rule, options: Mapping[str, object]) -> Rule:
    """As `rule.changed`, but it forgets what no longer holds of the fit."""
    if options.get("memory") == "resume" and "clock" not in options and rule.is_on_the_calendar:
        warn(
            f"{name!r} was fitted on the calendar, which does not pause. With memory='resume' each token has a clock "
            "of its own, and they drift out of season. If that is meant, give clock=None too."
        )
        options = {**options, "clock": None}

    changed = rule.changed(name, options)
    if "speed" in options and rule.fitted_speed not in changed.speed.walk():
        _warn_of_lost_speed(name, rule, options)
        changed = replace(changed, fitted_speed=ONE)
    if changed.hazard != rule.hazard:
        changed = _with_new_hazard(name, rule, changed, options)
    if "clock" in options:
        changed = replace(changed, time_scale=None)
    return changed


def _drops_the_fit(options: Mapping[str, object]) -> bool:
    """The new hazard is each token's whole hazard."""
    return "hazard" in options and "risk" in options and options["risk"] is None


def _warn_of_lost_speed(name: str, rule: Rule, options: Mapping[str, object]) -> None:
    if rule.fitted_speed != ONE and options["speed"] is not None and not _drops_the_fit(options):
        warn(
            f"The new speed of {name!r} replaces the fitted one, so the accelerated effects are lost, and the clock "
            "runs as at covariates of 0. To scale the fitted speed, give pace=Calendar([0], [2]), or "
            f'speed=f"2 * {{net.transitions.speed[{name!r}]}}". If this is meant, give speed=None first.'
        )


def _with_new_hazard(name: str, rule: Rule, changed: Rule, options: Mapping[str, object]) -> Rule:
    """It is a baseline for the fit's other terms, unless `risk=None` says that it is each token's whole hazard."""
    _warn_of_lost_seasons(name, rule.hazard, changed.hazard)
    changed = replace(changed, watched=None, unit=None, time_zero=None)
    if _drops_the_fit(options):
        return _without_fitted_terms(changed)

    # A multiple of the fitted hazard is in doubt: a kernel gives one, with the effects of its covariates in it.
    reshaping = reshaping_of(changed.hazard, rule.hazard)
    is_switched_off = changed.hazard == Exponential(0)
    is_a_baseline = reshaping is not None and not reshaping.rescales
    if rule.never is not None and changed.hazard.outline.total < rule.hazard.outline.total:
        is_a_baseline = False  # as `fit.hazards` are, which have the share that never fires in them
    if "risk" not in options and not is_switched_off and not is_a_baseline:
        _warn_of_kept_terms(name, replace(rule, fitted_speed=changed.fitted_speed))

    if rule.strata is None:
        return changed
    if reshaping:
        later_hazards = map(reshaping.of, rule.strata.hazards[1:])
        return replace(changed, strata=rule.strata._replace(hazards=(changed.hazard, *later_hazards)))
    if not is_switched_off:
        warn(
            f"The new hazard of {name!r} replaces the baselines of all its strata, so {rule.strata.key!r} no longer "
            "bears on it. To scale them, give a factor instead."
        )
    return replace(changed, strata=None)


def _without_fitted_terms(rule: Rule) -> Rule:
    """The environment and the random effects stay for any expression of the user's that reads them."""
    speed = substituted(rule.speed, {rule.fitted_speed: ONE})
    rule = replace(rule, speed=speed, fitted_speed=ONE, strata=None, never=None, seasons=(), speed_seasons=())
    groupings = tuple(grouping for grouping in rule.groupings if rule.reads(grouping.name))
    if any(node.op == ENVIRONMENT for node in rule.nodes()):
        return replace(rule, groupings=groupings)
    return replace(rule, groupings=groupings, environment=None, date=ZERO)


def _warn_of_kept_terms(name: str, rule: Rule) -> None:
    """A published rate, or a kernel's hazard at given covariates, already has their effects in it."""
    others = [term for term in rule.terms_beside_risk() if term != "strata"]
    if rule.watched is None or (rule.risk == ONE and not others):
        return
    kept = [] if rule.risk == ONE else ["is still multiplied by the fit's covariates and frailty"]
    if others:
        kept.append(f"keeps the fit's {' and '.join(others)}")
    risk = "1" if rule.risk == ONE else f"net.transitions.risk[{name!r}]"
    warn(
        f"The new hazard of {name!r} is taken as a baseline, and {', and '.join(kept)}. If it is each token's whole "
        f"hazard, give risk=None too. If it is a baseline, give risk={risk}. To scale the fitted hazard, give a factor "
        "instead."
    )


def _warn_of_lost_seasons(name: str, old: Hazard, new: Hazard) -> None:
    period = _period(old)
    if period and not _period(new) and varies(new):
        warn(
            f"The fitted hazard of {name!r} recurs every {period:g}, but the new one does not, so its seasons come "
            "only once. For seasons of your own, give hazard=Exponential(1) and calendar=Calendar(starts, rates, "
            f"period={period:g}), whose 0 is the start of the run."
        )


def _period(hazard: Hazard) -> float | None:
    if isinstance(hazard, Periodic):
        return hazard.amount
    return _period(hazard.base) if isinstance(hazard, Transformed) else None


def follow_elapsed(definition: Definition, place: str) -> None:
    """The time elapsed in `place` has been changed."""
    marking = definition.places[place]
    if any(rule.is_on_the_calendar for rule in definition.transitions_from(place).values()):
        _move_the_calendar(definition, place)
        if marking.has(SURVIVED) and marking.has_elapsed:
            warn(TAKEN_FOR_ARRIVALS)
    elif marking.has(SURVIVED):
        warn(
            f"Those who have survived longer are more robust, but the frailties in {place!r} are still drawn as for "
            "the old elapsed time. With a later start too many die. Give elapsed to Net.from_fit."
        )


def _move_the_calendar(definition: Definition, place: str) -> None:
    """One date starts the run for all. Several dates give each token its own, as in `from_fit`."""
    rules = definition.transitions_on_the_calendar()
    sources = {source for rule in rules.values() for source in rule.route.sources}
    filled = [name for name in definition.filled_places if name in sources]
    dates = np.unique(np.hstack([definition.places[name].elapsed for name in (place, *filled)]))

    _move_the_dates(definition, rules, filled or [place])
    rules = definition.transitions_on_the_calendar()

    if len(dates) == 1:
        clock = parse(from_date(dates.item()))
    else:
        clock = parse(FROM_OWN_ORIGIN)
        for name in filled:
            marking = definition.places[name]
            table = marking.table().assign(**{CLOCK_ORIGIN: 0.0 - marking.elapsed})
            definition.places[name] = replace(marking, properties=table.sort_index(axis=1))
    for name, rule in rules.items():
        definition.transitions[name] = replace(rule, clock=clock)


def _move_the_dates(definition: Definition, rules: Mapping[str, Rule], places: list[str]) -> None:
    """Seasons and environments stay in step with the calendar: a token's date is its zero plus its time elapsed."""
    dated = {name: rule for name, rule in rules.items() if rule.follows_the_date}
    if not dated:
        return
    first, *_ = dated.values()
    zero = Node("+", (first.date, first.clock or ZERO))

    dates = {}
    for place in places:
        marking = definition.places[place]
        dates[place] = of_tokens(zero, marking.table()) + marking.elapsed
    distinct = np.unique(np.hstack(list(dates.values())))
    if not np.isfinite(distinct).all():
        raise InputError("These tokens have no dates of their own to move. Give date= or elapsed= to Net.from_fit.")

    date = signed(distinct.item()) if len(distinct) == 1 else own_property(START_DATE)
    if len(distinct) > 1:
        for place, own in dates.items():
            marking = definition.places[place]
            table = marking.table().assign(**{START_DATE: own})
            definition.places[place] = replace(marking, properties=table.sort_index(axis=1))
    for name, rule in dated.items():
        definition.transitions[name] = replace(rule, date=date)
