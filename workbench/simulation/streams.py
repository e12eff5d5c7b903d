"""A run's random numbers. They all come from one `key`, in a stream for each purpose.

So a path can be followed again with no sampler, or under another model, and its firings draw what they drew before.
"""

import numpy as np

from workbench.common.arrays import Seed, generator

# Stream 1 draws the starting tokens' properties, in the blueprint. Stream 5 names the tokens of a run on counts.
FIRINGS = 2  # targets, partners, and the draws in expressions and firing functions
CLOCKS = 3  # a plain sampler's times and ties
PARAMETERS = 4  # the draw from an uncertain fit


def new_key(seed: Seed) -> int:
    return int(generator(seed).integers(2**63))


def stream(key: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([key, purpose])
