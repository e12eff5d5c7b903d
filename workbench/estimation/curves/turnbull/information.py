"""The observed information of the interval likelihood, among chosen atoms, for Newton's method to solve with.

An atom's mass is the survival before it less the survival after it, and each of those is exp(-a sum of jumps). With
B and A counting the jumps in these sums, and c the events per mass,

    D = diag(S after) A - diag(S before) B          the derivatives of the masses
    M[a, b] = sum of w / chance^2 over the events that may lie at both a and b
    information = D' M D + A' diag(c S after) A - B' diag(c S before) B
"""

from typing import Protocol

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.curves.turnbull.banded import BandedApproximation
from workbench.estimation.curves.turnbull.likelihood import Evaluation, IntervalLikelihood

# The matrix is written out if it is small, in itself or beside the number of events.
SMALL_MATRIX = 140**2
ENTRIES_PER_EVENT = 6
MOST_COPIES = 1000  # of its atoms, in all the cycles
MOST_CONJUGATE_STEPS = 200
RESIDUAL_LEFT = 0.1  # the next Newton step mends what an inexact one leaves


class Information(Protocol):
    diagonal: Array  # roughly, and never negative

    def times(self, step: Array) -> Array:
        """The product with a vector."""

    def solve(self, score: Array, movable: Array, ridge: Array) -> Array:
        """The x, zero but where `movable`, for which (information + diag(ridge)) x = score there."""


def information_of(likelihood: IntervalLikelihood, point: Evaluation, atoms: Array) -> Information:
    """Wide intervals leave few atoms with mass, strongly tied. Narrow ones leave many, nearly independent."""
    is_small = len(atoms) ** 2 <= max(SMALL_MATRIX, ENTRIES_PER_EVENT * len(point.chances))
    if is_small and len(atoms) * likelihood.layout.cycles <= MOST_COPIES:
        return InformationMatrix(likelihood, point, atoms)
    return InformationProducts(likelihood, point, atoms)


class InformationMatrix:
    """Written out, and solved exactly."""

    def __init__(self, likelihood: IntervalLikelihood, point: Evaluation, atoms: Array) -> None:
        layout = likelihood.layout
        copies = (np.arange(layout.cycles)[:, None] * len(point.hazards) + atoms).ravel()
        order = np.argsort(layout.atom_slots[copies])  # by outcome, so that each interval is one run of them
        copies = copies[order]
        cycle, column = np.divmod(order[:, None], len(atoms))
        jumps_before = (np.arange(len(atoms)) < column) + cycle.astype(float)
        jumps_after = jumps_before + (np.arange(len(atoms)) == column)

        before = point.survival_before[copies, None] * jumps_before
        after = point.survival_after[copies, None] * jumps_after
        derivatives = after - before
        shared = derivatives.T @ _shared_events(likelihood, point, copies) @ derivatives
        events_per_mass = point.events_per_mass[copies]
        self.matrix = shared + (after.T * events_per_mass) @ jumps_after - (before.T * events_per_mass) @ jumps_before
        self.diagonal = np.abs(self.matrix.diagonal())

    def times(self, step: Array) -> Array:
        return self.matrix @ step

    def solve(self, score: Array, movable: Array, ridge: Array) -> Array:
        matrix = self.matrix[movable][:, movable]
        matrix.flat[:: len(matrix) + 1] += ridge[movable]
        step = np.zeros(len(score))
        step[movable] = np.linalg.solve(matrix, score[movable])
        return step


def _shared_events(likelihood: IntervalLikelihood, point: Evaluation, copies: Array) -> Array:
    """M. For a <= b, it sums over the intervals whose first atom is at most a, and whose last is at least b."""
    layout = likelihood.layout
    size = len(copies)
    chosen_before = layout.counted_before(copies)
    first = chosen_before[layout.start_slots]
    last = chosen_before[layout.stop_slots] - 1

    by_ends = np.bincount(first * size + last, likelihood.event_weights / point.chances**2, size**2)
    sums = by_ends.reshape(size, size).cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.where(np.arange(size)[:, None] <= np.arange(size), sums, sums.T)


class InformationProducts:
    """Known only by its products with vectors, each one pass over the events, and solved by conjugate gradients."""

    def __init__(self, likelihood: IntervalLikelihood, point: Evaluation, atoms: Array) -> None:
        self._layout = layout = likelihood.layout
        self._point = point
        self._atoms = atoms
        self._curvatures = likelihood.event_weights / point.chances**2
        self._banded = BandedApproximation(likelihood, point, atoms)
        own = point.survival_before * point.survival_after * layout.over_intervals(self._curvatures)
        self.diagonal = np.abs(layout.over_cycles(own)[atoms])

    def times(self, step: Array) -> Array:
        layout, point = self._layout, self._point
        jumps = np.zeros(len(point.hazards))
        jumps[self._atoms] = step
        jumps = layout.in_every_cycle(jumps)
        jumps_after = jumps.cumsum()
        jumps_before = jumps_after - jumps

        mass_changes = point.survival_after * jumps_after - point.survival_before * jumps_before
        shared = layout.over_intervals(self._curvatures * layout.within_intervals(mass_changes))
        after = point.survival_after * (shared + point.events_per_mass * jumps_after)
        before = point.survival_before * (shared + point.events_per_mass * jumps_before)
        return layout.over_cycles((after - before)[::-1].cumsum()[::-1] + before)[self._atoms]

    def solve(self, score: Array, movable: Array, ridge: Array) -> Array:
        """Unlike SciPy's `cg`, this stops where the curvature is negative."""
        roughly_solved = self._banded.solver(movable, ridge)
        step = np.zeros(len(score))
        residual = score
        direction = roughly_solved(residual)
        size = residual @ direction
        goal = RESIDUAL_LEFT**2 * size
        for _ in range(MOST_CONJUGATE_STEPS):
            product = self.times(direction) + ridge * direction
            curvature = direction @ product
            if not curvature > 0:
                break
            step = step + size / curvature * direction
            residual = residual - size / curvature * product

            correction = roughly_solved(residual)
            size_before = size
            size = residual @ correction
            if size <= goal:
                break
            direction = correction + size / size_before * direction
        return step
