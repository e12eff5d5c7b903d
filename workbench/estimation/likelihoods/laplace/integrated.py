"""A log-likelihood l with its random effects, sd * v, integrated out. It is lme4's approximation.

    log L = l(v) - v'v / 2 - log det H / 2,   at the v where the first two terms are highest,   H = I - d2l/dv2

The score of the last term needs third derivatives of l. With C = H^-1 held, that term changes as

    T = trace(C d2l/dv2) / 2

A spell's term depends only on the v of its own row's groups. So T is a sum of second differences of l, in which each
row's v are nudged along the axes of their covariance; and T's gradient is the same sum of l's gradients. Then

    score = dl/db + dT/db + (d2l/db dv) C dT/dv

since the highest v moves with the parameters b.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed
from workbench.estimation.likelihoods.laplace.group_errors import GroupErrors
from workbench.estimation.likelihoods.laplace.sparse_inverse import DenseInverse, SparseInverse
from workbench.estimation.likelihoods.log_likelihood import Derivatives, GroupEffects, LogLikelihood, SumOfTerms, Sums
from workbench.estimation.parameters import Block, Parameters, Variables, spans_of
from workbench.estimation.predictors.random_effects import nudge_of, units_of
from workbench.hazards.numerics.chain_rule import Differentiable, coefficient_block

MOST_ITERATIONS, MOST_HALVINGS = 60, 30
LARGEST_DEVIATION = 15.0  # the approximation can rise without limit beyond, where the true likelihood does not
FEW_GROUPS = 250
MOST_CROSSED = 2000  # groups that are tied together, beside those of the largest term
RIDGES = (0.0, *4.0 ** np.arange(15))
SETTLED = 1e-6  # a step of v, after which the next would be about its square
LONGEST_STEP = 2.0
NUDGE = 4e-3  # in standard deviations of v given the data
STEP = 1e-3  # of a coordinate, for differences of the score


class RandomTerm(NamedTuple):
    deviation: Block
    groups: sparse.csr_array  # with a row for each row of the covariate table, and a 1 in the column of its group


class _Mode(NamedTuple):
    """The highest v."""

    units: Array
    inverse: DenseInverse | SparseInverse  # C
    value: float  # log L
    sums: Sums
    has_parameters: bool  # the sums are differentiated in those too


@dataclass(frozen=True, eq=False)
class Integrated(LogLikelihood):
    given_groups: SumOfTerms
    terms: tuple[RandomTerm, ...]  # the one with most groups first
    is_exact: bool = False  # in all of its information, and not only in that of the standard deviations
    _latest: list[Array] = field(default_factory=list)  # the last v that was found, from which the next search starts

    @classmethod
    def of(cls, given_groups: SumOfTerms, terms: Sequence[RandomTerm]) -> Integrated:
        in_order = sorted(terms, key=lambda term: -term.groups.shape[1])
        _require_invertible(in_order)
        return cls(given_groups.weights, given_groups.rows, given_groups, tuple(in_order))

    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        """The information is that of the first two terms. Where the third matters, it is by differences instead."""
        self.given_groups.require_valid(parameters)
        if any(abs(parameters[term.deviation][0]) > LARGEST_DEVIATION for term in self.terms):
            raise OverflowError
        spans = spans_of(moving)
        mode = self._mode(parameters, moving)
        between = mode.sums.information(self._spans, spans)
        information = mode.sums.information(spans, spans) - between.T @ mode.inverse.times(between)
        if not moving:
            return Derivatives(mode.value, np.zeros(0), information)
        score = self._score(parameters, moving, mode)

        def score_after(position: int, step: float) -> Array:
            vector = climbing.vector.copy()
            vector[position] += step
            moved = parameters.updated(climbing.at(vector))
            self._latest[:] = [mode.units - step * mode.inverse.times(between[:, position])]
            return self._score(moved, moving, self._mode(moved, moving, of_parameters=False))

        deviations = [term.deviation for term in self.terms]
        climbing = parameters.of(moving)
        for position in np.flatnonzero(climbing.where(lambda block: self.is_exact or block in deviations)).tolist():
            step = STEP / np.sqrt(max(abs(information[position, position]) / self.weights.sum(), 1.0))
            if self.is_exact:
                step *= 4  # a central difference can afford it, and loses less to rounding
                slopes = (score_after(position, -step) - score_after(position, step)) / (2 * step)
            else:
                slopes = (score - score_after(position, step)) / step
            information[position] = information[:, position] = slopes
        self._latest[:] = [mode.units]
        return Derivatives(mode.value, score, information)

    def unit_scores(self, parameters: Parameters) -> Array:
        """They add up to the score of any set of units that shares no group with the rest."""
        blocks = parameters.blocks
        mode = self._mode(parameters, blocks)
        _, pull = self._pull(parameters, (), mode)
        scores = np.zeros((len(parameters), len(self.weights)))
        for weight, units, nudges in [(1.0, mode.units, {}), *self._nudged(mode), *self._pulled(mode, pull)]:
            variables = self._variables(parameters, blocks, units, moves=False) | nudges
            scores += weight * self.given_groups.scores_by_unit(variables, spans_of(blocks))
        return scores

    def reweighted(self, weights: Array) -> Integrated:
        return Integrated.of(self.given_groups.reweighted(weights), self.terms)

    def with_exact_information(self) -> Integrated:
        return replace(self, is_exact=True)

    def random_effects(self, parameters: Parameters) -> dict[str, GroupEffects]:
        with np.errstate(all="ignore"):
            mode = self._mode(parameters, ())
        effects = {}
        for term, span in zip(self.terms, self._spans.values()):
            (deviation,) = parameters[term.deviation]
            variances = mode.inverse.variances[span]
            errors = abs(deviation) * np.sqrt(variances)
            effects[term.deviation.name] = GroupEffects(deviation * mode.units[span], errors, (1 - variances).sum())
        return effects

    def group_errors(self, parameters: Parameters) -> GroupErrors:
        """du/db = sd dv/db + v dsd/db,   where dv/db = C d2l/dv db"""
        with np.errstate(all="ignore"):
            mode = self._mode(parameters, parameters.blocks)
        between = mode.sums.information(self._spans, spans_of(parameters.blocks))
        spans = {term.deviation.name: span for term, span in zip(self.terms, self._spans.values())}
        deviations = np.concatenate([np.full(term.groups.shape[1], parameters[term.deviation]) for term in self.terms])

        slopes = -deviations[:, None] * mode.inverse.times(between)
        for term in self.terms:
            (position,) = parameters.positions([term.deviation])
            slopes[spans[term.deviation.name], position] += mode.units[spans[term.deviation.name]]
        return GroupErrors(spans, slopes, deviations, mode.inverse)

    # The highest v

    @cached_property
    def _spans(self) -> dict[str, slice]:
        ends = np.cumsum([term.groups.shape[1] for term in self.terms]).tolist()
        return {
            units_of(term.deviation.name): slice(end - term.groups.shape[1], end) for term, end in zip(self.terms, ends)
        }

    def _variables(
        self, parameters: Parameters, moving: Sequence[Block], units: Array, moves: bool = True
    ) -> Variables:
        variables = parameters.variables(moving)
        for name, span in self._spans.items():
            variables[name] = coefficient_block(name, units[span]) if moves else Differentiable(units[span])
        return variables

    def _mode(self, parameters: Parameters, moving: Sequence[Block], of_parameters: bool = True) -> _Mode:
        """By Newton's method. Its sums are differentiated in v and, with `of_parameters`, in the `moving` blocks."""

        def at(units: Array) -> tuple[float, Sums]:
            sums = self.given_groups.sums(self._variables(parameters, (), units))
            return sums.value - units @ units / 2, sums

        units = self._latest[0] if self._latest else np.zeros(sum(term.groups.shape[1] for term in self.terms))
        value, sums = at(units)
        for _ in range(MOST_ITERATIONS):
            step = self._climbing_inverse(sums).times(sums.score(self._spans) - units)
            if not np.isfinite(value + step.sum()):
                raise OverflowError
            if np.abs(step).max() < SETTLED:
                break
            step = step * min(1.0, LONGEST_STEP / np.abs(step).max())
            for _ in range(MOST_HALVINGS):
                reached, sums = at(units + step)
                if reached >= value - 1e-10 * abs(value):
                    break
                step = step / 2
            units = units + step
            value = reached
        else:
            raise OverflowError

        units = units + step
        sums = self.given_groups.sums(self._variables(parameters, moving if of_parameters else (), units))
        try:
            inverse = self._inverse(sums)
        except np.linalg.LinAlgError:
            raise OverflowError from None
        self._latest[:] = [units]
        return _Mode(units, inverse, sums.value - units @ units / 2 - inverse.log_determinant / 2, sums, of_parameters)

    def _inverse(self, sums: Sums, ridge: float = 0.0) -> DenseInverse | SparseInverse:
        """Of H, with `ridge` added to its diagonal. Raises LinAlgError unless that is positive definite."""
        size = sum(term.groups.shape[1] for term in self.terms)
        if size <= FEW_GROUPS:
            return DenseInverse(sums.information(self._spans, self._spans) + (1 + ridge) * np.eye(size))

        entries, rows, columns = [np.full(size, 1 + ridge)], [np.arange(size)], [np.arange(size)]
        for first, second, part in sums.curvature:
            if first in self._spans and second in self._spans:
                own = sparse.coo_array(part)
                own_rows = own.row + self._spans[first].start
                own_columns = own.col + self._spans[second].start
                entries += [-own.data, -own.data]
                rows += [own_rows, own_columns]
                columns += [own_columns, own_rows]
        matrix = sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))))
        return SparseInverse(matrix, self.terms[0].groups.shape[1])

    def _climbing_inverse(self, sums: Sums) -> DenseInverse | SparseInverse:
        """Away from the highest v, H may not be positive definite. It is then made so, and the step still climbs."""
        for ridge in RIDGES:
            with suppress(np.linalg.LinAlgError):
                return self._inverse(sums, ridge)
        raise OverflowError

    # The score

    def _score(self, parameters: Parameters, moving: Sequence[Block], mode: _Mode) -> Array:
        spans = spans_of(moving)
        score, pull = self._pull(parameters, moving, mode)
        if mode.has_parameters:
            return score - pull @ mode.sums.information(self._spans, spans)
        for weight, units, _ in self._pulled(mode, pull):
            variables = self._variables(parameters, moving, units, moves=False)
            score += weight * self.given_groups.sums(variables, with_curvature=False).score(spans)
        return score

    def _pull(self, parameters: Parameters, moving: Sequence[Block], mode: _Mode) -> tuple[Array, Array]:
        """dl/db + dT/db, and C dT/dv."""
        spans = spans_of(moving)
        score = np.zeros(sum(block.size for block in moving))
        by_units = np.zeros(len(mode.units))
        for weight, units, nudges in self._nudged(mode):
            if nudges or not mode.has_parameters:
                sums = self.given_groups.sums(self._variables(parameters, moving, units) | nudges, with_curvature=False)
            else:
                sums = mode.sums
            score += (weight if nudges else weight + 1) * sums.score(spans)
            by_units += weight * sums.score(self._spans)
        return score, mode.inverse.times(by_units)

    def _nudged(self, mode: _Mode) -> Iterator[tuple[float, Array, Variables]]:
        """T, as weights on l at some v and nudges."""
        is_grouped, groups, combination = self._combinations
        pairs = np.broadcast_arrays(groups[:, :, None], groups[:, None, :])
        covariances = mode.inverse.at(pairs[0].ravel(), pairs[1].ravel()).reshape(pairs[0].shape)
        axes = np.linalg.cholesky(covariances)

        yield -len(self.terms) / NUDGE**2, mode.units, {}
        for axis in range(len(self.terms)):
            nudges = np.zeros((len(self.terms), len(is_grouped)))
            nudges[:, is_grouped] = NUDGE * axes[combination, :, axis].T
            for side in (1, -1):
                own = {
                    nudge_of(term.deviation.name): Differentiable(side * row) for term, row in zip(self.terms, nudges)
                }
                yield 1 / (2 * NUDGE**2), mode.units, own

    def _pulled(self, mode: _Mode, pull: Array) -> Iterator[tuple[float, Array, Variables]]:
        """(d2l/db dv) pull, as weights on dl/db at some v."""
        step = STEP / max(np.abs(pull).max(), STEP)
        for side in (1, -1):
            yield side / (2 * step), mode.units + side * step * pull, {}

    @cached_property
    def _combinations(self) -> tuple[Array, Array, Array]:
        """Which rows are in groups; the distinct combinations of those, as positions in v; and each row's."""
        is_grouped = np.diff(self.terms[0].groups.indptr) > 0
        positions = [term.groups.indices + span.start for term, span in zip(self.terms, self._spans.values())]
        groups, combination = np.unique(np.column_stack(positions), axis=0, return_inverse=True)
        return is_grouped, groups, combination.ravel()


def _require_invertible(terms: Sequence[RandomTerm]) -> None:
    """Crossed groups are inverted as one dense matrix. Nested ones fall apart, so there may be any number."""
    if sum(term.groups.shape[1] for term in terms[1:]) <= MOST_CROSSED:
        return
    groups = sparse.hstack([term.groups for term in terms], format="csr")
    _, part = connected_components(groups.T @ groups, directed=False)
    if (tied := np.bincount(part[terms[0].groups.shape[1] :]).max()) > MOST_CROSSED:
        names = listed(dict.fromkeys(term.deviation.parameters[0] for term in terms))
        raise InputError(
            f"The random effects {names} cross {tied:,} groups with those of the largest, and the limit is "
            f"{MOST_CROSSED:,}. Pool groups, or leave a term out."
        )
