"""`Series`: the environment that a transition's expressions read, as in `environment(rain)`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import unknown
from workbench.expressions.formulas import Lookup


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One run of lines for each of `levels`, which are values of the tokens' properties `keys`.

    A line's numbers hold from its date until the next line's. The first of a run holds before it too, and the last
    for ever. Without keys there is one run, whose level is empty.
    """

    keys: tuple[str, ...]
    levels: tuple[tuple[str | float, ...], ...]
    first_lines: Array  # of each level's run, and lastly the number of lines
    dates: Array
    columns: Mapping[str, Array]
    known_until: Array | None = None  # of each run: the date past which its last line is only an assumption
    seconds: float | None = None  # in the unit of time, if the dates count from 1970

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return self is other or (
            self._outline() == other._outline() and all(map(_are_equal, self._arrays(), other._arrays()))
        )

    def __hash__(self) -> int:
        return hash(self._outline())

    def __repr__(self) -> str:
        return f"Series({', '.join(self.columns)}; {len(self.dates):,} lines)"

    def _outline(self) -> tuple[object, ...]:
        return self.keys, self.levels, tuple(self.columns)

    def _arrays(self) -> list[Array]:
        return [self.first_lines, self.dates, *self.columns.values()]

    @property
    def texts(self) -> set[str]:
        return {value for level in self.levels for value in level if isinstance(value, str)}

    def runs_of(self, tokens: pd.DataFrame) -> Array:
        """Each token's run of lines, or -1 if it has none."""
        if not self.keys:
            return np.zeros(len(tokens), int)
        if not self.levels:
            return np.full(len(tokens), -1)
        return pd.MultiIndex.from_tuples(self.levels).get_indexer(pd.MultiIndex.from_frame(tokens[list(self.keys)]))

    def lines_at(self, runs: Array, dates: Array) -> Array:
        """The line of each run that holds just after each date."""
        # A run and the rank of a date make one whole number, which rises down the lines.
        distinct, ranks = np.unique(self.dates, return_inverse=True)
        runs_of_lines, _ = copies_of(np.diff(self.first_lines))
        asked = runs * len(distinct) + np.searchsorted(distinct, dates, side="right")
        lines = np.searchsorted(runs_of_lines * len(distinct) + ranks, asked) - 1
        return np.maximum(lines, self.first_lines[runs])

    def in_words(self, date: float) -> str:
        """As the sheet would give it."""
        if self.seconds is None:
            return f"{date:.10g}"
        return str(np.datetime64(round(date * self.seconds), "s")).removesuffix("T00:00:00")

    def lookup(self, column: str, texts: Mapping[str, int]) -> Lookup:
        """One column, for tokens that hold each text as its number in `texts`."""
        if column not in self.columns:
            raise unknown("column of the environment", column, self.columns)
        levels = [[texts[value] if isinstance(value, str) else value for value in level] for level in self.levels]
        return Lookup(np.array(levels, float), self.first_lines, self.dates, self.columns[column])


def _are_equal(one: Array, other: Array) -> bool:
    return np.array_equal(one, other, equal_nan=True)
