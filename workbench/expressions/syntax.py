"""The expression language as a tree, from text and back to text. Text is only ever parsed, never run."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from workbench.common.errors import InputError, unknown

MOST_CHARACTERS = 5_000_000
MOST_DEPTH = 100

# How many arguments each takes. None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(["exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos"], 1),
    "min": None,
    "max": None,
}
DRAWS = {"uniform": 2, "normal": 2, "lognormal": 2, "gamma": 2, "exponential": 1, "poisson": 1, "bernoulli": 1}
TALLIES = ("count", "total")
PLACE_FUNCTIONS = (*TALLIES, "self.at", "other.at")  # their first argument lists places
ENVIRONMENT = "environment"

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TRUTH_VALUES = ("true", "false", "True", "False")
KEYWORDS = ("and", "or", "not", "if", "else", "time", *TRUTH_VALUES, "self", "other")
PRECEDENCE = {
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
SYMBOL = re.compile(
    r"\s*(?:"
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<property>(?:self|other)\.(?:{QUOTED_NAME}|{PLAIN_NAME}))"
    rf"|(?P<name>{PLAIN_NAME}|{QUOTED_NAME})"
    r"""|(?P<text>'(?:[^']|'')*'|"[^"]*")"""
    r"|(?P<mark>\*\*|[<>=!]=|[-+*/%^<>(),\[\]])"
    r"|(?P<end>\Z)"
    r")"
)
HINTS_FOR_STRAYS = {"=": " Compare with ==.", "&": " Write 'and'.", "|": " Write 'or'."}


class Node(NamedTuple):
    """An operation on `args`, or a leaf. `a - b` is the sum of `a` and "neg" `b`; "if" has its test first.

    op                                        value
    "number", "text", "name"                  that number, text or name
    "self", "other"                           the name of a property of that token
    "count", "total", "self.at", "other.at"   a tuple of places
    "environment"                             the name of a column of the transition's environment
    """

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

    def operands(self, *ops: str) -> Iterator[Node]:
        """What a chain of these operations joins, however it is bracketed: a, b and c for "*" in `a * (b * c)`."""
        if self.op in ops:
            for arg in self.args:
                yield from arg.operands(*ops)
        else:
            yield self

    def with_places(self, new_names: Callable[[str], Iterable[str]]) -> Node:
        """This node alone, with each place that it lists replaced by one or more."""
        if self.op not in PLACE_FUNCTIONS:
            return self
        places = (new for old in self.value for new in new_names(old))
        return self._replace(value=tuple(dict.fromkeys(places)))


def number(value: float) -> Node:
    if value < 0:
        return Node("neg", (number(-value),))
    return Node("number", (), float(value))


ZERO, ONE = number(0), number(1)


def own_property(name: str) -> Node:
    """`self.name`."""
    return Node("self", (), name)


def joined(op: str, parts: Iterable[Node]) -> Node:
    """The parts joined by "+", "*", "and" or "or", without those that change nothing."""
    identity = ZERO if op in ("+", "or") else ONE
    kept = [part for part in parts if part != identity]
    if not kept:
        return identity
    while op == "*" and len(kept) > 2:  # a product has two arguments
        kept[:2] = [Node(op, tuple(kept[:2]))]
    return kept[0] if len(kept) == 1 else Node(op, tuple(kept))


def added(amounts: Sequence[Node]) -> Node:
    """A sum, worked out if it is all numbers."""
    if all(amount.op == "number" for amount in amounts):
        return number(sum(amount.value for amount in amounts))
    return joined("+", amounts)


def parse(source: object, what: str = "An expression") -> Node:
    """The tree of a text or a number. `what` begins the message of an error."""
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
    """Pratt's method. The grammar is Python's arithmetic, with ^ also for a power.

    It looks one symbol ahead: `text` is the next symbol, and `kind` the group of `SYMBOL` that matched it.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.position = 0
        self.depth = 0
        self.kind = ""
        self.text = ""
        self.take()

    def whole(self) -> Node:
        tree = self.expression(0)
        if self.kind != "end":
            raise self.out_of_place()
        return tree

    def take(self) -> str:
        """Move past the next symbol, and return it."""
        taken = self.text
        match = SYMBOL.match(self.source, self.position)
        if match is None:
            rest = self.source[self.position :].lstrip()
            hint = HINTS_FOR_STRAYS.get(rest[0], "")
            raise InputError(f"There is a stray {rest[0]!r} at character {len(self.source) - len(rest) + 1}.{hint}")
        self.kind = str(match.lastgroup)
        self.text = match[self.kind]
        self.position = match.end()
        return taken

    def accept(self, text: str) -> bool:
        """Move past the next symbol if it is this one."""
        if self.text != text:
            return False
        self.take()
        return True

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.out_of_place(f" {text!r} is needed.")

    def out_of_place(self, hint: str = "") -> InputError:
        if self.kind == "end":
            return InputError(f"It ends too soon.{hint}")
        return InputError(f"{self.text!r} at character {self.position - len(self.text) + 1} is out of place.{hint}")

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise InputError(f"It nests more than {MOST_DEPTH} deep.")

    def expression(self, precedence: int) -> Node:
        """An operand, with all the operators after it that bind more tightly than `precedence`."""
        depth = self.depth
        self.descend()
        tree = self.operand()
        while self.next_binds_tighter(precedence):
            self.descend()
            tree = self.operation(tree)
        self.depth = depth
        return tree

    def next_operator(self) -> str:
        return {"-": "+", "^": "**"}.get(self.text, self.text)

    def next_binds_tighter(self, precedence: int) -> bool:
        op = self.next_operator()
        return op not in ("not", "neg") and PRECEDENCE.get(op, 0) > precedence

    def operation(self, left: Node) -> Node:
        op = self.next_operator()
        if op in ("+", "and", "or"):
            return self.chain(left, op)
        if op in COMPARISONS:
            return self.comparisons(left)

        self.take()
        if op == "if":
            condition = self.expression(PRECEDENCE["if"])
            self.expect("else")
            return Node("if", (condition, left, self.expression(0)))
        # Powers group from the right, and an exponent may have a sign.
        right = self.expression(PRECEDENCE["*"] if op == "**" else PRECEDENCE[op])
        return Node(op, (left, right))

    def chain(self, first: Node, op: str) -> Node:
        """One node for all of `a + b - c`, so that a long sum is not a deep tree."""
        parts = [first]
        while self.next_operator() == op:
            is_subtracted = self.take() == "-"
            part = self.expression(PRECEDENCE[op])
            parts.append(Node("neg", (part,)) if is_subtracted else part)
        return Node(op, tuple(parts))

    def comparisons(self, left: Node) -> Node:
        """`a < b < c` is `a < b and b < c`."""
        tests = []
        while self.text in COMPARISONS:
            op = self.take()
            right = self.expression(PRECEDENCE[op])
            tests.append(Node(op, (left, right)))
            left = right
        return joined("and", tests)

    def operand(self) -> Node:
        if self.accept("("):
            inner = self.expression(0)
            self.expect(")")
            return inner
        if self.accept("+"):
            return self.expression(PRECEDENCE["neg"])
        if self.accept("-"):
            return Node("neg", (self.expression(PRECEDENCE["neg"]),))
        if self.accept("not"):
            return Node("not", (self.expression(PRECEDENCE["not"]),))
        if self.kind in ("mark", "end") or self.text in ("and", "or", "if", "else", "self", "other"):
            raise self.out_of_place()

        kind = self.kind
        text = self.take()
        if not self.accept("("):
            return _leaf(kind, text)
        if text == ENVIRONMENT:
            column = self.name("A column of the environment is needed.")
            self.expect(")")
            return Node(ENVIRONMENT, (), column)
        return self.call_on_places(text) if text in PLACE_FUNCTIONS else self.call(text)

    def call(self, name: str) -> Node:
        functions = {**FUNCTIONS, **DRAWS}
        if name not in functions:
            raise unknown("function", name, [*functions, *PLACE_FUNCTIONS])
        args = [self.expression(0)]
        while self.accept(","):
            args.append(self.expression(0))
        self.expect(")")

        needed = functions[name]
        if needed is None and len(args) < 2:
            raise InputError(f"{name} takes at least 2 arguments, not {len(args)}.")
        if needed is not None and len(args) != needed:
            raise InputError(f"{name} takes {needed} arguments, not {len(args)}.")
        return Node(name, tuple(args))

    def call_on_places(self, name: str) -> Node:
        places = self.places()
        args: tuple[Node, ...] = ()
        if name in TALLIES and self.accept(","):
            args = (self.expression(0),)
        if name == "total" and not args:
            raise InputError("total needs a place and a quantity, as in total(adult, other.mass).")
        self.expect(")")
        return Node(name, args, places)

    def places(self) -> tuple[str, ...]:
        """One place, or several in square brackets."""
        if not self.accept("["):
            return (self.place(),)
        names = [self.place()]
        while self.accept(","):
            names.append(self.place())
        self.expect("]")
        return tuple(dict.fromkeys(names))

    def place(self) -> str:
        return self.name("A place is needed.")

    def name(self, hint: str) -> str:
        if self.kind not in ("name", "text"):
            raise self.out_of_place(f" {hint}")
        return _unquoted(self.take())


def _leaf(kind: str, text: str) -> Node:
    if kind == "number":
        if math.isinf(float(text)):
            raise InputError(f"{text[:30]} is too large.")
        return number(float(text))
    if kind == "property":
        token, _, name = text.partition(".")
        return Node(token, (), _unquoted(name))
    if text in TRUTH_VALUES:
        return ONE if text.lower() == "true" else ZERO
    if text == "time":
        return Node("time")
    return Node(kind, (), _unquoted(text))


def _unquoted(text: str) -> str:
    quote = text[0]
    return text[1:-1].replace(2 * quote, quote) if quote in "'\"`" else text


def quoted(name: str) -> str:
    """A name as an expression must write it."""
    if re.fullmatch(PLAIN_NAME, name) and name.partition(".")[0] not in KEYWORDS:
        return name
    return "`" + name.replace("`", "``") + "`"


def _written(node: Node, surrounding: int) -> str:
    """In brackets, unless it binds more tightly than the `surrounding` precedence."""
    op, args, _ = node
    if op not in PRECEDENCE:
        return _written_atom(node)

    own = PRECEDENCE[op]
    if op == "if":
        test, yes, no = args
        text = f"{_written(yes, own)} if {_written(test, own)} else {_written(no, 0)}"
    elif op == "neg":
        text = "-" + _written(args[0], own)
    elif op == "not":
        text = "not " + _written(args[0], own)
    else:
        groups_from_the_left = op in ("*", "/", "%")
        text = _written(args[0], own - 1 if groups_from_the_left else own)
        for arg in args[1:]:
            if op == "+" and arg.op == "neg":
                text += f" - {_written(arg.args[0], own)}"
            else:
                text += f" {op} {_written(arg, own)}"
    return text if own > surrounding else f"({text})"


def _written_atom(node: Node) -> str:
    """A leaf or a call, which never needs brackets."""
    op, args, value = node
    if op == "number":
        return repr(value).removesuffix(".0")
    if op == "text":
        return "'" + value.replace("'", "''") + "'"
    if op == "time":
        return op
    if op == "name":
        return quoted(value)
    if op in ("self", "other"):
        return f"{op}.{quoted(value)}"
    if op == ENVIRONMENT:
        return f"{op}({quoted(value) if isinstance(value, str) else '...'})"

    arguments = [str(arg) for arg in args]
    if value is not None:
        places = ", ".join(map(quoted, value))
        arguments.insert(0, places if len(value) == 1 else f"[{places}]")
    return f"{op}({', '.join(arguments)})"
