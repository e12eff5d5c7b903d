"""`IndividualHazards`: the hazards of each individual in a dataset, at particular parameters.

h(t) = baseline(t)  relative_risk(row)  frailty(group)
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, carry_forward, ratio
from workbench.conversion.race import LONGEST_STEP, increments, race, refined
from workbench.estimation.curves.risk_sets import at_risk
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Pair
from workbench.observations.spells import Spells

MEMBER, GROUP = "member", "group"  # what had to live until its entry to be in the study
CELLS = 8  # into which each span between asked times is cut


class Frailty(NamedTuple):
    """A gamma factor of mean 1 on all the hazards of each group of `column`."""

    column: str
    variance: float
    truncation: str


class StayCurves(NamedTuple):
    survival: Array
    incidence: Array  # a row for each outcome
    cumulative_hazard: Array  # likewise


@dataclass(frozen=True)
class IndividualHazards:
    baselines: Mapping[Pair, Hazard]
    relative_risks: Mapping[Pair, Array] = field(default_factory=dict)  # by row of the covariate table
    frailty: Frailty | None = None
    groups: Array | None = None  # that share a frailty, by row

    @property
    def frailty_variance(self) -> float:
        return self.frailty.variance if self.frailty else 0.0

    def outcomes(self, state: int) -> list[int]:
        return [outcome for source, outcome in self.baselines if source == state]

    def relative_risk(self, pair: Pair, rows: Array) -> Array:
        return self.relative_risks[pair][rows] if pair in self.relative_risks else np.ones(len(rows))

    def cumulative_baseline(self, pair: Pair, ages: Array) -> Array:
        """It is kept finite, so that differences are."""
        return np.minimum(self.baselines[pair].cumulative_hazard(ages), 1e6 * LONGEST_STEP)

    def exposure(self, pair: Pair, start: Array, end: Array, rows: Array) -> Array:
        """The hazard integrated from `start` to `end`, at a frailty of 1."""
        baseline = self.cumulative_baseline(pair, end) - self._before(pair, start)
        return baseline * self.relative_risk(pair, rows)

    def _before(self, pair: Pair, entry: Array) -> Array:
        """One who is watched from 0 is at risk of what happens at age 0."""
        return np.where(entry > 0, self.cumulative_baseline(pair, entry), 0.0)

    def total_exposure(self, spells: Spells, leaving_out: Container[Pair] = ()) -> Array:
        """For each spell, that of all its state's outcomes from entry to exit."""
        total = np.zeros(spells.size)
        for pair in self.baselines:
            if pair not in leaving_out:
                here = (spells.state == pair[0]) & (spells.entry < spells.exit)
                total[here] += self.exposure(pair, spells.entry[here], spells.exit[here], spells.row[here])
        return total

    def expected_events(self, pair: Pair, spells: Spells, times: Array) -> Array:
        """The hazard integrated over the time at risk in one state's spells, up to each of the ascending `times`.

        sum of r [H(min(exit, t)) - H(entry)], over those who entered by t, where r is weight times relative risk
        """

        def running(ages: Array, amounts: Array) -> Array:
            return np.cumsum(np.bincount(np.searchsorted(times, ages), amounts, len(times) + 1))[:-1]

        risk = spells.weight * self.relative_risk(pair, spells.row)
        until_exits = running(spells.exit, risk * self.cumulative_baseline(pair, spells.exit))
        before_entries = running(spells.entry, risk * self._before(pair, spells.entry))
        still_at_risk = running(spells.entry, risk) - running(spells.exit, risk)
        return until_exits - before_entries + self.cumulative_baseline(pair, times) * still_at_risk

    def stay_curves(self, state: int, spells: Spells, times: Array, hold: bool = False) -> StayCurves:
        """From the first entry, at the ascending `times`.

        With covariates the hazard is the mean over those then at risk, as it is in the product-limit curves. Frailty
        thins it as in a first stay. With `hold` the curves stand still while nobody is at risk, as those do.
        """
        pairs = [(state, outcome) for outcome in self.outcomes(state)]
        start = spells.entry.min(initial=times[-1])
        edges = np.concatenate([[0.0], refined(np.maximum(times, start), start, CELLS)])
        steps = increments([self.baselines[pair] for pair in pairs], edges)

        middles = (edges[1:] + edges[:-1]) / 2
        present = at_risk(spells, middles)
        is_watched = present > 1e-9
        for row, pair in enumerate(pairs):
            if pair in self.relative_risks and spells.size:
                risk = self.relative_risk(pair, spells.row)
                mean_risk = ratio(at_risk(spells._replace(weight=spells.weight * risk), middles), present)
                steps[row] *= carry_forward(np.where(is_watched, mean_risk, risk.mean()), is_watched)

        if variance := self.frailty_variance:
            # A population's cumulative hazard is log(1 + variance H) / variance.
            total = steps.sum(axis=0)
            of_population = np.log1p(variance * np.cumsum(total)) / variance
            steps *= ratio(np.diff(of_population, prepend=0.0), total)
        if hold:
            steps *= is_watched

        steps = steps[:, 1:]  # the first cell lies before the first entry
        survival, chances = race(steps)
        asked = slice(CELLS - 1, None, CELLS)
        return StayCurves(survival[asked], np.cumsum(chances, axis=1)[:, asked], np.cumsum(steps, axis=1)[:, asked])
