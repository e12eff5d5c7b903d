"""Renewals: firings that leave a token in its place, and yet begin a new stay there.

The clock that fires starts again, and so do those that its transition `restarts`. Whether the firing is a renewal
depends on the place's other clocks, which it leaves running.
"""

from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.net.rules import TRANSITION


def rivals_by_place(plan: Blueprint) -> dict[int, set[int]]:
    """For each place that has any, the numbers of the transitions whose clocks race for a token there."""
    rivals: dict[int, set[int]] = {}
    for index, step in enumerate(plan.steps):
        if step.rule.verb == TRANSITION:
            for place in step.routes:
                rivals.setdefault(place, set()).add(index)
    return rivals


def clocks_left_running(plan: Blueprint, fired: int, rivals: set[int]) -> list[Step]:
    """The `rivals` that keep their ages when the transition numbered `fired` puts a token back in their place."""
    restarted = {fired, *plan.steps[fired].restarts}
    return [plan.steps[index] for index in sorted(rivals - restarted)]
