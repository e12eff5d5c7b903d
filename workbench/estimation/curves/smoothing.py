"""Smoothed hazards, to look at a shape before choosing a family."""

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.common.errors import positive
from workbench.estimation.curves.estimators import SMOOTH_HAZARD, Curve, Curves, grouped
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.families.exponential import Exponential
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_at, turn_of_cycle

CELLS, POINTS, SUBDIVISIONS = 1000, 250, 8
FEWEST_AT_RISK = 5


def smoothed_hazard(obs: Observations, by: str | None = None, *, bandwidth: float | None = None) -> Curves:
    """Each transition's events per time at risk, both smoothed by one Gaussian kernel, so the ends do not sag.

    `bandwidth` is the kernel's standard deviation; by default Silverman's rule on the event times. An event between
    visits is spread evenly over its interval. The curve ends where fewer than five remain.
    """
    dataset = dataset_of(obs)
    curves = []
    for group, part in grouped(dataset, by):
        for state, outcomes in part.outcomes.items():
            spells = _spread_out(part.spells.in_state(state), turn_of_cycle(dataset))
            order = np.argsort(-spells.exit)
            remaining = min(FEWEST_AT_RISK, spells.weight.sum() / 2)
            end = spells.exit[order][np.searchsorted(np.cumsum(spells.weight[order]), remaining)]
            times = np.linspace(spells.entry.min(), end, POINTS)
            for outcome in outcomes:
                width = _silverman(spells, outcome) if bandwidth is None else positive("bandwidth", bandwidth)
                keys = {**group, "state": dataset.labels[state], "outcome": dataset.labels[outcome]}
                curves.append(Curve(keys, times, *_smooth(spells, outcome, times, width)))
    return Curves(tuple(curves), SMOOTH_HAZARD, "kernel smoothing", dataset.time_axis("the state"))


def _spread_out(spells: Spells, turn: float) -> Spells:
    copies = np.where(spells.between_visits, SUBDIVISIONS, 1)
    source, copy = copies_of(copies)
    parts, share = spells.take(source), (copy + 0.5) / copies[source]
    parts = parts._replace(weight=parts.weight / copies[source])
    return dated_at(parts, parts.last_seen + share * (parts.exit - parts.last_seen), turn)


def _silverman(spells: Spells, outcome: int) -> float:
    events = spells.take(spells.outcome == outcome)
    quartiles = np.quantile(events.exit, [0.25, 0.75], method="inverted_cdf", weights=events.weight)
    spread = np.ptp(quartiles) / 1.34 or np.ptp(spells.exit) / 4 or spells.exit.max() / 4 or 1.0
    return max(0.9 * spread * events.weight.sum() ** -0.2, 0.6 * recording_unit(spells.exit))


def _smooth(spells: Spells, outcome: int, times: Array, width: float) -> tuple[Array, Array]:
    edges = np.linspace(times[0], min(spells.exit.max(), times[-1] + 4 * width), CELLS + 1)
    exposure = np.diff(IndividualHazards({(0, 0): Exponential(1)}).expected_events((0, 0), spells, edges))
    events = np.histogram(spells.exit, edges, weights=spells.weight * (spells.outcome == outcome))[0]
    kernel = np.exp(-0.5 * ((times[:, None] - (edges[1:] + edges[:-1]) / 2) / max(width, edges[1] - edges[0])) ** 2)
    return ratio(kernel @ events, kernel @ exposure), ratio(np.sqrt(kernel**2 @ events), kernel @ exposure)
