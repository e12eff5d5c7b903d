"""Outcomes at one fixed time. The simulator picks at random among the clocks that are due together."""

import numpy as np

from workbench.common.arrays import Array


def winning_chances(due: Array) -> Array:
    """Each clock's chance of being the one that fires, from its chance of being due."""
    nodes, weights = np.polynomial.legendre.leggauss(len(due))
    unbeaten = 1 - due[:, None] * (nodes + 1) / 2  # at each rank that the winner may draw
    return due * (unbeaten.prod(axis=0) / unbeaten @ weights) / 2


def due_chances(winning: Array) -> Array:
    """The inverse of `winning_chances`."""
    if np.count_nonzero(winning) <= 1:
        return winning
    from scipy.optimize import root

    sure = (winning == winning.max()) & (winning.sum() > 1 - 1e-12)
    free = (winning > 0) & ~sure
    due = np.where(sure, 1.0, winning)

    def excess(values: Array) -> Array:
        due[free] = values
        return winning_chances(due)[free] / winning[free] - 1

    if free.any():
        due[free] = root(excess, winning[free], method="lm", tol=1e-15).x
    return np.clip(due, 0.0, 1.0)
