"""The predictors that follow the calendar, as step functions of the date.

An environment is one already. A season is held at its middle value through steps in which it hardly changes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.predictors.tables import Table
from workbench.observations.dataset import Dataset
from workbench.observations.environment.series import Environment

LARGEST_CHANGE = 0.04  # of a season's log, within a step. Integrals over a step are then right to about 1 in 10,000
FEWEST_STEPS, MOST_STEPS = 16, 2048  # in a period


class CalendarEffect(ABC):
    """In the methods, `rows` are of the dataset's covariate table, and all times are calendar times."""

    @abstractmethod
    def at(self, rows: Array, dates: Array) -> Array:
        """X b"""

    @abstractmethod
    def count_changes(self, rows: Array, start: Array, end: Array) -> Array:
        """In each span."""

    @abstractmethod
    def changes(self, rows: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Those inside the spans: the position of the span, and the date. Sorted by both."""

    def by_row(self) -> list[Array]:
        """What it reads of the sheet, as numbers. They are NaN if some row lacks that."""
        return []


class SeasonEffect(CalendarEffect):
    def __init__(self, season: Season, coefficients: Array) -> None:
        self.start = season.start
        self.period = season.period

        # A fine table of the curve is quicker to read than its B-splines.
        self.phases = np.linspace(0, 1, MOST_STEPS + 1)
        self.curve = _linear(season, coefficients, Table({}, len(self.phases), self.start + self.period * self.phases))
        steepest = np.abs(np.diff(self.curve)).max() * MOST_STEPS
        self.step = self.period / np.clip(np.ceil(steepest / LARGEST_CHANGE), FEWEST_STEPS, MOST_STEPS)

    def at(self, rows: Array, dates: Array) -> Array:
        return np.interp((dates - self.start) / self.period % 1, self.phases, self.curve)

    def count_changes(self, rows: Array, start: Array, end: Array) -> Array:
        return np.maximum(np.ceil((end - self.start) / self.step) - self._next_step(start), 0).astype(int)

    def changes(self, rows: Array, start: Array, end: Array) -> tuple[Array, Array]:
        span, place_in_span = copies_of(self.count_changes(rows, start, end))
        return span, self.start + self.step * (self._next_step(start)[span] + place_in_span)

    def _next_step(self, dates: Array) -> Array:
        return np.floor((dates - self.start) / self.step) + 1


class EnvironmentEffect(CalendarEffect):
    """Of all the predictors of one role that read the environment. Each must have a value in every line."""

    def __init__(self, environment: Environment, dataset: Dataset, coefficients: dict[Predictor, Array]) -> None:
        self.environment = environment
        self.dataset = dataset
        self.coefficients = coefficients
        self.read_the_sheet_too = [one for one in coefficients if not set(one.names) <= set(environment.names)]

    def at(self, rows: Array, dates: Array) -> Array:
        total = self._by_line[self.environment.lines(self.dataset, rows, dates)]
        for predictor in self.read_the_sheet_too:
            table = Table.of_moments(self.dataset, predictor.names, rows, dates, self.environment)
            total += _linear(predictor, self.coefficients[predictor], table)
        return total

    @cached_property
    def _by_line(self) -> Array:
        lines = Table(dict(self.environment.table.items()), len(self.environment.times))
        alone = [predictor for predictor in self.coefficients if predictor not in self.read_the_sheet_too]
        return sum((_linear(one, self.coefficients[one], lines) for one in alone), np.zeros(lines.size))

    def count_changes(self, rows: Array, start: Array, end: Array) -> Array:
        first, last = self.environment.first_and_last_lines(self.dataset, rows, start, end)
        return last - first

    def changes(self, rows: Array, start: Array, end: Array) -> tuple[Array, Array]:
        return self.environment.changes(self.dataset, rows, start, end)

    def by_row(self) -> list[Array]:
        spells = self.dataset.spells
        try:
            self.at(spells.row, np.zeros(spells.size))
        except InputError:
            return [np.full(len(self.dataset.covariates), np.nan)]
        return codes_by_row(self.dataset, self.coefficients)


def codes_by_row(dataset: Dataset, predictors: Iterable[Predictor]) -> list[Array]:
    """For each column of the sheet that they read, or that keys their environment, a number for each distinct value."""
    names = []
    for predictor in predictors:
        names += predictor.names
        if environment := predictor.environment:
            names = [name for name in [*names, *environment.keys] if name not in environment.names]
    return [pd.factorize(dataset.column(name))[0][dataset.spell_of_row] for name in dict.fromkeys(names)]


def _linear(predictor: Predictor, coefficients: Array, table: Table) -> Array:
    contrasts = predictor.contrasts
    return predictor.basis(table) @ (coefficients if contrasts is None else contrasts @ coefficients)


def calendar_effects(dataset: Dataset, coefficients: dict[Predictor, Array]) -> list[CalendarEffect]:
    """Of those predictors that follow the calendar."""
    effects: list[CalendarEffect] = [
        SeasonEffect(predictor, own) for predictor, own in coefficients.items() if isinstance(predictor, Season)
    ]
    environments = {predictor: predictor.environment for predictor in coefficients if predictor.environment}
    if environments:
        own = {predictor: coefficients[predictor] for predictor in environments}
        effects.append(EnvironmentEffect(next(iter(environments.values())), dataset, own))
    return effects
