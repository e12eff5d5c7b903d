"""`family="smooth"`: a penalised spline of the log hazard in age."""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.estimation.families.family import (
    Family,
    OfCoordinates,
)
from workbench.estimation.parameters import Block, Reported
from workbench.hazards.base import Hazard
from workbench.hazards.families.smooth import Smooth
from workbench.hazards.numerics import splines
from workbench.hazards.numerics.chain_rule import Differentiable, linear_predictor, weighted_sum
from workbench.hazards.numerics.columns import Columns, picking, summing
from workbench.hazards.numerics.functions import cumulative_from_log


class SmoothFamily(Family):
    """The log hazard is a spline. Its coordinates are a level, a slope, and bends that are penalised."""

    @cached_property
    def _contrasts(self) -> Array:
        return splines.contrasts(self.knots, adaptive=True)

    def block(self, name: str) -> Block:
        bends = len(self.knots)
        return Block(name, ("level", "slope", *["bend"] * bends), bends=bends)

    def hazard(self, coordinates: Array) -> Hazard:
        return Smooth(self.knots, (self._contrasts @ coordinates - np.log(self.unit)).tolist())

    def log_hazard(self, times: Array) -> OfCoordinates:
        basis = splines.basis(self.knots, times.ravel())
        columns_of = cache(lambda block: Columns(block, basis, self._contrasts))

        def formula(coordinates: Differentiable) -> Differentiable:
            columns = columns_of(next(iter(coordinates.gradient), ""))
            if times.ndim == 1:
                return linear_predictor(columns, coordinates) - np.log(self.unit)
            return weighted_sum(coordinates, columns.dense.T.reshape(-1, *times.shape)) - np.log(self.unit)

        return formula

    def cumulative_hazard(self, times: Array) -> OfCoordinates:
        """H(t) = the integrals over the whole steps before t, and over the part of a step that is left."""
        distinct, which = np.unique(times, return_inverse=True)
        starts = splines.steps_of(self.knots)
        step = np.searchsorted(starts, distinct, side="right") - 1
        whole_steps = self._integrals(np.append(0.0, starts[:-1]), starts)
        remainders = self._integrals(starts[step], distinct)

        running = sparse.csr_array(np.tri(len(starts)))
        at_steps = picking(step, len(starts))
        at_times = picking(which.ravel(), len(distinct))

        def formula(coordinates: Differentiable) -> Differentiable:
            before = whole_steps(coordinates).regrouped(running).regrouped(at_steps)
            return (before + remainders(coordinates)).regrouped(at_times).reshaped(times.shape)

        return formula

    def _integrals(self, low: Array, high: Array) -> OfCoordinates:
        nodes, weights = splines.gauss_rule(low, high)
        log_hazard = self.log_hazard(nodes.ravel())
        to_intervals = summing(np.repeat(np.arange(len(low)), nodes.shape[1]), len(low), weights.ravel())
        return lambda coordinates: cumulative_from_log(log_hazard(coordinates)).regrouped(to_intervals)

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        return []
