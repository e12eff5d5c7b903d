"""Estimated curves with their errors and limits, as the user holds them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Z95, Array, as_times, ratio, starts_of_runs, step_values
from workbench.common.text import Block, Readable
from workbench.estimation.curves import plots
from workbench.observations.dataset import Dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SURVIVAL = "Survival"
INCIDENCE = "Cumulative incidence"
CUMULATIVE_HAZARD = "Cumulative hazard"
SMOOTH_HAZARD = "Hazard"

VALUES = ["estimate", "se", "lower", "upper"]
COLUMNS = ["state", "outcome", "time", *VALUES]
NUDGE = 1 + 1e-12  # finds a step at 0.1 + 0.2 when asked for 0.3


@dataclass(frozen=True)
class Curve:
    """One step function with its standard error. `keys` are the leading columns that name it in a table."""

    keys: Mapping[str, object]
    times: Array
    estimate: Array
    se: Array
    initial: float = 0.0

    def values(self, probability: bool, out: Array | None = None) -> Array:
        """Rows of estimate, error and 95% limits: on the log-log scale for a probability, else on the log scale."""
        rows = np.empty((len(VALUES), len(self.times))) if out is None else out
        rows[0] = self.estimate
        rows[1] = self.se

        # Most times are those of other outcomes and of censoring, at which nothing changes.
        has_changed = starts_of_runs(self.estimate) | starts_of_runs(self.se)
        changes = np.flatnonzero(has_changed)
        estimate = self.estimate[changes]
        se = self.se[changes]
        with np.errstate(all="ignore"):
            lower, upper = self._limits(estimate, se, probability)
        exact = se == 0
        lower[exact] = upper[exact] = estimate[exact]

        latest_change = np.cumsum(has_changed) - 1
        lower.take(latest_change, out=rows[2], mode="clip")
        upper.take(latest_change, out=rows[3], mode="clip")
        return rows

    def _limits(self, estimate: Array, se: Array, probability: bool) -> tuple[Array, Array]:
        if not probability:
            return _log_limits(estimate, se)
        if self.initial:
            return _log_log_limits(estimate, np.log(estimate), se)
        # A curve that rises from 0 is the complement of a survival.
        lower, upper = _log_log_limits(1 - estimate, np.log1p(-estimate), se)
        return 1 - upper, 1 - lower


def _log_limits(estimate: Array, se: Array) -> tuple[Array, Array]:
    """estimate exp(-+ z se / estimate)"""
    factor = np.exp(Z95 * ratio(se, estimate))
    return estimate / factor, estimate * factor


def _log_log_limits(survival: Array, log_survival: Array, se: Array) -> tuple[Array, Array]:
    """S ** exp(+- z se / (-S log S))"""
    power = np.exp(-Z95 * ratio(se, survival * log_survival))
    return np.exp(log_survival * power), np.exp(log_survival / power)


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Readable):
    """Estimated step functions, with standard errors and pointwise 95% intervals."""

    _curves: tuple[Curve, ...]
    _quantity: str
    _method: str
    _axis: str

    @property
    def table(self) -> pd.DataFrame:
        """A row for each curve and each time at which a spell ended."""
        values = np.empty((len(VALUES), sum(len(curve.times) for curve in self._curves)))
        start = 0
        for curve in self._curves:
            curve.values(self._is_probability, out=values[:, start : start + len(curve.times)])
            start += len(curve.times)
        return self._frame([curve.times for curve in self._curves], values)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The table at chosen times. Past the last observation a curve keeps its last value."""
        asked = as_times(times)
        values = np.empty((len(VALUES), len(self._curves), len(asked)))
        for index, curve in enumerate(self._curves):
            initial = [curve.initial, 0.0, curve.initial, curve.initial]
            for row, steps in enumerate(curve.values(self._is_probability)):
                values[row, index] = step_values(curve.times, steps, asked * NUDGE, initial[row])
        return self._frame([asked] * len(self._curves), values.reshape(len(VALUES), -1))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every curve with its band, and return the axes."""
        bands = [
            plots.Band(curve.keys, curve.times, curve.values(self._is_probability), curve.initial)
            for curve in self._curves
        ]
        return plots.draw_curves(bands, self._axis, self._quantity, ax, smooth=self._quantity == SMOOTH_HAZARD)

    @property
    def _is_probability(self) -> bool:
        return self._quantity not in (CUMULATIVE_HAZARD, SMOOTH_HAZARD)

    def _frame(self, times: Sequence[Array], values: Array) -> pd.DataFrame:
        """From each curve's times, and the values of all the curves side by side."""
        if not self._curves:
            return pd.DataFrame(columns=COLUMNS)
        lengths = [len(own) for own in times]
        keys = pd.DataFrame([curve.keys for curve in self._curves])
        repeated = {name: pd.Index(key).repeat(lengths) for name, key in keys.items()}
        columns = {**repeated, "time": np.concatenate(times), **dict(zip(VALUES, values))}
        return pd.DataFrame(columns, copy=False)

    def _blocks(self) -> list[Block]:
        last_values = np.array([curve.values(self._is_probability)[:, -1] for curve in self._curves])
        last = self._frame([curve.times[-1:] for curve in self._curves], last_values.T)
        return [f"{self._quantity} by {self._method}, at the last observation. See .table, .at() and .plot().", last]


def grouped(dataset: Dataset, by: str | None) -> Iterator[tuple[dict[str, object], Dataset]]:
    """Each group's observations, with the leading column that names it in a table."""
    if by is None:
        yield {}, dataset
        return
    column = "group" if by in COLUMNS else by
    for group, observed in dataset.split_by(by):
        yield {column: group}, observed
