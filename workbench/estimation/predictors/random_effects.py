"""`(1|site)`: each group has a normal effect. It is sd * v, where v has a variance of 1 and is integrated out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from workbench.common.arrays import Array
from workbench.estimation.parameters import SIZE, Block, Reported
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.tables import Table
from workbench.expressions.terms import Variable

Group = tuple[str, ...]  # a level of each of the grouping's variables


@dataclass(frozen=True, eq=False)
class RandomEffect(Predictor):
    grouping: tuple[Variable, ...]
    groups: tuple[Group, ...]

    is_random = True

    def __hash__(self) -> int:
        return hash((self.role, self.grouping))

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def title(self) -> str:
        return ":".join(variable.name for variable in self.grouping)

    @property
    def name(self) -> str:
        return f"1|{self.title}"

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.grouping

    def block(self, name: str) -> Block:
        return Block(name, (f"sd({self.title})",), start=0.5, link=SIZE)

    def reported(self, coefficients: Array) -> list[Reported]:
        return [Reported(f"sd({self.title})", coefficients[0], SIZE, self.role)]

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self.groups)

    def positions(self, table: Table) -> Array:
        """Of each line's group, or -1 for a group that the fit never saw."""
        return self._index.get_indexer(_groups_of_lines(self.grouping, table))

    def basis(self, table: Table) -> sparse.csr_array:
        positions = self.positions(table)
        known = np.flatnonzero(positions >= 0)
        return sparse.csr_array((np.ones(len(known)), (known, positions[known])), (table.size, len(self.groups)))


def units_of(block: str) -> str:
    """The name, among a formula's variables, of the v of the random effect whose sd is `block`."""
    return f"units of {block}"


def nudge_of(block: str) -> str:
    return f"nudge of {block}"


def groups_in(grouping: tuple[Variable, ...], table: Table) -> tuple[Group, ...]:
    return tuple(sorted(_groups_of_lines(grouping, table).unique()))


def _groups_of_lines(grouping: tuple[Variable, ...], table: Table) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([labels[codes] for codes, labels in map(table.labels, grouping)])
