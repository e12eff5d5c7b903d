"""A log-likelihood on particular spells: its value, its score and its information."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.parameters import Block, Parameters, Variables, spans_of
from workbench.hazards.numerics.chain_rule import Curvature, Differentiable, weighted_gradient


class Derivatives(NamedTuple):
    value: float
    score: Array
    information: Array  # minus the Hessian

    @property
    def are_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.score).all() and np.isfinite(self.information).all())


@dataclass(frozen=True, eq=False)
class LogLikelihood(ABC):
    """A weighted sum over independent units, which are spells or else groups of them."""

    weights: Array
    rows: Array  # a row of the covariate table that belongs to each unit

    def value(self, parameters: Parameters) -> float:
        return self.derivatives(parameters, moving=()).value

    def derivatives(self, parameters: Parameters, moving: Sequence[Block] | None = None) -> Derivatives:
        """In the `moving` blocks, by default all. The value is minus infinity where there is no valid model."""
        moving = parameters.blocks if moving is None else moving
        try:
            with np.errstate(all="ignore"):
                found = self.evaluate(parameters, moving)
            if np.isfinite(found.value):
                return found
        except (InputError, OverflowError):
            pass
        size = sum(block.size for block in moving)
        return Derivatives(-np.inf, np.full(size, np.nan), np.full((size, size), np.nan))

    @abstractmethod
    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives: ...

    @abstractmethod
    def unit_scores(self, parameters: Parameters) -> Array:
        """Each unit's part in the score, before weighting, with a row for each coordinate."""

    @abstractmethod
    def reweighted(self, weights: Array) -> LogLikelihood: ...


class Contribution(NamedTuple):
    """Terms of the log-likelihood, and the unit to which each belongs. A unit has one at most."""

    terms: Differentiable
    units: Array | slice


Contributions = Callable[[Variables], Iterable[Contribution]]


@dataclass(frozen=True, eq=False)
class SumOfTerms(LogLikelihood):
    """One that is written as formulas, whose derivatives follow by the chain rule."""

    contributions: Contributions
    require_valid: Callable[[Parameters], object]  # raises where the parameters are those of no hazard

    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        self.require_valid(parameters)
        spans = spans_of(moving)
        size = sum(block.size for block in moving)
        value = 0.0
        score = np.zeros(size)
        half_hessian = np.zeros((size, size))

        for terms, units in self.contributions(parameters.variables(moving)):
            weights = self.weights[units]
            value += float(np.einsum("i,i", weights, terms.value))
            if not terms.gradient:
                continue
            for block, part in weighted_gradient(terms, weights):
                score[spans[block]] += part
            curvature = Curvature()
            curvature.collect(terms, weights)
            for row_block, column_block, part in curvature.by_blocks():
                half_hessian[spans[row_block], spans[column_block]] += part
        return Derivatives(value, score, -(half_hessian + half_hessian.T))

    def unit_scores(self, parameters: Parameters) -> Array:
        spans = spans_of(parameters.blocks)
        count = len(self.weights)
        scores = np.zeros((len(parameters), count))
        with np.errstate(all="ignore"):
            for terms, units in self.contributions(parameters.variables(parameters.blocks)):
                by_unit = terms.regrouped(summing(np.arange(count)[units], count))
                for block, part in by_unit.gradient.items():
                    scores[spans[str(block)]] += part
        return scores

    def reweighted(self, weights: Array) -> SumOfTerms:
        return replace(self, weights=weights)


def summing(targets: Array, count: int, weights: Array | None = None) -> sparse.csr_array:
    """The matrix that adds value `i`, times its weight, into sum number `targets[i]` of `count`."""
    entries = np.ones(len(targets)) if weights is None else weights
    return sparse.csr_array((entries, (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def batches(positions: Array, size: int) -> list[Array]:
    """Derivatives take many times the memory of the spells, so the costly terms are worked out a batch at a time."""
    return [positions[start : start + size] for start in range(0, len(positions), size)]
