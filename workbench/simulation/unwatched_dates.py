"""Warnings of a run that leaves its environment, or takes a season to a time of year in which nobody was watched.

It is judged roughly, from the times at which typical stays begin and end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.syntax import ENVIRONMENT
from workbench.model.net.blueprint import NOWHERE, Step
from workbench.model.terms.seasons import Cycle
from workbench.model.terms.series import Series
from workbench.simulation.origins import for_each_token
from workbench.simulation.typical_stays import Stay, TypicalStays

# What is too little to speak of, as a share of the stays or of their time.
OUTSIDE_THE_ENVIRONMENT = 0.05
OUT_OF_SEASON = 0.1

STAYS_FOLLOWED = 41
MOMENTS_OF_A_STAY = 9
MOST_TOKENS_DATED = 300
MOST_STAGES = 6  # that are followed back from a transition
TIMES_TRIED = 2.0 ** np.arange(-30, 40, 1 / 8)  # they span any unit


class _Spans(NamedTuple):
    """Typical stays that end within the run, in its time."""

    began: Array  # when the clock read 0, which may be before the run
    entered: Array
    ended: Array

    def moments(self, whole_life: bool) -> Array:
        starts = self.began if whole_life else self.entered
        return (starts + np.outer(_even_shares(MOMENTS_OF_A_STAY), self.ended - starts)).ravel()


def unwatched_dates(stay: Stay, stays: TypicalStays) -> Iterator[str]:
    """What there is to say of one transition."""
    step = stay.step
    cycles = [cycle for cycle in (*step.rule.seasons, *step.rule.speed_seasons) if cycle.unwatched]
    if not cycles and not step.rule.environment:
        return
    properties = stays.tokens.properties
    properties = properties[np.isfinite(for_each_token(step.date, properties))]
    properties = properties[:: 1 + len(properties) // MOST_TOKENS_DATED]
    if not len(properties):
        if step.date.op != "constant":
            return
        properties = np.full((1, properties.shape[1]), np.nan)  # all will be born later
    dates = for_each_token(step.date, properties)
    spans = _spans(stay, stays, [])
    if not len(spans.ended):
        return

    if step.rule.environment:
        yield from _outside_the_environment(step, step.rule.environment, properties, dates, spans)
    for cycle in cycles:
        moments = spans.moments(whole_life=cycle in step.rule.speed_seasons)
        yield from _out_of_season(cycle, dates[:, None] + moments)


def _spans(stay: Stay, stays: TypicalStays, later_stages: list[str]) -> _Spans:
    entered = _times_of_entry(stay.step, stays, later_stages)
    age = float(np.median(stay.starting_ages)) if len(stay.starting_ages) else 0.0
    if stay.step.clock is not None and not len(stay.starting_ages):  # its clock has run through earlier stays
        age = float(np.median(entered))

    # The quantiles of the length of a stay, among those that end in time.
    left = stays.end - entered.min()
    lengths = np.unique([0.0, *TIMES_TRIED[left > TIMES_TRIED], min(left, TIMES_TRIED[-1])])
    with np.errstate(all="ignore"):
        ended_by = np.nan_to_num(1 - stay.survival(age + lengths), nan=1.0)
    if not ended_by[-1] > 0:
        return _Spans(np.zeros(0), np.zeros(0), np.zeros(0))
    quantiles = lengths[np.searchsorted(ended_by, _even_shares(STAYS_FOLLOWED) * ended_by[-1])]

    # Early entries go with long stays as often as with short ones.
    unrelated = np.arange(STAYS_FOLLOWED) * round(0.38 * STAYS_FOLLOWED) % STAYS_FOLLOWED
    return _Spans(entered - age, entered, np.minimum(entered + quantiles[unrelated], stays.end))


def _times_of_entry(step: Step, stays: TypicalStays, later_stages: list[str]) -> Array:
    """Those who are born, or go round a cycle of states, are taken to come at any time."""
    at_any_time = _even_shares(STAYS_FOLLOWED) * (stays.end if stays.end < math.inf else 0.0)
    times = [np.zeros(STAYS_FOLLOWED)] if np.isin(stays.tokens.places, list(step.routes)).any() else []
    for source, mover in stays.arrivals(step)[:MOST_STAGES]:
        stages = [*later_stages, step.name]
        if source == NOWHERE or source not in mover.routes or mover.name in stages or len(stages) >= MOST_STAGES:
            times.append(at_any_time)
            break
        times.append(_spans(stays.of(mover, stays.tokens), stays, stages).ended)
    pooled = np.concatenate([np.zeros(0), *times])
    return np.quantile(pooled, _even_shares(STAYS_FOLLOWED)) if len(pooled) else np.zeros(STAYS_FOLLOWED)


def _even_shares(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _outside_the_environment(
    step: Step, series: Series, properties: Array, dates: Array, spans: _Spans
) -> Iterator[str]:
    runs = _runs_of(step, properties)
    if not (runs >= 0).any():
        return
    dates, runs = dates[runs >= 0, None], runs[runs >= 0]

    firsts = series.dates[series.first_lines[runs]]
    has_changes = np.diff(series.first_lines)[runs] > 1
    moments = dates + spans.moments(whole_life=step.speed.has(ENVIRONMENT))
    too_early = np.mean((moments < firsts[:, None]) & has_changes[:, None])
    if too_early > OUTSIDE_THE_ENVIRONMENT:
        yield (
            f"about {too_early:.0%} of the time lies before the environment begins, at "
            f"{series.in_words(firsts.max())}, and its first values are used there. Give Net.from_fit a later date=, "
            "or an environment= that begins sooner."
        )

    if series.known_until is not None:
        ends = series.known_until[runs]
        too_late = np.mean(dates + spans.ended > ends[:, None])
        if too_late > OUTSIDE_THE_ENVIRONMENT:
            yield (
                f"about {too_late:.0%} of the stays end after the environment does, at {series.in_words(ends.min())}, "
                "and its last values hold for ever. Stop sooner, or give Net.from_fit an environment= that goes on."
            )


def _runs_of(step: Step, properties: Array) -> Array:
    """Each token's run of the environment's lines. It is -1 where it has none, or the step reads none."""
    runs = np.full(len(properties), -1)
    reading = next((node for rate in step.rates for node in rate.walk() if node.op == ENVIRONMENT), None)
    if reading is None:
        return runs
    keys = np.reshape([for_each_token(key, properties) for key in reading.args[1:]], (-1, len(properties))).T
    positions = {tuple(level): position for position, level in enumerate(reading.value.keys.tolist())}
    return np.array([positions.get(tuple(own), -1) for own in keys.tolist()])


def _out_of_season(cycle: Cycle, dates: Array) -> Iterator[str]:
    phases = (dates - cycle.start) % cycle.period
    share = sum(float(np.mean((first <= phases) & (phases < last))) for first, last in cycle.unwatched)
    if share > OUT_OF_SEASON:
        gaps = ", ".join(f"{first:.3g} to {last:.3g}" for first, last in cycle.unwatched[:3])
        yield (
            f"about {share:.0%} of the time at risk lies in parts of {cycle} in which nobody was watched ({gaps}). "
            "The curve there only joins its ends, and may be far off. Give Net.from_fit another date=, or stop sooner."
        )
