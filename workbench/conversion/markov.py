"""Transition probabilities under constant hazards."""

from typing import TypeVar

import numpy as np

from workbench.common.arrays import Array
from workbench.hazards.numerics.chain_rule import Differentiable

Matrices = TypeVar("Matrices", Array, Differentiable)

TAYLOR_TERMS = 10
STEPS_PER_EVENT = 8  # at the fastest rate, which keeps the series short
FASTEST_RATE = 1e12  # past which squaring leaves no digits


def generators_of(rates: Array) -> Array:
    """From many matrices of rates, by source and target: each with its rates of leaving taken off the diagonal."""
    return rates - rates.sum(axis=2)[:, :, None] * np.eye(rates.shape[-1])


def exponentials(generators: Array) -> Array:
    """Of many small generators at once, which SciPy takes one by one. NaN if a rate is too fast."""
    fastest = np.abs(generators).max(axis=(1, 2), keepdims=True)
    try:
        return by_squaring(generators, np.eye(generators.shape[-1]), fastest)
    except OverflowError:
        return np.full(generators.shape, np.nan)


def by_squaring(generators: Matrices, identity: Array, fastest: Array) -> Matrices:
    """exp(G) = [exp(-f / n) exp((G + f I) / n)] ** n, where f is the fastest rate and n is a power of two.

    Every term of Taylor's series is then positive, so nothing cancels. `identity` and `fastest` broadcast against G.
    """
    if not fastest.max() < FASTEST_RATE:
        raise OverflowError
    squarings = int(np.ceil(np.log2(max(fastest.max() * STEPS_PER_EVENT, 1.0))))
    step = (generators + fastest * identity) / 2**squarings

    result = step / TAYLOR_TERMS + identity
    for order in range(TAYLOR_TERMS - 1, 0, -1):
        result = step @ result / order + identity
    result = result * np.exp(-fastest / 2**squarings)

    for _ in range(squarings):
        result = result @ result
    return result
