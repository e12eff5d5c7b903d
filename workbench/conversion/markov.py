"""Transition probabilities under constant hazards."""

import numpy as np

from workbench.common.arrays import Array

TAYLOR_TERMS = 10
STEPS_PER_EVENT = 8  # at the fastest rate, which keeps the series short
FASTEST_RATE = 1e12  # past which squaring leaves no digits


def generators_of(rates: Array) -> Array:
    """From many matrices of rates, by source and target: each with its rates of leaving taken off the diagonal."""
    return rates - rates.sum(axis=2)[:, :, None] * np.eye(rates.shape[-1])


def exponentials(generators: Array) -> Array:
    """Of many small generators at once, which SciPy takes one by one. Every term is positive, so nothing cancels.

    With f the fastest rate, exp(G) = [exp(-f / n) exp((G + f I) / n)] ** n, where n is a power of two.
    """
    identity = np.eye(generators.shape[-1])
    fastest = np.abs(generators).max(axis=(1, 2), keepdims=True)
    if not fastest.max() < FASTEST_RATE:
        return np.full(generators.shape, np.nan)

    squarings = int(np.ceil(np.log2(max(fastest.max() * STEPS_PER_EVENT, 1.0))))
    step = (generators + fastest * identity) / 2**squarings
    result = identity + step / TAYLOR_TERMS
    for order in range(TAYLOR_TERMS - 1, 0, -1):
        result = identity + step @ result / order
    result *= np.exp(-fastest / 2**squarings)

    for _ in range(squarings):
        result = result @ result
    return result
