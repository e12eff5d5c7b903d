"""The lines of one panel of a round trip's figure: field, band, model and simulation."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from workbench.common import style
from workbench.common.arrays import Z95, Array, ratio, step_values
from workbench.common.errors import quietly
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import exact_occupancy, forward_occupancy
from workbench.estimation.curves import risk_sets
from workbench.estimation.curves.occupancy import flows, state_shares
from workbench.observations.observations import dataset_of
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_when_found, turn_of_cycle
from workbench.validation.replicates.summaries import INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key, completed

if TYPE_CHECKING:
    from workbench.validation.roundtrip import RoundTrip

HAZARD = "cumulative_hazard"
POINTS = 300
Line = tuple[Array, Array]


class Overlay(NamedTuple):
    field: Line
    band: tuple[Array, Array, Array]
    fitted: Line | None
    simulated: Line | None


def overlay_of(trip: RoundTrip, key: Key) -> Overlay:
    found = trip._comparison
    band = found.bands[key._replace(curve=INCIDENCE) if key.curve == HAZARD else key]
    shaded = band.times, np.clip(band.centre - band.half_width, 0, 1), np.clip(band.centre + band.half_width, 0, 1)
    if found.dataset.is_panel:
        steps = np.append(0.0, np.repeat(band.times, 2)[1:])  # moves are dated at visits, so the model steps too
        rows = band.field, band.centre, *shaded[1:]
        seen, due, lower, upper = (np.append(row[0], np.repeat(row, 2)[:-1]) for row in rows)
        return Overlay((steps, seen), (steps, lower, upper), (steps, due), None)
    times = np.linspace(0, band.times[-1], POINTS)
    if key.curve == OCCUPANCY:
        field, simulated = ((knots, shares[:, key.state]) for knots, shares in _occupancies(trip))
        centre = step_values(*field, band.times) - band.gap
        shaded = band.times, np.clip(centre - band.half_width, 0, 1), np.clip(centre + band.half_width, 0, 1)
        return Overlay(
            _until(field, times[-1]),
            shaded,
            _exact_occupancy(trip, times[-1]).get(key.state),
            (times, step_values(*simulated, times)),
        )
    law, spells = trip._candidate.law, found.dataset.spells
    shown = (spells.state == key.state) & found.groups[key.group][spells.row]
    here = completed(spells.take(shown), law, turn_of_cycle(found.dataset))
    outcomes = law.outcomes(key.state)
    row, times = outcomes.index(key.outcome) if key.curve != SURVIVAL else 0, times[times <= here.exit.max()]
    steps, values, errors = _estimate(here, outcomes, key.curve, row)
    fitted = np.atleast_2d(law.stay_curves(key.state, here, times)[[SURVIVAL, INCIDENCE, HAZARD].index(key.curve)])[row]
    if key.curve == HAZARD:
        spread = np.exp(Z95 * ratio(errors, values))
        shaded = np.repeat(steps, 2)[1:], np.repeat(values / spread, 2)[:-1], np.repeat(values * spread, 2)[:-1]
        shaded = tuple(column[style.thinned(len(column), 4000)] for column in shaded)
    run = dataset_of(trip.simulated).spells.in_state(key.state)
    run = run.take(run.exit > here.entry.min())
    again = _estimate(run._replace(entry=np.maximum(run.entry, here.entry.min())), outcomes, key.curve, row)[:2]
    return Overlay(
        (steps, values), shaded, (times, fitted), (times, step_values(*again, times)) if key.group == POOLED else None
    )


def _estimate(spells: Spells, outcomes: list[int], curve: str, row: int) -> tuple[Array, Array, Array]:
    """From time 0. Tied events count as if they came one by one, so that rounding does not lower a hazard."""
    table = risk_sets.risk_table(spells, outcomes)
    if curve == HAZARD:
        jumps = special.digamma(table.at_risk + 1) - special.digamma(np.maximum(table.at_risk - table.total, 0) + 1)
        value = np.cumsum(jumps * ratio(table.events[row], table.total))
        error = np.sqrt(risk_sets.cumulative_hazards(table).variance[row])
    else:
        value = risk_sets.survival(table).value if curve == SURVIVAL else risk_sets.incidences(table).value[row]
        error = 0 * value
    return np.append(0.0, table.times), np.append(float(curve == SURVIVAL), value), np.append(0.0, error)


@lru_cache(maxsize=1)  # it serves every panel of the figure
def _occupancies(trip: RoundTrip) -> list[Line]:
    """In the field and in the simulation, with a column for each state."""
    dataset = trip._comparison.dataset
    both = (
        flows(spells, len(dataset.labels)) for spells in (dated_when_found(dataset), dataset_of(trip.simulated).spells)
    )
    return [(np.append(0.0, moves.times), state_shares(moves)) for moves in both]


def _until(line: Line, end: float) -> Line:
    return np.append(line[0], max(end, line[0][-1])), np.append(line[1], line[1][-1])


@lru_cache(maxsize=1)  # it serves every panel of the figure
def _exact_occupancy(trip: RoundTrip, end: float) -> dict[int, Line]:
    """By the renewal equation, where all follow one law from the start of a stay."""
    law, dataset, times = trip._candidate.law, trip._comparison.dataset, np.linspace(0, end, POINTS)
    first = dataset.spells.take(dataset.spells.first)
    if law.relative_risks or law.frailty_variance or first.entry.any():
        return {}
    kernels = {s: Kernel.from_hazards({o: law.baselines[s, o] for o in law.outcomes(s)}) for s, _ in law.baselines}
    start = {state: share for state, share in enumerate(np.bincount(first.state, first.weight)) if state in kernels}
    with quietly():  # of digits that no figure shows
        shares = (forward_occupancy if dataset.clock == "forward" else exact_occupancy)(kernels, times, start)
    return {int(state): (times, share.to_numpy()) for state, share in shares.items()}
