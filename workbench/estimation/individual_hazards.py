"""`IndividualHazards`: the hazards of each individual in a dataset, at particular parameters.

h(t) = baseline(t)  relative_risk(row)  frailty(group)

With strata, a speed, a mixture or a calendar, a `NonProportionalHazard` takes the place of the first two.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, carry_forward, ratio
from workbench.conversion.race import increments, race, refined
from workbench.estimation.curves.risk_sets import at_risk
from workbench.estimation.nonproportional.hazard import HIGHEST, NonProportionalHazard
from workbench.estimation.parameters import Role
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.columns import Matrix
from workbench.observations.dataset import Pair
from workbench.observations.spells import Spells

MEMBER, GROUP = "member", "group"  # what had to live until its entry to be in the study
CELLS = 8  # into which each span between asked times is cut


class Frailty(NamedTuple):
    """A gamma factor of mean 1 on all the hazards of each group of `column`."""

    column: str
    variance: float
    truncation: str


class GroupTerm(NamedTuple):
    """A random effect, at the values that the hazards now hold."""

    pair: Pair
    role: Role
    deviation: float
    groups: Matrix  # with a row for each row of the covariate table, and a 1 in the column of its group
    effects: Array


class StayCurves(NamedTuple):
    survival: Array
    incidence: Array  # a row for each outcome
    cumulative_hazard: Array  # likewise


@dataclass(frozen=True)
class IndividualHazards:
    baselines: Mapping[Pair, Hazard]  # of every transition. Where there are strata, the first's
    relative_risks: Mapping[Pair, Array] = field(default_factory=dict)  # by row of the covariate table
    frailty: Frailty | None = None
    groups: Array | None = None  # that share a frailty, by row
    nonproportional: Mapping[Pair, NonProportionalHazard] = field(default_factory=dict)
    random_terms: tuple[GroupTerm, ...] = ()

    @property
    def differ_by_row(self) -> bool:
        """Frailty apart."""
        return bool(self.relative_risks or self.nonproportional)

    @property
    def follow_the_calendar(self) -> bool:
        return any(hazard.follows_the_calendar for hazard in self.nonproportional.values())

    @property
    def remember_earlier_rows(self) -> bool:
        return any(hazard.remembers_earlier_rows for hazard in self.nonproportional.values())

    def by_row(self) -> list[Array]:
        """All that they read of the sheet, as numbers. They are NaN in rows that lack it."""
        columns = list(self.relative_risks.values())
        for hazard in self.nonproportional.values():
            columns += hazard.by_row()
        for term in self.random_terms:
            numbers = term.groups @ np.arange(1.0, len(term.effects) + 1)
            columns.append(np.where(numbers > 0, numbers, np.nan))
        return columns if self.groups is None else [*columns, self.groups]

    def with_new_groups(self, rng: np.random.Generator) -> IndividualHazards:
        """With every random effect drawn afresh."""
        drawn = [term._replace(effects=rng.normal(0, term.deviation, len(term.effects))) for term in self.random_terms]
        changes = [
            (new.pair, new.role, new.groups @ (new.effects - old.effects)) for old, new in zip(self.random_terms, drawn)
        ]
        return replace(self.shifted(changes), random_terms=tuple(drawn))

    def shifted(self, changes: Iterable[tuple[Pair, Role, Array]]) -> IndividualHazards:
        """With an amount for each row added to some linear predictors."""
        risks = dict(self.relative_risks)
        nonproportional = dict(self.nonproportional)
        for pair, role, change in changes:
            if hazard := nonproportional.get(pair):
                steady = {**hazard.steady, role: hazard.steady.get(role, 0.0) + change}
                nonproportional[pair] = replace(hazard, steady=steady)
            else:
                risks[pair] = risks.get(pair, 1.0) * np.exp(change)
        return replace(self, relative_risks=risks, nonproportional=nonproportional)

    @property
    def frailty_variance(self) -> float:
        return self.frailty.variance if self.frailty else 0.0

    def outcomes(self, state: int) -> list[int]:
        return [outcome for source, outcome in self.baselines if source == state]

    def relative_risk(self, pair: Pair, rows: Array) -> Array:
        assert pair not in self.nonproportional
        return self.relative_risks[pair][rows] if pair in self.relative_risks else np.ones(len(rows))

    def cumulative_baseline(self, pair: Pair, ages: Array) -> Array:
        """It is kept finite, so that differences are."""
        return np.minimum(self.baselines[pair].cumulative_hazard(ages), HIGHEST)

    def exposures(self, pair: Pair, spells: Spells, edges: Array) -> Array:
        """The hazard integrated from each row of `edges` to the next, at a frailty of 1. Each spell has a column."""
        if pair in self.nonproportional:
            return self.nonproportional[pair].exposures(spells, edges)
        cumulative = np.vstack([self._before(pair, edges[0]), self.cumulative_baseline(pair, edges[1:])])
        return np.diff(cumulative, axis=0) * self.relative_risk(pair, spells.row)

    def exposure(self, pair: Pair, spells: Spells) -> Array:
        """The same from each entry to each exit."""
        return self.exposures(pair, spells, np.stack([spells.entry, spells.exit]))[0]

    def _before(self, pair: Pair, entry: Array) -> Array:
        """One who is watched from 0 is at risk of what happens at age 0."""
        return np.where(entry > 0, self.cumulative_baseline(pair, entry), 0.0)

    def total_exposure(self, spells: Spells, leaving_out: Container[Pair] = ()) -> Array:
        """For each spell, that of all its state's outcomes from entry to exit."""
        total = np.zeros(spells.size)
        for pair in self.baselines:
            if pair not in leaving_out:
                here = (spells.state == pair[0]) & (spells.entry < spells.exit)
                total[here] += self.exposure(pair, spells.take(here))
        return total

    # Where every hazard of the state is proportional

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
        assert self.nonproportional.keys().isdisjoint(pairs)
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

        steps = thinned_by_frailty(steps, self.frailty_variance)
        if hold:
            steps *= is_watched

        steps = steps[:, 1:]  # the first cell lies before the first entry
        survival, chances = race(steps)
        asked = slice(CELLS - 1, None, CELLS)
        return StayCurves(survival[asked], np.cumsum(chances, axis=1)[:, asked], np.cumsum(steps, axis=1)[:, asked])


def thinned_by_frailty(steps: Array, variance: float) -> Array:
    """Increments, by outcome and cell, for a population. Its cumulative hazard is log(1 + variance H) / variance."""
    if not variance:
        return steps
    total = steps.sum(axis=0)
    of_population = np.log1p(variance * np.cumsum(total)) / variance
    return steps * ratio(np.diff(of_population, prepend=0.0), total)
