"""`Law`: hazards at particular parameters, laid over particular observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.race import LONGEST_STEP, increments, race, refined
from workbench.hazards.base import Hazard
from workbench.observations.spells import Spells

Pair = tuple[int, int]  # a state and an outcome, as positions among the observations' labels
MOST_PROFILES = 48


@dataclass(frozen=True)
class Law:
    hazards: Mapping[Pair, Hazard]
    risks: Mapping[Pair, Array] = field(default_factory=dict)  # the hazard's multiplier for each row of covariates

    def outcomes(self, state: int) -> list[int]:
        return [outcome for source, outcome in self.hazards if source == state]

    def risk(self, pair: Pair, rows: Array) -> Array:
        return self.risks[pair][rows] if pair in self.risks else np.ones(len(rows))

    def expected_events(self, pair: Pair, spells: Spells, times: Array) -> Array:
        """The hazard integrated over the time at risk in one state's spells, up to each of the ascending `times`."""

        def level(ages: Array) -> Array:
            return np.minimum(self.hazards[pair].cumulative_hazard(ages), 1e6 * LONGEST_STEP)

        def running(ages: Array, amounts: Array) -> Array:
            return np.cumsum(np.bincount(np.searchsorted(times, ages), amounts, len(times) + 1))[:-1]

        weight = spells.weight * self.risk(pair, spells.row)
        entered = np.where(spells.entry > 0, level(spells.entry), 0.0)
        finished = running(spells.exit, weight * level(spells.exit)) - running(spells.entry, weight * entered)
        return finished + level(times) * (running(spells.entry, weight) - running(spells.exit, weight))

    def stay_curves(self, state: int, start: float, times: Array) -> tuple[Array, Array]:
        """Survival from `start`, and a row of incidence for each outcome, at the ascending `times`."""
        parts = 8
        hazards = [self.hazards[state, outcome] for outcome in self.outcomes(state)]
        survival, chances = race(increments(hazards, refined(times, start, parts)))
        return survival[parts - 1 :: parts], np.cumsum(chances, axis=-1)[:, parts - 1 :: parts]
