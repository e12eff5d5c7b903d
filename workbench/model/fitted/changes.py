"""What `Net.change` has to keep true of the transitions that came from a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.common.errors import warn
from workbench.expressions.syntax import ONE, parse
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.modified import Proportional, Transformed
from workbench.hazards.transforms.periodic import Periodic
from workbench.model.fitted.clocks import FROM_OWN_ORIGIN, from_date
from workbench.model.fitted.frailty import TAKEN_FOR_ARRIVALS
from workbench.model.net.definition import Definition
from workbench.model.net.rules import Rule, varies
from workbench.model.net.traits import CLOCK_ORIGIN, SURVIVED


def changed_rule(name: str, rule: Rule, options: Mapping[str, object]) -> Rule:
    """As `rule.changed`, but it forgets what no longer holds of the fit."""
    if options.get("memory") == "resume" and "clock" not in options and rule.is_on_the_calendar:
        warn(
            f"{name!r} was fitted on the calendar, which does not pause. With memory='resume' each token has a clock "
            "of its own, and they drift out of season. If that is meant, give clock=None too."
        )
        options = {**options, "clock": None}

    changed = rule.changed(name, options)
    if changed.hazard != rule.hazard:
        if "risk" not in options:
            _warn_of_kept_risk(name, rule, changed.hazard)
        _warn_of_lost_seasons(name, rule.hazard, changed.hazard)
        changed = replace(changed, watched=None, unit=None, time_zero=None)
    if "clock" in options:
        changed = replace(changed, time_scale=None)
    return changed


def _warn_of_kept_risk(name: str, rule: Rule, hazard: Hazard) -> None:
    """A published rate, or a kernel's hazard at given covariates, already has their effects in it."""
    if rule.watched is None or rule.risk == ONE or hazard == Exponential(0):
        return
    if not _is_reshaped(hazard, rule.hazard):
        warn(
            f"The new hazard of {name!r} is taken as a baseline, and is still multiplied by the fit's covariates and "
            "frailty. If it is each token's whole hazard, give risk=None too. If it is a baseline, give "
            f"risk=net.transitions.risk[{name!r}]. To scale the fitted hazard, give a factor instead."
        )


def _is_reshaped(hazard: Hazard, fitted: Hazard) -> bool:
    """It is the fitted hazard delayed, say, and so still a baseline. A multiple is in doubt: a kernel gives one."""
    if hazard == fitted:
        return True
    if isinstance(hazard, Proportional) or not isinstance(hazard, Transformed):
        return False
    return _is_reshaped(hazard.base, fitted)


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
