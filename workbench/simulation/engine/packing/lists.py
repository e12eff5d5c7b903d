"""The lists that a net's records hold, laid end to end in one array for each kind."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import Routes
from workbench.simulation.engine.layout.net import Amount, Assignment, CountChange, Route, Span, TallyUse
from workbench.simulation.engine.layout.records import array_of
from workbench.simulation.engine.packing.assembler import Assembler

Row = TypeVar("Row")


class Lists:
    """Each method adds one list, and returns where it lies."""

    def __init__(self, assembler: Assembler) -> None:
        self._program = assembler.program
        self._indices: list[int] = []
        self._routes: list[Route] = []
        self._amounts: list[Amount] = []
        self._assignments: list[Assignment] = []
        self._count_changes: list[CountChange] = []
        self._tally_uses: list[TallyUse] = []

    def indices(self, indices: Iterable[int]) -> Span:
        return append_span(self._indices, indices)

    def programs(self, expressions: Iterable[Node]) -> Span:
        return self.indices(map(self._program, expressions))

    def routes(self, routes: Routes) -> Span:
        rows = []
        for source, choices in routes.items():
            rows += [Route(source, target, self._program(weight)) for target, weight in choices]
        return append_span(self._routes, rows)

    def amounts(self, amounts: Iterable[tuple[int, Node]]) -> Span:
        return append_span(self._amounts, [Amount(place, self._program(tokens)) for place, tokens in amounts])

    def assignments(self, assignments: Iterable[tuple[bool, int, Node]]) -> Span:
        rows = [Assignment(column, self._program(value), to_other) for to_other, column, value in assignments]
        return append_span(self._assignments, rows)

    def count_changes(self, changes: dict[int, float]) -> Span:
        return append_span(self._count_changes, [CountChange(place, int(change)) for place, change in changes.items()])

    def tally_uses(self, uses: Iterable[TallyUse]) -> Span:
        return append_span(self._tally_uses, uses)

    def arrays(self) -> dict[str, Array]:
        return {
            "indices": np.array(self._indices, np.int32),
            "routes": array_of(Route, self._routes),
            "amounts": array_of(Amount, self._amounts),
            "assignments": array_of(Assignment, self._assignments),
            "count_changes": array_of(CountChange, self._count_changes),
            "tally_uses": array_of(TallyUse, self._tally_uses),
        }


def append_span(rows: list[Row], more: Iterable[Row]) -> Span:
    start = len(rows)
    rows.extend(more)
    return Span(start, len(rows))
