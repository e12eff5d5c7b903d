"""How smooth each penalised term is, from the marginal likelihood.

A term's bends b are taken as normal, with a precision p. With the log-likelihood quadratic around the present
estimates, and all else integrated out, let d be the eigenvalues of the information on b, and z the score at b = 0 along
their axes. Up to a constant,

    log marginal likelihood = sum of  z**2 / (d + p) / 2 - log(1 + d / p) / 2

The best p gives new estimates, and so a new quadratic, until neither moves. This is performance iteration (Gu 1992),
which mgcv's `bam` uses too. A term's effective parameters are its size, less p times the variances of its bends.

Where the best p leaves a term straight or flat, its band would close, although the data allow a gentle bend. So errors
take p as at most a quarter of the largest d: a bend of two standard errors, which a test would miss, is allowed for.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.fitting.maximise import Maximum, maximise, nearby_maximum
from workbench.estimation.likelihoods.log_likelihood import Derivatives, LogLikelihood
from workbench.estimation.parameters import Block, Parameters, Smoothing

LEAST_PRECISION = 1e-2  # bends of about 10, which only a heap of events at one time asks for
STRAIGHT = 1e3  # times the most information on a bend: a precision that leaves a thousandth of a parameter
MOST_ROUNDS = 30
LONGEST_STEP, SHRINKING = 6.0, 0.85  # in the log of a precision, and by round, so that the rounds cannot circle
SETTLED = 0.02  # a change in effective parameters


def maximise_smoothly(
    log_likelihood: LogLikelihood, start: Parameters, events: float, moving: Sequence[Block] | None = None
) -> Maximum:
    """As `maximise`, with the smoothness of each moving block at its best."""
    moving = start.blocks if moving is None else moving
    penalised = [block for block in moving if block.bends]
    if not penalised:
        return maximise(log_likelihood, start, events, moving)

    log_likelihood = _Remembering(log_likelihood.weights, log_likelihood.rows, log_likelihood)
    parameters = start
    for done in range(MOST_ROUNDS):
        parameters = nearby_maximum(log_likelihood, parameters, events, moving)
        here = log_likelihood.derivatives(parameters, moving)
        if not here.are_finite:
            break
        smoothing, change = _better(parameters.of(moving), here, penalised, LONGEST_STEP * SHRINKING**done)
        parameters = parameters.smoothed(smoothing)
        if change < SETTLED:
            break
    maximum = maximise(log_likelihood, parameters, events, moving)
    return _with_effective_parameters(maximum, moving) if maximum.found else maximum


def _with_effective_parameters(maximum: Maximum, moving: Sequence[Block]) -> Maximum:
    own = maximum.parameters.of(moving)
    covariance = np.linalg.inv(maximum.information)
    smoothing = {}
    for block in moving:
        if block.bends:
            bends = own.bends_of(block)
            precision = own.smoothing_of(block).precision
            variances = np.linalg.eigvalsh(covariance[np.ix_(bends, bends)])  # 1 / (d + p)
            effective = block.size - np.minimum(precision * variances, 1.0).sum()
            cap = max((1 / variances[0] - precision) / 4, LEAST_PRECISION)
            smoothing[block.name] = Smoothing(precision, float(effective), float(min(precision, cap)))
    return maximum._replace(parameters=maximum.parameters.smoothed(smoothing))


def _better(
    parameters: Parameters, here: Derivatives, penalised: Sequence[Block], longest_step: float
) -> tuple[dict[str, Smoothing], float]:
    """Each term's smoothing in turn, given the others'; and the largest change in effective parameters."""
    precisions = parameters.precisions.copy()
    information = _without_negative_curvature(here.information - np.diag(precisions))
    score_at_zero = here.score + (information + np.diag(precisions)) @ parameters.vector

    smoothing = {}
    changes = []
    for block in penalised:
        bends = parameters.bends_of(block)
        precisions[bends] = 0.0
        curvatures, scores = _on_bends(information + np.diag(precisions), score_at_zero, bends)

        old = parameters.smoothing_of(block).precision
        new = np.clip(_best_precision(curvatures, scores), old * np.exp(-longest_step), old * np.exp(longest_step))
        precisions[bends] = new
        smoothing[block.name] = Smoothing(float(new))
        changes.append(abs((curvatures / (curvatures + new) - curvatures / (curvatures + old)).sum()))
    return smoothing, max(changes)


def _without_negative_curvature(information: Array) -> Array:
    """A likelihood that is not concave may have some where only the penalty holds the curve."""
    curvatures, axes = np.linalg.eigh(information)
    return (axes * np.maximum(curvatures, 1e-13 * np.abs(curvatures).max() + 1e-9)) @ axes.T


def _on_bends(information: Array, score: Array, bends: Array) -> tuple[Array, Array]:
    """d and z, with the other coordinates integrated out."""
    others = np.setdiff1d(np.arange(len(score)), bends)
    between = information[np.ix_(others, bends)]
    through_others = np.linalg.solve(information[np.ix_(others, others)], between).T
    curvatures, axes = np.linalg.eigh(information[np.ix_(bends, bends)] - through_others @ between)
    return np.maximum(curvatures, 0.0), axes.T @ (score[bends] - through_others @ score[others])


def _best_precision(curvatures: Array, scores: Array) -> float:
    """On a grid, since there may be several peaks, and then on finer ones around the best."""
    low, high = np.log([LEAST_PRECISION, STRAIGHT * max(curvatures.max(), 1.0)])
    for _ in range(3):
        logs = np.linspace(low, high, 60)
        precisions = np.exp(logs)[:, None]
        best = (scores**2 / (curvatures + precisions) - np.log1p(curvatures / precisions)).sum(axis=1).argmax()
        low, high = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    return float(np.exp(logs[best]))


@dataclass(frozen=True, eq=False)
class _Remembering(LogLikelihood):
    """Each round starts where the last one ended, and only the penalty has changed."""

    inner: LogLikelihood
    latest: dict[tuple[bytes, int], Derivatives] = field(default_factory=dict)

    def evaluate(self, parameters: Parameters, moving: Sequence[Block]) -> Derivatives:
        key = parameters.vector.tobytes(), len(moving)
        if key not in self.latest:
            self.latest.clear()
            self.latest[key] = self.inner.evaluate(parameters, moving)
        return self.latest[key]

    def unit_scores(self, parameters: Parameters) -> Array:
        return self.inner.unit_scores(parameters)

    def reweighted(self, weights: Array) -> LogLikelihood:
        return self.inner.reweighted(weights)
