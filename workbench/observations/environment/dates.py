"""Dates that the user gives as arguments, in calendar time. They are read as the times of an environment are."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, warn
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import as_date, clock_zeros, seconds_in_unit
from workbench.observations.environment.columns import calendar_times
from workbench.observations.files.sources import open_sheet
from workbench.observations.layouts.cycles import new_years_day


def read_dates(cells: pd.Series, dataset: Dataset, what: str) -> Array:
    """`what` names them in a message."""
    codes, distinct = pd.factorize(cells)
    if (codes < 0).any():
        raise InputError(f"{what} has a blank where a date is needed.")
    if not len(distinct):
        return np.zeros(0)

    header = str(cells.name or "date")
    try:
        sheet = open_sheet(pd.DataFrame({header: distinct}), [header], [], None, None, None)
        times = calendar_times(sheet, sheet.cells.columns[0], dataset)
    except InputError as error:
        raise InputError(f"{what} cannot be read as dates. {error}") from None
    if len(times) < len(distinct):
        raise InputError(f"{what} has a blank where a date is needed.")
    for message in sheet.ledger.warnings:
        warn(f"{what}: {message}")
    return times[codes]


def last_zeros(dates: Array, dataset: Dataset) -> Array:
    """For each date, when a clock that all share last read 0."""
    zero = float(clock_zeros(dataset, dataset.spells)[0])
    if dataset.period is None:
        return np.full(len(dates), zero)
    if not (first_day := dataset.reader_arguments.get("year_starts")):
        return dates - (dates - zero) % dataset.period

    first_year, last_year = (as_date(dataset, date).astype("datetime64[Y]") for date in (dates.min(), dates.max()))
    day = new_years_day(str(first_day))
    new_years = np.array([f"{year}-{day:%m-%d}" for year in np.arange(first_year - 1, last_year + 1)], "datetime64[s]")
    zeros = new_years.astype(float) / seconds_in_unit(dataset)
    return zeros[np.searchsorted(zeros, dates, side="right") - 1]
