"""How the field was watched, as far as the spells show: dropout, rounding and visits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.curves.risk_sets import risk_table
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.families.piecewise import CERTAIN
from workbench.observations.rounding import on_clock, recording_unit
from workbench.observations.spells import Spells

LOST, ENDED, WENT_ON = range(3)  # how a spell ends, for the estimate of dropout


class Dropout(NamedTuple):
    """The reverse Kaplan-Meier estimate of censoring in one state, in time since the individual's origin."""

    times: Array
    cumulative_hazard: Array  # before the first time, and after each

    @classmethod
    def estimate(cls, spells: Spells, lost: Array) -> Dropout:
        entry, exit = on_clock(np.stack([spells.entry, spells.exit]), -spells.zero)
        endings = np.select([lost, spells.ended], [LOST, ENDED], WENT_ON)
        table = risk_table(spells._replace(entry=entry, exit=exit, outcome=endings), [LOST, ENDED])

        # At a tie the event comes first, so those who have it are not at risk of being lost.
        losses, events = table.events
        share_lost = np.minimum(ratio(losses, table.at_risk - events), 1.0)
        with np.errstate(divide="ignore"):
            jumps = np.minimum(-np.log1p(-share_lost), CERTAIN)
        return cls(table.times[losses > 0], np.concatenate([[0.0], np.cumsum(jumps[losses > 0])]))

    def draw(self, since: Array, rng: np.random.Generator) -> Array:
        """When each is lost, given that it is watched at `since`. Infinite for one who never is."""
        so_far = self.cumulative_hazard[np.searchsorted(self.times, since * (1 + 1e-9), side="right")]
        at_loss = so_far + rng.standard_exponential(len(since))
        return np.append(self.times, np.inf)[np.searchsorted(self.cumulative_hazard, at_loss) - 1]


UP, NEAREST, DOWN = 1.0, 0.5, 0.0


class Rounding(NamedTuple):
    """A recorded time `t` stands for `(t - unit * upward, t + unit * (1 - upward)]`."""

    unit: float
    upward: float

    @classmethod
    def estimate(cls, spells: Spells, hazards: IndividualHazards, fitted: bool) -> Rounding:
        """A fit takes up the convention's shift by itself. Other hazards are given the convention that suits them."""
        baselines = hazards.baselines.values()
        times = spells.exit[spells.ended & ~spells.between_visits]
        unit = recording_unit(times)
        if not unit or any(baseline.outline.fixed_times for baseline in baselines):
            return cls(0.0, UP)

        # Events at time 0 show that times were not rounded up. But a stepwise hazard holds each in the span before.
        conventions = [UP, NEAREST] if times.all() else [NEAREST, DOWN]
        if fitted:
            stepwise = any(getattr(baseline, "base", baseline).kind == "empirical" for baseline in baselines)
            return cls(unit, UP if stepwise else conventions[0])
        candidates = [cls(unit, convention) for convention in conventions]
        return max(candidates, key=lambda rounding: rounding._log_likelihood(spells, hazards))

    def _log_likelihood(self, spells: Spells, hazards: IndividualHazards) -> float:
        """With each event at the middle of what its time stands for."""
        middle = np.maximum(spells.exit + self.unit * (0.5 - self.upward), spells.entry + self.unit / 4)
        end = np.where(spells.ended, middle, spells.exit + self.unit * (1 - self.upward))
        total = 0.0
        for pair, baseline in hazards.baselines.items():
            here = spells.state == pair[0]
            has_event = spells.outcome[here] == pair[1]
            log_hazards = np.where(has_event, np.clip(baseline.log_hazard(end[here]), -50, 50), 0.0)
            exposures = hazards.exposure(pair, spells._replace(exit=end).take(here))
            total += spells.weight[here] @ (log_hazards - exposures)
        return total

    def apply(self, times: Array) -> Array:
        if not self.unit:
            return times
        return self.unit * np.maximum(np.ceil(times / self.unit - 1 + self.upward - 1e-6), 0)


class Visits(NamedTuple):
    """Either one `schedule` of ages for all, or `gaps` that follow each other at random from each entry."""

    shares: Array  # by outcome: of its events, those that lie between visits
    schedule: Array | None
    gaps: Array
    chances: Array  # of each gap

    @classmethod
    def estimate(cls, spells: Spells, labels: int) -> Visits:
        intervals = spells.take(spells.between_visits)
        ended = spells.take(spells.ended)
        between_visits = np.bincount(intervals.outcome, intervals.weight, labels)
        shares = ratio(between_visits, np.bincount(ended.outcome, ended.weight, labels))

        # Under one schedule there are few ages, and nearly every interval runs from one of them to the next.
        ages = np.unique(np.concatenate([intervals.last_seen, intervals.exit]))
        adjacent = np.searchsorted(ages, intervals.exit) - np.searchsorted(ages, intervals.last_seen) == 1
        few_ages = len(ages) <= intervals.weight.sum() / 2 + 1
        is_scheduled = few_ages and np.average(adjacent, weights=intervals.weight) > 0.9
        schedule = np.union1d(ages, spells.exit[~spells.ended]) if is_scheduled else None

        # An event is likelier to fall in a long gap, so long ones are seen too often.
        gaps = intervals.exit - intervals.last_seen
        chances = intervals.weight / np.maximum(gaps, np.quantile(gaps, 0.1))
        return cls(shares, schedule, gaps, chances / chances.sum())

    def around(self, entry: Array, time: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The visits before and after each time."""
        mean_gap = float(self.gaps @ self.chances)
        if self.schedule is not None:
            return _on_schedule(self.schedule, mean_gap, entry, time)

        # Only the last few gaps before each time need be drawn.
        before = entry + mean_gap * np.maximum(np.floor((time - entry) / mean_gap) - 5, 0)
        after = before.copy()
        unfinished = np.arange(len(time))
        while len(unfinished):
            before[unfinished] = after[unfinished]
            after[unfinished] += rng.choice(self.gaps, len(unfinished), p=self.chances)
            unfinished = unfinished[after[unfinished] < time[unfinished]]
        return before, after


def _on_schedule(schedule: Array, mean_gap: float, entry: Array, time: Array) -> tuple[Array, Array]:
    """Past the schedule's end, visits go on at the mean gap."""
    visit = np.searchsorted(schedule, time)
    before = np.maximum(np.append(0.0, schedule)[visit], entry)
    after = np.append(schedule, np.inf)[visit]

    past_the_end = after == np.inf
    before = np.where(past_the_end, before + mean_gap * np.floor((time - before) / mean_gap), before)
    return before, np.where(past_the_end, before + mean_gap, after)
