"""Dates that the user gives as arguments, in calendar time. They are read as the times of an environment are."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, warn
from workbench.observations.dataset import Dataset
from workbench.observations.environment.columns import calendar_times
from workbench.observations.files.sources import open_sheet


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
