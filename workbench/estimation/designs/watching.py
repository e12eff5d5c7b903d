"""How the field was watched, as far as the spells show: dropout, rounding and visits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.curves.risk_sets import risk_table
from workbench.estimation.individual_hazards import Law
from workbench.hazards.families.piecewise import CERTAIN
from workbench.observations.layouts.histories import on_clock
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells


class Dropout(NamedTuple):
    """The reverse Kaplan-Meier estimate of censoring in one state, in time since the individual's origin."""

    times: Array
    levels: Array

    @classmethod
    def estimate(cls, spells: Spells, lost: Array) -> Dropout:
        entry, end = on_clock(np.stack([spells.entry, spells.exit]), -spells.zero)
        table = risk_table(
            spells._replace(entry=entry, exit=end, outcome=np.where(lost, 0, np.where(spells.ended, 1, 2))), [0, 1]
        )
        gone, ended = table.events
        with np.errstate(divide="ignore"):
            jumps = np.minimum(-np.log1p(-np.minimum(ratio(gone, table.at_risk - ended), 1.0)), CERTAIN)
        return cls(table.times[gone > 0], np.concatenate([[0.0], np.cumsum(jumps[gone > 0])]))

    def draw(self, since: Array, rng: np.random.Generator) -> Array:
        start = self.levels[np.searchsorted(self.times, since * (1 + 1e-9), side="right")]
        return np.append(self.times, np.inf)[
            np.searchsorted(self.levels, start + rng.standard_exponential(len(since))) - 1
        ]


class Rounding(NamedTuple):
    """A recorded time `t` stands for `(t - unit * back, t + unit * (1 - back)]`."""

    unit: float
    back: float

    @classmethod
    def estimate(cls, spells: Spells, law: Law, fitted: bool) -> Rounding:
        """A fit takes up the convention's shift by itself. Other hazards are given the convention that suits them."""
        exact = spells.take(spells.ended & ~spells.between_visits)
        unit = recording_unit(exact.exit)
        if not unit or any(hazard.outline.fixed_times for hazard in law.hazards.values()):
            return cls(0.0, 1.0)
        # Events at time 0 show that times were not rounded up. But a stepwise hazard holds each in the span before.
        backs = [1.0, 0.5] if exact.exit.all() else [0.5, 0.0]
        if fitted:
            stepwise = any(getattr(hazard, "base", hazard).kind == "empirical" for hazard in law.hazards.values())
            return cls(unit, 1.0 if stepwise else backs[0])
        return max((cls(unit, back) for back in backs), key=lambda rounding: rounding._merit(spells, law))

    def _merit(self, spells: Spells, law: Law) -> float:
        """The log-likelihood with each event at the middle of what its time stands for."""
        total, end = 0.0, np.maximum(spells.exit + self.unit * (0.5 - self.back), spells.entry + self.unit / 4)
        end = np.where(spells.ended, end, spells.exit + self.unit * (1 - self.back))
        for pair, hazard in law.hazards.items():
            here = spells.state == pair[0]
            rates = np.where(spells.outcome[here] == pair[1], np.maximum(hazard.log_hazard(end[here]), -50), 0.0)
            total += spells.weight[here] @ (
                np.minimum(rates, 50) - law.exposure(pair, spells.entry[here], end[here], spells.row[here])
            )
        return total

    def apply(self, times: Array) -> Array:
        return self.unit * np.maximum(np.ceil(times / self.unit - 1 + self.back - 1e-6), 0) if self.unit else times


class Visits(NamedTuple):
    """Either one `schedule` of ages for all, or `gaps` that follow each other at random from each entry."""

    shares: Array  # by outcome: of its events, those that lie between visits
    schedule: Array | None
    gaps: Array
    chances: Array

    @classmethod
    def estimate(cls, spells: Spells, labels: int) -> Visits:
        vague, ended = spells.take(spells.between_visits), spells.take(spells.ended)
        shares = ratio(
            np.bincount(vague.outcome, vague.weight, labels), np.bincount(ended.outcome, ended.weight, labels)
        )
        ages = np.unique(np.concatenate([vague.last_seen, vague.exit]))
        adjacent = np.searchsorted(ages, vague.exit) - np.searchsorted(ages, vague.last_seen) == 1
        common = np.average(adjacent, weights=vague.weight) > 0.9 and len(ages) <= vague.weight.sum() / 2 + 1
        gaps = vague.exit - vague.last_seen
        chances = vague.weight / np.maximum(gaps, np.quantile(gaps, 0.1))  # an event is likelier to fall in a long gap
        return cls(
            shares, np.union1d(ages, spells.exit[~spells.ended]) if common else None, gaps, chances / chances.sum()
        )

    def around(self, entry: Array, time: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The visits before and after each time."""
        mean = float(self.gaps @ self.chances)
        before = entry + mean * np.maximum(np.floor((time - entry) / mean) - 5, 0)
        if self.schedule is not None:
            slot = np.searchsorted(self.schedule, time)
            before = np.maximum(np.append(0.0, self.schedule)[slot], entry)
            after = np.append(self.schedule, np.inf)[slot]
            beyond = before + mean * np.floor((time - before) / mean)
            return np.where(after < np.inf, before, beyond), np.where(after < np.inf, after, beyond + mean)
        after, todo = before.copy(), np.arange(len(time))
        while len(todo):
            before[todo] = after[todo]
            after[todo] += rng.choice(self.gaps, len(todo), p=self.chances)
            todo = todo[after[todo] < time[todo]]
        return before, after
