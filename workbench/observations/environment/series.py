"""`Environment`: values that change with calendar time. Each holds from its line's time until the next line's."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError, listed, unknown
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import seconds_in_unit
from workbench.observations.environment.keys import how_keys_work, key_in_words, labels_of, labels_of_rows

NO_SERIES = -1
# Times that differ by less than this share of their size are one. For dates it is about 0.3 milliseconds.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Environment:
    """One series of lines for each value of the keys, or a single series if there are no keys.

    In the methods, `rows` are positions in `dataset.covariates`, and all times are calendar times.
    """

    keys: tuple[str, ...]  # the columns that the sheet has too
    times: Array  # of each line
    table: pd.DataFrame  # the keys and the values, sorted by key and then by time

    @property
    def names(self) -> list[str]:
        """The columns of values."""
        return [name for name in self.table.columns if name not in self.keys]

    def only(self, names: Iterable[str]) -> Environment:
        """With the keys and these columns of values."""
        columns = list(dict.fromkeys([*self.keys, *names]))
        for name in columns:
            if name not in self.table:
                raise unknown("column of the environment", name, self.names)
        return Environment(self.keys, self.times, self.table[columns])

    def as_frame(self, dataset: Dataset) -> pd.DataFrame:
        """As the user could give it for these observations."""
        if dataset.epoch is None:
            return self.table.assign(time=self.times)
        dates = pd.to_datetime(np.round(self.times * seconds_in_unit(dataset) * 1e3), unit="ms", utc=dataset.in_utc)
        return self.table.assign(time=dates)

    def changes(self, dataset: Dataset, rows: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """The lines that fall strictly inside spans: the position of the span, and the time. Sorted by both."""
        first, last = self.first_and_last_lines(dataset, rows, start, end)
        span, place_in_span = copies_of(last - first)
        lines = first[span] + 1 + place_in_span

        # A span that starts before its series does has the first line inside it as well.
        opening = np.flatnonzero(self._lookup(dataset).lies_inside(first, start, end))
        before = np.searchsorted(span, opening)
        return np.insert(span, before, opening), self.times[np.insert(lines, before, first[opening])]

    def lines(self, dataset: Dataset, rows: Array, times: Array) -> Array:
        """The position of the line in force just before each time. Until a series starts, it is its first line.

        Spells are at risk on `(entry, exit]`, so an event at a line's very time belongs to the line before.
        """
        return self._lookup(dataset).just_before(self.series_of_rows(dataset, rows), times)

    def first_and_last_lines(self, dataset: Dataset, rows: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Of those in force during each span `(start, end]`."""
        lookup = self._lookup(dataset)
        series = self.series_of_rows(dataset, rows)
        last = lookup.just_before(series, end)
        first = np.minimum(lookup.just_after(series, start), last)  # a span may have no length
        return first, last

    def series_of_rows(self, dataset: Dataset, rows: Array) -> Array:
        """The series that applies to each row. A row that has none is refused."""
        series = self._lookup(dataset).series_of_row[rows]
        lacks_series = series == NO_SERIES
        if lacks_series.any():
            raise self._missing_key(dataset, np.unique(np.asarray(rows)[lacks_series]))
        return series

    def has_series(self, dataset: Dataset, rows: Array) -> Array:
        return self._lookup(dataset).series_of_row[rows] != NO_SERIES

    def rounding(self, dataset: Dataset) -> Array:
        """For each line, how far off a time may be and still be that line's."""
        return self._lookup(dataset).rounding

    @cached_property
    def series(self) -> Array:
        """The series of each line, numbered from 0 down the table."""
        if not self.keys:
            return np.zeros(len(self.times), np.int64)
        return self._labels.factorize()[0].astype(np.int64)

    @cached_property
    def first_lines(self) -> Array:
        """Of each series."""
        return np.unique(self.series, return_index=True)[1]

    def key_of_line(self, line: int) -> str:
        """Such as " for site 'north'", for a message."""
        return key_in_words(self.keys, self._labels[line]) if self.keys else ""

    @cached_property
    def _labels(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([labels_of(self.table[key]) for key in self.keys])

    @cached_property
    def _lookups(self) -> WeakKeyDictionary[Dataset, _Lookup]:
        return WeakKeyDictionary()

    def _lookup(self, dataset: Dataset) -> _Lookup:
        if dataset not in self._lookups:
            rounding = ROUNDING * (np.abs(self.times) + _size_of_times(dataset))
            self._lookups[dataset] = _Lookup(self, self._match_rows(dataset), rounding)
        return self._lookups[dataset]

    def _match_rows(self, dataset: Dataset) -> Array:
        if not self.keys:
            return np.zeros(len(dataset.covariates), np.int64)
        wanted = pd.MultiIndex.from_arrays([labels_of_rows(dataset, key) for key in self.keys])
        return self._labels[self.first_lines].get_indexer(wanted).astype(np.int64)

    def _missing_key(self, dataset: Dataset, rows: Array) -> InputError:
        labels = [labels_of_rows(dataset, key)[rows[0]] for key in self.keys]
        return InputError(
            f"There is a gap in the environment: it has no line{key_in_words(self.keys, labels)} (rows "
            f"{listed(dataset.covariates.index[rows], 5)} of the sheet have none). {how_keys_work(self.keys)}"
        )

    def __reduce__(self) -> tuple[type[Environment], tuple[tuple[str, ...], Array, pd.DataFrame]]:
        """A copy or a pickle leaves the lookups behind."""
        return Environment, (self.keys, self.times, self.table)


class _Lookup:
    """Searches all the series at once, for the rows of one dataset.

    A time is replaced by its rank among the distinct times of the lines. A series and a rank then make one whole
    number, which rises down the table and, unlike a sum of floats, loses no digits.
    """

    def __init__(self, environment: Environment, series_of_row: Array, rounding: Array) -> None:
        self.series_of_row = series_of_row
        self.rounding = rounding
        self._first_lines = environment.first_lines

        distinct, example, self._rank = np.unique(environment.times, return_index=True, return_inverse=True)
        self._earliest = distinct - rounding[example]
        self._latest = distinct + rounding[example]
        self._ranks = len(distinct)
        self._numbers = environment.series * self._ranks + self._rank

    def just_before(self, series: Array, times: Array) -> Array:
        return self._last_line(series, np.searchsorted(self._latest, times, side="left"))

    def just_after(self, series: Array, times: Array) -> Array:
        return self._last_line(series, np.searchsorted(self._earliest, times, side="right"))

    def lies_inside(self, lines: Array, start: Array, end: Array) -> Array:
        rank = self._rank[lines]
        return (start < self._earliest[rank]) & (self._latest[rank] < end)

    def _last_line(self, series: Array, times_passed: Array) -> Array:
        """The last line of each series whose time is among those passed, or else its first."""
        lines = np.searchsorted(self._numbers, series * self._ranks + times_passed) - 1
        return np.maximum(lines, self._first_lines[series])


def _size_of_times(dataset: Dataset) -> float:
    """A calendar time is a sum, whose rounding error is that of its largest terms even where they cancel."""
    epoch = 0.0 if dataset.epoch is None else abs(dataset.epoch) / seconds_in_unit(dataset)
    origin = 0.0 if dataset.origins is None else np.abs(dataset.origins).max(initial=0.0)
    since_origin = (np.abs(dataset.spells.zero) + dataset.spells.exit).max(initial=0.0)
    return float(np.nansum([epoch, origin, since_origin]))
