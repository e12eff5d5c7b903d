"""From the text of a model formula to its terms. It is parsed, and never run.

Between terms the marks are R's: `+` adds, `-` removes, `a:b` is an interaction, and `a * b` is `a + b + a:b`. Inside a
call, such as `I(a * b)`, they are arithmetic, in the language of `syntax`.

Formula libraries hand the inside of a term to `eval`, and a formula may arrive in a stranger's file.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from workbench.common.errors import InputError, unknown
from workbench.expressions.formulas import OPERATIONS
from workbench.expressions.syntax import FUNCTIONS, PLAIN_NAME, QUOTED_NAME, Node, parse
from workbench.expressions.terms import Kind, ModelFormula, Place, Term, Variable, distinct_terms

MOST_CHARACTERS = 10_000
MOST_DEPTH = 20  # of brackets
MOST_TERMS = 500

SYMBOL = re.compile(
    rf"""\s*(?:(?P<name>{PLAIN_NAME}|{QUOTED_NAME})|(?P<other>'(?:[^']|'')*'|"[^"]*"|[0-9.]+|\*\*|\S)|(?P<end>\Z))"""
)
CALLS = ("C", "I", "s", "season", *FUNCTIONS)
NO_POWERS = "A power is written inside I(), as in I(mass**2)."
HINTS = {
    "**": NO_POWERS,
    "^": NO_POWERS,
    "/": "A ratio is written inside I(), as in I(mass / length).",
    "|": "A random effect is written in brackets, as (1|site). There are no random slopes.",
    "~": "Give only the right side of the formula.",
    "0": "The baseline hazard is the intercept, and is always there.",
}


def parse_formula(text: object, argument: str = "formula") -> ModelFormula:
    """Its terms, with main effects before interactions, as in R."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{argument} must be text, such as 'sex + log(mass)', not {str(text)[:60]!r}.")
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{argument} has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    try:
        terms = _Parser(text).whole()
    except InputError as error:
        raise InputError(f"{argument} cannot be read. {error}") from None
    return ModelFormula(text, tuple(sorted(terms, key=lambda term: len(term.variables))))


class _Parser:
    """One method for each mark, from the loosest to the tightest. Each gives the terms that its stretch stands for."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.symbols = [match for match in SYMBOL.finditer(text) if match.lastgroup != "end"]
        self.taken = 0

        depths = itertools.accumulate({"(": 1, ")": -1}.get(match[0].strip(), 0) for match in self.symbols)
        if max(depths) > MOST_DEPTH:
            raise InputError(f"It nests more than {MOST_DEPTH} deep.")

    def peek(self, ahead: int = 0) -> str:
        position = self.taken + ahead
        return self.symbols[position][0].strip() if position < len(self.symbols) else ""

    def accept(self, symbol: str) -> bool:
        is_next = self.peek() == symbol
        self.taken += is_next
        return is_next

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.out_of_place(f"{symbol!r} is needed.")

    def place(self, first: int, stop: int) -> Place:
        """Of the symbols from `first` up to `stop`."""
        symbol = self.symbols[first]
        return Place(self.text, symbol.end() - len(symbol[0].lstrip()), self.symbols[stop - 1].end())

    def out_of_place(self, hint: str = "") -> InputError:
        if not self.peek():
            return Place(self.text, len(self.text), len(self.text)).error(f"It ends too soon. {hint}".strip())
        message = f"{self.peek()!r} is out of place. {HINTS.get(self.peek(), hint)}"
        return self.place(self.taken, self.taken + 1).error(message.strip())

    def whole(self) -> Sequence[Term]:
        self.accept("~")
        terms = self.sum()
        if self.peek():
            raise self.out_of_place("Terms are joined by + - * or :. Put a name with spaces in `backticks`.")
        return terms

    def sum(self) -> Sequence[Term]:
        terms = self.crossing()
        while self.peek() in ("+", "-"):
            if self.accept("+"):
                terms = self.limited([*terms, *self.crossing()])
                continue
            first = self.taken
            self.expect("-")
            removed = {term.key for term in self.crossing()}
            if not removed:
                raise self.place(first, self.taken).error(HINTS["0"])
            if not removed & {term.key for term in terms}:
                raise self.place(first, self.taken).error(
                    "This removes a term that is not there. A difference is written inside I(), as in I(a - b)."
                )
            terms = [term for term in terms if term.key not in removed]
        return terms

    def crossing(self) -> Sequence[Term]:
        first = self.taken
        terms = self.interaction()
        while self.accept("*"):
            others = self.interaction()
            terms = self.limited([*terms, *others, *self.products(terms, others, first)])
        return terms

    def interaction(self) -> Sequence[Term]:
        first = self.taken
        terms = self.atom()
        while self.accept(":"):
            terms = self.products(terms, self.atom(), first)
        return terms

    def products(self, left: Sequence[Term], right: Sequence[Term], first: int) -> Sequence[Term]:
        place = self.place(first, self.taken)
        if not left or not right or any(term.kind != Kind.LINEAR for term in [*left, *right]):
            raise place.error("A smooth, a season, a random effect or 1 cannot be part of an interaction.")
        pairs = itertools.product(left, right)
        return self.limited(Term(Kind.LINEAR, tuple(dict.fromkeys(a.variables + b.variables)), place) for a, b in pairs)

    def limited(self, terms: Iterable[Term]) -> Sequence[Term]:
        distinct = distinct_terms(terms)
        if len(distinct) > MOST_TERMS:
            raise InputError(f"It has over {MOST_TERMS} terms, which is the limit.")
        return distinct

    def atom(self) -> Sequence[Term]:
        if self.accept("1"):
            return []
        if self.accept("("):
            terms = self.random_effects() if (self.peek(), self.peek(1)) == ("1", "|") else self.sum()
            self.expect(")")
            return terms

        first = self.taken
        function = self.peek() if self.peek(1) == "(" else None
        if function == "season":
            return [self.season()]
        if function == "s":
            inside = self.call()
            return [Term(Kind.SMOOTH, (Variable(_arithmetic(inside), place=inside),), self.place(first, self.taken))]
        variable = self.variable()
        return [Term(Kind.LINEAR, (variable,), variable.place)]

    def season(self) -> Term:
        first = self.taken
        inside = self.call()
        period = _constant(_arithmetic(inside, needs_a_column=False))
        if not 0 < period < float("inf"):
            raise inside.error("season takes the length of its cycle in the unit of time, as in season(365.25).")
        return Term(Kind.SEASON, (), self.place(first, self.taken), period)

    def random_effects(self) -> Sequence[Term]:
        """`(1|a:b)` has a group for each combination. `(1|a/b)` is `(1|a) + (1|a:b)`."""
        first = self.taken - 1
        self.taken += 2
        variables = [self.variable()]
        groupings = []
        while self.peek() in (":", "/"):
            if self.peek() == "/":
                groupings.append(tuple(variables))
            self.taken += 1
            variables.append(self.variable())
        place = self.place(first, min(self.taken + 1, len(self.symbols)))
        return [Term(Kind.RANDOM, grouping, place) for grouping in [*groupings, tuple(variables)]]

    def variable(self) -> Variable:
        first = self.taken
        name = self.peek()
        if not name or self.symbols[first].lastgroup != "name":
            raise self.out_of_place(HINTS["0"] if name == "-" else "A column's name is needed.")
        if self.peek(1) != "(":
            self.taken += 1
            name = name[1:-1].replace("``", "`") if name.startswith("`") else name
            return replace(Variable.of_column(name), place=self.place(first, self.taken))

        if name not in CALLS:
            hint = " A category is written C(x)." if "factor" in name else ""
            raise self.place(first, first + 1).error(f"{unknown('function', name, CALLS)}{hint}")
        inside = self.call()
        place = self.place(first, self.taken)
        return Variable(_arithmetic(inside if name in ("C", "I") else place), name == "C", place)

    def call(self) -> Place:
        """Move past a function and its brackets, and give what is between them."""
        function = self.peek()
        self.taken += 2
        first = self.taken
        depth = 0
        while depth or self.peek() != ")":
            if not self.peek():
                raise self.out_of_place("')' is needed.")
            if self.peek() == "," and not depth and function not in FUNCTIONS:
                raise self.out_of_place(f"{function}() takes one argument.")
            depth += {"(": 1, ")": -1}.get(self.peek(), 0)
            self.taken += 1
        if self.taken == first:
            raise self.out_of_place(f"{function}() needs an argument.")
        self.taken += 1
        return self.place(first, self.taken - 1)


def _arithmetic(place: Place, needs_a_column: bool = True) -> Node:
    """Of a net's language, only what needs no net: so no draws, tallies or tokens. `time` is a column like another."""
    try:
        tree = parse(place.text, "The term")
    except InputError as error:
        raise place.error(str(error).partition(" The choices are")[0]) from None
    tree = tree.mapped(lambda node: Node("name", (), "time") if node.op == "time" else node)

    for node in tree.walk():
        if node.op not in (*OPERATIONS, "number", "text", "name"):
            raise place.error(f"{node.op!r} belongs to nets. A formula has the functions {', '.join(CALLS)}.")
    if needs_a_column and not tree.has("name"):
        raise place.error("This term reads no column.")
    return tree


def _constant(node: Node) -> float:
    """NaN unless it is all numbers."""
    if node.op == "number":
        return float(node.value)
    if node.op not in ("+", "*", "/", "neg"):
        return float("nan")
    values = [_constant(arg) for arg in node.args]
    return float("nan") if node.op == "/" and not values[1] else float(OPERATIONS[node.op](*values))
