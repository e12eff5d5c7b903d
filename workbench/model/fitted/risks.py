"""A fit's linear predictors, X b, as expressions of a token and of its environment."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.text import label
from workbench.estimation.predictors.covariates import Covariates, Factor
from workbench.estimation.predictors.smooths import SmoothEffect
from workbench.expressions.formulas import OPERATIONS, Value
from workbench.expressions.syntax import COMPARISONS, ENVIRONMENT, ZERO, Node, joined, number, own_property
from workbench.expressions.terms import Variable
from workbench.hazards.numerics import splines
from workbench.model.fitted.columns import FittedColumns, factors_of
from workbench.model.net.traits import property_name
from workbench.model.terms.groups import number_of

Transition: TypeAlias = tuple[str, str]  # a state and an outcome

HIDING_A_BLANK = (*COMPARISONS, "and", "or", "not", "if")  # these make a number of NaN


class EffectWriter:
    """Writes one transition's effects. What reads only the environment becomes a further column of that.

    indicators: for each such column that is 1 at one level of a column of text, that column and level.
    derived: for each other, its expression of the columns before it.
    """

    def __init__(self, columns: FittedColumns) -> None:
        self.columns = columns
        self.indicators: dict[str, tuple[str, str]] = {}
        self.derived: dict[str, Node] = {}

    def linear(self, covariates: Covariates, coefficients: Array) -> Iterator[Node]:
        """b x for each column. The reference levels come first, at 0, so that a strange level can be told from them."""
        for reference in covariates.references:
            yield self._reference(reference, covariates)
        for column, slope in zip(covariates.columns, covariates.per_unit(coefficients)):
            product = signed(slope)
            for factor in column.factors:
                product = Node("*", (product, self._factor(factor)))
            yield product

    def smooth(self, smooth: SmoothEffect, coefficients: Array) -> Node:
        curve = _piecewise_cubic(self.value(smooth.variable), smooth.knots, smooth.contrasts @ coefficients)
        return self._worked_out(f"s({smooth.variable.expression}) in {smooth.role}", curve, smooth.variable)

    def value(self, variable: Variable) -> Node:
        node = self._arithmetic(variable.expression)
        if variable.is_column:
            return node
        return self._worked_out(str(variable.expression), self._keeping_blanks(node), variable)

    def is_level(self, name: str, level: str) -> Node:
        """1 where a column has this label, and 0 elsewhere."""
        if name in self.columns.numbers:
            return _equals(self._column(name), level)
        if name not in self.columns.of_environment:
            return Node("==", (self._column(name), Node("text", (), level)))
        self.indicators[f"{name}={level}"] = name, level
        return Node(ENVIRONMENT, (), f"{name}={level}")

    def _factor(self, factor: Factor) -> Node:
        variable, level = factor
        if level is None:
            return self.value(variable)
        if variable.is_column:
            return self.is_level(variable.name, level)
        return _equals(self.value(variable), level)

    def _reference(self, reference: Factor, covariates: Covariates) -> Node:
        """`check` finds a token's strange text. Any other strange level gives 0 / 0, which stops the run."""
        variable = reference.variable
        if variable.is_column and variable.name in self.columns.texts and not self._is_of_environment(variable):
            return Node("*", (ZERO, self._factor(reference)))
        levels = [self._factor(factor) for factor in factors_of(covariates) if factor.variable == variable]
        return self._worked_out(f"C({variable.expression})", Node("/", (ZERO, joined("+", levels))), variable)

    def _column(self, name: str) -> Node:
        return Node(ENVIRONMENT, (), name) if name in self.columns.of_environment else own_property(property_name(name))

    def _arithmetic(self, node: Node) -> Node:
        if node.op == "name":
            return self._column(node.value)
        if not self.columns.compares_text(node):
            return node._replace(args=tuple(map(self._arithmetic, node.args)))
        same = self._same_label(*node.args)
        return same if node.op == "==" else Node("not", (same,))

    def _same_label(self, left: Node, right: Node) -> Node:
        if left.op != "name":
            left, right = right, left
        if left.op != "name":
            return number(label(left.value) == label(right.value))
        if right.op != "name":
            return self.is_level(left.value, label(right.value))

        names = {left.value, right.value}
        if names <= self.columns.texts.difference(self.columns.of_environment):
            return Node("==", (self._column(left.value), self._column(right.value)))
        levels = sorted({label(cell) for name in names for cell in self.columns.cells(name).dropna().unique()})
        both = [Node("*", (self.is_level(left.value, one), self.is_level(right.value, one))) for one in levels]
        return joined("+", both)

    def _keeping_blanks(self, node: Node) -> Node:
        """0 * NaN is NaN, so a blank in the environment stops the run, and is not taken for false."""
        if not node.has(*HIDING_A_BLANK):
            return node
        read = dict.fromkeys(leaf for leaf in node.walk() if leaf.op == ENVIRONMENT)
        return joined("+", [node, *(Node("*", (ZERO, leaf)) for leaf in read)])

    def _worked_out(self, name: str, node: Node, variable: Variable) -> Node:
        if not self._is_of_environment(variable):
            return node
        self.derived[name] = node
        return Node(ENVIRONMENT, (), name)

    def _is_of_environment(self, variable: Variable) -> bool:
        return set(variable.columns) <= set(self.columns.of_environment)


def signed(value: float) -> Node:
    """Adding 0 makes 0 of -0, which a file would not give back."""
    return number(float(value) + 0.0)


def _equals(value: Node, level: str) -> Node:
    """A number never equals a word."""
    as_number = number_of(level)
    return ZERO if np.isnan(as_number) else Node("==", (value, signed(as_number)))


def _piecewise_cubic(x: Node, knots: tuple[float, ...], spline: Array) -> Node:
    """From each knot k to the next, f(k) + u (f'(k) + u (f''(k) / 2 + u f'''(k) / 6)) with u = x - k.

    Measuring from the nearest knot keeps the digits of a far covariate. Outside the knots the curve goes on straight.
    """
    taylor = [splines.derivatives(knots, knots, order) @ spline / scale for order, scale in enumerate((1, 1, 2, 6))]
    at_knots = np.transpose(taylor)
    pieces = [_polynomial(x, knots[0], at_knots[0, :2])]
    pieces += [_polynomial(x, knot, own) for knot, own in zip(knots[:-1], at_knots)]

    curve = _polynomial(x, knots[-1], at_knots[-1, :2])
    for end, piece in zip(reversed(knots), reversed(pieces)):
        curve = Node("if", (Node("<", (x, signed(end))), piece, curve))
    return curve


def _polynomial(x: Node, knot: float, coefficients: Array) -> Node:
    """By Horner's rule."""
    u = Node("+", (x, signed(-knot)))
    polynomial = signed(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        polynomial = Node("+", (signed(coefficient), Node("*", (u, polynomial))))
    return polynomial


def of_tokens(node: Node, tokens: pd.DataFrame) -> Value:
    """An expression of their properties. One that they lack is NaN."""
    return evaluated(node, lambda leaf: np.asarray(tokens.get(leaf.value, np.nan)))


def evaluated(node: Node, look: Callable[[Node], Value]) -> Value:
    """An expression of this module, for many tokens or dates at once. `look` gives a property or a column."""
    if node.op in ("number", "text"):
        return node.value
    if not node.args:
        return look(node)
    with np.errstate(all="ignore"):
        return OPERATIONS[node.op](*(evaluated(arg, look) for arg in node.args))
