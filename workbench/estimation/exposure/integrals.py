"""Integrals over the time at risk of exp(z b), where z changes during a spell.

    integral of exp(z(t) b) dM(t)  =  sum over cells, and over a rule's points in each, of  weight * exp(z(point) b)

M is the baseline's cumulative hazard, or for a clock's speed it is time itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.exposure.cells import Cells, Spans, cut
from workbench.estimation.exposure.linear import linear_sum
from workbench.estimation.parameters import Formula, Variables
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample, stay_keys
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable, concatenated, recomputed
from workbench.hazards.numerics.columns import earlier_in_group, picking, summing
from workbench.hazards.numerics.functions import exp, total
from workbench.hazards.numerics.splines import GAUSS_NODES, GAUSS_WEIGHTS
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import Spells

CELLS_AT_ONCE = 30_000

Measure = Callable[[Spells, Array], Formula]  # of spells, at ages that have a column for each


class Rule(NamedTuple):
    """Its points are shares of the way through a cell. `weights` gives one formula for them all."""

    points: Sequence[float]
    weights: Callable[[Spells], Callable[[Variables], Sequence[Differentiable]]]


def stepped(measure: Measure) -> Rule:
    """Exact where z holds through each cell."""

    def weights(cells: Spells) -> Callable[[Variables], Sequence[Differentiable]]:
        at_edges = measure(cells, np.stack([cells.entry, cells.exit]))
        return lambda variables: list(differences(at_edges(variables)))

    return Rule([0.5], weights)


def by_thirds(measure: Measure) -> Rule:
    """The midpoint rule on thirds of a cell, carried to fourth order by Richardson's step from that on the whole.

    It takes M's own increments, so it stays right where the baseline jumps, or is infinite at 0.
    """

    def weights(cells: Spells) -> Callable[[Variables], Sequence[Differentiable]]:
        at_edges = measure(cells, np.linspace(cells.entry, cells.exit, 4))

        def formula(variables: Variables) -> Sequence[Differentiable]:
            first, middle, last = differences(at_edges(variables))
            return [first * (9 / 8), middle - (first + last) / 8, last * (9 / 8)]

        return formula

    return Rule([1 / 6, 1 / 2, 5 / 6], weights)


def gaussian(log_slope: Measure) -> Rule:
    """For an M whose slope is smooth in each cell, and cheaper than M itself."""

    def weights(cells: Spells) -> Callable[[Variables], Sequence[Differentiable]]:
        widths = cells.exit - cells.entry
        at_points = [log_slope(cells, cells.entry + widths * point) for point in GAUSS_NODES]
        return lambda variables: [exp(at(variables)) * (widths * own) for at, own in zip(at_points, GAUSS_WEIGHTS)]

    return Rule(GAUSS_NODES.tolist(), weights)


def differences(values: Differentiable) -> Differentiable:
    """Along the first axis."""
    return values[1:] - values[:-1]


@dataclass(frozen=True)
class Integral:
    """In the methods, `times` has a column for each spell, and so has the result."""

    transition: TransitionModel
    sample: Sample
    predictors: Sequence[Predictor]  # z
    rule: Rule
    blocks: Sequence[str]  # on which z b and M depend
    ages: Array  # at which a cell must end

    def between(self, spells: Spells, times: Array) -> Formula:
        """From each row of `times` to the next."""
        spans = Spans(spells._replace(entry=times[0], exit=times[-1]), np.arange(spells.size))
        path = np.repeat(spans.path, len(times))
        steps = self._steps(spans, path, times.T.ravel())
        later_rows = picking(np.arange(times.size).reshape(times.shape[::-1]).T[1:].ravel(), times.size)
        return self._remembered(lambda variables: steps(variables).regrouped(later_rows).reshaped(times[1:].shape))

    def from_zero(self, spells: Spells, times: Array) -> Formula:
        """From age 0, through the earlier spells of each stay."""
        _, stay = np.unique(stay_keys(spells), return_inverse=True)
        moments, which = np.unique(stay + 1j * times, return_inverse=True)
        path = moments.real.astype(int)
        ends = np.zeros(path[-1] + 1)
        ends[path] = moments.imag

        steps = self._steps(Spans.of_stays(self.sample, spells, stay, ends), path, moments.imag)
        earlier = earlier_in_group(path)
        as_asked = picking(which.ravel(), len(moments))

        def formula(variables: Variables) -> Differentiable:
            own = steps(variables)
            return (own.regrouped(earlier) + own).regrouped(as_asked).reshaped(times.shape)

        return self._remembered(formula)

    def _steps(self, spans: Spans, path: Array, times: Array) -> Formula:
        """For each moment, the integral since the one before it on its path."""
        cells = cut(self.sample, spans, path, times, self.predictors, self.ages)
        if not len(cells.span):
            return lambda variables: Differentiable(np.zeros(len(times)))

        firsts = np.unique(np.append(0, cells.moment[CELLS_AT_ONCE::CELLS_AT_ONCE]))
        firsts = firsts[(firsts == 0) | (firsts > cells.moment[0])]
        stops = np.append(firsts[1:], len(times))
        batches = []
        for first, stop in zip(firsts, stops):
            own = cells.take(slice(*np.searchsorted(cells.moment, [first, stop])))
            batches.append(self._batch(spans, own._replace(moment=own.moment - first), stop - first))
        if len(batches) == 1:
            return batches[0]
        return lambda variables: concatenated([recomputed(partial(batch, variables)) for batch in batches])

    def _batch(self, spans: Spans, cells: Cells, moments: int) -> Formula:
        pieces = spans.spells.take(cells.span)._replace(entry=cells.low, last_seen=cells.high, exit=cells.high)
        weights = self.rule.weights(pieces)
        follow = any(predictor.follows_the_calendar for predictor in self.predictors)
        starts = cells.low + (clock_zeros(self.sample.dataset, pieces) if follow else 0.0)
        at_points = [
            linear_sum(
                self.transition, self.predictors, self.sample, pieces.row, starts + (cells.high - cells.low) * at
            )
            for at in self.rule.points
        ]
        to_moments = summing(cells.moment, moments)

        def formula(variables: Variables) -> Differentiable:
            terms = [weight * exp(linear(variables)) for weight, linear in zip(weights(variables), at_points)]
            return total(terms).regrouped(to_moments)

        return formula

    def _remembered(self, formula: Formula) -> Formula:
        """An integral is costly, and holds while only other blocks change, as random effects do many times."""
        results: dict[tuple[bytes, tuple[bool, ...]], Differentiable] = {}

        def remembering(variables: Variables) -> Differentiable:
            values = b"".join(variables[name].value.tobytes() for name in self.blocks)
            key = values, tuple(bool(variables[name].gradient) for name in self.blocks)
            if key not in results:
                if any(earlier != values for earlier, _ in results):
                    results.clear()
                results[key] = formula(variables)
            return results[key]

        return remembering
