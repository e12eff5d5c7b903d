"""Expressions of a token's own properties, such as its clock's origin, worked out for many tokens at once."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import as_function
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.rules import TRANSITION
from workbench.model.net.traits import CLOCK_ORIGIN
from workbench.model.net.vocabulary import BORN


class _PropertyTable(NamedTuple):
    properties: Array  # a row for each token

    def look(self, leaf: Node, me: Array, other: None) -> Array:
        return self.properties[me, leaf.value] if leaf.op == "self" else np.full(len(me), np.nan)


def for_each_token(expression: Node, properties: Array) -> Array:
    """NaN where it reads anything but a property that the token has."""
    if expression.has("timed"):
        return np.full(len(properties), np.nan)
    with np.errstate(all="ignore"):
        values = as_function(expression)(_PropertyTable(properties), np.arange(len(properties)), None)
    return np.broadcast_to(values, len(properties))


def lifelong_origin(plan: Blueprint) -> Node | None:
    """The clock that all transitions share, if it runs on through every stay from birth or from before the run."""
    clocks = {step.clock for step in plan.steps if step.rule.verb == TRANSITION}
    clock = clocks.pop() if len(clocks) == 1 else None
    if clock is None:
        return None
    fixed_at_birth = {BORN, plan.words.properties.get(CLOCK_ORIGIN)}
    lifelong = (
        node.op == "max"
        or (node.op == "self" and node.value in fixed_at_birth)
        or (node.op == "constant" and node.value <= 0)
        for node in clock.walk()
    )
    return clock if all(lifelong) else None
