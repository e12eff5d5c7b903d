"""The lines of one panel of a round trip's figure: field, band, model and simulation."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from workbench.common import style
from workbench.common.arrays import Z95, Array, ratio, step_values
from workbench.common.errors import quietly
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import exact_occupancy, forward_occupancy
from workbench.estimation.curves import risk_sets
from workbench.estimation.curves.occupancy import flows, state_shares
from workbench.observations.recording.rules import Rounded
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import dated_when_found, turn_of_cycle
from workbench.validation.checks.data_check import Band
from workbench.validation.evidence import Evidence
from workbench.validation.replicates.curves import INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key, completed
from workbench.validation.replicates.expected import expected_stays

CUMULATIVE_HAZARD = "cumulative_hazard"
POINTS = 300  # of a smooth line
MOST_BAND_POINTS = 4000


class Line(NamedTuple):
    times: Array
    values: Array

    def at(self, times: Array) -> Line:
        """Read as a step function."""
        return Line(times, step_values(self.times, self.values, times))


class Shading(NamedTuple):
    times: Array
    lower: Array
    upper: Array


class Overlay(NamedTuple):
    field: Line
    band: Shading
    fitted: Line | None
    simulated: Line | None


def overlay_of(evidence: Evidence, key: Key) -> Overlay:
    band = evidence.comparison.bands[key._replace(curve=INCIDENCE) if key.curve == CUMULATIVE_HAZARD else key]
    if evidence.comparison.dataset.is_panel:
        return _of_sightings(band)
    if key.curve == OCCUPANCY:
        return _of_occupancy(evidence, key.state, band)
    return _of_stays(evidence, key, band)


def _test_band(band: Band, centre: Array) -> Shading:
    return Shading(band.times, np.clip(centre - band.half_width, 0, 1), np.clip(centre + band.half_width, 0, 1))


def _of_sightings(band: Band) -> Overlay:
    """Moves are dated at visits, so the model steps too."""
    corners = np.append(0.0, np.repeat(band.times, 2)[1:])

    def stepped(values: Array) -> Array:
        return np.append(values[0], np.repeat(values, 2)[:-1])

    _, lower, upper = _test_band(band, band.centre)
    shading = Shading(corners, stepped(lower), stepped(upper))
    return Overlay(Line(corners, stepped(band.field)), shading, Line(corners, stepped(band.centre)), None)


def _of_occupancy(evidence: Evidence, state: int, band: Band) -> Overlay:
    end = band.times[-1]
    field, simulated = (Line(times, shares[:, state]) for times, shares in _occupancies(evidence))
    centre = field.at(band.times).values - band.gap
    to_the_end = Line(np.append(field.times, max(end, field.times[-1])), np.append(field.values, field.values[-1]))
    fitted = _exact_occupancy(evidence, end).get(state)
    return Overlay(to_the_end, _test_band(band, centre), fitted, simulated.at(np.linspace(0, end, POINTS)))


def _of_stays(evidence: Evidence, key: Key, band: Band) -> Overlay:
    dataset = evidence.comparison.dataset
    hazards = evidence.candidate.hazards
    outcomes = hazards.outcomes(key.state)
    row = 0 if key.curve == SURVIVAL else outcomes.index(key.outcome)

    shown = (dataset.spells.state == key.state) & evidence.comparison.groups.members[key.group][dataset.spells.row]
    spells = completed(dataset.spells.take(shown), hazards, turn_of_cycle(dataset))
    if isinstance(dataset.recording, Rounded):
        spells = _censored_at(spells, band.times[-1])
    field, errors = _estimate(spells, outcomes, key.curve, row)
    shading = _pointwise_band(field, errors) if key.curve == CUMULATIVE_HAZARD else _test_band(band, band.centre)

    times = np.linspace(0, band.times[-1], POINTS)
    times = times[times <= spells.exit.max()]
    everyone = {POOLED: evidence.comparison.groups.members[POOLED]}
    curves, _ = expected_stays(hazards, key.state, spells, times, everyone, hold=False)[POOLED]
    of_model = {
        SURVIVAL: curves.survival,
        INCIDENCE: curves.incidence[row],
        CUMULATIVE_HAZARD: curves.cumulative_hazard[row],
    }
    fitted = Line(times, of_model[key.curve])
    if hazards.random_terms and not evidence.candidate.is_own_fit and key.curve != CUMULATIVE_HAZARD:
        fitted = Line(band.times, band.centre)  # the mean over new groups, and not a median group's
    if key.group != POOLED:
        return Overlay(field, shading, fitted, None)

    # The simulation's curve starts where the field's does.
    start = spells.entry.min()
    run = evidence.simulated.spells.in_state(key.state)
    run = run.take(run.exit > start)
    simulated, _ = _estimate(run._replace(entry=np.maximum(run.entry, start)), outcomes, key.curve, row)
    return Overlay(field, shading, fitted, simulated.at(times))


def _censored_at(spells: Spells, end: float) -> Spells:
    """Half a step past the last recorded time only events are left, and there a curve would plunge to 0."""
    spells = spells.take(spells.entry < end)
    exit = np.minimum(spells.exit, end)
    return spells._replace(last_seen=exit, exit=exit, outcome=np.where(spells.exit > end, CENSORED, spells.outcome))


def _pointwise_band(line: Line, errors: Array) -> Shading:
    """On the log scale, with a corner before and after each step."""
    spread = np.exp(Z95 * ratio(errors, line.values))
    corners = np.repeat(line.times, 2)[1:]
    lower = np.repeat(line.values / spread, 2)[:-1]
    upper = np.repeat(line.values * spread, 2)[:-1]
    kept = style.thinned(len(corners), MOST_BAND_POINTS)
    return Shading(corners[kept], lower[kept], upper[kept])


def _estimate(spells: Spells, outcomes: list[int], curve: str, row: int) -> tuple[Line, Array]:
    """From time 0, with the standard errors of a cumulative hazard."""
    table = risk_sets.risk_table(spells, outcomes)
    errors = np.zeros(len(table.times))
    if curve == SURVIVAL:
        values = risk_sets.survival(table).value
    elif curve == INCIDENCE:
        values = risk_sets.incidences(table).value[row]
    else:
        values = risk_sets.untied_cumulative_hazards(table).value[row]  # so that rounding does not lower a hazard
        errors = np.sqrt(risk_sets.cumulative_hazards(table).variance[row])
    at_zero = 1.0 if curve == SURVIVAL else 0.0
    return Line(np.append(0.0, table.times), np.append(at_zero, values)), np.append(0.0, errors)


@lru_cache(maxsize=1)  # it serves every panel of the figure
def _occupancies(evidence: Evidence) -> list[Line]:
    """In the field and in the simulation, with a column for each state."""
    dataset = evidence.comparison.dataset
    lines = []
    for spells in dated_when_found(dataset), evidence.simulated.spells:
        moves = flows(spells, len(dataset.labels))
        lines.append(Line(np.append(0.0, moves.times), state_shares(moves)))
    return lines


@lru_cache(maxsize=1)  # it serves every panel of the figure
def _exact_occupancy(evidence: Evidence, end: float) -> dict[int, Line]:
    """By the renewal equation, where all have the same hazards from the start of a stay."""
    hazards = evidence.candidate.hazards
    dataset = evidence.comparison.dataset
    first = dataset.spells.take(dataset.spells.first)
    if hazards.differ_by_row or hazards.frailty_variance or first.entry.any():
        return {}

    kernels = {}
    for state in dict.fromkeys(state for state, _ in hazards.baselines):
        exits = {outcome: hazards.baselines[state, outcome] for outcome in hazards.outcomes(state)}
        kernels[state] = Kernel.from_hazards(exits)
    start = {state: share for state, share in enumerate(np.bincount(first.state, first.weight)) if state in kernels}
    solve = forward_occupancy if dataset.clock == "forward" else exact_occupancy
    times = np.linspace(0, end, POINTS)
    with quietly():  # of digits that no figure shows
        shares = solve(kernels, times, start)
    return {int(state): Line(times, share.to_numpy()) for state, share in shares.items()}
