"""`HazardFormulas`: the model of `transition_model.py`, on particular spells.

In a mixture, where those who can fire have h and H, the log odds of never firing rise with what has been survived:

    g(t) = a + z d + H(t)       hazard = h(t) / (1 + exp(g(t)))       S(t) / S(s) = [1 + exp(-g(t))] / [1 + exp(-g(s))]
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.exposure.baseline import Baseline
from workbench.estimation.exposure.integrals import Integral, Rule, by_thirds, differences, gaussian, stepped
from workbench.estimation.exposure.linear import linear_sum
from workbench.estimation.families.family import SMOOTH
from workbench.estimation.parameters import Formula, Role, Variables
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.functions import exp, log_one_plus_exp, total
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import Spells

# Of the event times. A season is followed less closely across a cell in which the baseline changes much.
CUTS_IN_AGE = (0.01, 0.1, 0.4, 0.8)


@dataclass(frozen=True)
class HazardFormulas:
    """In the methods, times have a column for each spell."""

    transition: TransitionModel
    sample: Sample

    def log_hazard(self, spells: Spells, times: Array) -> Formula:
        """log h(t) = log h0(A(t)) + y c + x b"""
        terms = [self._baseline_log_hazard(spells, times)]
        for role in (Role.HAZARD, Role.SPEED):
            if predictors := self.transition.predictors_on(role):
                terms.append(self._linear(predictors, spells, times))
        if self.transition.is_a_mixture:
            log_odds = self._log_odds_of_never(spells, times)
            terms.append(lambda variables: -log_one_plus_exp(log_odds(variables)))
        return lambda variables: total([term(variables) for term in terms])

    def cumulative_hazard(self, spells: Spells, times: Array) -> Formula:
        return self.exposure(spells, np.zeros(spells.size), times)

    def exposure(self, spells: Spells, start: Array, end: Array) -> Formula:
        """The hazard integrated from `start` to `end`. Where x holds, it is [H0(A(end)) - H0(A(start))] exp(x b)."""
        if self.transition.is_a_mixture or self.changing[Role.HAZARD] or self.changing[Role.SPEED]:
            increments = self.increments(spells, np.stack([start, end]), recurs=False)
            return lambda variables: increments(variables)[0]

        at_end = self._baseline_cumulative(spells, end)
        if not start.any():
            return self._times_steady(Role.HAZARD, spells, at_end)
        at_start = self._baseline_cumulative(spells, start)
        return self._times_steady(Role.HAZARD, spells, lambda variables: at_end(variables) - at_start(variables))

    def increments(self, spells: Spells, edges: Array, recurs: bool = True) -> Formula:
        """The same between each row of `edges` and the next. An interval may run on into later cycles."""
        if self.transition.is_a_mixture:
            log_odds = self._log_odds_of_never(spells, edges)
            return lambda variables: -differences(log_one_plus_exp(-log_odds(variables)))
        if self.changing[Role.HAZARD]:
            return self._times_steady(Role.HAZARD, spells, self._of_hazard(recurs).between(spells, edges))
        at_edges = self._baseline_cumulative(spells, edges, recurs)
        return self._times_steady(Role.HAZARD, spells, lambda variables: differences(at_edges(variables)))

    # Predictors

    @cached_property
    def changing(self) -> dict[Role, list[Predictor]]:
        """Those that go inside an integral. Where the past counts, so does a change between one stay's spells."""
        changing: dict[Role, list[Predictor]] = {role: [] for role in Role}
        for predictor in self.transition.predictors:
            past_counts = predictor.role != Role.HAZARD or self.transition.is_a_mixture
            if predictor.follows_the_calendar or (
                past_counts and self.sample.changes_within_stays(self.transition.state, predictor)
            ):
                changing[predictor.role].append(predictor)
        return changing

    def _linear(self, predictors: Sequence[Predictor], spells: Spells, times: Array | None = None) -> Formula:
        calendar = None
        if any(predictor.follows_the_calendar for predictor in predictors):
            calendar = clock_zeros(self.sample.dataset, spells) + times
        return linear_sum(self.transition, predictors, self.sample, spells.row, calendar)

    def _times_steady(self, role: Role, spells: Spells, formula: Formula) -> Formula:
        """Times exp(x b), of the predictors that do not change."""
        steady = [one for one in self.transition.predictors_on(role) if one not in self.changing[role]]
        if not steady:
            return formula
        linear = self._linear(steady, spells)
        return lambda variables: formula(variables) * exp(linear(variables))

    def _log_odds_of_never(self, spells: Spells, times: Array) -> Formula:
        """g(t)"""
        if self.changing[Role.HAZARD]:
            cumulative = self._of_hazard(recurs=False).from_zero(spells, times)
        else:
            cumulative = self._baseline_cumulative(spells, times)
        terms = [self._times_steady(Role.HAZARD, spells, cumulative)]
        terms.append(self._linear(self.transition.predictors_on(Role.NEVER), spells))

        strata = self.sample.strata(self.transition.state, self.transition.strata)[spells.row]
        intercepts = [(block.name, strata == stratum) for stratum, block in enumerate(self.transition.never_blocks)]

        def formula(variables: Variables) -> Differentiable:
            own_intercept = [variables[name][0] * is_in_stratum for name, is_in_stratum in intercepts]
            return total([*own_intercept, *(term(variables) for term in terms)])

        return formula

    # The baseline, at the age that the clock reads

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline(self.transition, self.sample)

    def _baseline_log_hazard(self, spells: Spells, times: Array) -> Formula:
        if not self.transition.predictors_on(Role.SPEED):
            return self._baseline.log_hazard(spells.row, times)
        ages = self._ages(spells, times)
        return lambda variables: self._baseline.log_hazard_at(spells.row, ages(variables), variables)

    def _baseline_cumulative(self, spells: Spells, times: Array, recurs: bool = False) -> Formula:
        if not self.transition.predictors_on(Role.SPEED):
            return self._baseline.cumulative(spells.row, times, recurs)
        ages = self._ages(spells, times)
        return lambda variables: self._baseline.cumulative_at(spells.row, ages(variables), variables)

    def _ages(self, spells: Spells, times: Array) -> Formula:
        """A(t)"""
        changing = self.changing[Role.SPEED]
        if not changing:
            return self._times_steady(Role.SPEED, spells, _time_itself(spells, times))
        rule = by_thirds(_time_itself) if _has_a_season(changing) else stepped(_time_itself)
        blocks = [self.transition.predictor_blocks[predictor].name for predictor in changing]
        integral = Integral(self.transition, self.sample, changing, rule, blocks, np.zeros(0))
        return self._times_steady(Role.SPEED, spells, integral.from_zero(spells, times))

    def _of_hazard(self, recurs: bool) -> Integral:
        """The integral of exp(x b) dH0(A(t)), for the x that change."""
        transition = self.transition
        changing = self.changing[Role.HAZARD]
        of_predictors = [transition.predictor_blocks[one] for one in [*changing, *transition.predictors_on(Role.SPEED)]]
        blocks = [block.name for block in [*transition.baseline_blocks, *transition.never_blocks, *of_predictors]]
        rule, ages = self._rule_and_ages(recurs)
        return Integral(transition, self.sample, changing, rule, blocks, ages)

    def _rule_and_ages(self, recurs: bool) -> tuple[Rule, Array]:
        transition = self.transition
        is_plain = not transition.predictors_on(Role.SPEED) and transition.is_a_mixture == transition.incomplete
        if transition.family.name == SMOOTH and is_plain and not (recurs and self.sample.dataset.period):
            return gaussian(self._baseline_log_hazard), np.array(transition.family.knots)

        def cumulative(spells: Spells, times: Array) -> Formula:
            return self._baseline_cumulative(spells, times, recurs)

        if not _has_a_season(self.changing[Role.HAZARD]):
            return stepped(cumulative), np.zeros(0)
        if transition.family.name == "exponential" and is_plain:
            return by_thirds(cumulative), np.zeros(0)
        spells = self.sample.dataset.spells.in_state(transition.state)
        events = spells.take(spells.outcome == transition.outcome)
        quantiles = np.quantile(events.exit, CUTS_IN_AGE, method="inverted_cdf", weights=events.weight)
        return by_thirds(cumulative), np.union1d(quantiles, transition.family.knots)


def _time_itself(spells: Spells, times: Array) -> Formula:
    return lambda variables: Differentiable(times)


def _has_a_season(predictors: Sequence[Predictor]) -> bool:
    return any(predictor.cycle for predictor in predictors)
