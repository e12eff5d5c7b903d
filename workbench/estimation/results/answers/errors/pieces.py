"""The errors of stepwise baselines, which have no parameters. Each is cut into pieces, whose rises stand in for them.

With d events at a time, R the sum of the risks of those at risk, and q the share that stays (Cox's takes it as 1):

    variance of the jump = d / (R**2 q)        which is Aalen's for Cox, and Greenwood's for the empirical family
    a spell's influence on it = (its events - its risk * d / R) / (R q)

Where events lie between visits there is no such formula, and the study is reweighted at random instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array, ratio
from workbench.estimation.likelihoods.cox.partial import RiskSets
from workbench.estimation.likelihoods.stepwise import StepwiseLikelihood
from workbench.estimation.results.answers.individuals.variants import NUDGE, Variant
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.uncertainty.draws import Uncertainty
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard

MOST_CUTS = 60  # at the times of events, besides those that were asked for
REWEIGHTINGS = 200


class Pieces(NamedTuple):
    """Each variant raises one piece by a nudge times its size. In those sizes, the pieces' errors are

    sqrt(variances) * independent normals  +  by_cluster @ normals of the clusters  +  by_draw @ further normals
    """

    variants: list[Variant]
    variances: Array
    by_cluster: Array
    by_draw: Array

    @classmethod
    def of(cls, setting: Setting) -> Pieces:
        model = setting.model
        clusters = 0 if model.influence is None else model.influence.shape[1]
        parts = [cls([], np.zeros(0), np.zeros((0, clusters)), np.zeros((0, REWEIGHTINGS)))]
        parts += [baseline.pieces(clusters) for baseline in _baselines(setting)]
        variants, *errors = zip(*parts)
        return cls([variant for own in variants for variant in own], *map(np.concatenate, errors))


def _baselines(setting: Setting) -> Iterator[_Baseline]:
    for transition in setting.transitions:
        likelihood = setting.model.likelihood_of(transition)
        if isinstance(likelihood, StepwiseLikelihood):
            for stratum in range(len(transition.baseline_blocks)):
                if (likelihood.spells_in(setting.model.sample, stratum).outcome == transition.outcome).any():
                    yield _Baseline(setting, likelihood, stratum)


class _Baseline:
    """One stratum's. Its last piece is the tail past the last exit, whose rate rests on all the events."""

    def __init__(self, setting: Setting, likelihood: StepwiseLikelihood, stratum: int) -> None:
        self.setting = setting
        self.model = setting.model
        self.likelihood = likelihood
        self.stratum = stratum
        self.spells = likelihood.spells_in(self.model.sample, stratum)
        self.has_event = self.spells.outcome == likelihood.transition.outcome
        self.hazard = self._hazard_in(self.model.sample)

    def _hazard_in(self, sample: Sample) -> Hazard:
        transition = self.likelihood.transition
        return self.likelihood.centred_hazard(
            transition, self.model.parameters, sample, self.model.tail, self.stratum, 0
        )

    @cached_property
    def edges(self) -> Array:
        setting = self.setting
        asked = np.concatenate([[setting.mixed_at, setting.start], setting.times, setting.ends])
        reach = asked.max()
        if period := self.model.dataset.period:
            asked = asked % period
        events = np.unique(self.spells.exit[self.has_event])
        events = np.quantile(events, np.linspace(0, 1, min(len(events), MOST_CUTS)), method="nearest")
        edges = np.unique([0.0, *asked, *events, self.spells.exit.max()])
        return edges[edges <= min(reach, self.spells.exit.max())]

    def pieces(self, clusters: int) -> Pieces:
        rises = np.diff(self.hazard.cumulative_hazard(self.edges))
        variances = np.zeros(len(rises))
        by_cluster = np.zeros((len(rises), clusters))
        by_draw = np.zeros((len(rises), REWEIGHTINGS))
        if self.spells.between_visits.any():
            by_draw = self._reweighted_rises()
        elif clusters:
            by_cluster = self._jumps.influence(self.model.sample.groups(str(self.model.cluster)), clusters)
        else:
            variances = self._jumps.variances

        sizes = np.maximum(rises, by_draw.std(axis=1))
        kept = np.flatnonzero(sizes > 0)
        sizes = sizes[kept]
        spans = zip(self.edges[kept], self.edges[kept + 1], sizes)
        raised = [_Raised(self.hazard, low, high, NUDGE * size) for low, high, size in spans]
        with_tail = [*raised, _Raised(self.hazard, self.spells.exit.max(), np.inf, 0.0)]
        return Pieces(
            [self._variant(hazard) for hazard in with_tail],
            np.append(variances[kept] / sizes**2, 1 / self.spells.weight[self.has_event].sum()),
            np.vstack([by_cluster[kept] / sizes[:, None], np.zeros(clusters)]),
            np.vstack([by_draw[kept] / sizes[:, None], np.zeros(REWEIGHTINGS)]),
        )

    def _variant(self, hazard: Hazard) -> Variant:
        fitted = self.setting.fitted
        pair = self.likelihood.transition.pair
        baselines = list(fitted.baselines[pair])
        baselines[self.stratum] = self.model.recurring(hazard)
        return fitted._replace(baselines={**fitted.baselines, pair: baselines}, changed=[pair])

    @property
    def _jumps(self) -> _Jumps:
        sets = self.likelihood.risk_sets(self.model.sample, self.stratum)
        coefficients = self.model.parameters.of(self.likelihood.blocks).vector

        # A jump is spread over the span before its time, and one at time 0 over a sliver after it.
        sliver = 1e-8 * self.spells.exit[self.spells.exit > 0].min(initial=1.0)
        after_jumps = np.append(0.0, self.hazard.cumulative_hazard(np.maximum(sets.times, sliver)))
        passed = self.hazard.cumulative_hazard(self.edges) - after_jumps[:-1, None]
        shares = np.diff(np.clip(ratio(passed, np.diff(after_jumps)[:, None]), 0, 1))
        return _Jumps(sets, np.exp(sets.matrix @ coefficients), self.likelihood.shares_that_stay(sets), shares)

    def _reweighted_rises(self) -> Array:
        """Less their mean, and scaled so that their squares add up to a variance."""
        rises = [np.diff(self._hazard_in(sample).cumulative_hazard(self.edges)) for sample in _reweighted(self.model)]
        return (rises - np.mean(rises, axis=0)).T / np.sqrt(REWEIGHTINGS - 1)


def _reweighted(model: FittedModel) -> Iterator[Sample]:
    """Always the same ones, so that an answer repeats, and all transitions move together."""
    uncertainty = Uncertainty(model)
    rng = np.random.default_rng(0)
    for _ in range(REWEIGHTINGS):
        yield uncertainty.draw(rng).sample


class _Jumps(NamedTuple):
    sets: RiskSets
    risks: Array  # of each spell
    staying: Array  # q
    shares: Array  # of each jump that lies in each piece

    @property
    def total_risks(self) -> Array:
        return self.sets.at_risk(self.risks[:, None])[:, 0]

    @property
    def variances(self) -> Array:
        return ratio(self.sets.events, self.total_risks**2 * self.staying) @ self.shares

    def influence(self, cluster_of_row: Array, clusters: int) -> Array:
        """By piece and cluster."""
        sets = self.sets
        cluster = cluster_of_row[sets.spells.row]

        def summed(weights: Array, times: Array) -> sparse.csr_array:
            return sparse.csr_array((sets.spells.weight * weights, (cluster, times)), (clusters, len(sets.times) + 1))

        # Row k of these belongs to the k-th event time, counting from 1.
        per_event = np.pad(self.shares * ratio(1.0, self.total_risks * self.staying)[:, None], ((1, 0), (0, 0)))
        expected_so_far = np.cumsum(per_event * np.append(0.0, sets.events / self.total_risks)[:, None], axis=0)
        while_at_risk = summed(self.risks, sets.stop) - summed(self.risks, sets.first)
        return (summed(sets.has_event, sets.stop) @ per_event - while_at_risk @ expected_so_far).T


@dataclass(frozen=True)
class _Raised(Hazard):
    """With `amount` more between two ages, spread as the base is there. To no end, it is raised by a nudge's share."""

    base: Hazard
    low: float
    high: float
    amount: float

    def _cumulative(self, t: Array) -> Array:
        cumulative = self.base.cumulative_hazard(t)
        at_low, at_high = self.base.cumulative_hazard([self.low, self.high])
        within = np.clip(cumulative, at_low, at_high) - at_low
        if self.high == np.inf:
            return cumulative + NUDGE * within
        if at_high > at_low:
            return cumulative + self.amount * within / (at_high - at_low)
        return cumulative + self.amount * np.clip((t - self.low) / (self.high - self.low), 0, 1)
