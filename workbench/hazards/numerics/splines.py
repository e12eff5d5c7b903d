"""Cubic B-splines, written so that a penalty on wiggliness is a plain sum of squares.

A curve is f = basis @ contrasts @ b. The contrasts make each b, but for a level and a slope, one bend of the curve:

    sum of those b ** 2  ~  integral of f''(x) ** 2

So a smooth is a straight line plus normal random effects, and one number sets how far it may bend.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array

DEGREE = 3
STEPS_BETWEEN_KNOTS = 8  # of an integral
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
GAUSS_NODES, GAUSS_WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2  # on 0 to 1


def padded(knots: Sequence[float]) -> Array:
    return np.pad(knots, DEGREE, mode="edge")


def basis(knots: Sequence[float], x: Array) -> sparse.csr_array:
    """A row for each x, and a column for each B-spline. The curve is constant outside its knots."""
    from scipy.interpolate import BSpline

    if not len(x):
        return sparse.csr_array((0, len(knots) + DEGREE - 1))
    return BSpline.design_matrix(np.clip(x, knots[0], knots[-1]), padded(knots), DEGREE, extrapolate=True)


def derivatives(knots: Sequence[float], x: Sequence[float], order: int) -> Array:
    """Of each B-spline, at a few x."""
    from scipy.interpolate import BSpline

    return BSpline(padded(knots), np.eye(len(knots) + DEGREE - 1), DEGREE)(x, order)


def contrasts(knots: Sequence[float], adaptive: bool) -> Array:
    """From b = (level, slope, bends) to the B-splines' coefficients. Level and slope are those at the middle knot.

        bend = f''(knot) sqrt(width around the knot) spacing ** 1.5

    With `adaptive` the spacing is the knot's own, so the curve may bend more sharply where knots are close.
    """
    gaps = np.diff(knots)
    gaps_around = np.pad(gaps, 1, mode="edge")
    widths = (gaps_around[1:] + gaps_around[:-1]) / 2
    spacing = widths if adaptive else gaps.mean()
    bends = derivatives(knots, knots, 2) * (np.sqrt(widths) * spacing**1.5)[:, None]

    middle = len(knots) // 2
    level = derivatives(knots, [knots[middle]], 0)
    slope = derivatives(knots, [knots[middle]], 1) * widths[middle] * len(gaps) / 4  # over a quarter of the knots
    return np.linalg.inv(np.vstack([level, slope, bends]))


def cyclic_basis(count: int, phases: Array) -> sparse.csr_array:
    """For `count` even knots around a cycle of length 1."""
    unwrapped = basis_on_even_knots(count, phases % 1)
    return sparse.csr_array((unwrapped.data, unwrapped.indices % count, unwrapped.indptr), (len(phases), count))


def basis_on_even_knots(count: int, x: Array) -> sparse.csr_array:
    """On 0 to 1, with every B-spline of one shape."""
    from scipy.interpolate import BSpline

    if not len(x):
        return sparse.csr_array((0, count + DEGREE))
    return BSpline.design_matrix(x, np.arange(-DEGREE, count + DEGREE + 1) / count, DEGREE, extrapolate=True)


def cyclic_contrasts(count: int) -> Array:
    """Waves around the cycle, each scaled so that its second differences have a sum of squares of 1. No level."""
    angles = 2 * np.pi * np.arange(count) / count
    cosines = [np.cos(harmonic * angles) for harmonic in range(1, count // 2 + 1)]
    sines = [np.sin(harmonic * angles) for harmonic in range(1, (count + 1) // 2)]
    waves = np.transpose(cosines + sines)
    second_differences = np.roll(waves, 1, axis=0) - 2 * waves + np.roll(waves, -1, axis=0)
    return waves / np.linalg.norm(second_differences, axis=0)


def steps_of(knots: Sequence[float]) -> Array:
    """Where the steps of an integral from 0 begin. Within each, exp(f) is nearly a polynomial."""
    between = np.linspace(knots[:-1], knots[1:], STEPS_BETWEEN_KNOTS, endpoint=False)
    return np.unique([0.0, *between.ravel(), knots[-1]])


def gauss_rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Nodes and weights, with a row for each interval."""
    widths = (high - low)[:, None]
    return low[:, None] + widths * GAUSS_NODES, widths * GAUSS_WEIGHTS
