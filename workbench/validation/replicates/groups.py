"""The groups of spells within which the data check also compares."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import figure, label
from workbench.observations.dataset import Dataset, require_filled
from workbench.validation.replicates.summaries import POOLED

MOST_GROUPS, MOST_COVARIATES = 12, 4


def groups_of(dataset: Dataset, by: str | None, covariates: list[str]) -> tuple[dict[str, Array], list[str], Array]:
    """Each group's rows; the names of those that were asked for; and each row's group under the first column.

    Pooled curves cannot show a covariate's effect to be wrong, so without `by` the model's covariates make groups.
    """
    size = len(dataset.covariates)
    groups, strata = {POOLED: np.ones(size, bool)}, np.zeros(size, int)
    if by is not None:
        require_filled(dataset.column(by))
    for name in covariates[:MOST_COVARIATES] if by is None else [by]:
        for index, (title, members) in enumerate(_split(dataset.column(name), name == by).items()):
            groups[title] = np.zeros(size, bool)
            groups[title][dataset.spells.row[members]] = True
            if name == (covariates[0] if by is None else by):
                strata[groups[title]] = index
    return groups, list(groups)[1:] if by is not None else [], strata


def _split(cells: pd.Series, asked: bool) -> dict[str, Array]:
    """By level; or into thirds, for a number with many values."""
    levels, name = cells.dropna().unique(), cells.name
    if cells.dtype.kind in "iuf" and len(levels) > (MOST_GROUPS if asked else 4):
        thirds = pd.qcut(cells, 3, duplicates="drop")
        found = {
            f"{name} {figure(cells[thirds == third].min())} to {figure(cells[thirds == third].max())}": thirds == third
            for third in thirds.dropna().unique().sort_values()
        }
    elif len(levels) <= MOST_GROUPS:
        found = {
            f"{name} {label(level)}": cells == level
            for level in sorted(levels, key=lambda v: (0, v) if cells.dtype.kind in "iuf" else (1, label(v)))
        }
    elif asked:
        raise InputError(
            f"Column {name!r} has {len(levels):,} groups, and the check can take {MOST_GROUPS}. Pool some."
        )
    else:
        found = {}
    return {title: members.to_numpy(bool, na_value=False) for title, members in found.items()}
