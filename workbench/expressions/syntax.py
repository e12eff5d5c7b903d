"""The expression language as a tree, and back to text. Text is only ever parsed, never run."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from workbench.common.errors import InputError, unknown

MOST_CHARACTERS, MOST_DEPTH = 5_000_000, 100
FUNCTIONS = dict.fromkeys(["exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos"], 1) | {
    "min": 0,
    "max": 0,
}
DRAWS = {"uniform": 2, "normal": 2, "lognormal": 2, "gamma": 2, "exponential": 1, "poisson": 1, "bernoulli": 1}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
WORDS = ("and", "or", "not", "if", "else", "time", "true", "false", "True", "False", "self", "other")
STRENGTH = {
    "if": 1,
    "or": 2,
    "and": 3,
    "not": 4,
    **dict.fromkeys(COMPARISONS, 5),
    "+": 6,
    "*": 7,
    "/": 7,
    "%": 7,
    "neg": 8,
    "**": 9,
}
PLAIN_NAME = r"[^\W\d]\w*(?:\.\w+)*"
QUOTED_NAME = r"`(?:[^`]|``)++`"  # a backtick in the name is doubled
TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<property>(?:self|other)\.(?:{QUOTED_NAME}|{PLAIN_NAME}))|(?P<name>{PLAIN_NAME}|{QUOTED_NAME})"
    r"""|(?P<text>'(?:[^']|'')*'|"[^"]*")|(?P<mark>\*\*|[<>=!]=|[-+*/%^<>(),\[\]])|(?P<end>\Z))"""
)


class Node(NamedTuple):
    """`value` is a number, a text, a name, or a tuple of places. That of "self" and "other" names a property."""

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    def __str__(self) -> str:
        return _written(self, 0)

    def walk(self) -> Iterator[Node]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def has(self, *ops: str) -> bool:
        return any(node.op in ops for node in self.walk())

    def mapped(self, change: Callable[[Node], Node]) -> Node:
        """The tree with `change` applied from the leaves up."""
        return change(self._replace(args=tuple(arg.mapped(change) for arg in self.args)))


def number(value: float) -> Node:
    return Node("neg", (number(-value),)) if value < 0 else Node("number", (), float(value))


ZERO, ONE = number(0), number(1)


def joined(op: str, parts: Iterable[Node]) -> Node:
    """A sum, product or conjunction, without the parts that change nothing."""
    idle = ZERO if op in ("+", "or") else ONE
    kept = [part for part in parts if part != idle]
    while op == "*" and len(kept) > 2:
        kept[:2] = [Node(op, tuple(kept[:2]))]
    return Node(op, tuple(kept)) if len(kept) > 1 else kept[0] if kept else idle


def added(amounts: Sequence[Node]) -> Node:
    """A sum, worked out if it is all numbers."""
    if all(amount.op == "number" for amount in amounts):
        return number(sum(amount.value for amount in amounts))
    return joined("+", amounts)


def parse(source: Any, what: str = "An expression") -> Node:
    if isinstance(source, Node):
        return source
    if isinstance(source, numbers.Real) and abs(source) < 1e308:  # type: ignore[operator]
        return number(float(source))
    if not isinstance(source, str) or len(source) > MOST_CHARACTERS:
        raise InputError(
            f"{what} must be a finite number, or text of at most {MOST_CHARACTERS:,} characters such as 'beta * I', "
            f"not {str(source)[:60]!r}."
        )
    try:
        return _Parser(source).whole()
    except InputError as error:
        raise InputError(f"{what}, {source[:100]!r}, cannot be read. {error}") from None


class _Parser:
    """Pratt's method. The grammar is Python's arithmetic, with ^ also for a power."""

    def __init__(self, source: str) -> None:
        self.source, self.position, self.depth, self.kind, self.text = source, 0, 0, "", ""
        self.take()

    def whole(self) -> Node:
        tree = self.expression(0)
        if self.kind != "end":
            raise self.surprise()
        return tree

    def take(self) -> str:
        taken, match = self.text, TOKEN.match(self.source, self.position)
        if match is None:
            rest = self.source[self.position :].lstrip()
            hint = {"=": " Compare with ==.", "&": " Write 'and'.", "|": " Write 'or'."}.get(rest[0], "")
            raise InputError(f"There is a stray {rest[0]!r} at character {len(self.source) - len(rest) + 1}.{hint}")
        self.kind, self.position = str(match.lastgroup), match.end()
        self.text = match[self.kind]
        return taken

    def skip(self, text: str) -> bool:
        return self.text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.skip(text):
            raise self.surprise(f" {text!r} is needed.")

    def surprise(self, hint: str = "") -> InputError:
        where = f"{self.text!r} at character {self.position - len(self.text) + 1} is out of place."
        return InputError(("It ends too soon." if self.kind == "end" else where) + hint)

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise InputError(f"It nests more than {MOST_DEPTH} deep.")

    def expression(self, least: int) -> Node:
        depth = self.depth
        self.deeper()
        tree = self.operand()
        while STRENGTH.get(op := self.operator(), 0) > least and op not in ("not", "neg"):
            self.deeper()
            tree = self.continued(tree, op)
        self.depth = depth
        return tree

    def operator(self) -> str:
        return {"-": "+", "^": "**"}.get(self.text, self.text)

    def continued(self, left: Node, op: str) -> Node:
        parts = [left]
        if op in ("+", "and", "or"):
            while self.operator() == op:
                negated, part = self.take() == "-", self.expression(STRENGTH[op])
                parts.append(Node("neg", (part,)) if negated else part)
            return Node(op, tuple(parts))
        if op in COMPARISONS:
            tests = []
            while self.text in COMPARISONS:
                op, right = self.take(), self.expression(STRENGTH["<"])
                tests.append(Node(op, (left, left := right)))
            return joined("and", tests)
        self.take()
        if op == "if":
            condition = self.expression(STRENGTH["if"])
            self.expect("else")
            return Node("if", (condition, left, self.expression(0)))
        return Node(op, (left, self.expression(STRENGTH["*"] if op == "**" else STRENGTH[op])))

    def operand(self) -> Node:
        if self.skip("("):
            inner = self.expression(0)
            self.expect(")")
            return inner
        if self.skip("+"):
            return self.expression(STRENGTH["neg"])
        if self.text in ("-", "not"):
            op = "neg" if self.take() == "-" else "not"
            return Node(op, (self.expression(STRENGTH[op]),))
        if self.kind in ("mark", "end") or self.text in ("and", "or", "if", "else", "self", "other"):
            raise self.surprise()
        kind, text = self.kind, self.take()
        if self.skip("("):
            return self.call(text)
        if kind == "number" and math.isinf(float(text)):
            raise InputError(f"{text[:30]} is too large.")
        if kind == "number" or text in ("true", "false", "True", "False"):
            return number(float(text) if kind == "number" else text.lower() == "true")
        if kind == "property":
            return Node(text.partition(".")[0], (), _unquoted(text.partition(".")[2]))
        return Node("time") if text == "time" else Node(kind, (), _unquoted(text))

    def call(self, name: str) -> Node:
        if name in ("count", "total", "self.at", "other.at"):
            places = self.places()
            args = (self.expression(0),) if name in ("count", "total") and self.skip(",") else ()
            if name == "total" and not args:
                raise InputError("total needs a place and a quantity, as in total(adult, other.mass).")
            self.expect(")")
            return Node(name, args, places)
        if name not in FUNCTIONS | DRAWS:
            raise unknown("function", name, [*FUNCTIONS, *DRAWS, "count", "total", "self.at", "other.at"])
        found = [self.expression(0)]
        while self.skip(","):
            found.append(self.expression(0))
        self.expect(")")
        needed = (FUNCTIONS | DRAWS)[name]
        if len(found) != needed if needed else len(found) < 2:
            raise InputError(f"{name} takes {needed or 'at least 2'} arguments, not {len(found)}.")
        return Node(name, tuple(found))

    def places(self) -> tuple[str, ...]:
        several, names = self.skip("["), list[str]()
        while not names or (several and self.skip(",")):
            if self.kind not in ("name", "text"):
                raise self.surprise(" A place is needed.")
            names.append(_unquoted(self.take()))
        if several:
            self.expect("]")
        return tuple(dict.fromkeys(names))


def _unquoted(text: str) -> str:
    quote = text[0]
    return text[1:-1].replace(2 * quote, quote) if quote in "'\"`" else text


def quoted(name: str) -> str:
    """A name as an expression must write it."""
    if re.fullmatch(PLAIN_NAME, name) and name.partition(".")[0] not in WORDS:
        return name
    return "`" + name.replace("`", "``") + "`"


def _written(node: Node, least: int) -> str:
    """In brackets, unless it binds more tightly than `least`."""
    op, args, _ = node
    if op not in STRENGTH:
        return _written_atom(node)
    strength = STRENGTH[op]
    if op == "if":
        text = f"{_written(args[1], strength)} if {_written(args[0], strength)} else {_written(args[2], 0)}"
    elif op in ("neg", "not"):
        text = ("-" if op == "neg" else "not ") + _written(args[0], strength)
    else:
        text = _written(args[0], strength - (op in ("*", "/", "%")))
        for arg in args[1:]:
            minus = op == "+" and arg.op == "neg"
            text += f" {'-' if minus else op} {_written(arg.args[0] if minus else arg, strength)}"
    return text if strength > least else f"({text})"


def _written_atom(node: Node) -> str:
    op, args, value = node
    if op == "number":
        return repr(value).removesuffix(".0")
    if op == "text":
        return "'" + value.replace("'", "''") + "'"
    if op in ("name", "self", "other", "time"):
        return op if op == "time" else quoted(value) if op == "name" else f"{op}.{quoted(value)}"
    places = [] if value is None else [quoted(value[0]) if len(value) == 1 else f"[{', '.join(map(quoted, value))}]"]
    return f"{op}({', '.join([*places, *map(str, args)])})"
