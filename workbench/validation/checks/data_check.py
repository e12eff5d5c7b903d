"""The data check: does the model, watched as the field was, give data like the field's?"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.progress import progress_bar
from workbench.estimation.designs.design import Design
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.fit import model_of
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells
from workbench.validation.checks.envelope import Envelope, deviation
from workbench.validation.models import Candidate
from workbench.validation.replicates.groups import groups_of
from workbench.validation.replicates.sightings import compare_sightings
from workbench.validation.replicates.summaries import (
    EVENTS,
    INCIDENCE,
    OCCUPANCY,
    POOLED,
    SURVIVAL,
    Grids,
    Key,
    Pairs,
    compare,
)

LEVEL, REPLICATES = 0.05, 199
TRIALS = 9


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
    groups: dict[str, Array]  # the rows of each
    shown_groups: list[str]
    strict_p: float  # with no tolerance
    unit: float
    whole_histories: bool
    shifted: bool  # by taking rounded times as exact, the fit is noticeably off
    lenient: bool  # the replicates have the field's own frailties


def compare_with_replicates(
    candidate: Candidate, by: str | None, tolerance: float, count: int, rng: np.random.Generator
) -> Comparison:
    kind = candidate.design
    candidate = replace(candidate, dataset=kind.as_replicated(candidate.dataset))
    dataset, law, labels = candidate.dataset, candidate.law, len(candidate.dataset.labels)
    groups, shown, strata = groups_of(dataset, by, candidate.covariates)
    study = kind(dataset, law, strata, fitted=candidate.fit is not None)
    states = [state for state in dataset.outcomes if law.outcomes(state)]
    whole, unit = study.whole_histories, study.recording_unit
    can_refit = not study.borrows_frailties
    truth = _before_rounding(study, candidate, rng) if unit and candidate.is_own_fit and can_refit else law
    pilot = Spells(*map(np.concatenate, zip(*study.replicates(law, 1 + 2000 // len(dataset), rng))))
    grids = Grids.of(dataset, pilot, states, unit, occupancy=whole and len(states) > 1)
    exact = {key for pair in candidate.stepwise for key in _by_construction(pair, law, candidate.stepwise)}
    # Refitting would only pin such curves to each replicate's; where they are all there is, it is left out.
    refit = len(groups) > 1 or grids.since_origin is not None or set(law.baselines) != candidate.stepwise
    refit &= can_refit

    rows = []
    with progress_bar(count, "Repeating the study") as bar:
        for spells in itertools.chain([dataset.spells], _replicates(study, candidate, truth, count, rng)):
            rows.append(
                _seen_and_expected(study, spells, candidate.refitted(spells) if refit else law, grids, groups, labels)
            )
            bar.update(len(rows) > 1)

    sizes = {key: _individuals(dataset.spells, key, groups[key.group]) for key in rows[0]}
    found = {
        key: deviation(np.array([row[key][0] - row[key][1] for row in rows]), 1.0 if key.curve == EVENTS else 1 / size)
        for key, size in sizes.items()
        if size
    }
    tested = [one for key, one in found.items() if key not in exact]
    envelope, bands = Envelope(tested or list(found.values())), {}
    for key, one in found.items():
        allowance = tolerance * (sizes[key] if key.curve == EVENTS else 1.0)
        score = float((np.maximum(np.abs(one.excess) - allowance, 0.0) / one.scale).max())
        field, width = rows[0][key][0], envelope.half_width(LEVEL) * one.scale + allowance
        tests = (0.0, np.nan) if key in exact else (score, envelope.p_value(score))
        bands[key] = Band(
            grids.times(key),
            field,
            field - one.excess * (key not in exact),
            width * (key not in exact or not refit),
            *tests,
            sizes[key],
        )
    strict = envelope.p_value(max(one.scores[0] for one in tested)) if tested else 1.0
    return Comparison(dataset, bands, groups, shown, strict, unit, whole, truth is not law, not can_refit)


@singledispatch
def _seen_and_expected(
    design: Design, spells: Spells, law: IndividualHazards, grids: Grids, groups: dict[str, Array], labels: int
) -> Pairs:
    """The curves on which a study of this design is compared with its model."""
    return compare(spells, law, grids, groups, labels)


_seen_and_expected.register(compare_sightings)


def _before_rounding(study: Design, candidate: Candidate, rng: np.random.Generator) -> IndividualHazards:
    """A fit to rounded times already holds the rounding, so replicates of it would be rounded twice.

    Where that matters, find by trial the parameters whose rounded replicates give back the fit.
    """
    assert candidate.fit is not None
    fitted = truth = model_of(candidate.fit)
    errors = np.sqrt(np.diag(fitted.covariance))
    for _ in range(3):
        replicates = study.replicates(truth.individual_hazards(candidate.data), TRIALS, rng)
        points = [fitted.refitted(candidate.data.using(spells)).parameters.vector for spells in replicates]
        shift = fitted.parameters.vector - np.median(points, axis=0)
        for likelihood in fitted.likelihoods:
            own = fitted.parameters.positions(likelihood.blocks)
            shift[own] *= (np.abs(shift[own]) > 1.5 * errors[own]).any()
        if not shift.any():
            break
        truth = replace(truth, parameters=truth.parameters.at(truth.parameters.vector + np.clip(shift, -0.5, 0.5)))
    return candidate.law if truth is fitted else truth.individual_hazards(candidate.data)


def _replicates(
    study: Design, candidate: Candidate, truth: IndividualHazards, count: int, rng: np.random.Generator
) -> Iterator[Spells]:
    if candidate.fit is None or candidate.is_own_fit:
        return study.replicates(truth, count, rng)
    return (next(study.replicates(candidate.possible_truth(rng), 1, rng)) for _ in range(count))


def _by_construction(pair: tuple[int, int], law: IndividualHazards, stepwise: set[tuple[int, int]]) -> list[Key]:
    whole_state = all((pair[0], outcome) in stepwise for outcome in law.outcomes(pair[0]))
    return [Key(EVENTS, *pair), *([Key(INCIDENCE, *pair), Key(SURVIVAL, pair[0], group=POOLED)] if whole_state else [])]


def _individuals(spells: Spells, key: Key, members: Array) -> float:
    """The stays behind a curve."""
    continued = spells.follows & ~np.roll(spells.ended, 1)
    counted = (
        spells.first
        if key.curve == OCCUPANCY
        else (spells.state == key.state) & members[spells.row] & ~(continued & members[np.roll(spells.row, 1)])
    )
    return float(spells.weight[counted].sum())
