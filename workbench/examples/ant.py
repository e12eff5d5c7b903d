"""The ant on an unbounded plane. Only the square that it stands on, and the four ways off it, are ever stored."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import workbench as wb

if TYPE_CHECKING:
    from workbench.model.state import State

Square = tuple[int, int]
DIRECTIONS = ((1, 0), (0, 1), (-1, 0), (0, -1))


def wandering_ant(urge: wb.Hazard | None = None) -> wb.Process:
    """The substate `(x, y)` exists while the ant is there. Each direction has a clock, by default Weibull(2, 2)."""
    urge = urge or wb.Weibull(2, 2)
    ant = wb.Process({(0, 0): 1})

    def add_ways_off(here: Square) -> None:
        for direction in DIRECTIONS:
            ant.cause((here, direction), partial(urge_to_leave, here), partial(step, here, direction))

    def urge_to_leave(here: Square, state: State) -> wb.Hazard | None:
        return urge if here in state else None

    def step(here: Square, direction: tuple[int, int], state: State) -> None:
        del state[here]
        for way_off in DIRECTIONS:
            state.drop((here, way_off))

        there = (here[0] + direction[0], here[1] + direction[1])
        state[there] = 1
        add_ways_off(there)

    add_ways_off((0, 0))
    return ant
