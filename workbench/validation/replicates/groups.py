"""The groups of spells within which the data check also compares."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import figure, label
from workbench.observations.dataset import Dataset, require_filled
from workbench.validation.replicates.curves import POOLED

MOST_GROUPS = 12
MOST_COVARIATES = 4
MOST_UNASKED_VALUES = 4  # of a numeric covariate, before it is cut into thirds


class Groups(NamedTuple):
    members: dict[str, Array]  # by title, true for each of its rows of the covariate table
    shown: list[str]  # those that the user asked for
    strata: Array  # each row's group under the first column


def groups_of(dataset: Dataset, by: str | None, covariates: list[str]) -> Groups:
    """Pooled curves cannot show a covariate's effect to be wrong, so without `by` the covariates make groups."""
    size = len(dataset.covariates)
    members = {POOLED: np.ones(size, bool)}
    strata = np.zeros(size, int)
    if by is not None:
        require_filled(dataset.column(by))

    names = covariates[:MOST_COVARIATES] if by is None else [by]
    for name in names:
        for index, (title, spells) in enumerate(_split(dataset.column(name), asked=name == by).items()):
            members[title] = np.zeros(size, bool)
            members[title][dataset.spells.row[spells.to_numpy(bool, na_value=False)]] = True
            if name == names[0]:
                strata[members[title]] = index
    return Groups(members, [] if by is None else list(members)[1:], strata)


def _split(cells: pd.Series, asked: bool) -> dict[str, pd.Series]:
    """By level; or into thirds, for a number with many values."""
    levels = cells.dropna().unique()
    is_numeric = cells.dtype.kind in "iuf"
    if is_numeric and len(levels) > (MOST_GROUPS if asked else MOST_UNASKED_VALUES):
        return _thirds(cells)
    if len(levels) <= MOST_GROUPS:
        in_order = sorted(levels) if is_numeric else sorted(levels, key=label)
        return {f"{cells.name} {label(level)}": cells == level for level in in_order}
    if asked:
        raise InputError(
            f"Column {cells.name!r} has {len(levels):,} groups, and the check can take {MOST_GROUPS}. Pool some."
        )
    return {}


def _thirds(cells: pd.Series) -> dict[str, pd.Series]:
    thirds = pd.qcut(cells, 3, duplicates="drop")
    found = {}
    for third in thirds.dropna().unique().sort_values():
        values = cells[thirds == third]
        found[f"{cells.name} {figure(values.min())} to {figure(values.max())}"] = thirds == third
    return found
