"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

Its state is one integer, so every token and every transition can own a stream. Two scenarios under one seed then
give the same individual the same random numbers, and starting a run costs no more than an event.
"""

import math
from typing import Protocol

import numpy as np
from numpy import int64, uint64

from workbench.common.arrays import Array
from workbench.simulation.engine.compiling import kernel, small_kernel

STREAM_STEP = uint64(0x9E3779B97F4A7C15)  # 2**64 divided by the golden ratio
ZIGGURAT_LAYERS = 256
ZIGGURAT_TAIL = 7.69711747013104972  # where the tail begins, for that many layers
SMALL_POISSON_MEAN = 20


class StreamOwner(Protocol):
    """A record that holds the state of a stream. Each draw moves it on."""

    stream: uint64


@small_kernel
def _scrambled(bits: uint64) -> uint64:
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@small_kernel
def substream(key: uint64, index: int) -> uint64:
    """The start of an independent stream for each `index`."""
    return _scrambled(_scrambled(key) + (uint64(index) + uint64(1)) * STREAM_STEP)


@small_kernel
def hashed(key: uint64, value: float) -> uint64:
    """`key` mixed with the bits of a number. Adding 0 turns -0 into 0."""
    return _scrambled(key + STREAM_STEP + np.float64(value + 0.0).view(np.uint64))


@small_kernel
def as_uniform(bits: uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return (float(int64(bits >> uint64(12))) + 0.5) * 2.0**-52


@small_kernel
def uniform(owner: StreamOwner) -> float:
    owner.stream += STREAM_STEP
    return as_uniform(_scrambled(owner.stream))


@small_kernel
def random_index(owner: StreamOwner, count: float) -> int:
    """One of 0 to `count - 1`, each as likely."""
    return int(uniform(owner) * count)


def _ziggurat_widths() -> Array:
    """Of layers of equal area under exp(-x), widest first. The first takes in the tail."""
    area = (ZIGGURAT_TAIL + 1) * math.exp(-ZIGGURAT_TAIL)
    widths = [ZIGGURAT_TAIL + 1, ZIGGURAT_TAIL]
    while len(widths) < ZIGGURAT_LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


ZIGGURAT_WIDTHS = _ziggurat_widths()


@small_kernel
def exponential(owner: StreamOwner) -> float:
    """With mean 1, by the ziggurat (Marsaglia and Tsang 2000), which seldom needs a logarithm.

    A point in a random layer is surely under the curve if it is within the width of the layer above.
    """
    owner.stream += STREAM_STEP
    bits = _scrambled(owner.stream)
    layer = bits & uint64(ZIGGURAT_LAYERS - 1)
    x = as_uniform(bits) * ZIGGURAT_WIDTHS[layer]
    if x < ZIGGURAT_WIDTHS[layer + uint64(1)]:
        return x
    return _exponential_near_the_curve(owner, int(layer), x)


@kernel
def _exponential_near_the_curve(owner: StreamOwner, layer: int, x: float) -> float:
    if layer == 0:
        return ZIGGURAT_TAIL - math.log(uniform(owner))
    bottom = math.exp(-ZIGGURAT_WIDTHS[layer])
    top = math.exp(-ZIGGURAT_WIDTHS[layer + 1])
    if bottom + uniform(owner) * (top - bottom) < math.exp(-x):
        return x
    return -math.log(uniform(owner))


@kernel
def normal(owner: StreamOwner) -> float:
    """Standard, by Box and Muller:  sqrt(-2 log U) cos(2 pi V)"""
    return math.sqrt(-2 * math.log(uniform(owner))) * math.cos(2 * math.pi * uniform(owner))


@kernel
def gamma(owner: StreamOwner, shape: float) -> float:
    """With scale 1, by Marsaglia and Tsang's cubed normal. With d = shape - 1/3 and v = 1 + Z / sqrt(9 d),

        d v^3  is accepted if  log U < Z^2 / 2 + d (1 - v^3 + 3 log v).

    A shape below 1 uses  Gamma(shape) = Gamma(shape + 1) U^(1 / shape).
    """
    if shape < 1:
        shrinkage = uniform(owner) ** (1 / shape)
        d = shape + 2 / 3
    else:
        shrinkage = 1.0
        d = shape - 1 / 3
    while True:
        z = normal(owner)
        v = 1 + z / math.sqrt(9 * d)
        if v > 0 and math.log(uniform(owner)) < z * z / 2 + d * (1 - v * v * v + 3 * math.log(v)):
            return d * v * v * v * shrinkage


@kernel
def poisson(owner: StreamOwner, mean: float) -> float:
    """For a small mean, the arrivals of a unit process before that time. Otherwise by Hoermann's transformed rejection.

    That takes U uniform between -1/2 and 1/2, and r = 1/2 - |U|. Then, with his fitted constants a, b and c,

        k = floor((2 a / r + b) U + mean + 0.43)  is accepted if  V c / (a / r^2 + b) <= mean^k exp(-mean) / k!
    """
    if mean < SMALL_POISSON_MEAN:
        count = 0.0
        arrival = -math.log(uniform(owner))
        while arrival < mean:
            count += 1
            arrival -= math.log(uniform(owner))
        return count

    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    c = 1.1239 + 1.1328 / (b - 3.4)
    while True:
        u = uniform(owner) - 0.5
        r = 0.5 - abs(u)
        count = np.floor((2 * a / r + b) * u + mean + 0.43)
        height = uniform(owner) * c / (a / (r * r) + b)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count
