"""`Weather`: a fit's environment as each line meets it. Where it has no value, the nearest earlier one holds."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.results.answers.individuals.lines import Lines
from workbench.observations.environment.gaps import ends_of_series
from workbench.observations.environment.keys import key_in_words, labels_of
from workbench.observations.environment.series import Environment


class Weather:
    def __init__(self, environment: Environment, lines: Lines) -> None:
        self.environment = environment
        self.dates = lines.cohort.dates
        self.series = _series_of(environment, lines.cohort.values)

    def changes(self, end: float) -> Array:
        """The ages up to `end` at which each line's values change, padded with `end`."""
        first, last = self.in_force(np.array([[0.0, end]])).T
        later = first[:, None] + 1 + np.arange((last - first).max())
        ages = self.environment.times[np.minimum(later, last[:, None])] - self.dates[:, None]
        return np.where(later <= last[:, None], np.clip(ages, 0, end), end)

    def in_force(self, ages: Array) -> Array:
        """The environment's row at each age of each line. A series' first row holds before it too."""
        rows = np.searchsorted(_sorted_keys(self.environment), self._keys(ages), side="right") - 1
        return np.maximum(rows, self.environment.first_lines[self.series][:, None])

    def lacks(self, names: list[str], ages: Array) -> Array:
        """True where one of these columns is blank, or the series has not begun or has run out."""
        environment = self.environment
        rows = self.in_force(ages)
        dates = self.dates[:, None] + ages
        is_blank = environment.table[names].isna().any(axis=1).to_numpy()
        has_run_out = dates > ends_of_series(environment)[self.series, None]
        return is_blank[rows] | (dates < environment.times[rows]) | has_run_out

    def column(self, name: str, rows: Array) -> pd.Series:
        return self._filled[name].iloc[rows.ravel()].reset_index(drop=True)

    def _keys(self, ages: Array) -> Array:
        return self.series[:, None] + 1j * (self.dates[:, None] + ages)

    @cached_property
    def _filled(self) -> pd.DataFrame:
        table = self.environment.table[self.environment.names]
        if not table.isna().any(axis=None):
            return table
        return table.groupby(self.environment.series).ffill().groupby(self.environment.series).bfill()


def most_changes(environment: Environment, span: float) -> int:
    """That any line can meet in so much time."""
    keys = _sorted_keys(environment)
    return int((np.searchsorted(keys, keys + 1j * span) - np.arange(len(keys))).max())


def _sorted_keys(environment: Environment) -> Array:
    """Complex numbers sort as pairs do: by series, and then by time."""
    return environment.series + 1j * environment.times


def _series_of(environment: Environment, values: pd.DataFrame) -> Array:
    if not environment.keys:
        return np.zeros(len(values), int)
    first_rows = environment.table.iloc[environment.first_lines]
    known = pd.MultiIndex.from_arrays([labels_of(first_rows[key]) for key in environment.keys])
    wanted = pd.MultiIndex.from_arrays([labels_of(values[key]) for key in environment.keys])
    series = known.get_indexer(wanted)
    if (series < 0).any():
        raise InputError(
            f"The environment has no lines{key_in_words(environment.keys, wanted[int(series.argmin())])}. Give its "
            "values in at, and they are held."
        )
    return series
