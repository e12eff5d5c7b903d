"""Tests of a hazard's level and shape by time rescaling.

Measured in integrated hazard over the time at risk, the firings of a right simulator are a Poisson process of
rate 1. Their number tests the level, and their spread over the clock's age tests the shape.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.observations.dataset import Pair
from workbench.observations.spells import CENSORED, Spells
from workbench.simulation.results.exposure import Exposure, jump_at, jumps_between, rise_between

SHARES = {"level": 0.5, "shape": 0.4, "lifelines": 0.1}  # of the error rate
MOST_FOR_LIFELINES = 20_000
FEWEST_FOR_LIFELINES = 400  # events
FIRED = 0  # the outcome of a transition's own firing


class RiskSpells(NamedTuple):
    """One transition's spells at risk, on a scale on which its hazard should be `hazard`."""

    spells: Spells
    hazard: Hazard
    ages: Array  # of the clock at each spell's end
    impossible: int = 0  # spells that outlived a certain firing, or fired with no hazard

    @classmethod
    def of_spells(cls, spells: Spells, hazards: IndividualHazards, pair: Pair) -> RiskSpells:
        spells = spells.in_state(pair[0])
        baseline = hazards.baselines[pair]
        fired = spells.outcome == pair[1]
        if pair in hazards.nonproportional:  # a fitted hazard, which has no fixed times
            integral = hazards.exposure(pair, spells)
            rescaled = Spells.unrelated(0, np.where(fired, FIRED, CENSORED), 0.0, integral, spells.weight)
            return cls(rescaled, Exponential(1), spells.exit)
        if pair not in hazards.relative_risks and not baseline.outline.is_abrupt:
            return cls(spells._replace(outcome=np.where(fired, FIRED, CENSORED)), baseline, spells.exit)

        risk = hazards.relative_risk(pair, spells.row)
        start = np.where(spells.entry > 0, spells.entry, -1.0)  # a fixed time of 0 lies ahead of a stay from 0
        origin = spells.zero + 1.0  # it sets only how much rounding a fixed time is allowed
        exposure = Exposure(
            spell=np.arange(spells.size),
            entry=spells.entry,
            exit=spells.exit,
            fired=fired,
            integral=risk * rise_between(baseline, start, spells.exit - 1e-300, origin, False),
            log_rate=baseline.log_hazard(spells.exit),
            jump=risk * jump_at(baseline, spells.exit, origin),
            passed=risk * jumps_between(baseline, start, spells.exit, origin),
        )
        return cls.of_exposure(exposure, spells.weight)

    @classmethod
    def of_exposure(cls, pieces: Exposure, weights: Array | float = 1.0) -> RiskSpells:
        """Each spell's own integrated hazard is a unit exponential, censored where it did not fire."""
        at_jump = pieces.jump > 0
        fired_with_no_hazard = pieces.fired & ~at_jump & (pieces.log_rate == -np.inf)
        impossible = np.isinf(pieces.integral) | fired_with_no_hazard
        integral = np.where(impossible, 0.0, pieces.integral)

        fired = pieces.fired
        if (at_jump & ~fired).any():  # where clocks tied, who won says nothing of the jump's size
            fired = fired & ~at_jump
            integral = np.maximum(integral - np.where(impossible, 0.0, pieces.passed), 0.0)
        else:  # a firing within a jump is placed at random inside it
            uniform = np.random.default_rng(0).random(len(integral))
            integral -= np.log1p(uniform * np.expm1(-pieces.jump))

        numbers, spell = np.unique(pieces.spell, return_inverse=True)
        count = len(numbers)
        ages = np.zeros(count)
        np.maximum.at(ages, spell, pieces.exit)
        outcome = np.where(np.bincount(spell, fired, count) > 0, FIRED, CENSORED)
        spells = Spells.unrelated(0, outcome, 0.0, np.bincount(spell, integral, count), weights)
        return cls(spells, Exponential(1), ages, int(impossible.sum()))


class Rescaled:
    """One transition's events, each placed at the number of events expected before it."""

    def __init__(self, at_risk: RiskSpells) -> None:
        self.at_risk = at_risk
        spells = at_risk.spells
        events = np.flatnonzero(spells.ended)[np.argsort(spells.exit[spells.ended])]
        self.ages = at_risk.ages[events]
        self.weights = spells.weight[events]
        self.observed = float(self.weights.sum())

        times = np.append(spells.exit[events], spells.exit.max(initial=0))
        expected = IndividualHazards({(0, FIRED): at_risk.hazard}).expected_events((0, FIRED), spells, times)
        self.positions = expected[:-1]
        self.expected = max(float(expected[-1]), 0.0)

    @property
    def level_p(self) -> float:
        """The two-sided test that the count of events is Poisson, with the expected mean."""
        if self.at_risk.impossible:
            return 0.0
        at_least_as_many = special.gammainc(self.observed, self.expected) if self.observed else 1.0
        at_most_as_many = special.gammaincc(self.observed + 1, self.expected)
        return float(min(1.0, 2 * at_least_as_many, 2 * at_most_as_many))

    @property
    def shape_p(self) -> float:
        """Kolmogorov's test that the positions are uniform, by its limit with Stephens' correction for size."""
        if self.observed < 2 or not self.expected:
            return 1.0
        share_after = np.cumsum(self.weights) / self.observed
        share_before = share_after - self.weights / self.observed
        distance = np.abs(np.stack([share_after, share_before]) - self.positions / self.expected).max()
        root = self.observed**0.5
        return float(special.kolmogorov(distance * (root + 0.12 + 0.11 / root)))

    @property
    def p_value(self) -> float:
        return min(1.0, self.level_p / SHARES["level"], self.shape_p / SHARES["shape"])

    @property
    def furthest_age(self) -> float:
        """Where the running count of events is furthest from what was expected."""
        if not len(self.ages):
            return np.nan
        return float(self.ages[np.abs(np.cumsum(self.weights) - self.positions).argmax()])

    def lifelines_p(self) -> float:
        """The survival curve as lifelines estimates it, against the hazard's, at three ages. NaN on few events."""
        from lifelines import KaplanMeierFitter

        spells = self.at_risk.spells
        start = float(np.median(spells.entry)) if spells.size else 0.0
        spells = spells.take((spells.entry <= start) & (spells.exit > start))  # so that it needs no late entry
        spells = spells.take(slice(None, None, 1 + spells.size // MOST_FOR_LIFELINES))
        if spells.ended.sum() < FEWEST_FOR_LIFELINES:
            return np.nan

        times = np.quantile(spells.exit[spells.ended], [0.25, 0.5, 0.75])
        fitter = KaplanMeierFitter(alpha=2 * special.ndtr(-1))  # its limits then lie one standard error out
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitter.fit(spells.exit, spells.ended, times, weights=spells.weight)
        survivals = [fitter.survival_function_.iloc[:, 0], *fitter.confidence_interval_.to_numpy().T]

        hazard = self.at_risk.hazard
        expected = hazard.cumulative_hazard(times) - hazard.cumulative_hazard(start)
        with np.errstate(all="ignore"):  # the limits are symmetric in the log of the cumulative hazard
            estimate, lower, upper = np.log(-np.log(survivals))
            error = np.abs(upper - lower) / 2
            scores = np.nan_to_num(np.abs(estimate - np.log(expected)) / error)
        return float(min(1.0, 2 * len(times) * special.ndtr(-scores.max())))


def rescaled(spells: Spells, hazards: IndividualHazards, pair: Pair) -> Rescaled:
    return Rescaled(RiskSpells.of_spells(spells, hazards, pair))
