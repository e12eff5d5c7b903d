"""The ant on an unbounded plane. Only the square that it stands on, and the four ways off it, are ever stored."""

from typing import Any

import workbench as wb

DIRECTIONS = ((1, 0), (0, 1), (-1, 0), (0, -1))


def wandering_ant(urge: wb.Hazard | None = None) -> wb.Process:
    """The substate `(x, y)` exists while the ant is there. Each direction has a clock, by default Weibull(2, 2)."""
    urge = urge or wb.Weibull(2, 2)
    ant = wb.Process({(0, 0): 1})

    def open_ways(here: tuple[int, int]) -> None:
        for way in DIRECTIONS:
            ant.cause((here, way), lambda s: urge if here in s else None, lambda s, way=way: step(s, here, way))  # type: ignore[misc]

    def step(s: Any, here: tuple[int, int], way: tuple[int, int]) -> None:
        del s[here]
        for old in DIRECTIONS:
            s.drop((here, old))
        there = here[0] + way[0], here[1] + way[1]
        s[there] = 1
        open_ways(there)

    open_ways((0, 0))
    return ant
