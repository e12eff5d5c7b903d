"""The Cox model: lifelines' coefficients, with a baseline and residuals that respect late entry."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of, ratio
from workbench.estimation.empirical import tail_rates
from workbench.estimation.maximise import Maximum
from workbench.estimation.terms import Data, Term
from workbench.hazards.base import Hazard
from workbench.hazards.piecewise import spread

TOO_TIED = 0.02  # a loss to ties that the user is told of
MOST_TIED = 2000  # steps of Efron's method at one time; more are sampled evenly


class Moments(NamedTuple):
    """At each distinct event time, by Efron's method: tied events leave the risk set by equal parts.

    A `jump` holds the baseline's step, then that step times the mean covariates. Those who have the event then
    are exposed only to `own_jumps`.
    """

    jumps: Array
    own_jumps: Array
    means: Array
    squared_means: Array  # summed over the events
    risks: Array  # of each spell


class RiskSets:
    """One transition's risk sets on `(entry, exit]`."""

    def __init__(self, term: Term, data: Data) -> None:
        self.spells = spells = data.spells.in_state(term.state)
        self.matrix, self.hit = data.matrix(term)[spells.row], spells.outcome == term.outcome
        self.times = np.unique(spells.exit[self.hit])
        self.first = np.where(spells.entry > 0, np.searchsorted(self.times, spells.entry, side="right"), 0)
        self.stop = np.searchsorted(self.times, spells.exit, side="right")
        self.events = self.at_events(np.ones((spells.size, 1)))[:, 0]

    def at_events(self, values: Array) -> Array:
        """Weighted sums of each column over those who have the event at each time."""
        weighted = (values * self.spells.weight[:, None])[self.hit]
        return np.transpose([np.bincount(self.stop[self.hit] - 1, column, len(self.times)) for column in weighted.T])

    def at_risk(self, values: Array) -> Array:
        """Weighted sums of each column over those at risk at each time."""
        size, weighted = len(self.times) + 1, values * self.spells.weight[:, None]
        changes = np.transpose([np.bincount(self.stop, c, size) - np.bincount(self.first, c, size) for c in weighted.T])
        return np.cumsum(changes[::-1], axis=0)[::-1][1:]

    def moments(self, slopes: Array) -> Moments:
        risks, counts = np.exp(self.matrix @ slopes), np.clip(np.round(self.events), 1, MOST_TIED).astype(int)
        time, rank = copies_of(counts)
        firsts = np.flatnonzero(rank == 0)
        weight, tied = (self.events / counts)[time, None], counts[time, None]
        gone = (rank[:, None] + 0.5 - 0.5 / np.maximum(weight, 1) ** (tied == MOST_TIED)) / tied
        values = np.column_stack([risks, self.matrix * risks[:, None]])
        sums = self.at_risk(values)[time] - gone * self.at_events(values)[time]
        means = ratio(sums, sums[:, :1])
        steps = ratio(weight * means, sums[:, :1])
        squares = weight[:, :, None] * means[:, 1:, None] * means[:, None, 1:]
        jumps, own, total, squared = (
            np.add.reduceat(part, firsts) for part in (steps, steps * (1 - gone), weight * means[:, 1:], squares)
        )
        return Moments(jumps, own, total / self.events[:, None], squared, risks)

    def scores(self, slopes: Array) -> Array:
        """Each spell's part in the score, before weighting."""
        jumps, own_jumps, means, _, risks = self.moments(slopes)
        running, last = np.cumsum(np.pad(jumps, ((1, 0), (0, 0))), axis=0), self.stop[self.hit] - 1
        spent = running[self.stop] - running[self.first]
        spent[self.hit] += (own_jumps - jumps)[last]
        scores = -risks[:, None] * (self.matrix * spent[:, :1] - spent[:, 1:])
        scores[self.hit] += self.matrix[self.hit] - means[last]
        return scores

    def informations(self, slopes: Array) -> Array:
        """The information in the events at each time."""
        (jumps, own_jumps, _, squared_means, risks), size = self.moments(slopes), len(slopes)
        products = (self.matrix[:, :, None] * self.matrix[:, None, :]).reshape(-1, size * size) * risks[:, None]
        squares = self.at_risk(products) * jumps[:, :1] - self.at_events(products) * (jumps - own_jumps)[:, :1]
        return squares.reshape(-1, size, size) - squared_means

    def breslow(self, slopes: Array) -> Array:
        return ratio(self.events, self.at_risk(np.exp(self.matrix @ slopes)[:, None])[:, 0])

    def loss_to_ties(self, slopes: Array) -> float:
        """How much too high Breslow's baseline puts survival, by counting tied events as at risk throughout."""
        levels = np.cumsum([self.breslow(slopes), self.moments(slopes).jumps[:, 0]], axis=1)
        return float(np.ptp(np.exp(-levels), axis=0).max())

    def improved(self, slopes: Array) -> Array:
        """Newton's method on the partial likelihood, from slopes that are nearly right."""
        for _ in range(12 if len(slopes) and len(self.times) else 0):
            step = np.linalg.pinv(self.informations(slopes).sum(axis=0)) @ (self.spells.weight @ self.scores(slopes))
            slopes = slopes + np.clip(step, -0.5, 0.5)
            if np.abs(step).max() < 1e-7:
                break
        return slopes

    def baseline(self, slopes: Array, tail: str) -> Hazard:
        """Breslow's estimate, spread over the span before each jump as the empirical family is."""
        spells, times = self.spells, np.unique(self.spells.exit)
        jumps, risks = np.zeros(len(times)), np.exp(self.matrix @ slopes)
        jumps[np.searchsorted(times, self.times)] = self.breslow(slopes)
        rate = tail_rates(self.events.sum(keepdims=True), spells._replace(weight=spells.weight * risks), tail)
        return spread(times, jumps[None], spells.entry, rate)[0]


def cox_maximum(term: Term, data: Data) -> Maximum:
    """With Efron's correction for ties."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    sets, size = RiskSets(term, data), term.size
    if not size:
        return Maximum(np.zeros(0), np.nan, np.zeros((0, 0)), True)
    # Only the order of times matters. Ranks leave no doubt about an entry at an event time, or an event at 0.
    frame = pd.DataFrame(sets.matrix, columns=[f"x{index}" for index in range(size)])
    frame = frame.assign(
        entry=sets.first + 0.75,
        exit=sets.stop + np.where(sets.hit, 0.0, 0.5),
        event=sets.hit,
        weight=sets.spells.weight,
    )
    frame = frame[sets.first < sets.stop]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its doubts about convergence are settled below
            options = {"precision": 1e-9, "r_precision": 1e-13}
            entry = "entry" if sets.first.any() else None
            frame = frame if entry else frame.drop(columns="entry")
            fitter = CoxPHFitter().fit(
                frame, "exit", "event", weights_col="weight", entry_col=entry, fit_options=options
            )
            # lifelines counts tied rows, where a weight here counts individuals. Without weights this changes nothing.
            slopes = sets.improved(fitter.params_.to_numpy())
            information = sets.informations(slopes).sum(axis=0)
    except (ConvergenceError, np.linalg.LinAlgError, ZeroDivisionError):
        return Maximum(np.zeros(size), np.nan, np.zeros((size, size)), False)
    found = np.isfinite(information).all() and np.linalg.eigvalsh(information).min() > 1e-3 * min(sets.events.sum(), 1)
    return Maximum(slopes, np.nan, information, bool(found))
