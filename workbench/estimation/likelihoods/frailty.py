"""Shared gamma frailty: every hazard of a group is multiplied by one unseen factor of mean 1.

With S(z) the chance of what was seen of a group from its entries on, at frailty z, and U the cumulative hazard that
its members survived before entry, the group's likelihood is a mean over the gamma distribution:

    truncation "member":  E[S(z)]                              each member was found or missed by itself
    truncation "group":   E[S(z) exp(-z U)] / E[exp(-z U)]     all had to live to be entered, which favours the robust

The second is that of van den Berg and Drepper (2016). U leaves out events that recur, since they keep nobody out of the
study. With "group", one who is seen again after a gap in watching has survived the gap's cumulative hazard G too. That
is taken as given, by the factor exp(-z G) / E[exp(-z G) | what was seen before the gap].
"""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Array, log_sum
from workbench.estimation.likelihoods.stays import Stays, ending_chances
from workbench.estimation.terms import GROUP, Data, Member, Part
from workbench.observations.unwatched import recurring_events, unwatched_before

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
        self.recurring = recurring_events(data.dataset.spells)
        self.is_first = data.spells.first
        self.gaps = np.flatnonzero(~self.is_first & (self.since < data.spells.entry))

    def _sum(self, which: Array | slice, values: Array) -> Array:
        return np.bincount(self.group[which], self.spells.weight[which] * values, len(self.rows))

    def log_terms(self, free: Array) -> Array:
        members, variance = self.part.members(free), max(free[-1] ** 2, LEAST_VARIANCE)
        log_rates, watched, unwatched = np.zeros((3, self.spells.size))
        intervals = []
        for stays, indices in zip(self.stays, self.indices):
            own = [members[index] for index in indices]
            watched[stays.positions], log_rates[stays.positions], cells = stays.evaluate(own)
            if self.part.truncation == GROUP and len(stays.late):
                unwatched[stays.positions[stays.late]] = self._before_entry(stays, indices, members)
            if len(stays.vague):
                # Near a frailty z of 1 an interval's chance goes as z exp(-tilt z), which the gamma can absorb.
                tilt = 1 - 1 / special.exprel(cells.sum(axis=(0, 1)))
                watched[stays.positions[stays.vague]] += tilt
                intervals.append((stays, cells, tilt))
        shape, total = 1 / variance + self.events, self._sum(slice(None), watched + unwatched)
        terms = self._sum(slice(None), log_rates)
        terms += _log_rising(variance, self.events) - shape * np.log1p(variance * total)
        if self.part.truncation == GROUP:
            terms -= self._log_chance_of_entering(variance, watched, unwatched)
        return terms + self._log_remainder(intervals, shape, 1 / variance + total) if intervals else terms

    def _before_entry(self, stays: Stays, indices: list[int], members: list[Member]) -> Array:
        levels = np.zeros(len(stays.late))
        ages = np.stack([self.since[stays.positions], stays.spells.entry])[:, stays.late]
        for rival, index in enumerate(indices):
            term, member = self.part.terms[index], members[index]
            if (term.state, term.outcome) not in self.recurring:
                logs = stays.log_risks(rival, member)
                risks = 1 if logs is None else np.exp(logs[stays.late])
                levels += np.diff(member.hazard.cumulative_hazard(ages), axis=0)[0] * risks
        return levels

    def _log_chance_of_entering(self, variance: float, watched: Array, unwatched: Array) -> Array:
        """For each group: of living to be entered, and then through each gap, after d events in a cumulative hazard H.

        E[exp(-z U)]        = (1 + variance U) ** (-1 / variance)
        E[exp(-z G) | d, H] = (1 + variance G / (1 + variance H)) ** (-1 / variance - d)
        """
        before_entry = self._sum(self.is_first, unwatched[self.is_first])
        logs = -np.log1p(variance * before_entry) / variance
        if not len(self.gaps):
            return logs

        groups = self.group[self.gaps]
        in_gaps = np.where(self.is_first, 0.0, unwatched)
        events = self._so_far(self.spells.ended)[self.gaps]
        survived = before_entry[groups] + self._so_far(watched + in_gaps)[self.gaps]
        gap = (self.spells.weight * in_gaps)[self.gaps]
        each_gap = -(1 / variance + events) * np.log1p(variance * gap / (1 + variance * survived))
        return logs + np.bincount(groups, each_gap, len(self.rows))

    def _so_far(self, values: Array) -> Array:
        """For each spell, the weighted sum over the earlier spells of its group."""
        weighted = self.spells.weight * values
        return pd.Series(weighted).groupby(self.group).cumsum().to_numpy() - weighted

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
