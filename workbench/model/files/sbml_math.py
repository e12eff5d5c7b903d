"""SBML's mathematics in the expression language of nets."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.expressions.formulas import OPERATIONS
from workbench.expressions.syntax import MOST_DEPTH, ONE, ZERO, Node, joined, number

if TYPE_CHECKING:
    from libsbml import ASTNode, Model

Lookup = Callable[[str], Node]  # what a symbol stands for
MOST_NESTING = 2 * MOST_DEPTH
MOST_TERMS = 200_000  # of one formula, with its functions written out
TIME = "the time"  # what is looked up for that symbol; no identifier has a space
UNDEFINED = Node("/", (ZERO, ZERO))
PROBED_COUNTS = np.append(np.arange(1000.0), np.round(np.geomspace(1e3, 1e15, 200)))  # at which a law's sign is tried

# libSBML's own pi and e have only seven digits. Avogadro's number is the one that Level 3 fixes.
CONSTANTS = {
    "CONSTANT_PI": math.pi,
    "CONSTANT_E": math.e,
    "CONSTANT_TRUE": 1,
    "CONSTANT_FALSE": 0,
    "NAME_AVOGADRO": 6.02214179e23,
}
RELATIONS = {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}
FUNCTIONS = {"LN": "log", "CEILING": "ceil", "EXP": "exp", "ABS": "abs", "FLOOR": "floor", "SIN": "sin", "COS": "cos"}
RECIPROCALS = {"SEC": "COS", "CSC": "SIN", "COT": "TAN", "SECH": "COSH", "CSCH": "SINH", "COTH": "TANH"}
OF_CONSTANTS: dict[str, Callable[[float], float]] = {  # nets lack these, so they are worked out when read
    "FACTORIAL": lambda n: math.gamma(n + 1),
    "ARCSIN": math.asin,
    "ARCCOS": math.acos,
    "ARCTAN": math.atan,
    "ARCSINH": math.asinh,
    "ARCCOSH": math.acosh,
    "ARCTANH": math.atanh,
}


class Translator:
    """`constant` gives the value of an expression that holds no species, and otherwise NaN."""

    def __init__(self, model: Model, constant: Callable[[Node], float]) -> None:
        self.model = model
        self.constant = constant
        self._terms = 0  # of the outermost formula, so far
        self._depth = 0

    def expression(self, math_ml: ASTNode, lookup: Lookup) -> Node:
        self._terms = self._terms + 1 if self._depth else 0
        if self._terms > MOST_TERMS or self._depth > MOST_NESTING:
            raise InputError("It is defined in terms of itself, or is too large once written out.")
        self._depth += 1
        try:
            return self._translated(math_ml, lookup)
        finally:
            self._depth -= 1

    def _translated(self, node: ASTNode, lookup: Lookup) -> Node:
        kind = _kinds().get(node.getType(), "")
        if kind == "NAME":
            return lookup(node.getName())
        if kind == "NAME_TIME":
            return lookup(TIME)
        if kind in CONSTANTS:
            # Level 1 reserves none of these names, though libSBML reads them as constants.
            is_redefined = self.model.getLevel() == 1 and self._defines(node.getName())
            return lookup(node.getName()) if is_redefined else number(CONSTANTS[kind])
        if node.isNumber() and math.isfinite(node.getValue()):
            return number(node.getValue())

        children = [node.getChild(index) for index in range(node.getNumChildren())]
        if kind == "FUNCTION":
            return self._call(node.getName(), children, lookup)
        args = tuple(self.expression(child, lookup) for child in children)
        found = self._operation(kind.removeprefix("FUNCTION_"), args)
        if found is None:
            what = str(node.getValue()) if node.isNumber() else kind.rpartition("_")[2].lower()
            raise InputError(f"{what or node.getName()!r} cannot be run exactly.")
        return found

    def _defines(self, name: str) -> bool:
        return bool(self.model.getParameter(name) or self.model.getSpecies(name) or self.model.getCompartment(name))

    def _call(self, name: str, arguments: list[ASTNode], lookup: Lookup) -> Node:
        function = self.model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            raise InputError(f"The model defines no function {name!r} of {len(arguments)} arguments.")
        given = {function.getArgument(index).getName(): argument for index, argument in enumerate(arguments)}

        def within(symbol: str) -> Node:
            return self.expression(given[symbol], lookup) if symbol in given else lookup(symbol)

        return self.expression(function.getBody(), within)

    def _operation(self, kind: str, args: tuple[Node, ...]) -> Node | None:
        found = _of_any_number(kind, args)
        if found is None and len(args) == 2:
            found = _of_two(kind, *args)
        if found is None and len(args) == 1:
            found = _of_one(kind, args[0]) or self._of_a_constant(kind, args[0])
        return found

    def _of_a_constant(self, kind: str, argument: Node) -> Node | None:
        value = self.constant(argument)
        try:
            if kind.startswith("ARC") and kind.removeprefix("ARC") in RECIPROCALS:  # arcsec(x) = arccos(1 / x)
                kind = "ARC" + RECIPROCALS[kind.removeprefix("ARC")]
                value = 1 / value
            value = OF_CONSTANTS[kind](value)
        except (KeyError, ArithmeticError, ValueError):
            return None
        return number(value) if math.isfinite(value) else None


@functools.cache
def _kinds() -> dict[int, str]:
    """A node is told by its type, since a symbol such as time can bear any name."""
    import libsbml

    return {getattr(libsbml, name): name.removeprefix("AST_") for name in dir(libsbml) if name.startswith("AST_")}


def _of_any_number(kind: str, args: tuple[Node, ...]) -> Node | None:
    if kind == "PLUS":
        terms: list[Node] = []
        for arg in args:  # libSBML nests a long sum, which would be too deep to parse
            terms += arg.args if arg.op == "+" else [arg]
        return joined("+", terms)
    if kind == "TIMES":
        return joined("*", args)
    if kind in ("LOGICAL_AND", "LOGICAL_OR"):
        return joined(kind.removeprefix("LOGICAL_").lower(), args)
    if kind == "LOGICAL_XOR":  # an odd number are true
        how_many = joined("+", [Node("!=", (arg, ZERO)) for arg in args])
        return Node("%", (how_many, number(2)))
    if kind.startswith("RELATIONAL_"):
        relation = RELATIONS[kind.removeprefix("RELATIONAL_")]
        return joined("and", [Node(relation, pair) for pair in itertools.pairwise(args)])
    if kind in ("MIN", "MAX") and args:
        return Node(kind.lower(), args) if len(args) > 1 else args[0]
    if kind == "PIECEWISE":  # value, test, value, test, ..., and perhaps a value for otherwise
        result = args[-1] if len(args) % 2 else UNDEFINED
        for value, test in reversed(list(zip(args[::2], args[1::2]))):
            result = Node("if", (test, value, result))
        return result
    return None


def _of_two(kind: str, a: Node, b: Node) -> Node | None:
    """For a root or a logarithm, `a` is the degree or the base."""
    ratio = Node("/", (a, b))
    towards_zero = Node("if", (Node("<", (ratio, ZERO)), Node("ceil", (ratio,)), Node("floor", (ratio,))))
    in_base = Node("/", (Node("log", (b,)), Node("log", (a,))))
    return {
        "MINUS": _minus(a, b),
        "DIVIDE": ratio,
        "POWER": Node("**", (a, b)),
        "ROOT": Node("**", (b, Node("/", (ONE, a)))),
        "LOG": Node("log10", (b,)) if a == number(10) else in_base,
        "QUOTIENT": towards_zero,
        "REM": _minus(a, Node("*", (b, towards_zero))),
        "LOGICAL_IMPLIES": Node("or", (Node("not", (a,)), b)),
    }.get(kind)


def _of_one(kind: str, x: Node) -> Node | None:
    if kind in FUNCTIONS:
        return Node(FUNCTIONS[kind], (x,))
    if kind in RECIPROCALS and (reciprocal := _of_one(RECIPROCALS[kind], x)):
        return Node("/", (ONE, reciprocal))

    two = number(2)
    rising = Node("exp", (x,))
    falling = Node("exp", (Node("neg", (x,)),))
    return {
        "MINUS": Node("neg", (x,)),
        "LOGICAL_NOT": Node("not", (x,)),
        "TAN": Node("/", (Node("sin", (x,)), Node("cos", (x,)))),
        "SINH": Node("/", (_minus(rising, falling), two)),
        "COSH": Node("/", (Node("+", (rising, falling)), two)),
        # 1 - 2 / (exp(2x) + 1), which stays finite for any x
        "TANH": _minus(ONE, Node("/", (two, Node("+", (Node("**", (rising, two)), ONE))))),
    }.get(kind)


def _minus(a: Node, b: Node) -> Node:
    return joined("+", [a, Node("neg", (b,))])


def value_of(node: Node, values: Callable[[str], float | Array]) -> Array:
    """Of an expression in numbers and names, where `values` gives those of the names."""
    with np.errstate(all="ignore"):
        if node.op in ("number", "name"):
            return np.asarray(node.value if node.op == "number" else values(node.value), dtype=float)
        return np.asarray(OPERATIONS[node.op](*(value_of(arg, values) for arg in node.args)))


def is_net_rate(law: Node, parameters: Mapping[str, float]) -> bool:
    """Whether a subtraction may turn it negative, as in `k1 * A - k2 * B`, and not as in `k * A * (A - 1)`."""
    factors_by_species: dict[frozenset[str], list[Node]] = {}
    for factor in law.operands("*", "/"):  # a divisor bears on the sign as a factor does
        names = frozenset(node.value for node in factor.walk() if node.op == "name")
        factors_by_species.setdefault(names.difference(parameters), []).append(factor)

    for species, factors in factors_by_species.items():
        if not any(factor.has("neg") and factor.op not in ("exp", "abs") for factor in factors):
            continue
        if len(species) > 1:
            return True
        values = value_of(joined("*", factors), lambda name: parameters.get(name, PROBED_COUNTS))
        if (values < 0).any():
            return True
    return False
