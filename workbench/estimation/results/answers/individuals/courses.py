"""Each line's hazards, integrated over the cells of a grid of ages. As in `TransitionModel`,

    H(cell) = factor * exp(x b) * [H0(A(end of cell)) - H0(A(start of cell))]
    A = the running sum of exp(y c) * the cell's width

Cells are cut where a line's environment changes, so that is exact. A season is taken at each cell's middle.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.answers.individuals.lines import Lines
from workbench.estimation.results.answers.individuals.unseen import FRAILTY, frailties
from workbench.estimation.results.answers.individuals.variants import NUDGE, Variant
from workbench.estimation.results.answers.individuals.weather import Weather
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.columns import Columns
from workbench.observations.dataset import Pair

HUGE = 1e290  # stands for an infinite hazard, and can still be summed
PHASES = (np.arange(256) + 0.5) / 256


def from_zero(steps: Array) -> Array:
    """Running sums along the last axis, with a 0 in front."""
    sums = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
    np.cumsum(steps, axis=-1, out=sums[..., 1:])
    return sums


def hazard_between(leaving: Array, staying: Array) -> Array:
    """-log(staying), where the two chances add up to 1. The smaller has the digits."""
    return np.where(leaving < 0.5, -np.log1p(-leaving), -np.log(staying))


class Courses:
    """Of some transitions, over cells whose `edges` begin at 0. Results are by transition, line and cell."""

    def __init__(
        self, model: FittedModel, fitted: Variant, factors: Mapping[Pair, float], lines: Lines, edges: Array
    ) -> None:
        self._fitted = fitted
        self._factors = factors
        self._model = model
        self._lines = lines
        self._edges = edges
        self._courses: dict[Pair, _Course] = {}
        self._as_fitted: dict[Pair, Array] = {}

    def increments(self, pairs: list[Pair], variant: Variant) -> Array:
        return np.array([self._increments(pair, variant) for pair in pairs])

    def rates(self, pairs: list[Pair], variant: Variant, cells: Array) -> Array:
        """The hazards at the start of these cells."""
        return np.array([self._course(pair).rates(variant, cells) for pair in pairs])

    def _increments(self, pair: Pair, variant: Variant) -> Array:
        if pair in variant.changed:
            return self._course(pair).increments(variant)
        if pair not in self._as_fitted:
            self._as_fitted[pair] = self._course(pair).increments(self._fitted)
        return self._as_fitted[pair]

    def _course(self, pair: Pair) -> _Course:
        if pair not in self._courses:
            transition = self._model.transitions[pair]
            cells = _Cells(transition, self._lines, self._edges)
            self._courses[pair] = _Course(self._model, transition, self._factors.get(pair, 1.0), cells)
        return self._courses[pair]


class _Cells:
    """The grid's cells, cut into parts within which a line's environment holds. Without one, all share a row."""

    def __init__(self, transition: TransitionModel, lines: Lines, grid: Array) -> None:
        self.lines = lines
        self.changing = [one for one in transition.predictors if one.changes_despite(lines.cohort.values)]
        environment = next((one.environment for one in self.changing if one.environment), None)
        self.weather = Weather(environment, lines) if environment else None

        self.edges = grid[None]
        self.first_parts = np.arange(len(grid) - 1)[None]  # of each cell
        if self.weather:
            both = np.hstack([np.tile(grid, (lines.size, 1)), self.weather.changes(grid[-1])])
            order = np.argsort(both, axis=1, kind="stable")
            self.edges = np.take_along_axis(both, order, axis=1)
            self.first_parts = np.argsort(order, axis=1)[:, : len(grid) - 1]
        self.widths = np.diff(self.edges)
        self.columns = {predictor: self._columns_at_middles(predictor) for predictor in self.changing}

    def _columns_at_middles(self, predictor: Predictor) -> Columns:
        middles = self.edges[:, :-1] + self.widths / 2
        calendar = (self.lines.cohort.dates[:, None] + middles).ravel()
        columns = {}
        for name in predictor.names:
            if name in self.lines.table.columns:
                columns[name] = self.lines.table.columns[name].repeat(middles.shape[1]).reset_index(drop=True)
            elif self.weather:
                columns[name] = self.weather.column(name, self.weather.in_force(middles))
        return predictor.columns_at(Table(columns, len(calendar), calendar))

    def term(self, predictor: Predictor, coefficients: Array) -> Array:
        """X b in each part. Over a whole cycle or more, a season has its mean factor."""
        term = self.columns[predictor].times(coefficients).reshape(self.lines.size, -1)
        if isinstance(predictor, Season) and (self.widths >= predictor.period).any():
            cycle = Table({}, len(PHASES), predictor.period * PHASES)
            mean = np.exp(predictor.columns_at(cycle).times(coefficients)).mean()
            return np.where(self.widths >= predictor.period, np.log(mean), term)
        return term

    def summed(self, parts: Array) -> Array:
        """Over each cell."""
        if self.weather is None:
            return parts
        starts = self.first_parts + parts.shape[1] * np.arange(len(parts))[:, None]
        return np.add.reduceat(parts.ravel(), starts.ravel()).reshape(starts.shape)

    @cached_property
    def distinct_edges(self) -> tuple[Array, Array]:
        distinct, which = np.unique(self.edges, return_inverse=True)
        return distinct, which.reshape(self.edges.shape)


class _Course:
    def __init__(self, model: FittedModel, transition: TransitionModel, factor: float, cells: _Cells) -> None:
        self.transition = transition
        self.factor = factor
        self.cells = cells
        self.lines = lines = cells.lines
        self.strata = transition.strata.positions(lines.table) if transition.strata else np.zeros(lines.size, int)

        self.steady = {role: np.zeros(lines.size) for role in Role}
        self.in_new_group: dict[Predictor, Array] = {}
        for predictor in transition.predictors:
            if predictor not in cells.changing:
                self.steady[predictor.role] += lines.columns(predictor).times(model.coefficients(transition, predictor))
            if isinstance(predictor, RandomEffect) and (transition.pair, predictor.role) in lines.cohort.scores:
                self.in_new_group[predictor] = predictor.positions(lines.table) < 0

    def increments(self, variant: Variant) -> Array:
        """In a mixture, each is -log(1 - P(it can fire | it has not) * P(it fires in the cell | it can))."""
        steps = self._of_those_who_can_fire(variant)
        if not self.transition.is_a_mixture:
            return steps
        log_odds = self._log_odds_of_never(variant, steps)
        can_fire = special.expit(-log_odds)
        return hazard_between(can_fire * -np.expm1(-steps), special.expit(log_odds) + can_fire * np.exp(-steps))

    def rates(self, variant: Variant, cells: Array) -> Array:
        def at_starts(values: Array) -> Array:
            if values.shape[1] == 1:
                return values
            return np.take_along_axis(values, self.cells.first_parts[:, cells], axis=1)

        speeds = np.exp(self._linear(Role.SPEED, variant))
        ages = at_starts(from_zero(speeds * self.cells.widths))
        baseline = self._by_stratum(variant, ages, Hazard.hazard)
        rates = np.minimum(baseline, HUGE) * at_starts(speeds) * at_starts(self._risks(variant))
        if self.transition.is_a_mixture:
            log_odds = self._log_odds_of_never(variant, self._of_those_who_can_fire(variant))
            rates *= special.expit(-log_odds[:, cells])
        return np.where((baseline > HUGE) & (rates > 0), np.inf, rates)

    def _of_those_who_can_fire(self, variant: Variant) -> Array:
        if self.transition.predictors_on(Role.SPEED):
            ages = from_zero(np.exp(self._linear(Role.SPEED, variant)) * self.cells.widths)
            cumulative = self._by_stratum(variant, ages, Hazard.cumulative_hazard)
        else:
            distinct, which = self.cells.distinct_edges
            by_stratum = [baseline.cumulative_hazard(distinct) for baseline in variant.baselines[self.transition.pair]]
            cumulative = np.array(by_stratum)[self.strata[:, None] if len(by_stratum) > 1 else 0, which]
        rises = np.clip(np.nan_to_num(np.diff(cumulative), nan=HUGE), 0, HUGE)
        return self.cells.summed(np.minimum(rises * self._risks(variant), HUGE))

    def _by_stratum(self, variant: Variant, ages: Array, method: Callable[[Hazard, Array], Array]) -> Array:
        values = np.empty(ages.shape)
        for stratum, baseline in enumerate(variant.baselines[self.transition.pair]):
            here = self.strata == stratum
            values[here] = method(baseline, ages[here])
        return values

    def _risks(self, variant: Variant) -> Array:
        risks = self.factor * np.minimum(np.exp(self._linear(Role.HAZARD, variant)), HUGE)
        if FRAILTY in self.lines.cohort.scores:
            return risks * frailties(self.lines.cohort.scores[FRAILTY], variant.frailty_variance)[:, None]
        return risks

    def _log_odds_of_never(self, variant: Variant, steps: Array) -> Array:
        """Among those who have not fired as each cell starts: a + z d + H."""
        intercepts = np.concatenate([variant.parameters[block] for block in self.transition.never_blocks])
        return intercepts[self.strata, None] + self._linear(Role.NEVER, variant) + from_zero(steps)[:, :-1]

    def _linear(self, role: Role, variant: Variant) -> Array:
        """The sum of the predictors, by line and part. It has one column if they hold through time."""
        total = (self.steady[role] + self._of_new_groups(role, variant))[:, None]
        if variant.nudged == role and self.transition.pair in variant.changed:
            total = total + NUDGE
        for predictor in self.cells.changing:
            if predictor.role == role:
                total = total + self.cells.term(predictor, self._coefficients(predictor, variant))
        return total

    def _of_new_groups(self, role: Role, variant: Variant) -> Array | float:
        """Their effects are independent normals, whose variances add up."""
        terms = [predictor for predictor in self.in_new_group if predictor.role == role]
        if not terms:
            return 0.0
        variances = sum(self.in_new_group[term] * self._coefficients(term, variant) ** 2 for term in terms)
        return np.sqrt(variances) * self.lines.cohort.scores[self.transition.pair, role]

    def _coefficients(self, predictor: Predictor, variant: Variant) -> Array:
        return variant.parameters[self.transition.predictor_blocks[predictor]]
