"""What is fitted: a term for each transition, and the parts whose terms share one likelihood."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.common.errors import InputError
from workbench.estimation.families import IDENTITY, SQUARE_ODDS, Family, Parameter
from workbench.estimation.likelihoods.condensing import condensed
from workbench.estimation.predictors.covariates import Design
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells

HAZARD, HOLDING, PANEL, COX, EMPIRICAL = "hazard", "holding", "panel", "cox", "empirical"
MEMBER, GROUP = "member", "group"  # what had to live until its entry to be in the study
CONDENSED_FROM = 15_000  # spells


class Member(NamedTuple):
    """A term at particular parameters: its hazard at the design's centre, and its standardised slopes."""

    hazard: Hazard
    slopes: Array


@dataclass(frozen=True)
class Term:
    """One transition's model. `state` and `outcome` are positions among the observations' labels.

    Its coordinates are the family's, then the chance of never firing, then the slopes.
    """

    state: int
    outcome: int
    family: Family
    incomplete: bool = False
    design: Design = field(default_factory=Design)

    @property
    def pair(self) -> tuple[int, int]:
        return self.state, self.outcome

    @cached_property
    def size(self) -> int:
        return self.family.size + self.incomplete + len(self.design.columns)

    def start(self) -> Array:
        return np.concatenate([self.family.start(), [0.5] * self.incomplete, np.zeros(len(self.design.columns))])

    def slopes(self, free: Array) -> Array:
        return free[self.size - len(self.design.columns) :]

    def member(self, free: Array) -> Member:
        hazard = self.family.hazard(free[: self.family.size])
        never = SQUARE_ODDS.back(free[self.family.size]) if self.incomplete else 0
        return Member(hazard.incomplete(never), self.slopes(free))

    def parameters(self, free: Array) -> list[Parameter]:
        slopes = self.slopes(free)
        return [
            *self.family.parameters(free[: self.family.size], np.exp(-self.design.offset(slopes))),
            *(Parameter("never", free[self.family.size], SQUARE_ODDS) for _ in range(self.incomplete)),
            *(Parameter(c.name, slope, IDENTITY) for c, slope in zip(self.design.columns, self.design.slopes(slopes))),
        ]


@dataclass(frozen=True)
class Part:
    """Terms that must be fitted together. Their coordinates lie end to end, before those that they share.

    A frailty's shared coordinate is its standard deviation. The holding form's are the log odds of each later outcome
    against the first, and then, with `stayers`, the root of the odds of never leaving.
    """

    terms: tuple[Term, ...]
    form: str = HAZARD
    frailty: str | None = None
    stayers: bool = False
    truncation: str = MEMBER

    @cached_property
    def _edges(self) -> list[int]:
        return np.cumsum([0, *(term.size for term in self.terms)]).tolist()

    @property
    def size(self) -> int:
        return len(self.start())

    def span(self, index: int) -> slice:
        return slice(self._edges[index], self._edges[index + 1])

    def split(self, free: Array) -> list[Array]:
        """Each term's own coordinates."""
        return [free[self.span(index)] for index in range(len(self.terms))]

    def shared(self, free: Array) -> Array:
        return free[self._edges[-1] :]

    def start(self) -> Array:
        odds = np.zeros((len(self.terms) - 1) * (self.form == HOLDING))
        return np.concatenate(
            [*(term.start() for term in self.terms), odds, [0.5] * bool(self.frailty or self.stayers)]
        )

    def squared_coordinates(self) -> tuple[Array, Array]:
        """Those that are the root of a parameter that may be 0; and among them, those of the odds of never firing."""
        squared, odds = np.zeros((2, self.size), dtype=bool)
        for index, term in enumerate(self.terms):
            start = self.span(index).start
            after_family = start + term.family.size
            if term.family.knots:
                squared[start:after_family] = True
            if term.incomplete:
                odds[after_family] = True
        if self.frailty:
            squared[-1] = True
        if self.stayers:
            odds[-1] = True
        return squared | odds, odds

    def members(self, free: Array) -> list[Member]:
        return [term.member(own) for term, own in zip(self.terms, self.split(free))]

    def log_chances(self, free: Array) -> Array:
        """In the holding form: of each outcome, and lastly of never leaving."""
        odds = np.concatenate([[0.0], self.shared(free)[: len(self.terms) - 1]])
        never = SQUARE_ODDS.back(free[-1]) if self.stayers else 0.0
        with np.errstate(divide="ignore"):
            return np.append(odds - log_sum(odds) + np.log1p(-never), np.log(never))

    def swapped(self, index: int, term: Term, free: Array) -> tuple[Part, Array]:
        """This part with another term at `index`, and `free` with that term at its start."""
        span, terms = self.span(index), (*self.terms[:index], term, *self.terms[index + 1 :])
        return replace(self, terms=terms), np.concatenate([free[: span.start], term.start(), free[span.stop :]])


class Data:
    """Spells to fit, with the observations whose covariates their rows point to."""

    def __init__(self, dataset: Dataset, spells: Spells, memo: dict[object, Array] | None = None) -> None:
        self.dataset, self.spells, self._memo = dataset, spells, {} if memo is None else memo
        self._condensed: dict[int, Spells] = {}

    def using(self, spells: Spells) -> Data:
        return Data(self.dataset, spells, self._memo)

    def condensed(self, part: Part) -> Data | None:
        """A small stand-in for large data, where the part's likelihood is smooth in the times alone."""
        smooth = not any(term.design.columns or term.family.knots for term in part.terms)
        if not smooth or part.frailty or self.spells.size < CONDENSED_FROM:
            return None
        if (state := part.terms[0].state) not in self._condensed:
            spells = self.spells.in_state(state)
            self._condensed[state] = condensed(spells) if spells.size >= CONDENSED_FROM else spells
        return self.using(self._condensed[state])

    def matrix(self, term: Term) -> Array:
        """The term's standardised covariates, by row; NaN for other states' rows where some of those lack them."""
        if (key := (term.state, term.design)) not in self._memo:
            try:
                self._memo[key] = term.design.matrix(self.dataset, np.ones(len(self.dataset), dtype=bool))
            except InputError:
                self._memo[key] = term.design.matrix(self.dataset, self.dataset.spells.state == term.state)
        return self._memo[key]

    def groups(self, name: str) -> Array:
        """Each row's group under a column."""
        if name not in self._memo:
            self._memo[name] = np.zeros(len(self.dataset.covariates), dtype=int)
            self._memo[name][self.dataset.spells.row] = self.dataset.levels(name)[0]
        return self._memo[name]
