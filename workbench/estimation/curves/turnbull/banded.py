"""Nearly the information of the interval likelihood, in a form that is quick to solve however many atoms there are.

With one outcome, an event's term depends only on the rise of the cumulative hazard across its interval, and curves by

    w S(start) S(stop) / chance^2

So in the cumulative hazard, each event is a spring between two points, and short springs make a banded matrix. That is
exact. The rest is approximate: each outcome gets a cumulative hazard of its own, an interval is cut in two where the
cycle turns, and a long spring pulls on each of its ends as if the other were fixed.
"""

from collections.abc import Callable

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.curves.turnbull.likelihood import Evaluation, IntervalLikelihood

LONGEST_SPRING = 40  # in atoms
DOMINANCE = 1 + 1e-13  # of the diagonal, so that rounding cannot make the matrix singular


class BandedApproximation:
    def __init__(self, likelihood: IntervalLikelihood, point: Evaluation, atoms: Array) -> None:
        self._layout = layout = likelihood.layout
        self._atoms = atoms
        self._by_outcome = np.argsort(layout.atom_slots[atoms])

        survivals = point.survival_before[layout.start] * point.survival_after[layout.stop - 1]
        self._stiffness = likelihood.event_weights * survivals / point.chances**2
        self._start_slots = layout.start_slots
        self._stop_slots = layout.stop_slots
        if layout.cycles > 1:
            self._fold_into_one_cycle(len(point.hazards))

    def _fold_into_one_cycle(self, size: int) -> None:
        layout = self._layout
        row_starts = layout.start_slots - layout.start
        start = layout.start % size
        stop = start + layout.stop - layout.start
        wraps = stop > size
        second_stops = row_starts + np.minimum(stop - size, size)
        self._start_slots = np.append(row_starts + start, row_starts[wraps])
        self._stop_slots = np.append(row_starts + np.minimum(stop, size), second_stops[wraps])
        self._stiffness = np.append(self._stiffness, self._stiffness[wraps])

    def solver(self, movable: Array, ridge: Array) -> Callable[[Array], Array]:
        """From a score to a step, which is zero but where `movable`."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        order = self._by_outcome[movable[self._by_outcome]]
        points = self._layout.counted_before(self._atoms[order])

        # The ridge is one more spring across each atom.
        left = np.append(points[self._start_slots], np.arange(len(order)))
        right = np.append(points[self._stop_slots], np.arange(len(order)) + 1)
        band = _band_of_springs(left, right, np.append(self._stiffness, ridge[order]), len(order) + 1)
        factor = cholesky_banded(band[:, 1:], lower=True, check_finite=False)  # the first point is fixed at 0

        def solve(score: Array) -> Array:
            forces = score[order]
            forces[:-1] -= score[order[1:]]
            cumulative = cho_solve_banded((factor, True), forces, check_finite=False)
            step = np.zeros(len(score))
            step[order] = cumulative
            step[order[1:]] -= cumulative[:-1]
            return step

        return solve


def _band_of_springs(left: Array, right: Array, stiffness: Array, points: int) -> Array:
    """Row `k` is the matrix's `k`th diagonal below the main one."""
    lengths = right - left
    stiffness = np.where(lengths > 0, stiffness, 0.0)
    rows = min(lengths.max(initial=0), LONGEST_SPRING) + 1
    short = lengths < rows

    band = -np.bincount((left * rows + lengths)[short], stiffness[short], points * rows).reshape(points, rows).T
    band[0] = DOMINANCE * (np.bincount(left, stiffness, points) + np.bincount(right, stiffness, points))
    return band
