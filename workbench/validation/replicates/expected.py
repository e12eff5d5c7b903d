"""What a model expects of one state's spells, from each individual's own hazard."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, carry_forward, ratio
from workbench.conversion.race import LONGEST_STEP, race, refined
from workbench.estimation.curves.risk_sets import at_risk
from workbench.estimation.individual_hazards import CELLS, IndividualHazards, StayCurves, thinned_by_frailty
from workbench.observations.spells import Spells

EDGES_AT_ONCE = 1_000_000


class Expected(NamedTuple):
    curves: StayCurves
    events: list[Array]  # the running count of each outcome's


def expected_stays(
    hazards: IndividualHazards, state: int, spells: Spells, times: Array, groups: Mapping[str, Array], hold: bool
) -> dict[str, Expected]:
    """In each group, whose rows `groups` marks. `times` and `hold` are as for `IndividualHazards.stay_curves`."""
    pairs = [(state, outcome) for outcome in hazards.outcomes(state)]
    by_group = {group: spells.take(members[spells.row]) for group, members in groups.items()}
    if hazards.nonproportional.keys().isdisjoint(pairs):
        return {
            group: Expected(
                hazards.stay_curves(state, own, times, hold),
                [hazards.expected_events(pair, own, times) for pair in pairs],
            )
            for group, own in by_group.items()
        }

    # The costly part is each spell's hazard in each cell of time. It serves all the groups.
    events = np.zeros((len(groups), len(pairs), len(times)))
    time_at_risk = np.zeros((len(groups), len(times)))
    for own in in_batches(spells, len(times)):
        weights = np.array([members[own.row] * own.weight for members in groups.values()])
        edges = np.clip(np.append(0.0, times)[:, None], own.entry, own.exit)
        time_at_risk += weights @ np.diff(edges, axis=0).T
        for position, pair in enumerate(pairs):
            events[:, position] += weights @ hazards.exposures(pair, own, edges).T

    expected = {}
    for (group, own), own_events, own_time in zip(by_group.items(), events, time_at_risk):
        curves = _curves(own, times, own_events, own_time, hazards.frailty_variance, hold)
        expected[group] = Expected(curves, list(np.cumsum(own_events, axis=1)))
    return expected


def _curves(
    spells: Spells, times: Array, events: Array, time_at_risk: Array, variance: float, hold: bool
) -> StayCurves:
    """From the first entry. In each cell, the mean hazard of those at risk is  events expected / time at risk."""
    start = spells.entry.min(initial=times[-1])
    ends = np.maximum(times, start)
    rates = np.array([carry_forward(rate, time_at_risk > 0) for rate in ratio(events, time_at_risk)])
    steps = thinned_by_frailty(np.minimum(rates * np.diff(ends, prepend=start), LONGEST_STEP), variance)
    if hold:
        fine = refined(ends, start, CELLS)
        is_watched = at_risk(spells, (fine[1:] + fine[:-1]) / 2) > 1e-9
        steps *= is_watched.reshape(-1, CELLS).mean(axis=1)

    survival, chances = race(steps)
    return StayCurves(survival, np.cumsum(chances, axis=1), np.cumsum(steps, axis=1))


def in_batches(spells: Spells, edges: int) -> Iterator[Spells]:
    """Small enough for memory to hold so many edges for each."""
    at_once = max(EDGES_AT_ONCE // edges, 1)
    for first in range(0, spells.size, at_once):
        yield spells.take(slice(first, first + at_once))
