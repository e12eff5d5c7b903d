"""A log-likelihood on particular spells: its value, its score and its information."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.parameters import Block, Parameters, Variables, spans_of
from workbench.hazards.numerics.chain_rule import Curvature, Differentiable, weighted_gradient
from workbench.hazards.numerics.columns import Matrix, dense, summing


class Derivatives(NamedTuple):
    value: float
    score: Array
    information: Array  # minus the Hessian

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.score).all() and np.isfinite(self.information).all())

    def penalised(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        """Less the sum of precision * b**2 / 2."""
        if not parameters.precisions.any():
            return self
        own = parameters.of(moving)
        score = self.score - own.precisions * own.vector
        return Derivatives(self.value - parameters.penalty, score, self.information + np.diag(own.precisions))


class GroupEffects(NamedTuple):
    """Each group's likeliest effect given the data, and its standard deviation then."""

    modes: Array
    errors: Array
    effective: float  # how many parameters they count as, together


@dataclass(frozen=True, eq=False)
class LogLikelihood(ABC):
    """A weighted sum over independent units, which are spells or else groups of them."""

    weights: Array
    rows: Array  # a row of the covariate table that belongs to each unit

    def value(self, parameters: Parameters) -> float:
        """Less the penalty on any smooth terms."""
        return self.derivatives(parameters, moving=()).value

    def derivatives(self, parameters: Parameters, moving: Sequence[Block] | None = None) -> Derivatives:
        """Of that, in the `moving` blocks, by default all. It is minus infinity where there is no valid model."""
        moving = parameters.blocks if moving is None else moving
        try:
            with np.errstate(all="ignore"):
                found = self.evaluate(parameters, moving)
            if np.isfinite(found.value):
                return found.penalised(parameters, moving)
        except (InputError, OverflowError):
            pass
        size = sum(block.size for block in moving)
        return Derivatives(-np.inf, np.full(size, np.nan), np.full((size, size), np.nan))

    @abstractmethod
    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        """With no penalty."""

    @abstractmethod
    def unit_scores(self, parameters: Parameters) -> Array:
        """Each unit's part in the score, before weighting, with a row for each coordinate."""

    @abstractmethod
    def reweighted(self, weights: Array) -> LogLikelihood: ...

    def with_exact_information(self) -> LogLikelihood:
        """One that approximates its information, to climb quickly, gives a slower one that does not."""
        return self

    def random_effects(self, parameters: Parameters) -> dict[str, GroupEffects]:
        """By the name of the block of each one's standard deviation."""
        return {}


class Contribution(NamedTuple):
    """Terms of the log-likelihood, and the unit to which each belongs. A unit has one at most."""

    terms: Differentiable
    units: Array | slice


class Sums(NamedTuple):
    """Over all units, by the names of blocks. The Hessian is C + C', where `curvature` holds the parts of C."""

    value: float
    scores: dict[str, Array]
    curvature: list[tuple[str, str, Matrix]]

    def score(self, spans: Mapping[str, slice]) -> Array:
        score = np.zeros(_size(spans))
        for block, span in spans.items():
            score[span] = self.scores.get(block, 0.0)
        return score

    def information(self, rows: Mapping[str, slice], columns: Mapping[str, slice]) -> Array:
        information = np.zeros((_size(rows), _size(columns)))
        for first, second, part in self.curvature:
            if first in rows and second in columns:
                information[rows[first], columns[second]] -= dense(part)
            if second in rows and first in columns:
                information[rows[second], columns[first]] -= dense(part).T
        return information


def _size(spans: Mapping[str, slice]) -> int:
    return max((span.stop for span in spans.values()), default=0)


Contributions = Callable[[Variables], Iterable[Contribution]]


@dataclass(frozen=True, eq=False)
class SumOfTerms(LogLikelihood):
    """One that is written as formulas, whose derivatives follow by the chain rule."""

    contributions: Contributions
    require_valid: Callable[[Parameters], object]  # raises where the parameters are those of no hazard

    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        self.require_valid(parameters)
        spans = spans_of(moving)
        sums = self.sums(parameters.variables(moving))
        return Derivatives(sums.value, sums.score(spans), sums.information(spans, spans))

    def sums(self, variables: Variables, with_curvature: bool = True) -> Sums:
        value = 0.0
        scores: dict[str, Array] = {}
        parts: list[tuple[str, str, Matrix]] = []
        for terms, units in self.contributions(variables):
            weights = self.weights[units]
            value += float(np.einsum("i,i", weights, terms.value))
            for block, part in weighted_gradient(terms, weights):
                scores[block] = scores.get(block, 0.0) + part
            if terms.gradient and with_curvature:
                curvature = Curvature()
                curvature.collect(terms, weights)
                parts += curvature.by_blocks()
        return Sums(value, scores, parts)

    def unit_scores(self, parameters: Parameters) -> Array:
        return self.scores_by_unit(parameters.variables(parameters.blocks), spans_of(parameters.blocks))

    def scores_by_unit(self, variables: Variables, spans: Mapping[str, slice]) -> Array:
        count = len(self.weights)
        scores = np.zeros((_size(spans), count))
        with np.errstate(all="ignore"):
            for terms, units in self.contributions(variables):
                by_unit = terms.regrouped(summing(np.arange(count)[units], count))
                for block, part in by_unit.gradient.items():
                    scores[spans[str(block)]] += part
        return scores

    def reweighted(self, weights: Array) -> SumOfTerms:
        return replace(self, weights=weights)


def batches(positions: Array, size: int) -> list[Array]:
    """Derivatives take many times the memory of the spells, so the costly terms are worked out a batch at a time."""
    return [positions[start : start + size] for start in range(0, len(positions), size)]
