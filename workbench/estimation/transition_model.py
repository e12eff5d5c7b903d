"""`TransitionModel`: one transition's hazard, as a function of its parameters.

    h(t | x) = h0(t) exp(x b)

The baseline h0 is a member of the family, in which a share may never fire. Each predictor adds its columns to x.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.families import Family
from workbench.estimation.parameters import ROOT_OF_ODDS, Block, Formula, Parameters, Reported, Variables
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.predictors.effects import Effects
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Columns, Differentiable, linear_predictor
from workbench.hazards.numerics.functions import exp, log1p, total, with_share_that_never_fires
from workbench.observations.dataset import Pair


@dataclass(frozen=True)
class TransitionModel:
    """`state` and `outcome` are positions among the dataset's labels."""

    state: int
    outcome: int
    family: Family
    incomplete: bool = False
    predictors: tuple[Predictor, ...] = ()

    @property
    def pair(self) -> Pair:
        return self.state, self.outcome

    # Its parameters

    @cached_property
    def baseline_block(self) -> Block:
        return self.family.block(f"baseline of {self.pair}")

    @cached_property
    def never_block(self) -> Block:
        return Block(f"never of {self.pair}", ("never",), start=0.5, link=ROOT_OF_ODDS)

    @cached_property
    def predictor_blocks(self) -> dict[Predictor, Block]:
        return {
            predictor: Block(f"{predictor.name} of {self.pair}", predictor.column_names, penalty=predictor.penalty)
            for predictor in self.predictors
        }

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        never = [self.never_block] if self.incomplete else []
        return self.baseline_block, *never, *self.predictor_blocks.values()

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    # At particular parameters

    @property
    def covariates(self) -> Covariates:
        return next((predictor for predictor in self.predictors if isinstance(predictor, Covariates)), Covariates())

    def effects(self, parameters: Parameters) -> Effects:
        block = self.predictor_blocks.get(self.covariates)
        return Effects(self.covariates, np.zeros(0) if block is None else parameters[block])

    def centred_hazard(self, parameters: Parameters) -> Hazard:
        """h0, the hazard where the predictors' columns are 0. Centred covariates are then at their means."""
        hazard = self.family.hazard(parameters[self.baseline_block])
        if self.incomplete:
            return hazard.incomplete(float(ROOT_OF_ODDS.back(parameters[self.never_block][0])))
        return hazard

    def offset(self, parameters: Parameters) -> float:
        """The log of the factor from the hazard at covariates of 0 to h0."""
        return sum(predictor.offset(parameters[block]) for predictor, block in self.predictor_blocks.items())

    def matrix(self, sample: Sample, rows: Array) -> Array:
        """The columns of all its predictors, side by side."""
        matrices = [sample.matrix(self.state, predictor)[rows] for predictor in self.predictors]
        return np.hstack([np.zeros((len(rows), 0)), *matrices])

    def relative_risks(self, parameters: Parameters, sample: Sample) -> Array:
        """exp(x b), for each row of the covariate table."""
        blocks = self.predictor_blocks.items()
        return np.exp(sum(sample.matrix(self.state, predictor) @ parameters[block] for predictor, block in blocks))

    def reported(self, parameters: Parameters) -> list[Reported]:
        reported = self.family.reported(parameters[self.baseline_block], np.exp(-self.offset(parameters)))
        if self.incomplete:
            reported.append(Reported("never", parameters[self.never_block][0], ROOT_OF_ODDS))
        for predictor, block in self.predictor_blocks.items():
            reported += predictor.reported(parameters[block])
        return reported

    # As formulas for a likelihood. `rows` gives each spell's covariates, and spells lie along the times' last axis.

    def log_hazard(self, sample: Sample, rows: Array, times: Array) -> Formula:
        """log h(t | x) = log h0(t) + x b"""
        baseline = self._baseline_log_hazard(times)
        if not self.predictors:
            return baseline
        predictor = self._linear_predictor(sample, rows)
        return lambda variables: baseline(variables) + predictor(variables)

    def cumulative_hazard(self, sample: Sample, rows: Array, times: Array) -> Formula:
        """H(t | x) = H0(t) exp(x b)"""
        return self._times_relative_risk(self._baseline_cumulative(times), sample, rows)

    def exposure(self, sample: Sample, rows: Array, start: Array, end: Array) -> Formula:
        """The hazard integrated from `start` to `end`: [H0(end) - H0(start)] exp(x b)."""
        if not start.any():
            return self.cumulative_hazard(sample, rows, end)
        at_end = self._baseline_cumulative(end)
        at_start = self._baseline_cumulative(start)
        return self._times_relative_risk(lambda variables: at_end(variables) - at_start(variables), sample, rows)

    def increments(self, sample: Sample, rows: Array, edges: Array) -> Formula:
        """The same between each row of `edges` and the next. An interval may run on into later cycles."""
        period = sample.dataset.period
        if period and (edges > period).any():
            at_edges = self._recurring_cumulative(edges, period)
        else:
            at_edges = self._baseline_cumulative(edges)

        def differences(variables: Variables) -> Differentiable:
            cumulative = at_edges(variables)
            return cumulative[1:] - cumulative[:-1]

        return self._times_relative_risk(differences, sample, rows)

    def _linear_predictor(self, sample: Sample, rows: Array) -> Formula:
        """x b"""
        blocks = [
            Columns(block.name, sample.matrix(self.state, predictor)[rows])
            for predictor, block in self.predictor_blocks.items()
        ]
        return lambda variables: total([linear_predictor(columns, variables[columns.block]) for columns in blocks])

    def _times_relative_risk(self, baseline: Formula, sample: Sample, rows: Array) -> Formula:
        if not self.predictors:
            return baseline
        predictor = self._linear_predictor(sample, rows)
        return lambda variables: baseline(variables) * exp(predictor(variables))

    def _baseline_cumulative(self, times: Array) -> Formula:
        """H0(t)"""
        of_family = self.family.cumulative_hazard(times)

        def formula(variables: Variables) -> Differentiable:
            cumulative = of_family(variables[self.baseline_block.name])
            if self.incomplete:
                return with_share_that_never_fires(cumulative, self._odds_of_never(variables))
            return cumulative

        return formula

    def _baseline_log_hazard(self, times: Array) -> Formula:
        """log h0(t). If some never fire, with the odds o, and the rest have h and H:

        h0(t) = density / survival = [h(t) exp(-H(t)) / (1 + o)] / exp(-H0(t))
        """
        log_hazard = self.family.log_hazard(times)
        if not self.incomplete:
            return lambda variables: log_hazard(variables[self.baseline_block.name])
        cumulative_hazard = self.family.cumulative_hazard(times)

        def formula(variables: Variables) -> Differentiable:
            coordinates = variables[self.baseline_block.name]
            odds = self._odds_of_never(variables)
            cumulative = cumulative_hazard(coordinates)
            log_density = log_hazard(coordinates) - cumulative - log1p(odds)
            return log_density + with_share_that_never_fires(cumulative, odds)

        return formula

    def _recurring_cumulative(self, times: Array, period: float) -> Formula:
        """H0(n period + t) = n H0(period) + H0(t)"""
        cycles, remainders = np.divmod(times, period)
        per_cycle = self._baseline_cumulative(np.array([period]))
        within_cycle = self._baseline_cumulative(remainders)
        return lambda variables: per_cycle(variables) * cycles + within_cycle(variables)

    def _odds_of_never(self, variables: Variables) -> Differentiable:
        (root,) = variables[self.never_block.name]
        return root**2


def predictors_of(covariates: Covariates) -> tuple[Predictor, ...]:
    return (covariates,) if covariates.columns else ()
