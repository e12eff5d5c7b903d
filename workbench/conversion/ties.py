"""Outcomes at one fixed time. The simulator picks at random among the clocks that are due together."""

import numpy as np

from workbench.common.arrays import Array


def winning_chances(due: Array) -> Array:
    """Each clock's chance of being the one that fires, from its chance of being due.

    Let each draw a rank u between 0 and 1, and the lowest that is due win. Clock i then wins with the chance

        due_i * integral over u of the product, over the other clocks, of (1 - due_j u)

    That is a polynomial, so Gauss's rule is exact.
    """
    nodes, weights = np.polynomial.legendre.leggauss(len(due))
    unbeaten = 1 - due[:, None] * (nodes + 1) / 2
    return due * (unbeaten.prod(axis=0) / unbeaten @ weights) / 2


def due_chances(winning: Array) -> Array:
    """The inverse of `winning_chances`."""
    if np.count_nonzero(winning) <= 1:
        return winning
    from scipy.optimize import root

    # If someone must win, the likeliest winners are sure to be due.
    sure = (winning == winning.max()) & (winning.sum() > 1 - 1e-12)
    unknown = (winning > 0) & ~sure
    due = np.where(sure, 1.0, winning)

    def excess(values: Array) -> Array:
        due[unknown] = values
        return winning_chances(due)[unknown] / winning[unknown] - 1

    if unknown.any():
        due[unknown] = root(excess, winning[unknown], method="lm", tol=1e-15).x
    return np.clip(due, 0.0, 1.0)
