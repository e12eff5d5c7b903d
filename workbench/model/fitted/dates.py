"""The calendar date at which a fitted net's run starts, for its seasons and its environment."""

from __future__ import annotations

import datetime
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.estimation.predictors.tables import is_numeric
from workbench.expressions.syntax import Node, own_property
from workbench.model.fitted.clocks import Elapsed
from workbench.model.fitted.population import Sample
from workbench.model.fitted.risks import signed
from workbench.model.net.traits import START_DATE
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros, in_words
from workbench.observations.environment.dates import last_zeros, read_dates
from workbench.observations.files.dates import written
from workbench.observations.spells import Spells
from workbench.observations.time_scales import TimeScale, first_spells, time_scale_of

Date: TypeAlias = str | float | datetime.date | np.datetime64  # as in the sheet, or a column of them

SAME_TIME = 1e-9  # as a share of the times compared


class Dates(NamedTuple):
    """At time 0, in calendar time."""

    values: Array  # of each token
    for_all: float | None = None  # where there is one, which holds even with no tokens
    column: str | None = None  # of the individuals, from which they came

    @classmethod
    def of(cls, values: Array, column: str | None = None) -> Dates:
        are_alike = len(values) and np.ptp(values) == 0
        return cls(values, float(values[0]) if are_alike else None, column)

    @property
    def expression(self) -> Node:
        """A rule's `date`."""
        return own_property(START_DATE) if self.for_all is None else signed(self.for_all)

    @property
    def properties(self) -> dict[str, Array]:
        """Those that `expression` reads."""
        return {START_DATE: self.values} if self.for_all is None else {}


def refuse_date_as_start(start: object, dataset: Dataset, table: pd.DataFrame) -> None:
    if isinstance(start, str):
        is_a_date = start not in dataset.labels and start not in table and written(start) is not None
    else:
        is_a_date = isinstance(start, datetime.date | np.datetime64)
    if is_a_date:
        raise InputError(f"start is the state in which the tokens start, and {start} is a date. Give that as date=.")


def stated_dates(date: object, dataset: Dataset, table: pd.DataFrame) -> Dates:
    """From the argument `date`: one date, or a column."""
    if isinstance(date, str) and date in table:
        return Dates.of(read_dates(table[date], dataset, f"Column {date!r} of individuals"), date)
    if isinstance(date, bool) or not isinstance(date, str | Real | datetime.date | np.datetime64):
        raise InputError(f"date must be one date, or the name of a column of individuals, not {str(date)[:60]}.")

    try:
        (value,) = read_dates(pd.Series([date]), dataset, "date")
    except InputError:
        example = in_words(dataset, float(clock_zeros(dataset, dataset.spells).min()))
        kind = f"a number, as in the sheet, such as {example}" if dataset.epoch is None else f"a date, as '{example}'"
        columns = f" ({listed(table.columns)})" if len(table.columns) else ""
        raise InputError(f"date={date!r} must be {kind}, or a column of individuals{columns}.") from None
    return Dates(np.full(len(table), value), float(value))


def elapsed_on(dates: Dates, dataset: Dataset, elapsed: Elapsed) -> Elapsed:
    """On a calendar or a cycle, the date is also what the clocks read."""
    if not time_scale_of(dataset).is_shared:
        return elapsed
    asked = dates.values if dates.for_all is None else np.array([dates.for_all])
    readings = asked - last_zeros(asked, dataset)
    if (readings < 0).any():
        zero = in_words(dataset, float(clock_zeros(dataset, dataset.spells)[0]))
        raise InputError(f"The hazards were fitted on a calendar that begins at {zero}, so date cannot be earlier.")

    values = np.broadcast_to(readings, len(dates.values)).copy()
    rounding = SAME_TIME * np.abs(asked).max(initial=1.0)
    if elapsed.is_given and not np.allclose(elapsed.values, values, rtol=0, atol=rounding):
        raise InputError(
            "The hazards were fitted on the calendar, so elapsed and date both say when the run starts, and they "
            "disagree. Give one of them."
        )
    return Elapsed(values, is_given=True, for_all=0.0 if dates.for_all is None else float(readings[0]))


def warn_of_what_date_leaves(study: Dataset, sample: Sample, is_dated: bool, elapsed: Elapsed) -> None:
    """`date` sets the calendar, and nobody's age."""
    if time_scale_of(study).is_shared:
        return
    if not is_dated:
        warn("The fit has no season or environment, and was not fitted on the calendar, so date changes nothing.")
    column = study.headers.get("origin")
    has_ages = elapsed.is_given or any(
        is_numeric(sample.table[name]) for name in ("age", "born") if name in sample.table
    )
    if sample.is_given and column in sample.table and not has_ages and is_dated:
        warn(
            f"With date=, all start at age 0, whatever their {column!r}. Give their ages then as elapsed, or "
            "leave date out to let each start on its own."
        )


def dates_of_origins(study: Dataset, sample: Sample, copied: Spells) -> Dates | None:
    """When each token's clock read 0. `copied` has the first spell of each of the study's individuals.

    The user's own individuals have such dates only if they have the sheet's column of origins.
    """
    if not sample.is_given:
        return Dates(clock_zeros(study, copied)[sample.rows])
    column = study.headers.get("origin")
    if column is None or column not in sample.table:
        return None
    origins = read_dates(sample.table[column], study, f"Column {column!r} of individuals")
    if column == "born" and origins.max(initial=-np.inf) <= 0 < np.median(clock_zeros(study, study.spells)):
        warn(
            "The individuals' 'born' was read as the sheet's is: the date on which each clock reads 0. If it counts "
            "back from the start of the run, give date= too."
        )
    return Dates(origins, column=column)


def inferred_dates(study: Dataset, origins: Dates | None, readings: Array, for_all: float) -> Dates:
    """Without `date`: when each token's clock read 0, plus what it reads at the start. `for_all` is that with none."""
    if origins is not None and len(readings):
        return Dates.of(origins.values + readings, origins.column)

    zeros = clock_zeros(study, first_spells(study))
    if np.ptp(zeros) <= SAME_TIME * np.abs(zeros).max():
        return Dates.of(zeros[0] + readings) if len(readings) else Dates(readings, float(zeros[0] + for_all))
    if not len(readings):  # they will come with the tokens
        return Dates(readings)

    median = float(np.quantile(zeros, 0.5, method="lower"))
    dates = Dates.of(median + (readings if time_scale_of(study) == TimeScale.CYCLE else np.zeros(len(readings))))
    warn(
        f"The hazards depend on the date, and the study's clocks started on different dates. The run starts from "
        f"their median, {in_words(study, median)}. To choose, give date=."
    )
    return dates
