"""Estimated curves with their errors and limits, as the user holds them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Z95, Array, as_numbers, as_times, ratio, starts_of_runs, step_values
from workbench.common.errors import InputError, finite, warn
from workbench.common.text import Block, Readable
from workbench.estimation.curves import plots
from workbench.estimation.curves.lengths import Lengths, Watching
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
    watching: Watching | None = None  # of a survival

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

    def lengths(self) -> Lengths:
        assert self.watching is not None
        survival, se, lower, upper = self.values(probability=True)
        return Lengths(self.times, survival, se, lower, upper, self.watching)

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

    def restricted_mean(self, time: ArrayLike) -> pd.DataFrame:
        """The mean time at which a stay ends, with those that outlast `time` counted as ending then.

        It is the area under a Kaplan-Meier curve up to `time`, which may be a list. A `start` is included in it.
        """
        stays = self._lengths("restricted_mean")
        start = max((lengths.watching.start for lengths in stays), default=0.0)
        horizons = _checked("time", time, low=start)
        for curve, lengths in zip(self._curves, stays):
            _warn_of(curve, lengths.doubts_of_means(horizons))
        return self._of_lengths("time", horizons, [lengths.restricted_means(horizons) for lengths in stays])

    def quantile(self, q: ArrayLike = 0.5) -> pd.DataFrame:
        """The time by which the share `q` of stays have ended, by a Kaplan-Meier curve. `q` may be a list.

        The limits are when the curve's band gets there. What is never reached is NaN.
        """
        stays = self._lengths("quantile")
        shares = _checked("q", q, low=0, high=1)
        answers = [lengths.quantiles(shares) for lengths in stays]
        for curve, lengths, (estimates, *_) in zip(self._curves, stays, answers):
            _warn_of(curve, lengths.doubts(np.nanmax(estimates, initial=0.0)))
        return self._of_lengths("quantile", shares, answers)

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

    def _lengths(self, method: str) -> list[Lengths]:
        if self._quantity != SURVIVAL:
            raise InputError(f"{method} needs the survival curves of kaplan_meier, and these are: {self._quantity}.")
        return [curve.lengths() for curve in self._curves]

    def _of_lengths(self, column: str, asked: Array, answers: Sequence[Array]) -> pd.DataFrame:
        """`column` holds what was asked."""
        table = self._frame([asked] * len(answers), np.hstack(answers)).drop(columns="outcome")
        if column == "time":
            return table
        return table.rename(columns={column: "group", "time": column})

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
        lengths = ", .restricted_mean(), .quantile()" if self._quantity == SURVIVAL else ""
        heading = f"{self._quantity} by {self._method}, at the last observation."
        return [f"{heading} See .table, .at(){lengths} and .plot().", last]


def _checked(what: str, values: ArrayLike, low: float, high: float = np.inf) -> Array:
    """One number or several."""
    numbers = np.atleast_1d(as_numbers(what, values))
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"{what} must be a number, or a flat list of at least one.")
    return np.array([finite(what, number, low, high) for number in numbers.tolist()])


def _warn_of(curve: Curve, doubts: Iterable[str]) -> None:
    keys = {key: value for key, value in curve.keys.items() if key != "outcome"}
    for doubt in doubts:
        warn(f"In {named(keys)}, {doubt}")


def named(keys: Mapping[str, object]) -> str:
    """A curve, for a message."""
    return ", ".join(f"{key} {value!r}" for key, value in keys.items())


def grouped(dataset: Dataset, by: str | None) -> Iterator[tuple[dict[str, object], Dataset]]:
    """Each group's observations, with the leading column that names it in a table."""
    if by is None:
        yield {}, dataset
        return
    column = "group" if by in COLUMNS else by
    for group, observed in dataset.split_by(by):
        yield {column: group}, observed
