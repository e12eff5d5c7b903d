"""A transition's baseline as formulas: by stratum, with any share that never fires, and at ages that may be fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.parameters import Formula, Variables
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.columns import summing
from workbench.hazards.numerics.functions import exp, log, log1p, total, with_share_that_never_fires

STEP = 5e-4  # in the log of the age


@dataclass(frozen=True)
class Baseline:
    """`rows` gives each spell's stratum, and spells lie along the ages' last axis."""

    transition: TransitionModel
    sample: Sample

    def log_hazard(self, rows: Array, ages: Array) -> Formula:
        """log h0(t)"""
        return self._by_stratum(self._log_hazard, rows, ages)

    def cumulative(self, rows: Array, ages: Array, recurs: bool = False) -> Formula:
        """H0(t). With `recurs`, an age past the end of the cycle lies in a later one."""
        period = self.sample.dataset.period
        if not (recurs and period and (ages > period).any()):
            return self._by_stratum(self._cumulative, rows, ages)

        # H0(n period + t) = n H0(period) + H0(t)
        cycles, remainders = np.divmod(ages, period)
        per_cycle = self.cumulative(rows, np.full(len(rows), period))
        within_cycle = self.cumulative(rows, remainders)
        return lambda variables: per_cycle(variables) * cycles + within_cycle(variables)

    # Where the age depends on parameters, a function f of its log is written as a series in the change d of that log:
    #
    #     f + f' d + f'' d**2 / 2
    #
    # d is 0, so the value is that of f. But the series has the right derivatives, and a family need bring no more.

    def log_hazard_at(self, rows: Array, ages: Differentiable, variables: Variables) -> Differentiable:
        log_hazard = self.log_hazard(rows, ages.value)(variables)
        if not ages.gradient:
            return log_hazard
        above, below = self._on_either_side(rows, ages.value, variables)
        bend = (above.value - 2 * log_hazard.value + below.value) / STEP**2
        return _series(log_hazard, (above - below) / (2 * STEP), bend, ages)

    def cumulative_at(self, rows: Array, ages: Differentiable, variables: Variables) -> Differentiable:
        """Here f' is t h0(t), and f'' is that times 1 + the slope of log h0."""
        cumulative = self.cumulative(rows, ages.value)(variables)
        if not ages.gradient:
            return cumulative
        has_begun = ages.value > 0
        ages = ages + np.where(has_begun, 0.0, self.transition.family.unit)  # any age that has a log

        slope = exp(self.log_hazard(rows, ages.value)(variables)) * (ages.value * has_begun)
        held = {name: Differentiable(block.value) for name, block in variables.items()}
        above, below = self._on_either_side(rows, ages.value, held)
        return _series(cumulative, slope, slope.value * (1 + (above.value - below.value) / (2 * STEP)), ages)

    def _on_either_side(self, rows: Array, ages: Array, variables: Variables) -> list[Differentiable]:
        return [self.log_hazard(rows, ages * np.exp(step))(variables) for step in (STEP, -STEP)]

    def _by_stratum(self, of_stratum: Callable[[int, Array], Formula], rows: Array, ages: Array) -> Formula:
        if self.transition.strata is None or not len(rows):
            return of_stratum(0, ages)
        strata = self.sample.strata(self.transition.state, self.transition.strata)[rows]
        parts = []
        for stratum in np.unique(strata).tolist():
            positions = np.flatnonzero(strata == stratum)
            parts.append((of_stratum(stratum, ages[..., positions]), summing(positions, len(rows))))
        return lambda variables: total([formula(variables).regrouped(placing) for formula, placing in parts])

    def _cumulative(self, stratum: int, ages: Array) -> Formula:
        of_family = self.transition.family.cumulative_hazard(ages)
        coordinates = self.transition.baseline_blocks[stratum].name
        if not self._is_incomplete:
            return lambda variables: of_family(variables[coordinates])

        def formula(variables: Variables) -> Differentiable:
            return with_share_that_never_fires(of_family(variables[coordinates]), self._odds(stratum, variables))

        return formula

    def _log_hazard(self, stratum: int, ages: Array) -> Formula:
        """If some never fire, with the odds o, and the rest have h and H:

        h0(t) = density / survival = [h(t) exp(-H(t)) / (1 + o)] / exp(-H0(t))
        """
        log_hazard = self.transition.family.log_hazard(ages)
        coordinates = self.transition.baseline_blocks[stratum].name
        if not self._is_incomplete:
            return lambda variables: log_hazard(variables[coordinates])
        cumulative_hazard = self.transition.family.cumulative_hazard(ages)

        def formula(variables: Variables) -> Differentiable:
            odds = self._odds(stratum, variables)
            cumulative = cumulative_hazard(variables[coordinates])
            log_density = log_hazard(variables[coordinates]) - cumulative - log1p(odds)
            return log_density + with_share_that_never_fires(cumulative, odds)

        return formula

    @property
    def _is_incomplete(self) -> bool:
        return self.transition.incomplete and not self.transition.is_a_mixture

    def _odds(self, stratum: int, variables: Variables) -> Differentiable:
        """Of never firing."""
        (root,) = variables[self.transition.never_blocks[stratum].name]
        return root**2


def _series(value: Differentiable, slope: Differentiable, bend: Array, ages: Differentiable) -> Differentiable:
    log_age = log(ages)
    change = log_age - log_age.value
    return value + slope * change + change**2 * (bend / 2)
