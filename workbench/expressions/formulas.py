"""Bound expressions, whose names have become numbers: their algebra, and their value in plain Python.

Beside arithmetic they have "constant", "place" (a count), "self" and "other" (a property), "self.at" and "other.at",
"count" and "total" (of a tally; "own count" and "own total" where it is keyed to the token), "time", and "timed":
whether `args[0] * time + args[1]` is positive just after now.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from workbench.common.errors import InputError
from workbench.expressions.instants import snapped
from workbench.expressions.syntax import DRAWS, Node

PERSONAL = ("self", "other", "self.at", "other.at", "own count", "own total")
SHARED = ("place", "count", "total")

OPERATIONS: dict[str, Callable[..., Any]] = {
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


def constant(value: float) -> Node:
    return Node("constant", (), float(value))


NO, YES = constant(0), constant(1)


def applied(op: str, *args: Node) -> Node:
    """An operation, worked out now if it can be."""
    if op in OPERATIONS and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op](*(arg.value for arg in args)))
    if op in ("*", "/") and YES in args[op == "/" :]:
        return args[args[1] != YES]
    return Node(op, args)


def product(parts: list[Node]) -> Node:
    return functools.reduce(functools.partial(applied, "*"), parts, YES)


def conjunction(parts: list[Node]) -> Node:
    parts = [part for part in parts if part.op != "constant" or not part.value]
    return NO if NO in parts else Node("and", tuple(parts)) if len(parts) > 1 else parts[0] if parts else YES


def factors(node: Node) -> Iterator[Node]:
    if node.op == "*":
        for arg in node.args:
            yield from factors(arg)
    elif node.op == "/":
        yield from factors(node.args[0])
        yield from (applied("/", YES, part) for part in factors(node.args[1]))
    else:
        yield node


def conjuncts(node: Node) -> Iterator[Node]:
    if node.op == "and":
        for arg in node.args:
            yield from conjuncts(arg)
    else:
        yield node


def with_thresholds(node: Node) -> Node:
    """Turn comparisons of time into thresholds, whose moment can be found. No other use of time holds still."""

    def change(part: Node) -> Node:
        if part.op not in ("<", "<=", ">", ">=") or not part.has("time"):
            return part
        larger, smaller = part.args if part.op[0] == ">" else part.args[::-1]
        return Node("timed", _line(applied("+", larger, applied("neg", smaller))), "=" in part.op)

    changed = node.mapped(change)
    if changed.has("time"):
        raise _not_a_threshold()
    return changed


def _line(node: Node) -> tuple[Node, Node]:
    """The slope and the intercept of an expression that is linear in time."""
    op, args, _ = node
    if op == "time" or not node.has("time"):
        return (YES, NO) if op == "time" else (NO, node)
    if op in ("+", "neg"):
        slopes, intercepts = zip(*map(_line, args))
        return applied(op, *slopes), applied(op, *intercepts)
    if op == "*" and not args[0].has("time"):
        args = args[::-1]
    if op not in ("*", "/") or args[1].has("time"):
        raise _not_a_threshold()
    slope, intercept = _line(args[0])
    return applied(op, slope, args[1]), applied(op, intercept, args[1])


def _not_a_threshold() -> InputError:
    return InputError(
        "Here time and age may only be compared with a threshold, as in self.age >= 2. For a hazard that varies "
        "smoothly with age or time, give it as the hazard, with clock='self.born' or clock='0'. For a cycle, use a "
        "Calendar."
    )


class Scope(Protocol):
    """What an expression can see."""

    @property
    def random(self) -> np.random.Generator: ...

    def look(self, leaf: Node, me: Any, other: Any) -> Any: ...

    def after(self, time: float) -> bool: ...


Formula = Callable[[Any, Any, Any], Any]  # a scope, the token and the other token, to a value


def as_function(node: Node) -> Formula:
    op, value, parts = node.op, node.value, [as_function(arg) for arg in node.args]
    if op == "constant":
        return lambda scope, me, other: value
    if not parts:
        return lambda scope, me, other: scope.look(node, me, other)
    if op == "timed":
        return lambda scope, me, other: _timed(scope, parts[0](scope, me, other), parts[1](scope, me, other), value)
    if op in DRAWS:
        return lambda scope, me, other: _drawn(
            scope.random, op, [part(scope, me, other) for part in parts], np.shape(me)
        )
    operation = OPERATIONS[op]
    return lambda scope, me, other: operation(*[part(scope, me, other) for part in parts])


def _timed(scope: Scope, slope: float, intercept: float, or_equal: bool) -> float:
    if not slope or np.isnan(slope + intercept):
        return float(slope == 0 and (intercept >= 0 if or_equal else intercept > 0))
    return float(scope.after(float(snapped(-intercept / slope))) == (slope > 0))


def _drawn(rng: np.random.Generator, name: str, args: list[Any], shape: tuple[int, ...]) -> Any:
    """NaN for parameters that give no distribution."""
    first, last = args[0], args[-1]
    valid = np.isfinite(first + last) & {"uniform": first <= last, "gamma": (first > 0) & (last >= 0)}.get(
        name, last >= 0
    )
    valid &= last <= {"bernoulli": 1.0, "poisson": 1e15}.get(name, np.inf)
    safe = [np.where(valid, arg, 1.0) for arg in args]
    values = rng.random(shape) < safe[0] if name == "bernoulli" else getattr(rng, name)(*safe, shape)
    return np.where(valid, values, np.nan)[()]
