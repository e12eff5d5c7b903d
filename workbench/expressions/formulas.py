"""Bound expressions, whose names have become numbers: their algebra, and their value in plain Python.

Beside arithmetic, a bound expression has these nodes:

    op                         what it stands for                                    value
    "constant"                 a number                                              that number
    "place"                    the count of tokens in a place                        the place's number
    "self", "other"            a property of that token                              the property's number
    "self.at", "other.at"      whether that token is in a place                      the place's number
    "count", "total"           a tally over tokens                                   the tally's number
    "own count", "own total"   a tally over the tokens that match this one           the tally's number
    "time"                     the time of the firing
    "timed"                    whether args[0] * time + args[1] > 0 just after now   whether 0 counts as true
    "environment"              its value just after args[0] + time, for the keys     a `Lookup`
                               that are the other args
"""

from __future__ import annotations

import bisect
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias, TypeVar, cast

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.expressions.instants import snapped
from workbench.expressions.syntax import DRAWS, ENVIRONMENT, Node

Value: TypeAlias = float | Array  # for one token, or for many at once

PERSONAL = ("self", "other", "self.at", "other.at", "own count", "own total")  # these differ from token to token
SHARED = ("place", "count", "total")  # these are the same for all
TALLIED = ("count", "total", "own count", "own total")
TIMED = ("timed", ENVIRONMENT)  # these change between events, at moments that can be found

LARGEST_POISSON_MEAN = 1e15

# A truth value is 1.0 or 0.0.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": lambda *terms: functools.reduce(operator.add, terms),
    "*": operator.mul,
    "/": np.divide,
    "%": np.mod,
    "**": np.power,
    "neg": operator.neg,
    "<": lambda a, b: 1.0 * (a < b),
    "<=": lambda a, b: 1.0 * (a <= b),
    ">": lambda a, b: 1.0 * (a > b),
    ">=": lambda a, b: 1.0 * (a >= b),
    "==": lambda a, b: 1.0 * (a == b),
    "!=": lambda a, b: 1.0 * (a != b),
    "and": lambda *tests: 1.0 * functools.reduce(operator.and_, [test != 0 for test in tests]),
    "or": lambda *tests: 1.0 * functools.reduce(operator.or_, [test != 0 for test in tests]),
    "not": lambda test: 1.0 * (test == 0),
    "if": lambda test, yes, no: np.asarray(np.where(test != 0, yes, no))[()],
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos")},
}


@dataclass(frozen=True, eq=False)
class Lookup:
    """Step functions of the date, one for each row of `keys`. Keys that are in no row have the value NaN."""

    keys: Array
    first_lines: Array  # of each step function, and lastly the number of lines
    dates: Array  # from which each line holds. A step function's first line holds before its date too.
    values: Array


def constant(value: float) -> Node:
    return Node("constant", (), float(value))


NO, YES = constant(0), constant(1)


def applied(op: str, *args: Node) -> Node:
    """An operation, worked out now if it can be."""
    if op in OPERATIONS and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(float(OPERATIONS[op](*(arg.value for arg in args))))
    if op in ("*", "/") and args[1] == YES:
        return args[0]
    if op == "*" and args[0] == YES:
        return args[1]
    return Node(op, args)


def product(parts: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(applied, "*"), parts, YES)


def conjunction(tests: Iterable[Node]) -> Node:
    """All of the tests, without those that are always true."""
    needed = [test for test in tests if not (test.op == "constant" and test.value)]
    if NO in needed:
        return NO
    if not needed:
        return YES
    return needed[0] if len(needed) == 1 else Node("and", tuple(needed))


def factors(node: Node) -> Iterator[Node]:
    """What it is the product of: `a * b / c` gives a, b and 1 / c."""
    for part in node.operands("*"):
        if part.op == "/":
            numerator, denominator = part.args
            yield from factors(numerator)
            yield from (applied("/", YES, divisor) for divisor in factors(denominator))
        else:
            yield part


def conjuncts(node: Node) -> Iterator[Node]:
    """The tests that must all hold."""
    return node.operands("and")


def variables(node: Node) -> set[Node]:
    """The leaves that are not constants."""
    return {leaf for leaf in node.walk() if not leaf.args and leaf.op != "constant"}


def values_of(ops: tuple[str, ...], expressions: Iterable[Node]) -> set[int]:
    """The numbers of the places, properties or tallies that nodes of these kinds read."""
    return {node.value for expression in expressions for node in expression.walk() if node.op in ops}


def properties_read(expressions: Iterable[Node]) -> set[int]:
    """Of either token."""
    return values_of(("self", "other"), expressions)


def with_thresholds(node: Node) -> Node:
    """Turn comparisons of time into thresholds, whose moment can be found. No other use of time holds still."""
    changed = node.mapped(_as_threshold)
    if changed.has("time"):
        raise _not_a_threshold()
    return changed


def _as_threshold(node: Node) -> Node:
    """`larger > smaller` is `slope * time + intercept > 0`, where that line is `larger - smaller`."""
    if node.op not in ("<", "<=", ">", ">=") or not node.has("time"):
        return node
    larger, smaller = node.args if node.op in (">", ">=") else node.args[::-1]
    difference = applied("+", larger, applied("neg", smaller))
    return Node("timed", _slope_and_intercept(difference), node.op in ("<=", ">="))


def _slope_and_intercept(node: Node) -> tuple[Node, Node]:
    """Of an expression that is linear in time."""
    op, args, _ = node
    if op == "time":
        return YES, NO
    if not node.has("time"):
        return NO, node
    if op in ("+", "neg"):
        slopes, intercepts = zip(*map(_slope_and_intercept, args))
        return applied(op, *slopes), applied(op, *intercepts)
    if op not in ("*", "/"):
        raise _not_a_threshold()

    line, scale = args
    if op == "*" and not line.has("time"):
        line, scale = scale, line
    if scale.has("time"):
        raise _not_a_threshold()
    slope, intercept = _slope_and_intercept(line)
    return applied(op, slope, scale), applied(op, intercept, scale)


def _not_a_threshold() -> InputError:
    return InputError(
        "Here time and age may only be compared with a threshold, as in self.age >= 2. For a hazard that varies "
        "smoothly with age or time, give it as the hazard, with clock='self.born' or clock='0'. For a cycle, use a "
        "Calendar."
    )


# Each scope has its own way to name the tokens `self` and `other`, such as by an id or by an array of rows.
Me = TypeVar("Me", contravariant=True)
Other = TypeVar("Other", contravariant=True)


class Scope(Protocol[Me, Other]):
    """What an expression can see."""

    def look(self, leaf: Node, me: Me, other: Other, /) -> Value: ...


class ScopeWithDraws(Protocol):
    """What a scope needs besides, if the expression has a random draw."""

    @property
    def random(self) -> np.random.Generator: ...


class ScopeWithTime(Protocol):
    """What a scope needs besides, if the expression has a threshold of time or reads an environment."""

    def after(self, time: float, /) -> bool: ...


class Formula(Protocol):
    """The value of an expression for a token and its partner."""

    def __call__(self, scope: Scope[Me, Other], me: Me, other: Other, /) -> Value: ...


def as_function(node: Node) -> Formula:
    op, args, value = node
    if op == "constant":
        return lambda scope, me, other: value
    if not args:
        return lambda scope, me, other: scope.look(node, me, other)

    parts = [as_function(arg) for arg in args]
    if op == "timed":
        return _threshold_formula(parts[0], parts[1], or_equal=value)
    if op == ENVIRONMENT:
        return _environment_formula(value, parts[0], parts[1:])
    if op in DRAWS:
        return _draw_formula(op, parts)
    operation = OPERATIONS[op]
    return lambda scope, me, other: operation(*[part(scope, me, other) for part in parts])


def _threshold_formula(slope_of: Formula, intercept_of: Formula, or_equal: bool) -> Formula:
    def holds(scope: Scope[Me, Other], me: Me, other: Other) -> float:
        slope = slope_of(scope, me, other)
        intercept = intercept_of(scope, me, other)
        if slope == 0:
            return float(intercept >= 0 if or_equal else intercept > 0)
        if np.isnan(slope + intercept):
            return 0.0
        # A rising line is positive after it crosses 0, and a falling one before.
        has_crossed = cast(ScopeWithTime, scope).after(float(snapped(float(-intercept / slope))))
        return float(has_crossed == (slope > 0))

    return holds


def _environment_formula(lookup: Lookup, date_of: Formula, keys_of: list[Formula]) -> Formula:
    def read(scope: Scope[Me, Other], me: Me, other: Other) -> float:
        date = float(date_of(scope, me, other))
        keys = [key_of(scope, me, other) for key_of in keys_of]
        rows = np.flatnonzero((lookup.keys == keys).all(axis=1))
        if not (len(rows) and np.isfinite(date)):
            return np.nan

        def lies_ahead(line: int) -> bool:
            return not cast(ScopeWithTime, scope).after(float(lookup.dates[line]) - date)

        # The search has to ask about the next line, which so becomes a threshold.
        first, end = lookup.first_lines[rows[0] : rows[0] + 2]
        later_lines_begun = bisect.bisect_left(range(first + 1, end), True, key=lies_ahead)
        return float(lookup.values[first + later_lines_begun])

    return read


def _draw_formula(distribution: str, parameters: list[Formula]) -> Formula:
    def draw(scope: Scope[Me, Other], me: Me, other: Other) -> Value:
        rng = cast(ScopeWithDraws, scope).random
        values = [parameter(scope, me, other) for parameter in parameters]
        return _drawn(rng, distribution, values, shape=getattr(me, "shape", ()))

    return draw


def _drawn(rng: np.random.Generator, distribution: str, parameters: list[Value], shape: tuple[int, ...]) -> Value:
    """NaN for parameters that give no distribution."""
    valid = _are_valid(distribution, parameters[0], parameters[-1])
    safe = [np.where(valid, parameter, 1.0) for parameter in parameters]
    values = rng.random(shape) < safe[0] if distribution == "bernoulli" else getattr(rng, distribution)(*safe, shape)
    return np.where(valid, values, np.nan)[()]


def _are_valid(distribution: str, first: Value, last: Value) -> Array:
    """Where there is one parameter, it is both `first` and `last`."""
    are_finite = np.isfinite(first + last)
    if distribution == "uniform":
        return are_finite & (first <= last)
    if distribution == "gamma":
        return are_finite & (first > 0) & (last >= 0)
    largest = {"bernoulli": 1.0, "poisson": LARGEST_POISSON_MEAN}.get(distribution, np.inf)
    return are_finite & (last >= 0) & (last <= largest)
