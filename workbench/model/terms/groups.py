"""`Grouping`: a fit's random effect, as a property that each token takes from its group."""

from __future__ import annotations

import math
from dataclasses import dataclass

from workbench.expressions.syntax import Node


@dataclass(frozen=True, repr=False)
class Grouping:
    """A token whose `keys` are one of the `groups` has the effect at the same position, as its property `name`.

    Any other group draws normal(0, sd) in each run. A token that lacks a key is a group by itself.
    """

    name: str
    keys: tuple[Node, ...]
    groups: tuple[tuple[str, ...], ...]
    effects: tuple[float, ...]
    sd: float
    is_individual: bool  # each group is one individual, so a newborn does not inherit the effect

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"{':'.join(map(str, self.keys))} ({len(self.groups):,} groups, sd {self.sd:.4g})"


def number_of(label: str) -> float:
    """The number that a level stands for, or NaN if it is a word."""
    try:
        return float({"True": 1, "False": 0}.get(label, label))
    except ValueError:
        return math.nan
