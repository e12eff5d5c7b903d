"""Shared gamma frailty: every hazard of a group is multiplied by one unseen factor of mean 1.

With S(z) the chance of what was seen of a group from its entries on, at frailty z, and U the cumulative hazard that
its members survived before entry, the group's likelihood is a mean over the gamma distribution:

    truncation "member":  E[S(z)]                              each member was found or missed by itself
    truncation "group":   E[S(z) exp(-z U)] / E[exp(-z U)]     all had to live to be entered, which favours the robust

The second is that of van den Berg and Drepper (2016).
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import special

from workbench.common.arrays import Array, log_sum
from workbench.estimation.stays import Stays, ending_chances
from workbench.estimation.terms import GROUP, Data, Member, Part
from workbench.observations.time_scales import unwatched_before

LEAST_VARIANCE = 1e-14
STEPS = np.linspace(-3.0, 2.1, 30)[:, None]  # of a trapezoid rule in log frailty, stretched by sinh


class FrailGroups:
    def __init__(self, part: Part, data: Data) -> None:
        self.part, self.spells = part, data.spells
        _, first, self.group = np.unique(data.groups(str(part.frailty))[data.spells.row], True, True)
        self.rows, self.since = data.spells.row[first], unwatched_before(data.spells).entry
        by_state = itertools.groupby(range(len(part.terms)), lambda index: part.terms[index].state)
        self.indices = [list(indices) for _, indices in by_state]
        self.stays = [Stays(data, [part.terms[index] for index in indices]) for indices in self.indices]
        self.events = self._sum(slice(None), data.spells.ended)

    def _sum(self, which: Array | slice, values: Array) -> Array:
        return np.bincount(self.group[which], self.spells.weight[which] * values, len(self.rows))

    def log_terms(self, free: Array) -> Array:
        members, variance = self.part.members(free), max(free[-1] ** 2, LEAST_VARIANCE)
        terms, watched, unwatched = np.zeros((3, len(self.rows)))
        intervals = []
        for stays, indices in zip(self.stays, self.indices):
            own = [members[index] for index in indices]
            exposure, log_rates, cells = stays.evaluate(own)
            terms += self._sum(stays.positions, log_rates)
            watched += self._sum(stays.positions, exposure)
            if self.part.truncation == GROUP:
                unwatched += self._sum(stays.positions[stays.late], self._before_entry(stays, own))
            if len(stays.vague):
                # Near a frailty z of 1 an interval's chance goes as z exp(-tilt z), which the gamma can absorb.
                tilt = 1 - 1 / special.exprel(cells.sum(axis=(0, 1)))
                watched += self._sum(stays.positions[stays.vague], tilt)
                intervals.append((stays, cells, tilt))
        shape, total = 1 / variance + self.events, watched + unwatched
        terms += _log_rising(variance, self.events) - shape * np.log1p(variance * total)
        terms += np.log1p(variance * unwatched) / variance
        return terms + self._log_remainder(intervals, shape, 1 / variance + total) if intervals else terms

    def _before_entry(self, stays: Stays, members: list[Member]) -> Array:
        levels = np.zeros(len(stays.late))
        ages = np.stack([self.since[stays.positions], stays.spells.entry])[:, stays.late]
        for index, member in enumerate(members if len(stays.late) else ()):
            logs = stays.log_risks(index, member)
            levels += np.diff(member.hazard.cumulative_hazard(ages), axis=0)[0] * (
                1 if logs is None else np.exp(logs[stays.late])
            )
        return levels

    def _log_remainder(self, intervals: list[tuple[Stays, Array, Array]], shape: Array, rate: Array) -> Array:
        """The mean, over the gamma distribution, of what it did not absorb of the intervals' chances."""
        shifts = 2 * np.sinh(STEPS) / np.sqrt(shape)
        log_weights = np.log(np.cosh(STEPS)) + shape * (shifts - np.expm1(shifts))
        logs = np.zeros(shifts.shape)
        for node, frailties in enumerate(np.exp(np.maximum(shifts, -200)) * shape / rate):
            for stays, cells, tilt in intervals:
                rows = stays.positions[stays.vague]
                z = frailties[self.group[rows]]
                logs[node] += self._sum(rows, np.log(ending_chances(cells * z, stays.winner) / z) + tilt * z)
        return log_sum(log_weights + logs) - log_sum(log_weights)


def _log_rising(variance: float, events: Array) -> Array:
    """The log of the frailty's moment of order `events`. The series avoids cancellation at a small variance."""
    if variance * events.max() < 1e-4:
        return variance * events * (events - 1) / 2 * (1 - variance * (2 * events - 1) / 6)
    return special.gammaln(1 / variance + events) - special.gammaln(1 / variance) + events * np.log(variance)
