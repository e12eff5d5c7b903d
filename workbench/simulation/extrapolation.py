"""Warnings of a run that takes fitted hazards to ages at which nobody was watched.

It is judged roughly, by following a typical token through each stay from a few typical starting ages.
"""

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
from workbench.model.calendar import Calendar, integral_to
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step, Tokens
from workbench.observations.observations import dataset_of
from workbench.simulation.origins import for_each_token
from workbench.simulation.results.run import Run

# What is too little to speak of.
TIME_IN_GAPS = 0.1  # as a share of the time at risk
EVENTS_PAST_THE_END = 0.25  # as a share of the events
CHANCE_PAST_THE_LAST_KNOT = 1e-6

MOST_NAMED = 5  # in a message
MOST_COPIES_TRIED = 5  # of one hazard
MOST_TOKENS_TRIED = 20_000
STARTING_AGES = 7
CELLS = 400  # in the grid of ages over a stay
SPANS_FOLLOWED = 3  # how far a stay is followed, in periods or in lengths of the study


class Stay(NamedTuple):
    """The transitions that race in one place, and the ages from which tokens start there."""

    steps: list[Step]
    factors: list[float]  # a typical token's, on each
    starting_ages: Array

    @property
    def oldest_start(self) -> float:
        return self.starting_ages.max(initial=0.0)

    def survival(self, ages: Array) -> Array:
        """The chance of still being there at each of `ages`, from the first of them."""
        rises = np.array(self.factors) @ increments([step.rule.hazard for step in self.steps], ages)
        return np.exp(-np.append(0.0, np.cumsum(rises)))


def warn_of_extrapolation(plan: Blueprint, end: float, run: Run | None = None) -> None:
    """With no run to look at, of what the runs of an ensemble can do."""
    fitted = [step for step in plan.steps if step.routes and (step.rule.watched or _last_known_age(step) < math.inf)]
    if not fitted or not end:
        return
    stays = _typical_stays(plan, fitted)
    tried = [(step, stays[step.name]) for step in fitted if step.name in stays]
    _warn_past_the_last_knot(tried, end, run)

    transitions_with: dict[str, list[str]] = defaultdict(list)
    for step, stay in tried:
        for finding in _unwatched_ages(step, stay, end):
            transitions_with[finding].append(step.name)
    for finding, names in list(transitions_with.items())[:MOST_NAMED]:
        warn(f"For {listed(names, MOST_NAMED)}, {finding}")


def _last_known_age(step: Step) -> float:
    return step.rule.hazard.outline.known_until * (1 + 1e-9)


# A typical stay


def _typical_stays(plan: Blueprint, fitted: list[Step]) -> dict[str, Stay]:
    """By transition. Copies of one net in many patches are alike, so only the first are tried."""
    with_sources: dict[tuple[int, ...], list[Step]] = defaultdict(list)
    ways_into: dict[int, list[tuple[int, Step]]] = defaultdict(list)
    for step in plan.steps:
        with_sources[tuple(step.routes)].append(step)
        for source, target in step.moves():
            ways_into[target].append((source, step))
    tokens = _sample_of_tokens(plan)

    stays = {}
    copies_tried = Counter[int]()
    for step in fitted:
        hazard_id = id(step.rule.hazard)
        if copies_tried[hazard_id] >= MOST_COPIES_TRIED:
            continue
        ways_in = [way for place in step.routes for way in ways_into[place]]
        arrive_from = {source for source, mover in ways_in if _starts_the_clock(mover, source, step)}
        ages = _starting_ages(step, tokens, arrive_from)
        racing = [rival for rival in with_sources[tuple(step.routes)] if rival is step or _always_races(rival, step)]
        stays[step.name] = Stay(racing, [_typical_factor(rival, tokens) for rival in racing], ages)
        if len(ages):
            copies_tried[hazard_id] += 1
    return stays


def _sample_of_tokens(plan: Blueprint) -> Tokens:
    tokens = plan.tokens(0)
    stride = 1 + len(tokens.ids) // MOST_TOKENS_TRIED
    return Tokens._make(column[::stride] for column in tokens)


def _starts_the_clock(mover: Step, source: int, step: Step) -> bool:
    """Any other move among a transition's own places leaves its clock running."""
    return source not in step.routes or mover is step or step.name in mover.rule.restarts


def _always_races(rival: Step, step: Step) -> bool:
    """Any other is left out, which errs towards a warning."""
    ends_the_stay = all(target not in step.routes for _, target in rival.moves()) or step.name in rival.rule.restarts
    is_steady = rival.gate == rival.guard == YES and rival.shared.op == "constant" and not rival.by
    return ends_the_stay and is_steady and rival.clock == step.clock


def _typical_factor(step: Step, tokens: Tokens) -> float:
    """The median over the starting tokens, with any factor that changes in the run taken as 1."""
    factors = for_each_token(step.own, tokens.properties)
    known = factors[np.isfinite(factors)]
    own = float(np.median(known)) if len(known) else 1.0
    shared = step.shared.value if step.shared.op == "constant" else 1.0
    return shared * own


def _starting_ages(step: Step, tokens: Tokens, arrive_from: set[int]) -> Array:
    """Some typical readings of the clock as a stay begins: of the starting tokens, and of those that arrive later."""
    has_newborns = NOWHERE in arrive_from
    if step.clock is not None and step.clock.op == "constant" and has_newborns:
        return np.array([max(-step.clock.value, 0.0)])

    is_here = np.isin(tokens.places, list(step.routes))
    if step.clock is None:
        ages = tokens.elapsed[is_here]
        some_arrive_at_zero = bool(arrive_from)
    else:
        ages = -for_each_token(step.clock, tokens.properties[is_here])
        some_arrive_at_zero = has_newborns

    ages = np.maximum(ages[np.isfinite(ages)], 0.0)
    if len(ages):
        ages = np.quantile(ages, (np.arange(STARTING_AGES) + 0.5) / STARTING_AGES, method="nearest")
    if some_arrive_at_zero:
        ages = np.append(ages, np.zeros(STARTING_AGES))
    return ages


# Ages that the study did not watch


def _unwatched_ages(step: Step, stay: Stay, end: float) -> Iterator[str]:
    """What there is to say of one transition."""
    watched = step.rule.watched  # 1 at the ages that were watched, and 0 elsewhere
    if watched is None or step.rule.pace or not len(stay.starting_ages):
        return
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
    if _last_known_age(step) == math.inf and too_late > EVENTS_PAST_THE_END:
        yield (
            f"about {too_late:.0%} of the stays end after {last_watched:g}, the last time at which anyone was "
            "watched. The family's shape is extrapolated there, and may be far too high or too low. Stop sooner, or if "
            "the times are positions in a year, read them with period=."
        )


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


def _warn_past_the_last_knot(tried: list[tuple[Step, Stay]], end: float, run: Run | None) -> None:
    """A spline, an empirical or a Cox hazard has no shape to go on with, so any use of it there is told."""
    have_time = [(step, stay) for step, stay in tried if stay.oldest_start + end > _last_known_age(step)]
    if not have_time:
        return
    if run is None:
        past = [step for step, stay in have_time if _can_reach(_last_known_age(step), stay)]
    else:
        past = _went_past([step for step, _ in have_time], run)
    if not past:
        return

    ages = ", ".join(f"{step.name!r} at age {step.rule.hazard.outline.known_until:g}" for step in past[:MOST_NAMED])
    if len(past) > MOST_NAMED:
        ages += " and more"
    subject = "Runs can go" if run is None else "The run goes"
    warn(
        f"{subject} past the last observation, where nothing is known: {ages}. A spline keeps its last rate there. "
        "An empirical or Cox hazard follows fit(..., tail='constant' or 'never')."
    )


def _can_reach(age: float, stay: Stay) -> bool:
    start = min(stay.oldest_start, age)
    return stay.survival(np.array([start, age]))[-1] > CHANCE_PAST_THE_LAST_KNOT


def _went_past(steps: list[Step], run: Run) -> list[Step]:
    spells = dataset_of(run.observations()).spells

    def oldest_age(step: Step) -> float:
        return spells.exit[np.isin(spells.state, list(step.routes))].max(initial=0.0)

    return [step for step in steps if oldest_age(step) > _last_known_age(step)]
