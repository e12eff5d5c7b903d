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


class Sample(NamedTuple):
    """One transition's risk spells, on a scale on which its hazard should be `hazard`. Outcome 0 is its firing."""

    spells: Spells
    hazard: Hazard
    ages: Array  # of the clock at each spell's end
    impossible: int = 0  # spells that outlived a certain firing, or fired with no hazard

    @classmethod
    def of_spells(cls, spells: Spells, law: IndividualHazards, pair: Pair) -> Sample:
        spells, hazard = spells.in_state(pair[0]), law.baselines[pair]
        fired, risk = spells.outcome == pair[1], law.relative_risk(pair, spells.row)
        if pair not in law.relative_risks and not hazard.outline.is_abrupt:
            return cls(spells._replace(outcome=np.where(fired, 0, CENSORED)), hazard, spells.exit)
        # A fixed time of 0 lies ahead of a stay that starts at 0.
        low = np.where(spells.entry > 0, spells.entry, -1.0)
        integral = risk * rise_between(hazard, low, spells.exit - 1e-300, spells.zero + 1.0, False)
        jump = risk * jump_at(hazard, spells.exit, spells.zero + 1.0)
        passed = risk * jumps_between(hazard, low, spells.exit, spells.zero + 1.0)
        return cls.of_exposure(
            Exposure(
                np.arange(spells.size),
                spells.entry,
                spells.exit,
                fired,
                integral,
                hazard.log_hazard(spells.exit),
                jump,
                passed,
            ),
            spells.weight,
        )

    @classmethod
    def of_exposure(cls, found: Exposure, weights: Array | None = None) -> Sample:
        """Each spell's own integrated hazard is a unit exponential, censored where it did not fire."""
        _, spell = np.unique(found.spell, return_inverse=True)
        size, at_jump = spell.max(initial=-1) + 1, found.jump > 0
        impossible = np.isinf(found.integral) | (found.fired & ~at_jump & (found.log_rate == -np.inf))
        integral, counted = np.where(impossible, 0.0, found.integral), found.fired.copy()
        if (at_jump & ~found.fired).any():  # where clocks tied, who won says nothing of the jump's size
            counted &= ~at_jump
            integral = np.maximum(integral - np.where(impossible, 0.0, found.passed), 0.0)
        else:  # a firing within a jump is placed at random inside it
            integral -= np.log1p(np.random.default_rng(0).random(len(integral)) * np.expm1(-found.jump))
        total, ages = np.bincount(spell, integral, size), np.zeros(size)
        np.maximum.at(ages, spell, found.exit)
        outcome = np.where(np.bincount(spell, counted, size) > 0, 0, CENSORED)
        spells = Spells.unrelated(0, outcome, 0.0, total, 1.0 if weights is None else weights)
        return cls(spells, Exponential(1), ages, int(impossible.sum()))


class Rescaled:
    """One transition's events, each placed at the number of events expected before it."""

    def __init__(self, sample: Sample) -> None:
        spells, self.sample = sample.spells, sample
        order = np.flatnonzero(spells.ended)[np.argsort(spells.exit[spells.ended])]
        times = np.append(spells.exit[order], spells.exit.max(initial=0))
        positions = IndividualHazards({(0, 0): sample.hazard}).expected_events((0, 0), spells, times)
        self.ages, self.weights, self.positions = sample.ages[order], spells.weight[order], positions[:-1]
        self.observed, self.expected = float(self.weights.sum()), max(float(positions[-1]), 0.0)

    @property
    def level_p(self) -> float:
        if self.sample.impossible:
            return 0.0
        as_many = special.gammainc(self.observed, self.expected) if self.observed else 1.0
        return float(min(1.0, 2 * as_many, 2 * special.gammaincc(self.observed + 1, self.expected)))

    @property
    def shape_p(self) -> float:
        """Kolmogorov's test that the positions are uniform, by its limit with Stephens' correction for size."""
        if self.observed < 2 or not self.expected:
            return 1.0
        root, after = self.observed**0.5, np.cumsum(self.weights) / self.observed
        excess = np.stack([after, after - self.weights / self.observed]) - self.positions / self.expected
        return float(special.kolmogorov(np.abs(excess).max() * (root + 0.12 + 0.11 / root)))

    @property
    def p_value(self) -> float:
        return min(1.0, self.level_p / SHARES["level"], self.shape_p / SHARES["shape"])

    @property
    def furthest_age(self) -> float:
        """Where the running count of events is furthest from what was expected."""
        return float(self.ages[np.abs(np.cumsum(self.weights) - self.positions).argmax()]) if len(self.ages) else np.nan

    def lifelines_p(self) -> float:
        """The survival curve as lifelines estimates it, against the hazard's, at three ages. NaN on few events."""
        from lifelines import KaplanMeierFitter

        spells = self.sample.spells
        start = float(np.median(spells.entry)) if spells.size else 0.0
        spells = spells.take((spells.entry <= start) & (spells.exit > start))  # so that it needs no late entry
        spells = spells.take(slice(None, None, 1 + spells.size // MOST_FOR_LIFELINES))
        if spells.ended.sum() < 400:
            return np.nan
        times = np.quantile(spells.exit[spells.ended], [0.25, 0.5, 0.75])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fitter = KaplanMeierFitter(alpha=2 * special.ndtr(-1)).fit(
                spells.exit, spells.ended, times, weights=spells.weight
            )
        level = self.sample.hazard.cumulative_hazard(times) - self.sample.hazard.cumulative_hazard(start)
        with np.errstate(all="ignore"):  # its limits lie one standard error out, on the log-log scale
            estimate, lower, upper = np.log(
                -np.log([fitter.survival_function_.iloc[:, 0], *fitter.confidence_interval_.to_numpy().T])
            )
            scores = np.nan_to_num(np.abs(estimate - np.log(level)) / np.abs(upper - lower) * 2)
        return float(min(1.0, 2 * len(times) * special.ndtr(-scores.max())))
