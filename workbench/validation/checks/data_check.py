"""The data check: does the model, watched as the field was, give data like the field's?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.progress import progress_bar
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells
from workbench.validation.candidate import Candidate
from workbench.validation.checks.envelope import Envelope, deviation
from workbench.validation.replicates.curves import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key
from workbench.validation.replicates.dates import CalendarAxis
from workbench.validation.replicates.groups import Groups
from workbench.validation.replicates.repeating import RepeatedStudy

LEVEL = 0.05
REPLICATES = 199


class Band(NamedTuple):
    """One curve of the field data, and the simultaneous band in which the model's studies keep theirs."""

    times: Array
    field: Array
    centre: Array
    half_width: Array
    score: float  # the largest deviation, in scales
    p_value: float  # NaN where it agrees by construction
    stays: float  # behind the curve

    @property
    def gap(self) -> Array:
        return self.field - self.centre


class Comparison(NamedTuple):
    dataset: Dataset  # as compared
    bands: dict[Key, Band]
    groups: Groups
    calendar: dict[str, CalendarAxis]
    strict_p: float  # with no tolerance
    recording_unit: float
    whole_histories: bool
    shifted_by_rounding: bool  # by taking rounded times as exact, the fit is noticeably off
    borrowed_frailties: bool  # the replicates have the field's own


def compare_with_replicates(
    candidate: Candidate, by: str | None, tolerance: float, count: int, rng: np.random.Generator
) -> Comparison:
    study = RepeatedStudy(candidate, by, rng)
    field = study.curves(study.dataset.spells)
    studies = [field]
    with progress_bar(count, "Repeating the study") as bar:
        for spells in study.replicates(count):
            studies.append(study.curves(spells))
            bar.update(1)

    # How far each curve lies from its expectation: the field's, among the replicates'.
    stays = {key: _stays_behind(study.dataset.spells, key, study.groups.members[key.group]) for key in field}
    deviations = {}
    for key in field:
        if stays[key]:
            residuals = np.array([curves[key].seen - curves[key].expected for curves in studies])
            deviations[key] = deviation(residuals, grain=1.0 if key.is_a_count else 1 / stays[key])

    copied = _copied_curves(study.candidate, study.groups)
    tested = [found for key, found in deviations.items() if key not in copied]
    envelope = Envelope(tested or list(deviations.values()))

    bands = {}
    for key, found in deviations.items():
        allowance = tolerance * stays[key] if key.is_a_count else tolerance
        half_width = envelope.half_width(LEVEL) * found.scale + allowance
        times, seen = study.grids.times(key), field[key].seen
        if key in copied:
            half_width = np.zeros(len(times)) if study.refits else half_width
            bands[key] = Band(times, seen, seen, half_width, 0.0, np.nan, stays[key])
        else:
            score = float((np.maximum(np.abs(found.excess) - allowance, 0.0) / found.scale).max())
            bands[key] = Band(times, seen, seen - found.excess, half_width, score, envelope.p_value(score), stays[key])

    return Comparison(
        study.dataset,
        bands,
        study.groups,
        study.grids.calendar,
        strict_p=envelope.p_value(max(found.scores[0] for found in tested)) if tested else 1.0,
        recording_unit=study.design.recording_unit,
        whole_histories=study.design.whole_histories,
        shifted_by_rounding=study.truth is not study.hazards,
        borrowed_frailties=study.design.borrows_frailties,
    )


def _copied_curves(candidate: Candidate, groups: Groups) -> set[Key]:
    """Those that agree by construction, since a stepwise baseline was made from them."""
    stepwise = candidate.stepwise
    copied = set()
    for state, outcome in stepwise:
        assert candidate.model is not None
        strata = candidate.model.transitions[state, outcome].strata
        of_strata = [f"{strata.column} {level}" for level in strata.levels] if strata else []
        for group in groups.members.keys() & {POOLED, *of_strata}:
            copied.add(Key(EVENTS, state, outcome, group))
            if all((state, rival) in stepwise for rival in candidate.hazards.outcomes(state)):
                copied |= {Key(INCIDENCE, state, outcome, group), Key(SURVIVAL, state, group=group)}
    return copied


def _stays_behind(spells: Spells, key: Key, members: Array) -> float:
    """A stay that is cut into several spells counts once."""
    if key.curve == OCCUPANCY:
        return float(spells.weight[spells.first].sum())
    in_group = members[spells.row]
    continues_a_stay = spells.follows & ~np.roll(spells.ended, 1) & np.roll(in_group, 1)
    return float(spells.weight[(spells.state == key.state) & in_group & ~continues_a_stay].sum())
