"""Sums of relative risks over risk sets, which keep their digits however far apart the risks lie.

A running sum adds each spell at its entry and takes it off at its exit, so one huge risk would wipe out the small
ones beside it. Spells are therefore summed in tiers of like risk, and each time is scaled by its highest tier.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array

TIER_WIDTH = 12.0  # in log risk
MOST_TIERS = 200


class Tier(NamedTuple):
    spells: Array | slice
    risks: Array  # of those spells, beside the highest that the tier can hold
    scale: Array  # at each time: that highest risk beside the time's own unit, or 0 if none of the tier is at risk


class RelativeRisks:
    """Spell `i` is at risk at the event times `first[i]` up to, but not including, `stop[i]`.

    At each time, risks are given in units of `exp(log_unit)`.
    """

    def __init__(self, log_risks: Array, first: Array, stop: Array, times: int) -> None:
        self.log_risks = log_risks
        self.first = first
        self.stop = stop
        self.log_unit = np.full(times, -np.inf)
        self.tiers: list[Tier] = []

        highest = log_risks.max(initial=-np.inf)
        depth = np.floor((highest - log_risks) / TIER_WIDTH)
        depths = np.sort(pd.unique(depth))
        if len(depths) > MOST_TIERS:
            raise OverflowError
        for own_depth in depths:
            spells = np.flatnonzero(depth == own_depth) if len(depths) > 1 else slice(None)
            top = highest - own_depth * TIER_WIDTH
            risks = np.exp(log_risks[spells] - top)
            present = sum_at_risk(np.ones((len(risks), 1)), first[spells], stop[spells], times)[:, 0] > 0
            self.log_unit[present & np.isinf(self.log_unit)] = top
            scale = np.zeros(times)
            scale[present] = np.exp(top - self.log_unit[present])
            self.tiers.append(Tier(spells, risks, scale))

    def at_risk(self, values: Array) -> Array:
        """At each time, the sum of risk times each column of `values` over the spells then at risk."""
        times = len(self.log_unit)
        total = np.zeros((times, values.shape[1]), order="F")
        for spells, risks, scale in self.tiers:
            sums = sum_at_risk(values[spells] * risks[:, None], self.first[spells], self.stop[spells], times)
            total += sums * scale[:, None]
        return total

    def accumulated(self, jumps: Array) -> Array:
        """For each spell, the sum of its risk times each column of `jumps` over the times at which it was at risk."""
        total = np.zeros((len(self.log_risks), jumps.shape[1]))
        for spells, risks, scale in self.tiers:
            running = np.cumsum(np.pad(jumps * scale[:, None], ((1, 0), (0, 0))), axis=0)
            total[spells] = risks[:, None] * (running[self.stop[spells]] - running[self.first[spells]])
        return total

    def at_exit(self, spells: Array) -> Array:
        """The risk of each of `spells` at its last time."""
        return np.exp(self.log_risks[spells] - self.log_unit[self.stop[spells] - 1])


def sum_at_risk(values: Array, first: Array, stop: Array, times: int) -> Array:
    """At each time, the sum of each column of `values` over the spells then at risk."""
    changes = [np.bincount(stop, column, times + 1) - np.bincount(first, column, times + 1) for column in values.T]
    from_the_last = np.cumsum(np.array(changes)[:, ::-1], axis=1)
    return from_the_last[:, -2::-1].T
