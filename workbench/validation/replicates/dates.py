"""Events counted along the calendar, for a model that says how hazards change with it.

Curves in age average over the dates, and so can hardly show a season or an environment to be wrong.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.text import figure
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.smooths import Season
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.environment.calendar import as_date, clock_zeros, seconds_in_unit
from workbench.observations.spells import Spells
from workbench.observations.units import SECONDS
from workbench.validation.replicates.expected import in_batches

EVENTS_BY = "events by "
BY_DATE = f"{EVENTS_BY}date"
DATES, PHASES = 48, 16  # cells in the whole study, and in one cycle


class CalendarAxis(NamedTuple):
    """Cells of one width, from a calendar time. Those of a cycle recur."""

    dataset: Dataset
    start: float
    width: float
    cells: int
    recurs: bool

    @property
    def first(self) -> float:
        """Where the first cell begins: a calendar time, or 0 in a cycle."""
        return 0.0 if self.recurs else self.start

    @property
    def times(self) -> Array:
        """Where each cell ends."""
        return self.first + self.width * np.arange(1, self.cells + 1)

    def date_in_words(self, time: float) -> str:
        if self.dataset.epoch is None:
            return f"time {time:.6g}"
        is_coarse = self.width * seconds_in_unit(self.dataset) >= SECONDS["days"] / 2
        return str(np.datetime_as_string(as_date(self.dataset, time), "D" if is_coarse else "m"))

    def running_counts(self, spells: Spells, hazards: IndividualHazards, pair: Pair) -> tuple[Array, Array]:
        """Of one transition's events among its state's spells: as seen, and as expected."""
        events = spells.take(spells.outcome == pair[1])
        of_events = np.ceil((self._zeros(events) + events.exit) / self.width - 1e-9) - 1
        seen = np.bincount(self._cell(of_events), events.weight, self.cells)

        expected = np.zeros(self.cells)
        for own in in_batches(spells, self._most_edges(spells)):
            zeros = self._zeros(own)
            steps = np.floor((zeros + own.entry) / self.width) + np.arange(self._most_edges(own))[:, None]
            edges = np.clip(steps * self.width - zeros, own.entry, own.exit)
            exposures = hazards.exposures(pair, own, edges) * own.weight
            expected += np.bincount(self._cell(steps[:-1]).ravel(), exposures.ravel(), self.cells)
        return np.cumsum(seen), np.cumsum(expected)

    def _zeros(self, spells: Spells) -> Array:
        return clock_zeros(self.dataset, spells) - self.start

    def _most_edges(self, spells: Spells) -> int:
        return int((spells.exit - spells.entry).max(initial=0.0) / self.width) + 3

    def _cell(self, steps: Array) -> Array:
        return (steps % self.cells if self.recurs else np.clip(steps, 0, self.cells - 1)).astype(int)


def calendar_axes(dataset: Dataset, predictors: Iterable[Predictor]) -> dict[str, CalendarAxis]:
    """By the name of the curve: the dates of the study, and the cycle of each season that it saw more than once."""
    dated = [predictor for predictor in predictors if predictor.follows_the_calendar]
    if not dated:
        return {}
    spells = dataset.spells
    zeros = clock_zeros(dataset, spells)
    start = float((zeros + spells.entry).min())
    length = float((zeros + spells.exit).max()) - start

    axes = {BY_DATE: CalendarAxis(dataset, start, length / DATES, DATES, recurs=False)}
    for season in dated:
        if isinstance(season, Season) and season.period < length:
            axis = CalendarAxis(dataset, season.start, season.period / PHASES, PHASES, recurs=True)
            axes[f"{EVENTS_BY}season({figure(season.period)})"] = axis
    return axes
