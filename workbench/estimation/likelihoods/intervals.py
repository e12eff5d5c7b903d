"""The chance that a stay ends between two visits, by a given outcome, for one who was there at the first.

With one outcome it is 1 - exp(-H), where H is the cumulative hazard over the interval. With several, the interval is
cut into cells. In a cell the hazards are taken as proportional, with the increments `own` and `total`:

    P = sum over cells of  exp(-total before the cell)  (1 - exp(-total))  own / total
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.parameters import Variables
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import exp, log, log_chance_of_event, log_mean_exp, total
from workbench.observations.spells import Spells

CELLS = 32


class Cells(NamedTuple):
    """Increments of cumulative hazard, with cells on the first axis and intervals on the last."""

    own: Differentiable  # of the outcome that was found
    total: Differentiable  # of all outcomes

    def log_chance(self) -> Differentiable:
        if len(self.total.value) == 1:
            return log_chance_of_event(self.total[0])
        # Richardson's extrapolation from cells of two widths, in logs so that the chance stays positive.
        wider = Cells(self.own[::2] + self.own[1::2], self.total[::2] + self.total[1::2])
        return (4 * log(self._chance()) - log(wider._chance())) / 3

    def _chance(self) -> Differentiable:
        before = self.total.cumsum() - self.total
        return (self.own * exp(log_mean_exp(-self.total) - before)).sum()


class Intervals:
    """Spells that ended between visits, each by the outcome of one of `transitions`."""

    def __init__(self, transitions: Sequence[TransitionModel], sample: Sample, spells: Spells) -> None:
        edges = cell_edges(spells.last_seen, spells.exit, competing=len(transitions) > 1)
        self.increments = [HazardFormulas(transition, sample).increments(spells, edges) for transition in transitions]
        self.was_found = [spells.outcome == transition.outcome for transition in transitions]

    def cells(self, variables: Variables) -> Cells:
        increments = [formula(variables) for formula in self.increments]
        own = [increment * was_found for increment, was_found in zip(increments, self.was_found)]
        return Cells(total(own), total(increments))


def cell_edges(low: Array, high: Array, competing: bool) -> Array:
    """A column of edges for each interval. They crowd towards age 0, where a hazard may be infinite."""
    if not competing:
        return np.stack([low, high])
    steps = np.linspace(0, 1, CELLS + 1)[:, None]
    return (low**0.25 + steps * (high**0.25 - low**0.25)) ** 4
