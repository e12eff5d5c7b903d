"""Warnings of a run that takes fitted hazards to ages or dates at which nobody was watched.

It is judged roughly, by following a typical token through each stay from a few typical starting ages.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import ratio
from workbench.common.errors import listed, warn
from workbench.common.text import label
from workbench.model.calendar import Calendar, integral_to
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.rules import Rule
from workbench.observations.observations import dataset_of
from workbench.simulation.results.run import NetRun, Run, trace_of
from workbench.simulation.typical_stays import Stay, TypicalStays
from workbench.simulation.unwatched_dates import unwatched_dates

# What is too little to speak of.
TIME_IN_GAPS = 0.1  # as a share of the time at risk
EVENTS_PAST_THE_END = 0.25  # as a share of the events
CHANCE_PAST_THE_LAST_KNOT = 1e-6

MOST_NAMED = 5  # in a message
CELLS = 400  # in the grid of ages over a stay
SPANS_FOLLOWED = 3  # how far a stay is followed, in periods or in lengths of the study


def warn_of_extrapolation(plan: Blueprint, end: float, run: Run | None = None) -> None:
    """With no run to look at, of what the runs of an ensemble can do."""
    fitted = [step for step in plan.steps if step.routes and _has_limits(step.rule)]
    if not fitted or not end:
        return
    stays = TypicalStays(plan, end)
    tried = list(stays.tried(fitted))
    _warn_past_the_last_knot(tried, end, run)

    transitions_with: dict[str, list[str]] = defaultdict(list)
    told: dict[str, list[str]] = {}  # of each transition, from the first of its strata that has any
    for stay in tried:
        if not told.get(stay.step.name):
            told[stay.step.name] = [*_unwatched_ages(stay, end), *unwatched_dates(stay, stays)]
    for name, findings in told.items():
        for finding in findings:
            transitions_with[finding].append(name)
    for finding, names in list(transitions_with.items())[:MOST_NAMED]:
        warn(f"For {listed(names, MOST_NAMED)}, {finding}")


def _has_limits(rule: Rule) -> bool:
    """What it rests on says nothing of some ages or dates."""
    has_a_last_knot = any(hazard.outline.known_until < math.inf for hazard in rule.hazards)
    return has_a_last_knot or rule.watched is not None or rule.follows_the_date


def _last_knot(stay: Stay) -> float:
    return stay.step.rule.hazards[stay.stratum].outline.known_until


def _last_known_age(stay: Stay) -> float:
    """On the transition's own clock."""
    return _last_knot(stay) * (1 + 1e-9)


# Ages that the study did not watch


def _unwatched_ages(stay: Stay, end: float) -> Iterator[str]:
    """What there is to say of one transition."""
    rule = stay.step.rule
    if rule.watched is None or rule.pace or not len(stay.starting_ages) or not len(stay.speeds):
        return
    watched = _in_time_lived(rule.watched, stay.speed)  # 1 at the ages that were watched, and 0 elsewhere
    at_speed = " at this speed" if rule.has_own_speed else ""
    watching_ended = watched.period is None and not watched.factors[-1]
    last_watched = watched.starts[-1] if watching_ended else math.inf

    in_gaps = _share_of_time_in_gaps(stay, watched, last_watched, end)
    if in_gaps > TIME_IN_GAPS:
        yield (
            f"about {in_gaps:.0%} of the time at risk lies where nobody was watched ({_gaps(watched)}). An "
            "empirical or Cox hazard is 0 there, so too many survive; any other is extrapolated. Start where watching "
            "did, with Net.from_fit(fit, elapsed='entry') or a number."
        )
    too_late = _share_of_events_after(last_watched, stay, end)
    if _last_known_age(stay) == math.inf and too_late > EVENTS_PAST_THE_END:
        yield (
            f"about {too_late:.0%} of the stays end after {last_watched:g}, the last time{at_speed} at which anyone "
            "was watched. The family's shape is extrapolated there, and may be far too high or too low. Stop sooner, "
            "or if the times are positions in a year, read them with period=."
        )


def _in_time_lived(ages: Calendar, speed: float) -> Calendar:
    return Calendar([start / speed for start in ages.starts], ages.factors, ages.period and ages.period / speed)


def _share_of_time_in_gaps(stay: Stay, watched: Calendar, last_watched: float, end: float) -> float:
    """Up to the last age watched: the integral of S(age) * (1 - watched(age)), over the integral of S(age)."""
    most_followed = SPANS_FOLLOWED * (watched.period or watched.starts[-1]) or 1.0
    at_risk = 0.0
    in_gaps = 0.0
    for start, count in zip(*np.unique(stay.starting_ages, return_counts=True)):
        followed = min(end, max(last_watched - start, 0.0), most_followed)
        ages = start + np.linspace(0, followed, CELLS + 1)
        staying = count * stay.survival(ages)[:-1]
        widths = np.diff(ages)
        at_risk += staying @ widths
        in_gaps += staying @ (widths - np.diff(integral_to(watched, ages)))
    return float(ratio(in_gaps, at_risk))


def _share_of_events_after(age: float, stay: Stay, end: float) -> float:
    """[S(age) - S(start + end)] / [1 - S(start + end)], pooled over the starts from which the run passes `age`."""
    events = 0.0
    events_after = 0.0
    for start, count in zip(*np.unique(stay.starting_ages, return_counts=True)):
        if start + end > age:
            _, at_age, at_end = stay.survival(np.array([start, max(start, age), start + end]))
            events += count * (1 - at_end)
            events_after += count * (at_age - at_end)
    return float(ratio(events_after, events))


def _gaps(watched: Calendar) -> str:
    ends = list(watched.starts[1:])
    if watched.period:
        ends.append(watched.period)
    gaps = [f"{start:g} to {end:g}" for start, end, seen in zip(watched.starts, ends, watched.factors) if not seen]
    text = ", ".join(gaps[:MOST_NAMED])
    return f"{text} of each cycle" if watched.period else text


# Ages past a hazard's last knot


def _warn_past_the_last_knot(tried: list[Stay], end: float, run: Run | None) -> None:
    """A spline, an empirical or a Cox hazard has no shape to go on with, so any use of it there is told."""
    have_time = [stay for stay in tried if (stay.oldest_start + end) * _fastest(stay) > _last_known_age(stay)]
    if not have_time:
        return
    if isinstance(run, NetRun) and (oldest := trace_of(run).oldest_ages):
        past = [stay for stay in have_time if oldest[stay.step.name][stay.stratum] > _last_known_age(stay)]
    elif run is None or any(stay.step.rule.has_own_speed for stay in have_time):
        run = None  # its log does not show what such clocks read
        past = [stay for stay in have_time if _can_reach(stay)]
    else:
        past = _went_past(have_time, run)
    if not past:
        return

    ages = ", ".join(f"{_with_stratum(stay)} at age {_last_knot(stay):g}" for stay in past[:MOST_NAMED])
    if len(past) > MOST_NAMED:
        ages += " and more"
    subject = "Runs can go" if run is None else "The run goes"
    warn(
        f"{subject} past the last observation, where nothing is known: {ages}. A spline keeps its last rate there. "
        "An empirical or Cox hazard follows fit(..., tail='constant' or 'never')."
    )


def _fastest(stay: Stay) -> float:
    return float(stay.speeds.max()) if len(stay.speeds) else 1.0


def _with_stratum(stay: Stay) -> str:
    strata = stay.step.rule.strata
    level = f" for {strata.key} = {label(strata.levels[stay.stratum])}" if strata else ""
    return f"{stay.step.name!r}{level}"


def _can_reach(stay: Stay) -> bool:
    age = _last_known_age(stay) / stay.speed
    start = min(stay.oldest_start, age)
    return stay.survival(np.array([start, age]))[-1] > CHANCE_PAST_THE_LAST_KNOT


def _went_past(stays: list[Stay], run: Run) -> list[Stay]:
    dataset = dataset_of(run.observations())

    def oldest_age(stay: Stay) -> float:
        is_under_it = np.isin(dataset.spells.state, list(stay.step.routes))
        strata = stay.step.rule.strata
        if strata and strata.key in dataset.covariates:
            is_under_it &= (dataset.column(strata.key) == strata.levels[stay.stratum]).to_numpy()
        return dataset.spells.exit[is_under_it].max(initial=0.0)

    return [stay for stay in stays if oldest_age(stay) > _last_known_age(stay)]
