"""What is fitted: a term for each transition, and the parts whose terms share one likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.families import Family
from workbench.hazards.base import Hazard


class Member(NamedTuple):
    """A term at particular parameters."""

    hazard: Hazard


@dataclass(frozen=True)
class Term:
    """One transition's model. `state` and `outcome` are positions among the observations' labels."""

    state: int
    outcome: int
    family: Family

    @property
    def size(self) -> int:
        return self.family.size

    def start(self) -> Array:
        return self.family.start()

    def member(self, free: Array) -> Member:
        return Member(self.family.hazard(free))


@dataclass(frozen=True)
class Part:
    """Terms that must be fitted together. Their coordinates lie end to end."""

    terms: tuple[Term, ...]

    def span(self, index: int) -> slice:
        first = sum(term.size for term in self.terms[:index])
        return slice(first, first + self.terms[index].size)

    def start(self) -> Array:
        return np.concatenate([term.start() for term in self.terms])

    def members(self, free: Array) -> list[Member]:
        return [term.member(free[self.span(index)]) for index, term in enumerate(self.terms)]

    def swapped(self, index: int, term: Term, free: Array) -> tuple[Part, Array]:
        """This part with another term at `index`, and `free` with that term at its start."""
        span, terms = self.span(index), (*self.terms[:index], term, *self.terms[index + 1 :])
        return replace(self, terms=terms), np.concatenate([free[: span.start], term.start(), free[span.stop :]])
