"""What a fitted transition has gathered over a token's past: the age of its clock, and the hazard survived.

    A = integral of speed * speed_seasons        H = integral of risk * seasons * h(A) dA

The frailty counts as 1, and each random effect as 0. A table of tokens here has the properties that the rule reads.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.estimation.results.watched import spans_not_covered
from workbench.expressions.formulas import Value
from workbench.expressions.syntax import ENVIRONMENT, Node
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.model.calendar import Calendar
from workbench.model.fitted.risks import evaluated, of_tokens
from workbench.model.net.rules import Rule
from workbench.model.net.traits import FRAILTY
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.observations.spells import Spells

CELLS_IN_A_SEASON = 512  # the midpoint rule then gives H to about 1e-5
CELLS_AT_ONCE = 500_000
PHASES = 64  # the parts of a cycle, of which each was watched or not
MOMENTS = 12  # at which a speed is read, where its mean need only be rough


class _Moments(NamedTuple):
    """Some rows of a table of tokens, each at a date."""

    rule: Rule
    tokens: pd.DataFrame
    rows: Array
    dates: Array

    def speeds(self) -> Array:
        return self._value(self.rule.speed) * seasonal_factor(self.rule.speed_seasons, self.dates)

    def risks(self) -> Array:
        return self._value(self.rule.risk) * seasonal_factor(self.rule.seasons, self.dates)

    def _value(self, expression: Node) -> Value:
        return evaluated(expression, self._look)

    def _look(self, leaf: Node) -> Value:
        series = self.rule.environment
        if leaf.op == ENVIRONMENT and series:
            runs = series.runs_of(self.tokens)[self.rows]
            lines = series.lines_at(np.maximum(runs, 0), self.dates)
            return np.where(runs < 0, np.nan, series.columns[leaf.value][lines])
        if any(leaf.value == grouping.name for grouping in self.rule.groupings):
            return 0.0
        return 1.0 if leaf.value == FRAILTY else self.tokens[leaf.value].to_numpy()[self.rows]


def start_dates(rule: Rule, tokens: pd.DataFrame) -> Array:
    """Each token's date at time 0."""
    return np.broadcast_to(of_tokens(rule.date, tokens), len(tokens))


def hazard_survived(rule: Rule, tokens: pd.DataFrame, zeros: Array, lived: Array) -> Array:
    """H for each token, over the time `lived` from the dates `zeros`. `rule` is as the fit made it."""
    changes = _changes(rule, float(zeros.min(initial=np.inf)), float((zeros + lived).max(initial=-np.inf)))
    per_batch = max(CELLS_AT_ONCE // (len(changes) + 1), 1)

    survived = np.zeros(len(tokens))
    for first in range(0, len(tokens), per_batch):
        batch = slice(first, first + per_batch)
        survived[batch] = _survived(rule, tokens.iloc[batch], zeros[batch], lived[batch], changes)
    return survived


def _changes(rule: Rule, first: float, last: float) -> Array:
    """The dates that cut a past into cells, in each of which the risk and the speed hold."""
    dates = [rule.environment.dates] if rule.environment else []
    for cycle in (*rule.seasons, *rule.speed_seasons):
        if first < last:
            dates.append(np.arange(first, last, cycle.period / CELLS_IN_A_SEASON))
    changes = np.unique(np.concatenate([np.zeros(0), *dates]))
    return changes[(first < changes) & (changes < last)]


def _survived(rule: Rule, tokens: pd.DataFrame, origins: Array, lived: Array, changes: Array) -> Array:
    first = np.searchsorted(changes, origins, side="right")
    rows, place = copies_of(np.maximum(np.searchsorted(changes, origins + lived) - first, 0) + 1)
    edges = np.concatenate([[-np.inf], changes, [np.inf]])
    starts = np.maximum(edges[first[rows] + place] - origins[rows], 0.0)
    ends = np.clip(edges[first[rows] + place + 1] - origins[rows], starts, lived[rows])

    cells = _Moments(rule, tokens, rows, origins[rows] + (starts + ends) / 2)
    ages = pd.Series(cells.speeds() * (ends - starts)).groupby(rows).cumsum().to_numpy()
    strata = strata_of(rule, tokens)[rows]
    cumulative = np.zeros(len(rows))
    for stratum, hazard in enumerate(rule.hazards):
        cumulative[strata == stratum] = hazard.cumulative_hazard(ages[strata == stratum])

    before = np.where(place == 0, 0.0, np.roll(cumulative, 1))
    return np.bincount(rows, cells.risks() * (cumulative - before), len(tokens))


def strata_of(rule: Rule, tokens: pd.DataFrame) -> Array:
    """Each token's position among the rule's hazards."""
    if rule.strata is None:
        return np.zeros(len(tokens), int)
    return pd.Index(rule.strata.levels).get_indexer(tokens[rule.strata.key])


def on_the_clock(rule: Rule, spells: Spells, tokens: pd.DataFrame, zeros: Array) -> Spells:
    """With entries and exits as the ages that the rule's clock read then, roughly. `tokens` has a row for each."""
    rows = np.arange(spells.size)

    def age_at(times: Array) -> Array:
        shares = (np.arange(MOMENTS) + 0.5) / MOMENTS if rule.follows_the_date else [0.5]
        speeds = [_Moments(rule, tokens, rows, zeros + share * times).speeds() for share in shares]
        return times * np.mean(speeds, axis=0)

    exit = age_at(spells.exit)
    aged = spells._replace(entry=np.minimum(age_at(spells.entry), exit), last_seen=exit, exit=exit)
    return aged.take(np.isfinite(exit))


def with_unwatched(cycle: Cycle, starts: Array, ends: Array) -> Cycle:
    """With the parts of the cycle that none of these spans of dates touches."""
    width = cycle.period / PHASES
    first = np.floor((starts - cycle.start) % cycle.period / width).astype(int)
    lengths = np.minimum(np.ceil((ends - starts) / width).astype(int) + 1, PHASES)
    rises = np.bincount(first, minlength=2 * PHASES) - np.bincount(first + lengths, minlength=2 * PHASES)
    is_unwatched = np.cumsum(rises).reshape(2, PHASES).sum(axis=0) == 0  # a span may run into the next cycle

    edges = np.flatnonzero(np.diff(is_unwatched, prepend=False, append=False)) * width
    return cycle._replace(unwatched=tuple(zip(edges[::2].tolist(), edges[1::2].tolist())))


def watched_ages(spells: Spells, period: float | None, hazard: Hazard) -> Calendar:
    """1 at the ages at which any of the spells was watched, and 0 at the others.

    A constant hazard has no shape to extrapolate, so it is taken to hold past the last observation.
    """
    from_age = {0.0: 1.0}
    for start, end in spans_not_covered(spells, period):
        if end < np.inf or not isinstance(hazard, Exponential):
            from_age[start] = 0.0
            from_age[end] = 1.0
    starts = [age for age in from_age if age < (period or np.inf)]
    return Calendar(starts, [from_age[age] for age in starts], period)
