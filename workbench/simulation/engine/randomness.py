"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

Its state is one integer, so every token and every transition can own a stream. Two scenarios under one seed then
give the same individual the same luck, and starting a run costs no more than an event. `owner` is any record with
a `stream` field.
"""

import math
from typing import Any

import numpy as np
from numpy import int64, uint64

from workbench.common.arrays import Array
from workbench.simulation.engine.compiling import kernel, small_kernel

GOLDEN = uint64(0x9E3779B97F4A7C15)
TAIL = 7.69711747013104972


@small_kernel
def scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@small_kernel
def substream(key: Any, index: Any) -> Any:
    """The start of an independent stream for each `index`."""
    return scramble(scramble(key) + (uint64(index) + uint64(1)) * GOLDEN)


@small_kernel
def _unit(bits: Any) -> float:
    return (float(int64(bits >> uint64(12))) + 0.5) * 2.0**-52


@small_kernel
def hashed(key: Any, value: float) -> Any:
    """`key` mixed with the bits of a number."""
    return scramble(key + GOLDEN + np.float64(value + 0.0).view(np.uint64))


@small_kernel
def rank_of(key: Any, time: float) -> float:
    """A uniform number that needs no storing, since the same arguments give it again."""
    return _unit(hashed(key, time))


@small_kernel
def uniform(owner: Any) -> float:
    """Strictly between 0 and 1."""
    owner.stream += GOLDEN
    return _unit(scramble(owner.stream))


@small_kernel
def below(owner: Any, count: Any) -> int:
    return int(uniform(owner) * count)


def _ziggurat() -> Array:
    """The right edges of 256 layers of equal area under exp(-x), widest first (Marsaglia and Tsang 2000)."""
    edges, area = [TAIL + 1, TAIL], (TAIL + 1) * math.exp(-TAIL)
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


EDGES = _ziggurat()


@small_kernel
def exponential(owner: Any) -> float:
    owner.stream += GOLDEN
    bits = scramble(owner.stream)
    layer = bits & uint64(255)
    x = _unit(bits) * EDGES[layer]
    return x if x < EDGES[layer + uint64(1)] else _outside_core(owner, int64(layer), x)


@kernel
def _outside_core(owner: Any, layer: int, x: float) -> float:
    if layer == 0:
        return TAIL - math.log(uniform(owner))
    low, high = math.exp(-EDGES[layer]), math.exp(-EDGES[layer + 1])
    return x if low + uniform(owner) * (high - low) < math.exp(-x) else -math.log(uniform(owner))


@kernel
def normal(owner: Any) -> float:
    return math.sqrt(-2 * math.log(uniform(owner))) * math.cos(2 * math.pi * uniform(owner))


@kernel
def gamma(owner: Any, shape: float) -> float:
    """By Marsaglia and Tsang's cubed normal."""
    boost = uniform(owner) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    while True:
        x = normal(owner)
        v = 1 + x / math.sqrt(9 * d)
        if v > 0 and math.log(uniform(owner)) < x * x / 2 + d * (1 - v * v * v + 3 * math.log(v)):
            return d * v * v * v * boost


@kernel
def poisson(owner: Any, mean: float) -> float:
    """By counting arrivals, or for a large mean by Hoermann's transformed rejection."""
    if mean < 20:
        count, elapsed = 0.0, -math.log(uniform(owner))
        while elapsed < mean:
            count, elapsed = count + 1, elapsed - math.log(uniform(owner))
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, scale = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)
    while True:
        u = uniform(owner) - 0.5
        rest = 0.5 - abs(u)
        count, height = np.floor((2 * a / rest + b) * u + mean + 0.43), uniform(owner) * scale / (a / (rest * rest) + b)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
