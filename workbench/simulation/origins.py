"""Expressions of a token's own properties, such as its clock's origin, worked out for many tokens at once."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import TIMED, as_function
from workbench.expressions.syntax import Node
from workbench.model.net.blueprint import Blueprint
from workbench.model.net.rules import TRANSITION
from workbench.model.net.traits import CLOCK_ORIGIN
from workbench.model.net.vocabulary import BORN


class _PropertyScope(NamedTuple):
    """What a formula may look at. `me` is an array of rows."""

    properties: Array  # a row for each token

    def look(self, leaf: Node, me: Array, other: None) -> Array:
        if leaf.op == "self":
            return self.properties[me, leaf.value]
        return np.full(len(me), np.nan)


def for_each_token(expression: Node, properties: Array) -> Array:
    """NaN where it reads anything but a property that the token has."""
    if expression.has(*TIMED):
        return np.full(len(properties), np.nan)
    with np.errstate(all="ignore"):
        values = as_function(expression)(_PropertyScope(properties), np.arange(len(properties)), None)
    return np.broadcast_to(values, len(properties))


def lifelong_origin(plan: Blueprint) -> Node | None:
    """The clock that all transitions share, if it runs on through every stay from birth or from before the run."""
    clocks = {step.clock for step in plan.steps if step.rule.verb == TRANSITION}
    if len(clocks) != 1:
        return None
    clock = clocks.pop()
    if clock is None:
        return None

    fixed_at_birth = {BORN, plan.words.properties.get(CLOCK_ORIGIN)}

    def is_lifelong(node: Node) -> bool:
        if node.op == "self":
            return node.value in fixed_at_birth
        if node.op == "constant":
            return node.value <= 0
        return node.op == "max"

    return clock if all(map(is_lifelong, clock.walk())) else None
