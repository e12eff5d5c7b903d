"""How uncertain the fitted groups' effects, u = sd * v, are. With b the parameters,

    u = modes + slopes (b - estimates) + noise

The slopes say how the modes would move with b. The noise is what the data leave open once b is known.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.likelihoods.laplace.sparse_inverse import DenseInverse, SparseInverse


class GroupErrors(NamedTuple):
    spans: Mapping[str, slice]  # where each random effect's groups lie, by the name of its block
    slopes: Array  # a row for each group, and a column for each of the likelihood's coordinates
    deviations: Array  # the sd of each group's term
    inverse: DenseInverse | SparseInverse  # the covariance of v, given b

    def noise(self, rng: np.random.Generator) -> Array:
        return self.deviations * self.inverse.noise(rng)

    def variance_of(self, weights: Array) -> Array:
        """Of the sum of the groups' noise with each column of weights."""
        scaled = weights * self.deviations[:, None]
        return (scaled * self.inverse.times(scaled)).sum(axis=0)
