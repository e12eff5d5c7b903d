"""The tokens that a place starts with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError, finite, whole
from workbench.common.text import counted, label
from workbench.model.names import checked_name
from workbench.observations.files.cells import labelled


@dataclass(frozen=True, eq=False, repr=False)
class Marking:
    """`properties` has a column of floats or of text for each. `elapsed` is one number, or one for each token."""

    size: int = 0
    properties: pd.DataFrame | None = None
    elapsed: float | Array = 0.0

    @classmethod
    def of(cls, place: str, tokens: object, elapsed: object) -> Marking:
        """From a user's arguments."""
        if not isinstance(tokens, pd.DataFrame):
            size = whole(f"The number of tokens in {place!r}", tokens)
            return cls(size, None, _checked_elapsed(place, elapsed, size))

        table = tokens
        if isinstance(elapsed, str) and elapsed in tokens:
            table = tokens.drop(columns=elapsed)
            elapsed = tokens[elapsed]
        return cls(len(table), _checked_properties(place, table), _checked_elapsed(place, elapsed, len(table)))

    @classmethod
    def together(cls, place: str, markings: Sequence[Marking]) -> Marking:
        """The tokens of several places, one after another."""
        filled = [marking for marking in markings if marking.size]
        if not filled:
            return markings[-1]
        if len(filled) == 1:
            return filled[0]
        if all(marking.is_plain for marking in filled):
            return cls(sum(marking.size for marking in filled))

        elapsed = np.concatenate([np.broadcast_to(marking.elapsed, marking.size) for marking in filled])
        table = pd.concat([marking.table().astype(object) for marking in filled], ignore_index=True)
        if "born" in table:  # those with no date of birth were born when their stay began
            table["born"] = table["born"].astype(float).fillna(pd.Series(0.0 - elapsed))
        return cls.of(place, table, elapsed)

    @property
    def has_elapsed(self) -> bool:
        """Some tokens start part-way through a stay."""
        return bool(np.any(self.elapsed))

    @property
    def is_plain(self) -> bool:
        """A count says all there is to say."""
        return self.properties is None and not self.has_elapsed

    @property
    def property_names(self) -> list[str]:
        return [] if self.properties is None else list(self.properties.columns)

    def has(self, name: str) -> bool:
        return self.properties is not None and name in self.properties

    def table(self) -> pd.DataFrame:
        """A row for each token, even with no properties."""
        return pd.DataFrame(index=range(self.size)) if self.properties is None else self.properties

    @cached_property
    def texts(self) -> dict[str, pd.Categorical]:
        """The columns of text. They are slow to look through, so that is done once and not in every run."""
        columns = {name: pd.factorize(cells) for name, cells in self.table().items() if cells.dtype == object}
        return {name: pd.Categorical.from_codes(codes, levels) for name, (codes, levels) in columns.items()}

    def column(self, name: str) -> pd.Series:
        """With any text as categories."""
        return pd.Series(self.texts[name]) if name in self.texts else self.table()[name]

    def ages(self) -> float | Array:
        """At time 0. A token with no date of birth was born when its stay began."""
        return -self.table()["born"].to_numpy() if self.has("born") else self.elapsed

    def elapsed_matches_ages(self) -> bool:
        """Each token has been in its place since birth."""
        return bool(np.allclose(np.fmax(self.ages(), 0), self.elapsed))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Marking) or self.size != other.size or np.any(self.elapsed != other.elapsed):
            return False
        if self.properties is None or other.properties is None:
            return self.properties is other.properties
        return self.properties.equals(other.properties)

    def __repr__(self) -> str:
        text = counted(self.size, "token")
        if self.properties is not None:
            text += f" with {', '.join(self.property_names)}"
        if self.has_elapsed:
            text += ", part-way through a stay"
        return text


def are_ages(values: Array, size: int) -> bool:
    """There is one for each token, and all are finite and from 0 up."""
    return values.shape == (size,) and bool(((values >= 0) & (values < np.inf)).all())


def _checked_properties(place: str, table: pd.DataFrame) -> pd.DataFrame | None:
    """In the order of their names. An age becomes a time of birth."""
    columns = {checked_name(name, "a property"): _floats_or_texts(place, cells) for name, cells in table.items()}
    if len(columns) < table.shape[1] or ("age" in columns and "born" in columns):
        raise InputError(f"The columns of {place!r} must have distinct names, and only one of 'age' and 'born'.")
    if not columns:
        return None

    for name in {"age", "born"} & columns.keys():
        if columns[name].dtype != float or np.isnan(columns[name]).any():
            raise InputError(
                f"In place {place!r}, column {name!r} sets each token's birth, so it must be numbers with none missing."
            )
    if "age" in columns:
        columns["born"] = 0.0 - columns.pop("age")
    return pd.DataFrame({name: pd.Series(values, dtype=values.dtype) for name, values in sorted(columns.items())})


def _floats_or_texts(place: str, cells: pd.Series) -> Array:
    if pd.api.types.infer_dtype(cells) == "string":
        texts = labelled(cells)
        if any(text is not None for text in texts):
            return texts
    if not cells.notna().any():  # with no value it has no type, and must not clash with another place's
        return np.full(len(cells), np.nan)
    if isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype == object:  # the values tell their own type
        cells = pd.Series(cells.tolist(), name=cells.name)
    if cells.dtype.kind in "Mm":
        raise InputError(
            f"In place {place!r}, column {cells.name!r} holds dates. Give it as numbers, in the model's unit."
        )
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan, copy=True)
    return np.array([None if pd.isna(cell) is True else label(cell) for cell in cells], dtype=object)


def _checked_elapsed(place: str, elapsed: object, size: int) -> float | Array:
    """One number, where all tokens have the same."""
    what = f"The time elapsed in {place!r}"
    if np.isscalar(elapsed) or elapsed is None:
        return finite(what, elapsed, 0)
    refuse_dates(what, elapsed)
    try:
        values = np.array(elapsed, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not are_ages(values, size):
        raise InputError(
            f"{what} must be a number from 0 up, a column, or one such number for each of its {size:,} tokens."
        )
    are_all_alike = size == 0 or np.ptp(values) == 0
    return float(values.max(initial=0.0)) if are_all_alike else values
