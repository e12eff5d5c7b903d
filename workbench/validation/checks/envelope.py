"""One test and simultaneous bands for many curves, from replicates: the largest studentised deviation."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array

# Where a curve hardly varies, one stray event would outweigh any real misfit. This share of the curve's largest
# variance is added everywhere.
VARIANCE_FLOOR = 0.1


class Deviation(NamedTuple):
    """One curve of the field data against its replicates."""

    excess: Array  # over the replicates' mean
    scale: Array
    scores: Array  # the largest studentised deviation: the field's first, then each replicate's


def deviation(residuals: Array, grain: float) -> Deviation:
    """`residuals` has the field's row first. `grain` is about what one individual adds to the curve.

    Each row is measured against all the others, so that under the model the field's row is like any of them.
    """
    count = len(residuals)
    centred = residuals - residuals.mean(axis=0)
    excess = centred * count / (count - 1)  # over the mean of the others
    variance = np.maximum((centred**2).sum(axis=0) - centred * excess, 0.0) / (count - 2)  # among the others
    floor = VARIANCE_FLOOR * variance.max(axis=1, keepdims=True)
    scale = np.sqrt(variance + floor + grain**2)
    scores = np.abs(excess / scale).max(axis=1)
    return Deviation(excess[0], scale[0], scores)


class Envelope:
    """The distribution of the largest score over all curves."""

    def __init__(self, deviations: list[Deviation]) -> None:
        self.largest = np.sort(np.max([one.scores[1:] for one in deviations], axis=0))

    def p_value(self, score: float) -> float:
        """(1 + replicates that score as high) / (1 + replicates)"""
        return float(1 + (self.largest >= score).sum()) / (len(self.largest) + 1)

    def half_width(self, level: float) -> float:
        """In scales: a curve leaves its band exactly when its p-value is at most `level`."""
        rank_from_top = max(int(level * (len(self.largest) + 1) + 1e-9), 1)
        return float(self.largest[-rank_from_top])
