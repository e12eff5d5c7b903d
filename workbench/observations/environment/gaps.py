"""`require_cover`: whether an environment says what held throughout the spans that a fit needs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import in_words
from workbench.observations.environment.doubts import value_doubts
from workbench.observations.environment.keys import how_keys_work, key_in_words, labels_of_rows
from workbench.observations.environment.series import Environment

FEWEST_REGULAR_LINES = 5
EVEN_WITHIN = 0.12  # of the median step, so that months of 28 and 31 days are even
MOST_STEPS_SKIPPED = 3
MOST_SKIPS_TOLD = 3


class _Spans(NamedTuple):
    """The stretches `(start, end]` that a fit needs, with the first and last lines in force during each."""

    rows: Array
    start: Array
    end: Array
    first: Array
    last: Array

    def meet(self, is_marked: Array) -> Array:
        """Whether a marked line is in force during each span."""
        marked_before = np.append(0, np.cumsum(is_marked))
        return marked_before[self.last + 1] > marked_before[self.first]


def require_cover(
    environment: Environment, dataset: Dataset, names: Iterable[str], rows: Array, start: Array, end: Array
) -> list[str]:
    """Refuse a gap in the columns `names` during the spans `(start, end]`. Returns what to warn of."""
    names = environment.only(names).names
    if not len(rows):
        return []

    _require_keys(environment, dataset, rows, start, end)
    spans = _Spans(rows, start, end, *environment.first_and_last_lines(dataset, rows, start, end))
    _require_start(environment, dataset, names, spans)
    for name in names:
        _require_values(environment, dataset, name, spans)

    steps = _steps(environment)
    usual_steps = _usual_steps(environment, steps)
    # When the line after each was due. No time is later than NaN, so an irregular series is never overdue.
    due = environment.times + usual_steps + 2 * environment.rounding(dataset)
    _require_end(environment, dataset, names, spans, np.where(np.isnan(steps), due, np.nan))

    is_skip = steps > MOST_STEPS_SKIPPED * (due - environment.times)
    warnings = _skips(environment, dataset, names, spans, is_skip, due)

    is_needed = _in_any_range(spans.first, spans.last, len(steps))
    for name in names:
        warnings.extend(value_doubts(environment.table.loc[is_needed, name]))
    return warnings


def _require_keys(environment: Environment, dataset: Dataset, rows: Array, start: Array, end: Array) -> None:
    lacking = np.flatnonzero(~environment.has_series(dataset, rows))
    if not len(lacking):
        return
    keys = environment.keys
    labels = pd.DataFrame({key: labels_of_rows(dataset, key)[rows[lacking]] for key in keys})
    key_of_span = labels.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    alike = lacking[key_of_span == key_of_span[0]]

    others = f" Other keys are missing too: {key_of_span.max():,} more." if key_of_span.max() else ""
    raise _gap(
        f"it has no line{key_in_words(keys, labels.iloc[0].tolist())}, which is needed from "
        f"{in_words(dataset, start[alike].min())} to {in_words(dataset, end[alike].max())} "
        f"({_cite(dataset, rows[alike])}).{others} {how_keys_work(keys)}"
    )


def _require_start(environment: Environment, dataset: Dataset, names: list[str], spans: _Spans) -> None:
    too_early = spans.start < (environment.times - environment.rounding(dataset))[spans.first]
    if not too_early.any():
        return
    line = spans.first[too_early][0]
    alike = too_early & (spans.first == line)
    raise _gap(
        f"{_subject(environment, names, line)} starts at {in_words(dataset, environment.times[line])}, but is needed "
        f"from {in_words(dataset, spans.start[alike].min())} ({_cite(dataset, spans.rows[alike])}). Add earlier lines."
    )


def _require_values(environment: Environment, dataset: Dataset, name: str, spans: _Spans) -> None:
    column = environment.table[name]
    is_blank = column.isna().to_numpy()
    is_unusable = is_blank | column.isin([np.inf, -np.inf]).to_numpy()
    affected = spans.meet(is_unusable)
    if not affected.any():
        return
    first = spans.first[affected].min()
    line = first + int(np.argmax(is_unusable[first:]))
    alike = (spans.first <= line) & (line <= spans.last)
    raise _gap(
        f"{name!r}{environment.key_of_line(line)} is {'blank' if is_blank[line] else 'infinite'} at "
        f"{in_words(dataset, environment.times[line])}, when it is needed ({_cite(dataset, spans.rows[alike])}). "
        "Give it a value, or remove that line to let the one before it hold."
    )


def _require_end(environment: Environment, dataset: Dataset, names: list[str], spans: _Spans, runs_out: Array) -> None:
    """`runs_out` is NaN, except on the last line of a regular series."""
    too_late = spans.end > runs_out[spans.last]
    if not too_late.any():
        return
    line = spans.last[too_late][0]
    alike = too_late & (spans.last == line)
    raise _gap(
        f"{_subject(environment, names, line)} ends with the line at {in_words(dataset, environment.times[line])}, "
        f"but is needed until {in_words(dataset, spans.end[alike].max())} ({_cite(dataset, spans.rows[alike])}). "
        "Add later lines. If the last value does hold until then, repeat it in a line at that time."
    )


def _skips(
    environment: Environment, dataset: Dataset, names: list[str], spans: _Spans, is_skip: Array, due: Array
) -> list[str]:
    """A skip matters if a span is under way after the next line was due, and before it came."""
    ends_before_due = ~(spans.end > due[spans.last])
    last_overdue = spans.last - ends_before_due
    skips = np.flatnonzero(is_skip & _in_any_range(spans.first, last_overdue, len(is_skip)))

    sentences = []
    for line in skips[:MOST_SKIPS_TOLD]:
        affected = (spans.first <= line) & (line <= last_overdue)
        sentences.append(
            f"In the environment, {_subject(environment, names, line)} skips from "
            f"{in_words(dataset, environment.times[line])} to {in_words(dataset, environment.times[line + 1])}, so "
            f"the last value was held all that time ({_cite(dataset, spans.rows[affected])})."
        )
    if len(skips) > MOST_SKIPS_TOLD:
        sentences.append(f"The environment has {len(skips):,} such skips in all, over which the last value was held.")
    return sentences


def _in_any_range(first: Array, last: Array, lines: int) -> Array:
    """For each line, whether it lies from some `first` to its `last`."""
    begun = np.bincount(first, minlength=lines + 1)
    ended = np.bincount(last + 1, minlength=lines + 1)
    return np.cumsum(begun - ended)[:-1] > 0


def ends_of_series(environment: Environment) -> Array:
    """Of each series: a step after its last line if it is regular, and otherwise never."""
    last_lines = np.append(environment.first_lines[1:], len(environment.times)) - 1
    ends = environment.times + _usual_steps(environment, _steps(environment))
    return np.nan_to_num(ends[last_lines], nan=np.inf)


def _steps(environment: Environment) -> Array:
    """From each line to the next of its series, or NaN from the last."""
    continues = np.diff(environment.series) == 0
    return np.append(np.where(continues, np.diff(environment.times), np.nan), np.nan)


def _usual_steps(environment: Environment, steps: Array) -> Array:
    """For each line, the usual step of its series, or NaN if that is short or irregular.

    It is the longest of the even steps, so that a line for December, or for a leap year, lasts to its end.
    """
    series = environment.series
    median = pd.Series(steps).groupby(series).transform("median").to_numpy()
    is_even = np.abs(steps - median) <= EVEN_WITHIN * median
    longest_even = pd.Series(np.where(is_even, steps, np.nan)).groupby(series).max().to_numpy()

    lines = np.bincount(series)
    is_regular = (lines >= FEWEST_REGULAR_LINES) & (np.bincount(series, is_even) > (lines - 1) / 2)
    return np.where(is_regular, longest_even, np.nan)[series]


def _subject(environment: Environment, names: list[str], line: int) -> str:
    of_columns = f" of {listed(names)}" if names else ""
    return f"the series{of_columns}{environment.key_of_line(line)}"


def _cite(dataset: Dataset, rows: Array) -> str:
    return f"rows {listed(dataset.covariates.index[np.unique(rows)], 5)} of the sheet"


def _gap(what: str) -> InputError:
    return InputError(f"There is a gap in the environment: {what}")
