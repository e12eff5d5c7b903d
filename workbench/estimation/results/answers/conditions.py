"""`Conditions`: the argument `at`, as a table with a row for each answer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown
from workbench.estimation.results.answers.prediction import COLUMNS
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import as_date, in_words
from workbench.observations.environment.dates import last_zeros, read_dates
from workbench.observations.time_scales import origin_column, time_scale_of

ORIGIN = "origin"  # the date on which the clock reads 0
NEW_GROUP = "(new)"
ROUNDING = 1e-12  # of a date
MOST_ROWS = 1_000_000


class Conditions(NamedTuple):
    shown: pd.DataFrame  # as the table has them
    values: pd.DataFrame  # those that the fit reads
    dates: Array | None

    @property
    def size(self) -> int:
        return len(self.shown)

    def take(self, rows: slice) -> Conditions:
        return Conditions(self.shown[rows], self.values[rows], None if self.dates is None else self.dates[rows])


def names_read(model: FittedModel) -> list[str]:
    """All that `at` may set."""
    environment = model.environment
    of_environment = [*environment.names, *environment.keys] if environment else []
    return list(dict.fromkeys([*model.covariates, *of_environment, *_names_of_origin(model)]))


def categories_read(model: FittedModel) -> tuple[str, ...]:
    """The columns whose values only name a level or a group, even if they are numbers."""
    variables = [variable for predictor in model.predictors for variable in predictor.variables]
    levels = [
        name for variable in variables if variable.as_category and variable.is_column for name in variable.columns
    ]
    strata = [transition.strata.column for transition in model.transitions.values() if transition.strata]
    return *levels, *strata, *_only_groups(model)


def frame_of(at: object) -> pd.DataFrame:
    if isinstance(at, pd.Series):  # one row of a table
        at = at.to_frame().T.infer_objects()
    if isinstance(at, pd.DataFrame):
        return _checked_frame(at)
    if at is None or isinstance(at, Mapping):
        return _crossed(at or {})
    raise InputError(f"at must be a dictionary, as {{'sex': ['f', 'm']}}, or a DataFrame, not {str(at)[:60]}.")


def checked_conditions(model: FittedModel, at: object) -> Conditions:
    known = names_read(model)
    for name in at if isinstance(at, Mapping) else []:
        if name not in known:
            raise _not_read(model, name, known)
    shown = frame_of(at)

    for name in _only_groups(model):
        if name in shown and shown[name].isna().any():
            shown[name] = shown[name].astype(object).where(shown[name].notna(), NEW_GROUP)
    for name in known:
        if name in shown and shown[name].isna().any():
            raise InputError(f"In at, {name!r} has a blank. Give it a value, or leave it out to average over it.")

    origins = [name for name in _names_of_origin(model) if name in shown]
    if len(origins) > 1:
        raise InputError(f"In at, {listed(origins)} are the same thing. Give one of them.")
    values = shown[[name for name in shown if name in known]]
    dates = read_dates(shown[origins[0]], model.dataset, f"In at, {origins[0]!r}") if origins else None
    if dates is not None and time_scale_of(model.dataset).is_shared:
        _require_zeros_of_the_clock(model.dataset, dates, origins[0])
    if dates is not None and model.dataset.epoch is not None:
        shown[origins[0]] = np.array([as_date(model.dataset, date) for date in dates])

    shown = shown.rename(columns={name: f"at_{name}" for name in COLUMNS})
    return Conditions(shown, values.drop(columns=origins), dates)


def _require_zeros_of_the_clock(dataset: Dataset, dates: Array, name: str) -> None:
    """On a calendar or a cycle the baseline is tied to the date, and any other origin would slide it off."""
    zeros = last_zeros(dates + ROUNDING * np.abs(dates), dataset)
    is_off = np.abs(dates - zeros) > ROUNDING * np.abs(dates)
    if not is_off.any():
        return
    date, zero = dates[is_off][0], zeros[is_off][0]
    when = "as each cycle begins" if dataset.period else f"at {in_words(dataset, zero)}"
    message = f"All share one clock, which reads 0 {when}, so {name!r} cannot be {in_words(dataset, date)}."
    if date > zero:
        origin = f"{name!r} at {in_words(dataset, zero)}" if dataset.period else f"no {name!r}"
        message += f" To ask from that date on, give start={date - zero:.10g}, later times, and {origin}."
    raise InputError(message)


def _names_of_origin(model: FittedModel) -> list[str]:
    if not any(predictor.follows_the_calendar for predictor in model.predictors):
        return []
    names = dict.fromkeys([ORIGIN, origin_column(model.dataset) or ORIGIN])
    return [name for name in names if name not in model.covariates]


def _only_groups(model: FittedModel) -> set[str]:
    """The columns that name the groups of a random effect, and do nothing else."""
    groups = {name for predictor in model.predictors if predictor.is_random for name in predictor.names}
    fixed = {name for predictor in model.predictors if not predictor.is_random for name in predictor.names}
    strata = {transition.strata.column for transition in model.transitions.values() if transition.strata}
    return groups - fixed - strata


def _checked_frame(at: pd.DataFrame) -> pd.DataFrame:
    if not len(at):
        raise InputError("at has no rows.")
    if at.columns.has_duplicates:
        raise InputError(f"at has the column {listed(at.columns[at.columns.duplicated()])} twice.")
    return at.reset_index(drop=True)


def _crossed(at: Mapping[str, object]) -> pd.DataFrame:
    """Every combination, with the last name changing fastest."""
    lists = {name: _as_column(name, values) for name, values in at.items()}
    sizes = [len(column) for column in lists.values()]
    count = np.prod(sizes, dtype=float)
    if count > MOST_ROWS:
        raise InputError(f"The lists in at are crossed, which gives {count:,.0f} rows. To pair them, give a DataFrame.")
    positions = np.indices(sizes).reshape(len(sizes), int(count))
    columns = {name: column.iloc[own].reset_index(drop=True) for (name, column), own in zip(lists.items(), positions)}
    return pd.DataFrame(columns, index=range(int(count)))


def _as_column(name: str, values: object) -> pd.Series:
    if isinstance(values, np.ndarray):
        values = list(values.ravel())
    if isinstance(values, set | frozenset):
        values = sorted(values, key=str)
    several = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not several or not all(map(pd.api.types.is_scalar, several)):
        raise InputError(f"In at, {name!r} must be one value or a flat list of them, not {str(values)[:60]}.")
    has_blank = any(value is None for value in several)
    return pd.Series(several, dtype=object if has_blank else None)


def _not_read(model: FittedModel, name: str, known: list[str]) -> InputError:
    if name == model.frailty_column:
        return InputError(f"The frailty of {name!r} is always averaged over. To ask of one group, fit (1|{name}).")
    if name in (ORIGIN, origin_column(model.dataset)):
        return InputError(f"The fit has no season or environment, so {name!r} changes nothing. Leave it out of at.")
    if is_of_the_sheet(model.dataset, name):
        reads = f"only {listed(known)}" if known else "no covariates"
        return InputError(f"The fit does not depend on {name!r}: it reads {reads}. Fit with it, or leave it out of at.")
    return unknown("covariate", name, known)


def is_of_the_sheet(dataset: Dataset, name: object) -> bool:
    return name in dataset.covariates or name in dataset.headers.values()
