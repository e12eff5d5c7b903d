"""Calendar time, which all individuals share. For numbers it is the sheet's own; for dates, the time since 1970."""

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells
from workbench.observations.units import SECONDS


def clock_zeros(dataset: Dataset, spells: Spells) -> Array:
    """The calendar time at which each spell's clock reads 0."""
    zeros = dataset.zeros_on_time_line(spells)
    if dataset.epoch is None:
        return zeros
    if np.isnan(dataset.epoch):
        raise InputError("These observations were saved without their calendar. Read the sheet again.")
    return dataset.epoch / seconds_in_unit(dataset) + zeros


def new_year_before(dataset: Dataset) -> float:
    """Where a season's phase is 0: midnight on 1 January of the year in which watching began, or 0 for numbers."""
    if dataset.epoch is None:
        return 0.0
    first = (clock_zeros(dataset, dataset.spells) + dataset.spells.entry).min()
    new_year = as_date(dataset, first).astype("datetime64[Y]").astype("datetime64[s]")
    return float(new_year.astype(float)) / seconds_in_unit(dataset)


def seconds_in_unit(dataset: Dataset) -> float:
    """For a dataset of dates."""
    return SECONDS[str(dataset.unit)]


def as_date(dataset: Dataset, time: float) -> np.datetime64:
    return np.datetime64(round(time * seconds_in_unit(dataset)), "s")


def in_words(dataset: Dataset, time: float) -> str:
    """A calendar time as the sheet would give it."""
    return f"{time:.10g}" if dataset.epoch is None else str(as_date(dataset, time)).removesuffix("T00:00:00")
