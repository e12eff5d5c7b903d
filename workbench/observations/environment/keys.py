"""The columns that an environment shares with the sheet. They say which of its series applies to each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import listed
from workbench.observations.dataset import Dataset
from workbench.observations.files.cells import distinct_texts, folded, for_each_cell, label_text, tidy


def shared_column(dataset: Dataset, header: object) -> str | None:
    """The sheet's name for a column of the environment, if it has that column too."""
    names = [*dataset.covariates.columns, dataset.headers.get("id", "id"), "id"]
    for spelling in (tidy, folded):
        for name in names:
            if spelling(name) == spelling(header):
                return str(name)
    return None


def labels_of(cells: pd.Series) -> Array:
    """As text, so that 2, 2.0 and "2" are one. A blank is None."""
    codes, texts = distinct_texts(cells, label_text)
    return for_each_cell(np.array(texts, dtype=object), codes, None)


def labels_of_rows(dataset: Dataset, key: str) -> Array:
    """The key's label on each row of the sheet."""
    column = dataset.column(key)
    if column.name in dataset.covariates:
        return labels_of(dataset.covariates[column.name])

    ids = np.full(len(dataset.covariates), None, dtype=object)
    ids[dataset.spells.row] = labels_of(column)
    return ids


def key_in_words(keys: Sequence[str], labels: Sequence[object]) -> str:
    """Such as " for site 'north'", to follow a noun. It is empty where there are no keys."""
    parts = [f"a blank {key}" if pd.isna([text])[0] else f"{key} {text!r}" for key, text in zip(keys, labels)]
    return f" for {' and '.join(parts)}" if parts else ""


def how_keys_work(keys: Sequence[str]) -> str:
    return (
        f"A column that the sheet has too, here {listed(keys)}, acts as a key: it says whose each line is. "
        "If that is not meant, rename it in the environment."
    )
