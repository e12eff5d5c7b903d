"""The tokens that a place starts with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError, finite, whole
from workbench.common.text import counted, label
from workbench.model.net.rules import checked_name


@dataclass(frozen=True, eq=False, repr=False)
class Marking:
    """`properties` has a column of floats or of text for each. `elapsed` is one number, or one for each token."""

    size: int = 0
    properties: pd.DataFrame | None = None
    elapsed: float | Array = 0.0

    @classmethod
    def of(cls, place: str, tokens: Any, elapsed: Any) -> Marking:
        if not isinstance(tokens, pd.DataFrame):
            size = whole(f"The number of tokens in {place!r}", tokens)
            return cls(size, None, _elapsed(place, elapsed, size))
        if isinstance(elapsed, str) and elapsed in tokens:
            tokens, elapsed = tokens.drop(columns=elapsed), tokens[elapsed]
        columns = {checked_name(name, "a property"): _property(place, cells) for name, cells in tokens.items()}
        if len(columns) < tokens.shape[1] or {"age", "born"} <= columns.keys():
            raise InputError(f"The columns of {place!r} must have distinct names, and only one of 'age' and 'born'.")
        for name in {"age", "born"} & columns.keys():
            if columns[name].dtype != float or np.isnan(columns[name]).any():
                raise InputError(
                    f"In place {place!r}, column {name!r} sets each token's birth, so it must be numbers with none "
                    "missing."
                )
        if "age" in columns:
            columns["born"] = 0.0 - columns.pop("age")
        table = pd.DataFrame({name: pd.Series(values, dtype=values.dtype) for name, values in sorted(columns.items())})
        return cls(len(tokens), table if columns else None, _elapsed(place, elapsed, len(tokens)))

    @classmethod
    def together(cls, place: str, markings: Sequence[Marking]) -> Marking:
        """The tokens of several places, one after another."""
        held = [marking for marking in markings if marking.size]
        if len(held) < 2:
            return held[0] if held else markings[-1]
        if all(marking.is_plain for marking in held):
            return cls(sum(marking.size for marking in held))
        elapsed = np.concatenate([np.broadcast_to(marking.elapsed, marking.size) for marking in held])
        table = pd.concat([marking.table().astype(object) for marking in held], ignore_index=True)
        if "born" in table:
            table["born"] = table["born"].astype(float).fillna(pd.Series(0.0 - elapsed))
        return cls.of(place, table, elapsed)

    @property
    def is_plain(self) -> bool:
        return self.properties is None and not np.any(self.elapsed)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(index=range(self.size)) if self.properties is None else self.properties

    def __eq__(self, other: object) -> bool:
        if (
            not isinstance(other, Marking)
            or self.size != other.size
            or (self.properties is None) != (other.properties is None)
        ):
            return False
        return bool(np.all(self.elapsed == other.elapsed)) and (
            self.properties is None or self.properties.equals(other.properties)
        )

    def __repr__(self) -> str:
        traits = "" if self.properties is None else f" with {', '.join(self.properties.columns)}"
        return counted(self.size, "token") + traits + ", part-way through a stay" * bool(np.any(self.elapsed))


def _property(place: str, cells: pd.Series) -> Array:
    if isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype == object:
        cells = pd.Series(cells.tolist(), name=cells.name, dtype=None if len(cells) else object)
    if not cells.notna().any():  # with no value it has no type, and must not clash with another place's
        return np.full(len(cells), np.nan)
    if cells.dtype.kind in "Mm":
        raise InputError(
            f"In place {place!r}, column {cells.name!r} holds dates. Give it as numbers, in the model's unit."
        )
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan, copy=True)
    return np.array([None if pd.isna(cell) is True else label(cell) for cell in cells], dtype=object)


def _elapsed(place: str, elapsed: Any, size: int) -> float | Array:
    what = f"The time elapsed in {place!r}"
    if np.isscalar(elapsed) or elapsed is None:
        return finite(what, elapsed, 0)
    refuse_dates(what, elapsed)
    try:
        values = np.array(elapsed, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (size,) or not ((values >= 0) & (values < np.inf)).all():
        raise InputError(
            f"{what} must be a number from 0 up, a column, or one such number for each of its {size:,} tokens."
        )
    return values if size and np.ptp(values) else float(values.max(initial=0.0))
