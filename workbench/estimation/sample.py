"""`Sample`: the spells that a likelihood is laid over. They are the field's, a replicate's, or some of either."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array, starts_of_runs
from workbench.common.errors import InputError
from workbench.estimation.condensing import condensed
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.strata import Strata
from workbench.estimation.predictors.tables import Table
from workbench.hazards.numerics.columns import Matrix, summing
from workbench.observations.dataset import Dataset
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells

NO_STRATUM = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """Each spell's `row` points into the dataset's covariates, so all samples of a dataset share its matrices."""

    dataset: Dataset
    spells: Spells
    groups_in_any_state: bool = False  # as in a replicate, where an individual keeps its first row from state to state
    _matrices: dict[tuple[int, Predictor], Matrix] = field(default_factory=dict)
    _strata: dict[tuple[int, Strata | None], Array] = field(default_factory=dict)
    _groups: dict[str, Array] = field(default_factory=dict)
    _condensed: dict[int, Sample] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset) -> Sample:
        return cls(dataset, dataset.spells)

    def using(self, spells: Spells) -> Sample:
        return replace(self, spells=spells, _condensed={})

    @property
    def widened(self) -> Sample:
        """An event at time 0 has no finite density in most families. It happened within the first unit of recording."""
        return self._without_instant_events or self

    @cached_property
    def _without_instant_events(self) -> Sample | None:
        instant = self.spells.exit == 0
        if not instant.any():
            return None
        times = self.dataset.spells.exit if instant.all() else self.spells.exit  # a replicate may have no other times
        if not times.any():
            raise InputError("Every spell ends at time 0, so there is no time at risk to fit. Check the exit column.")
        unit = min(recording_unit(times) or np.inf, times[times > 0].min())
        return self.using(self.spells._replace(exit=np.where(instant, unit, self.spells.exit)))

    def condensed(self, state: int) -> Sample:
        """One state's spells, as a few thousand that give a smooth hazard nearly the same likelihood."""
        if state not in self._condensed:
            self._condensed[state] = self.using(condensed(self.widened.spells.in_state(state)))
        return self._condensed[state]

    def matrix(self, state: int, predictor: Predictor) -> Matrix:
        """The predictor's columns, by row. They are NaN in other states' rows, if some of those lack the values.

        A random effect's are sparse, and empty in other states' rows unless `groups_in_any_state`.
        """
        key = state, predictor
        if key not in self._matrices:
            in_state = self.dataset.spells.state == state
            try:
                self._matrices[key] = self._by_row(
                    predictor, in_state | (self.groups_in_any_state or not predictor.is_random)
                )
            except InputError:
                self._matrices[key] = self._by_row(predictor, in_state)
        return self._matrices[key]

    def _by_row(self, predictor: Predictor, used: Array) -> Matrix:
        columns = predictor.columns_at(Table.of_spells(self.dataset, predictor.names, used))
        rows = self.dataset.spells.row[used]
        if predictor.is_random:
            distinct, first = np.unique(rows, return_index=True)
            return summing(distinct, len(self.dataset.covariates)) @ columns.basis[first]
        values = columns.dense
        matrix = np.full((len(self.dataset.covariates), values.shape[1]), np.nan)
        matrix[rows] = values
        return matrix

    def changes_within_stays(self, state: int, predictor: Predictor) -> bool:
        """Some stay is cut into spells between which the predictor's columns differ."""
        spells = self.dataset.spells.in_state(state)
        later = np.flatnonzero(~starts_of_runs(stay_keys(spells)))
        matrix = self.matrix(state, predictor)
        return bool(abs(matrix[spells.row[later]] - matrix[spells.row[later - 1]]).sum() > 0)

    def strata(self, state: int, strata: Strata | None) -> Array:
        """Each row's stratum, as a position among the levels. Other states' rows have none, if some of them lack it."""
        key = state, strata
        if key not in self._strata:
            try:
                self._strata[key] = self._strata_by_row(strata, np.ones(len(self.dataset), bool))
            except InputError:
                self._strata[key] = self._strata_by_row(strata, self.dataset.spells.state == state)
        return self._strata[key]

    def _strata_by_row(self, strata: Strata | None, used: Array) -> Array:
        if strata is None:
            return np.zeros(len(self.dataset.covariates), dtype=int)
        by_row = np.full(len(self.dataset.covariates), NO_STRATUM)
        by_row[self.dataset.spells.row[used]] = strata.positions(Table.of_spells(self.dataset, [strata.column], used))
        return by_row

    def groups(self, column: str) -> Array:
        """Each row's group under a column, as a number from 0."""
        if column not in self._groups:
            groups = np.zeros(len(self.dataset.covariates), dtype=int)
            groups[self.dataset.spells.row] = self.dataset.levels(column)[0]
            self._groups[column] = groups
        return self._groups[column]


def stay_keys(spells: Spells) -> Array:
    """Spells of one state that are on one clock of one individual share a key. Complex numbers sort as pairs do."""
    return spells.individual + 1j * spells.zero
