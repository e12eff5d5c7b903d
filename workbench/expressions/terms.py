"""A model formula, such as "sex * log(mass) + s(depth) + (1|site)", as a list of terms that know their places in it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from workbench.common.errors import InputError
from workbench.expressions.syntax import Node

SHOWN_AROUND = 40  # characters on each side of a fault


class Place(NamedTuple):
    """A stretch of a formula. The default is none, as for a name in `covariates=`."""

    formula: str = ""
    start: int = 0
    stop: int = 0

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    def error(self, message: object) -> InputError:
        """With the formula below it, and the stretch marked."""
        if not self.formula:
            return InputError(str(message))
        first = max(self.start - SHOWN_AROUND, 0)
        last = min(self.stop, self.start + 2 * SHOWN_AROUND)
        shown = re.sub(r"\s", " ", self.formula[first : last + SHOWN_AROUND])
        marks = " " * (self.start - first) + "^" * max(last - self.start, 1)
        return InputError(f"{message}\n    {shown}\n    {marks}")


@dataclass(frozen=True)
class Variable:
    """A column, or arithmetic on columns. `C(x)` takes its values as categories, even if they are numbers."""

    expression: Node
    as_category: bool = False
    place: Place = field(default=Place(), compare=False)

    @classmethod
    def of_column(cls, name: str) -> Variable:
        return cls(Node("name", (), name))

    @property
    def is_column(self) -> bool:
        return self.expression.op == "name"

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.expression.walk() if node.op == "name"))

    @property
    def name(self) -> str:
        """In a summary."""
        return str(self.expression.value) if self.is_column else self.place.text

    @property
    def source(self) -> str:
        """One spelling for each variable, by which a file refers to it."""
        return f"C({self.expression})" if self.as_category else str(self.expression)


class Kind(Enum):
    LINEAR = auto()  # the product of its variables
    SMOOTH = auto()
    SEASON = auto()
    RANDOM = auto()  # its groups are the combinations of its variables


@dataclass(frozen=True)
class Term:
    kind: Kind
    variables: tuple[Variable, ...]
    place: Place
    period: float = 0.0

    @property
    def key(self) -> tuple[Kind, frozenset[Variable], float]:
        """`a:b` and `b:a` are one term."""
        return self.kind, frozenset(self.variables), self.period


class ModelFormula(NamedTuple):
    text: str  # empty for `covariates=`
    terms: tuple[Term, ...]

    @classmethod
    def of_columns(cls, names: Iterable[str]) -> ModelFormula:
        return cls("", distinct_terms(Term(Kind.LINEAR, (Variable.of_column(name),), Place()) for name in names))

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term.variables))

    def with_terms(self, terms: Iterable[Term]) -> ModelFormula:
        return ModelFormula(self.text, distinct_terms(terms))

    def without(self, kind: Kind) -> ModelFormula:
        removed = dict.fromkeys(f" - {term.place.text}" for term in self.of_kind(kind))
        return ModelFormula(self.text + "".join(removed), tuple(term for term in self.terms if term.kind != kind))

    def of_kind(self, kind: Kind) -> list[Term]:
        return [term for term in self.terms if term.kind == kind]


def distinct_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    firsts: dict[object, Term] = {}
    for term in terms:
        firsts.setdefault(term.key, term)
    return tuple(firsts.values())
