"""`Law`: hazards at particular parameters, laid over particular observations."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from workbench.common.arrays import Array, carry_forward, ratio
from workbench.conversion.race import LONGEST_STEP, increments, race, refined
from workbench.estimation.curves.risk_sets import at_risk
from workbench.estimation.terms import MEMBER
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Pair
from workbench.observations.spells import Spells

PARTS = 8  # into which each span between asked times is cut


@dataclass(frozen=True)
class Law:
    hazards: Mapping[Pair, Hazard]
    risks: Mapping[Pair, Array] = field(default_factory=dict)  # the hazard's multiplier for each row of covariates
    frailty: float = 0.0  # its variance
    groups: Array | None = None  # that share a frailty, by row
    truncation: str = MEMBER

    def outcomes(self, state: int) -> list[int]:
        return [outcome for source, outcome in self.hazards if source == state]

    def risk(self, pair: Pair, rows: Array) -> Array:
        return self.risks[pair][rows] if pair in self.risks else np.ones(len(rows))

    def level(self, pair: Pair, ages: Array) -> Array:
        """The cumulative hazard, kept finite so that differences are."""
        return np.minimum(self.hazards[pair].cumulative_hazard(ages), 1e6 * LONGEST_STEP)

    def exposure(self, pair: Pair, low: Array, high: Array, rows: Array) -> Array:
        return (self.level(pair, high) - np.where(low > 0, self.level(pair, low), 0.0)) * self.risk(pair, rows)

    def total_exposure(self, spells: Spells, leaving_out: Container[Pair] = ()) -> Array:
        """For each spell, the cumulative hazard of all its state's outcomes from entry to exit, at a frailty of 1."""
        total = np.zeros(spells.size)
        for pair in (pair for pair in self.hazards if pair not in leaving_out):
            here = (spells.state == pair[0]) & (spells.entry < spells.exit)
            total[here] += self.exposure(pair, spells.entry[here], spells.exit[here], spells.row[here])
        return total

    def expected_events(self, pair: Pair, spells: Spells, times: Array) -> Array:
        """The hazard integrated over the time at risk in one state's spells, up to each of the ascending `times`."""

        def running(ages: Array, amounts: Array) -> Array:
            return np.cumsum(np.bincount(np.searchsorted(times, ages), amounts, len(times) + 1))[:-1]

        weight = spells.weight * self.risk(pair, spells.row)
        entered = np.where(spells.entry > 0, self.level(pair, spells.entry), 0.0)
        finished = running(spells.exit, weight * self.level(pair, spells.exit)) - running(
            spells.entry, weight * entered
        )
        return finished + self.level(pair, times) * (running(spells.entry, weight) - running(spells.exit, weight))

    def stay_curves(self, state: int, spells: Spells, times: Array, hold: bool = False) -> tuple[Array, Array, Array]:
        """Survival from the first entry, and rows of incidence and of cumulative hazard, at the ascending `times`.

        With covariates the hazard is the mean over those then at risk, as it is in the product-limit curves. Frailty
        thins it as in a first stay. With `hold` the curves stand still while nobody is at risk, as those do.
        """
        pairs, start = [(state, outcome) for outcome in self.outcomes(state)], spells.entry.min(initial=times[-1])
        edges = np.concatenate([[0.0], refined(np.maximum(times, start), start, PARTS)])
        steps = increments([self.hazards[pair] for pair in pairs], edges)
        middle = (edges[1:] + edges[:-1]) / 2
        present = at_risk(spells, middle)
        for row, pair in enumerate(pairs):
            if pair in self.risks and spells.size:
                risk = self.risk(pair, spells.row)
                mean = ratio(at_risk(spells._replace(weight=spells.weight * risk), middle), present)
                steps[row] *= carry_forward(np.where(present > 1e-9, mean, risk.mean()), present > 1e-9)
        if self.frailty:
            total = steps.sum(axis=0)
            steps *= ratio(np.diff(np.log1p(self.frailty * np.cumsum(total)), prepend=0.0) / self.frailty, total)
        steps *= (present > 1e-9) | (not hold)
        survival, chances = race(steps[:, 1:])
        asked = slice(PARTS - 1, None, PARTS)
        return survival[asked], np.cumsum(chances, axis=1)[:, asked], np.cumsum(steps[:, 1:], axis=1)[:, asked]
