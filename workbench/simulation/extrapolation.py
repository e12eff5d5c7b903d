"""Warnings of a run that takes fitted hazards to ages at which nobody was watched."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.common.errors import listed, warn
from workbench.conversion.race import increments
from workbench.expressions.formulas import YES
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step, Tokens
from workbench.observations.observations import dataset_of
from workbench.simulation.origins import for_each_token
from workbench.simulation.results.run import Run

MOST_NAMED, MOST_COPIES_TRIED, MOST_TOKENS_TRIED = 5, 5, 20_000
# What is too little to speak of: a share of the time at risk in gaps, and of the events after the last observation.
TIME_IN_GAPS, EVENTS_PAST_THE_END = 0.1, 0.25
STARTS, CELLS = 7, 400


class Stay(NamedTuple):
    """The transitions that race in one place, and the ages from which tokens start there."""

    steps: list[Step]
    risks: list[float]  # a typical token's factor on each
    starts: Array

    def cumulative_hazards(self, ages: Array) -> Array:
        """From the first of `ages`, of leaving in any way."""
        steps = np.array(self.risks) @ increments([step.rule.hazard for step in self.steps], ages)
        return np.append(0.0, np.cumsum(steps))


def warn_of_extrapolation(plan: Blueprint, end: float, run: Run | None = None) -> None:
    """With no run to look at, of what the runs of an ensemble can do."""
    fitted = [step for step in plan.steps if step.routes and (step.rule.watched or _last_known(step) < math.inf)]
    if not fitted or not end:
        return
    stays = _stays(plan, fitted)
    _warn_past_the_last_knot(fitted, stays, end, run)

    findings: dict[str, list[str]] = defaultdict(list)
    for step in (step for step in fitted if step.name in stays and step.rule.watched):
        for finding in _unwatched(step, stays[step.name], end):
            findings[finding].append(step.name)
    for finding, names in list(findings.items())[:MOST_NAMED]:
        warn(f"For {listed(names, MOST_NAMED)}, {finding}")


def _last_known(step: Step) -> float:
    return step.rule.hazard.outline.known_until * (1 + 1e-9)


def _stays(plan: Blueprint, fitted: list[Step]) -> dict[str, Stay]:
    """By transition. Copies of one net in many patches are alike, so only the first are tried."""
    rivals: dict[tuple[int, ...], list[Step]] = defaultdict(list)
    for step in plan.steps:
        rivals[tuple(step.routes)].append(step)
    arrivals: dict[int, list[tuple[int, Step]]] = defaultdict(list)
    for mover in plan.steps:
        for source, target in mover.moves():
            arrivals[target].append((source, mover))
    tokens = plan.tokens(0)
    tokens = Tokens(*(column[:: 1 + len(tokens.ids) // MOST_TOKENS_TRIED] for column in tokens))

    stays, tried = {}, Counter[int]()
    for step in fitted:
        if tried[id(step.rule.hazard)] < MOST_COPIES_TRIED:
            moves = (move for place in step.routes for move in arrivals[place])
            sources = {source for source, mover in moves if source not in step.routes or _restarts(mover, step)}
            starts = _starting_ages(step, tokens, sources)
            steps = [rival for rival in rivals[tuple(step.routes)] if rival is step or _always_races(rival, step)]
            stays[step.name] = Stay(steps, [_typical_risk(rival, tokens) for rival in steps], starts)
            tried[id(step.rule.hazard)] += bool(len(starts))
    return stays


def _restarts(mover: Step, step: Step) -> bool:
    """Any other move among a transition's own places leaves its clock running."""
    return mover is step or step.name in mover.rule.restarts


def _always_races(rival: Step, step: Step) -> bool:
    """Any other is left out, which errs towards a warning."""
    ends_the_stay = all(target not in step.routes for _, target in rival.moves()) or step.name in rival.rule.restarts
    is_steady = rival.gate == rival.guard == YES and rival.shared.op == "constant" and not rival.by
    return ends_the_stay and is_steady and rival.clock == step.clock


def _typical_risk(step: Step, tokens: Tokens) -> float:
    """The median over the starting tokens, with any factor that changes in the run taken as 1."""
    risks = for_each_token(step.own, tokens.properties)
    known = risks[np.isfinite(risks)]
    shared = step.shared.value if step.shared.op == "constant" else 1.0
    return shared * (float(np.median(known)) if len(known) else 1.0)


def _starting_ages(step: Step, tokens: Tokens, sources: set[int]) -> Array:
    """Some typical readings of the clock as a stay begins. `sources` are the places from which tokens arrive."""
    here = np.isin(tokens.places, list(step.routes))
    ages = tokens.elapsed[here] if step.clock is None else -for_each_token(step.clock, tokens.properties[here])
    ages = np.maximum(ages[np.isfinite(ages)], 0.0)
    starts = np.quantile(ages, (np.arange(STARTS) + 0.5) / STARTS, method="nearest") if len(ages) else ages
    if step.clock is not None and step.clock.op == "constant" and NOWHERE in sources:
        return np.array([max(-step.clock.value, 0.0)])
    arrive_at_zero = NOWHERE in sources if step.clock is not None else bool(sources)
    return np.append(starts, [0.0] * STARTS) if arrive_at_zero else starts


def _unwatched(step: Step, stay: Stay, end: float) -> Iterator[str]:
    watched = step.rule.watched
    if watched is None or step.rule.pace or not len(stay.starts):
        return
    ends = watched.period is None and not watched.factors[-1]
    last = watched.starts[-1] if ends else math.inf

    time, time_in_gaps, events, events_past = 0.0, 0.0, 0.0, 0.0
    for start, count in zip(*np.unique(stay.starts, return_counts=True)):
        longest = min(end, max(last - start, 0.0), 3 * (watched.period or watched.starts[-1]) or 1.0)
        ages = start + np.linspace(0, longest, CELLS + 1)
        staying = count * np.exp(-stay.cumulative_hazards(ages))[:-1]
        time += staying @ np.diff(ages)
        time_in_gaps += staying @ (np.diff(ages) - np.diff(watched._integral(ages)))
        if start + end > last:
            _, by_last, by_end = np.exp(-stay.cumulative_hazards(np.array([start, max(start, last), start + end])))
            events += count * (1 - by_end)
            events_past += count * (by_last - by_end)

    if ratio(time_in_gaps, time) > TIME_IN_GAPS:
        yield (
            f"about {time_in_gaps / time:.0%} of the time at risk lies where nobody was watched ({_gaps(step)}). An "
            "empirical or Cox hazard is 0 there, so too many survive; any other is extrapolated. Start where watching "
            "did, with Net.from_fit(fit, elapsed='entry') or a number."
        )
    if _last_known(step) == math.inf and ratio(events_past, events) > EVENTS_PAST_THE_END:
        yield (
            f"about {events_past / events:.0%} of the stays end after {last:g}, the last time at which anyone was "
            "watched. The family's shape is extrapolated there, and may be far too high or too low. Stop sooner, or if "
            "the times are positions in a year, read them with period=."
        )


def _gaps(step: Step) -> str:
    watched = step.rule.watched
    assert watched is not None
    ends = [*watched.starts[1:], *filter(None, [watched.period])]
    gaps = [f"{start:g} to {end:g}" for start, end, seen in zip(watched.starts, ends, watched.factors) if not seen]
    return ", ".join(gaps[:MOST_NAMED]) + (" of each cycle" if watched.period else "")


def _warn_past_the_last_knot(fitted: list[Step], stays: dict[str, Stay], end: float, run: Run | None) -> None:
    """A spline, an empirical or a Cox hazard has no shape to go on with, so any use of it there is told."""
    limited = [step for step in fitted if step.name in stays and _last_known(step) < math.inf]
    past = [step for step in limited if stays[step.name].starts.max(initial=0.0) + end > _last_known(step)]
    if past and run is not None:
        spells = dataset_of(run.observations()).spells
        longest = {step.name: spells.exit[np.isin(spells.state, list(step.routes))].max(initial=0.0) for step in past}
        past = [step for step in past if longest[step.name] > _last_known(step)]
    else:
        past = [step for step in past if _chance_of_reaching(_last_known(step), stays[step.name]) > 1e-6]
    if past:
        ages = ", ".join(f"{step.name!r} at age {step.rule.hazard.outline.known_until:g}" for step in past[:MOST_NAMED])
        warn(
            f"{'The run goes' if run else 'Runs can go'} past the last observation, where nothing is known: {ages}"
            f"{' and more' * (len(past) > MOST_NAMED)}. A spline keeps its last rate there. An empirical or Cox "
            "hazard follows fit(..., tail='constant' or 'never')."
        )


def _chance_of_reaching(age: float, stay: Stay) -> float:
    start = min(stay.starts.max(initial=0.0), age)
    return math.exp(-stay.cumulative_hazards(np.array([start, age]))[-1])
