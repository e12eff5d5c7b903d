"""`Sample`: the spells that a likelihood is laid over. They are the field's, a replicate's, or some of either."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.condensing import condensed
from workbench.estimation.predictors.predictor import Predictor
from workbench.observations.dataset import Dataset
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells


@dataclass(frozen=True, eq=False)
class Sample:
    """Each spell's `row` points into the dataset's covariates, so all samples of a dataset share its matrices."""

    dataset: Dataset
    spells: Spells
    _matrices: dict[tuple[int, Predictor], Array] = field(default_factory=dict)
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

    def matrix(self, state: int, predictor: Predictor) -> Array:
        """The predictor's columns, by row. They are NaN in other states' rows, if some of those lack the values."""
        key = state, predictor
        if key not in self._matrices:
            try:
                self._matrices[key] = predictor.matrix(self.dataset, np.ones(len(self.dataset), dtype=bool))
            except InputError:
                self._matrices[key] = predictor.matrix(self.dataset, self.dataset.spells.state == state)
        return self._matrices[key]

    def groups(self, column: str) -> Array:
        """Each row's group under a column, as a number from 0."""
        if column not in self._groups:
            groups = np.zeros(len(self.dataset.covariates), dtype=int)
            groups[self.dataset.spells.row] = self.dataset.levels(column)[0]
            self._groups[column] = groups
        return self._groups[column]
