"""Smoothed hazards, to look at a shape before choosing a family."""

import numpy as np

from workbench.common.arrays import Array, copies_of, ratio
from workbench.common.errors import positive
from workbench.estimation.curves.life_table import spread_over_steps
from workbench.estimation.curves.results import SMOOTH_HAZARD, Curve, Curves, grouped
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.families.exponential import Exponential
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_at, turn_of_cycle

CELLS = 1000  # in which events and time at risk are counted
POINTS = 250  # at which a curve is given
SUBDIVISIONS = 8  # of an interval between visits
KERNEL_REACH = 4  # in bandwidths
FEWEST_AT_RISK = 5
HIDES_A_STEP = 0.6  # the least bandwidth, in steps of recording


def smoothed_hazard(obs: Observations, by: str | None = None, *, bandwidth: float | None = None) -> Curves:
    """Each transition's events per time at risk, both smoothed by one Gaussian kernel, so the ends do not sag.

    `bandwidth` is the kernel's standard deviation; by default Silverman's rule on the event times. An event between
    visits is spread evenly over its interval. The curve ends where fewer than five remain.
    """
    dataset = dataset_of(obs)
    turn = turn_of_cycle(dataset)
    curves = []
    for group, observed in grouped(dataset, by):
        for state, outcomes in observed.outcomes.items():
            in_state = observed.spells.in_state(state)
            spells = _spread_out(spread_over_steps(in_state, dataset.recording, turn), turn)
            times = np.linspace(spells.entry.min(), _last_well_watched(spells), POINTS)
            for outcome in outcomes:
                if bandwidth is not None:
                    width = positive("bandwidth", bandwidth)
                elif dataset.recording is None:
                    width = _silverman(spells, outcome)
                else:
                    width = max(_silverman(spells, outcome), HIDES_A_STEP * _usual_step(in_state, outcome))
                keys = {**group, "state": dataset.labels[state], "outcome": dataset.labels[outcome]}
                curves.append(Curve(keys, times, *_smooth(spells, outcome, times, width)))
    return Curves(tuple(curves), SMOOTH_HAZARD, "kernel smoothing", dataset.time_axis("the state"))


def _last_well_watched(spells: Spells) -> float:
    """The last exit that enough individuals reach."""
    latest_first = np.argsort(-spells.exit)
    enough = min(FEWEST_AT_RISK, spells.weight.sum() / 2)
    return float(spells.exit[latest_first][np.searchsorted(np.cumsum(spells.weight[latest_first]), enough)])


def _spread_out(spells: Spells, turn: float) -> Spells:
    """Each event between visits, as several lighter ones at even steps across its interval."""
    copies = np.where(spells.between_visits, SUBDIVISIONS, 1)
    source, copy = copies_of(copies)
    pieces = spells.take(source)
    pieces = pieces._replace(weight=pieces.weight / copies[source])
    share_of_interval = (copy + 0.5) / copies[source]
    return dated_at(pieces, pieces.last_seen + share_of_interval * (pieces.exit - pieces.last_seen), turn)


def _silverman(spells: Spells, outcome: int) -> float:
    """0.9 (interquartile range / 1.34) n^(-1/5), but wide enough to hide the rounding of the times."""
    events = spells.take(spells.outcome == outcome)
    quartiles = np.quantile(events.exit, [0.25, 0.75], method="inverted_cdf", weights=events.weight)
    spreads = [np.ptp(quartiles) / 1.34, np.ptp(spells.exit) / 4, spells.exit.max() / 4, 1.0]
    spread = next(spread for spread in spreads if spread)  # ties can make the first ones 0
    return max(0.9 * spread * events.weight.sum() ** -0.2, HIDES_A_STEP * recording_unit(spells.exit))


def _usual_step(spells: Spells, outcome: int) -> float:
    """The median width of the events' intervals. Within one, the data say nothing of the hazard's shape."""
    events = spells.take(spells.outcome == outcome)
    return float(np.quantile(events.exit - events.last_seen, 0.5, method="inverted_cdf", weights=events.weight))


def _smooth(spells: Spells, outcome: int, times: Array, width: float) -> tuple[Array, Array]:
    """The hazard, K events / K exposure, and its Poisson error, sqrt(K^2 events) / K exposure."""
    edges = np.linspace(times[0], min(spells.exit.max(), times[-1] + KERNEL_REACH * width), CELLS + 1)
    exposure = np.diff(IndividualHazards({(0, 0): Exponential(1)}).expected_events((0, 0), spells, edges))
    events = np.histogram(spells.exit, edges, weights=spells.weight * (spells.outcome == outcome))[0]

    middles = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * ((times[:, None] - middles) / max(width, edges[1] - edges[0])) ** 2)
    smoothed_exposure = kernel @ exposure
    return ratio(kernel @ events, smoothed_exposure), ratio(np.sqrt(kernel**2 @ events), smoothed_exposure)
