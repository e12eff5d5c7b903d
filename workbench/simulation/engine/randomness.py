"""Random numbers by SplitMix64 (Steele, Lea and Flood 2014).

Its state is one integer, so every token and every transition can own a stream. Two scenarios under one seed then
give the same individual the same luck, and starting a run costs no more than an event. `owner` is any record with
a `stream` field.
"""

import math
from typing import Any

from numpy import int64, uint64

from workbench.simulation.engine.compiling import small_kernel

GOLDEN = uint64(0x9E3779B97F4A7C15)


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
def uniform(owner: Any) -> float:
    """Strictly between 0 and 1."""
    owner.stream += GOLDEN
    return (float(int64(scramble(owner.stream) >> uint64(12))) + 0.5) * 2.0**-52


@small_kernel
def exponential(owner: Any) -> float:
    return -math.log(uniform(owner))
