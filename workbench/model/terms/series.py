"""`Series`: the environment that a transition's expressions read, as in `environment(rain)`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return self is other or (
            self._outline() == other._outline() and all(map(np.array_equal, self._arrays(), other._arrays()))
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

    def lookup(self, column: str, texts: Mapping[str, int]) -> Lookup:
        """One column, for tokens that hold each text as its number in `texts`."""
        if column not in self.columns:
            raise unknown("column of the environment", column, self.columns)
        levels = [[texts[value] if isinstance(value, str) else value for value in level] for level in self.levels]
        return Lookup(np.array(levels, float), self.first_lines, self.dates, self.columns[column])
