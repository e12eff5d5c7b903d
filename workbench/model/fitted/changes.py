"""What `Net.change` has to keep true of the transitions that came from a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.errors import warn
from workbench.expressions.syntax import ONE, parse
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.modified import Proportional, Transformed
from workbench.hazards.transforms.periodic import Periodic
from workbench.model.fitted.calendar_dates import is_on_the_calendar
from workbench.model.fitted.frailty import TAKEN_FOR_ARRIVALS
from workbench.model.net.rules import Rule, varies
from workbench.model.net.traits import CLOCK_ORIGIN, SURVIVED

if TYPE_CHECKING:
    from workbench.model.net.net import Net


def changed_rule(name: str, rule: Rule, options: Mapping[str, object]) -> Rule:
    if options.get("memory") == "resume" and "clock" not in options and is_on_the_calendar(rule):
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
    # A multiple is doubtful too, since that is what a kernel gives.
    while isinstance(hazard, Transformed) and not isinstance(hazard, Proportional) and hazard != rule.hazard:
        hazard = hazard.base
    if hazard != rule.hazard:
        warn(
            f"The new hazard of {name!r} is taken as a baseline, and is still multiplied by the fit's covariates and "
            "frailty. If it is each token's whole hazard, give risk=None too. If it is a baseline, give "
            f"risk=net.transitions.risk[{name!r}]. To scale the fitted hazard, give a factor instead."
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


def follow_elapsed(net: Net, place: str) -> None:
    """The time elapsed in `place` has been changed."""
    rules = [rule for rule in net._rules.values() if place in rule.route.sources]
    if any(map(is_on_the_calendar, rules)):
        _move_the_calendar(net, place)
        if SURVIVED in net._places[place].table() and np.any(net._places[place].elapsed):
            warn(TAKEN_FOR_ARRIVALS)
    elif SURVIVED in net._places[place].table():
        warn(
            f"Those who have survived longer are more robust, but the frailties in {place!r} are still drawn as for "
            "the old elapsed time. With a later start too many die. Give elapsed to Net.from_fit."
        )


def _move_the_calendar(net: Net, place: str) -> None:
    """One date starts the run for all. Several dates give each token its own, as in `from_fit`."""
    rules = {name: rule for name, rule in net._rules.items() if is_on_the_calendar(rule)}
    sources = {source for rule in rules.values() for source in rule.route.sources}
    held = {name: marking for name, marking in net._places.items() if name in sources and marking.size}
    dates = np.unique(np.hstack([marking.elapsed for marking in (net._places[place], *held.values())]))

    if len(dates) == 1:
        clock = parse(repr(0.0 - dates.item()))
    else:
        clock = parse(f"self.{CLOCK_ORIGIN}")
        for name, marking in held.items():
            table = marking.table().assign(**{CLOCK_ORIGIN: 0.0 - marking.elapsed})
            net._places[name] = replace(marking, properties=table.sort_index(axis=1))
    net._rules |= {name: replace(rule, clock=clock) for name, rule in rules.items()}
