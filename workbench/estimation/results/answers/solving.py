"""A quantity's estimates and intervals, on a grid that is refined until they settle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, ratio
from workbench.estimation.parameters import Link, Role
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.results.answers.conditions import Conditions
from workbench.estimation.results.answers.errors.variances import Errors, Sources
from workbench.estimation.results.answers.individuals.lines import Cohort, Population
from workbench.estimation.results.answers.individuals.unseen import SLIGHT_FRAILTY, Unseen
from workbench.estimation.results.answers.quantities.averages import Averages
from workbench.estimation.results.answers.quantities.base import FEWEST_CELLS, Quantity, Setting

CELLS_IN_A_SEASON = 16  # at least, so that two coarse grids do not agree by chance
SETTLED = 1e-5  # a change from one grid to the next, which is three times the error that is left
NEARLY_SETTLED = 3e-4  # enough for a standard error, and for an estimate that is costly
ROUGHLY_SETTLED = 3e-3  # for an estimate that would otherwise take minutes
BARELY_SETTLED = 1e-2  # likewise for a standard error

# Numbers of values, which bound the time and the memory that an answer takes.
WORK_OF_A_PILOT = 2_000_000
WORK_OF_ESTIMATES = 100_000_000
WORK_OF_ERRORS = 50_000_000
GRADIENTS_AT_ONCE = 10_000_000
MOST_ROWS_AT_ONCE = 200

FEWEST_FOR_ESTIMATES, FEWEST_FOR_ERRORS = 300, 40  # members


class Subjects(NamedTuple):
    """Whom the answers are about."""

    cohort: Cohort
    conditions: Conditions
    unseen: Unseen

    @classmethod
    def of(cls, setting: Setting, cohort: Cohort, conditions: Conditions, with_frailty: bool) -> Subjects:
        """Without `with_frailty`, the answer's formula averages over it."""
        has_frailty = with_frailty and setting.model.frailty_variance > SLIGHT_FRAILTY
        unseen = Unseen.among(Population(cohort, conditions), setting.transitions, has_frailty)
        return cls(cohort, conditions, unseen)._in_order_of_risk(setting)

    def within(self, work: float, quantity: Quantity, fewest: int) -> Population:
        """With as many members as that much work allows."""
        members = int(work / (quantity.work * self.conditions.size * self.unseen.size))
        enough = max(members, fewest // min(self.unseen.size, 10), 1)
        return Population(self.unseen.spread(self.cohort.thinned(enough)), self.conditions)

    def _in_order_of_risk(self, setting: Setting) -> Subjects:
        """So that a systematic sample is balanced: by state and stratum, then by risk, and then by date."""
        cohort = self.cohort
        if cohort.size == 1:
            return self
        lines = Population(cohort, self.conditions).lines(np.arange(cohort.size))
        risks = np.zeros(cohort.size)
        strata = []
        for transition in setting.transitions:
            strata += [transition.strata.positions(lines.table)] if transition.strata else []
            for predictor in transition.predictors:
                if predictor not in setting.changing:
                    term = lines.columns(predictor).times(setting.model.coefficients(transition, predictor))
                    risks += -term if predictor.role == Role.NEVER else term
        bands = np.floor(np.unique(risks, return_inverse=True)[1] * 20 / cohort.size)
        return self._replace(cohort=cohort.take(np.lexsort((risks, cohort.dates, bands, *strata, cohort.states))))


class Solution(NamedTuple):
    rows: pd.DataFrame  # as `Quantity.rows`
    numbers: Array  # estimate, se, lower and upper: each by row of `at` and answer
    inaccuracy: float  # that the grid leaves
    members: int  # over whom the estimates were averaged


def solve(kind: type[Quantity], setting: Setting, subjects: Subjects, with_errors: bool = True) -> Solution:
    sources = Sources.of(setting, subjects.unseen) if with_errors else None
    nudges = max(sources.nudges if sources else 1, 1)
    rough, fine, inaccuracy = _grids(kind, setting, subjects, nudges)
    of_all = subjects.within(WORK_OF_ESTIMATES, fine, FEWEST_FOR_ESTIMATES).cohort
    of_some = subjects.within(WORK_OF_ERRORS / nudges, rough, FEWEST_FOR_ERRORS).cohort

    parts = []
    for conditions in _batches(subjects.conditions, len(fine.rows()) * (sources.size if sources else 1)):
        population = Population(of_all, conditions)
        averages = Averages(fine, population)
        marks = fine.marks_for(averages.estimates)
        if len(marks):
            averages = Averages(replace(fine, marks=marks), population)

        errors = Errors(*np.full((2, *averages.linked.shape), np.nan))
        if sources:
            for_errors = replace(rough, marks=marks)
            all_roughly = averages if rough is fine else Averages(for_errors, population)
            is_whole = of_some.size == of_all.size
            some_roughly = all_roughly if is_whole else Averages(for_errors, Population(of_some, conditions))
            errors = sources.errors(all_roughly, some_roughly)
        parts.append(_numbers(fine.link, averages.linked, errors))
    return Solution(fine.rows(), np.concatenate(parts, axis=1), inaccuracy, of_all.size // subjects.unseen.size)


def solve_by_spans(kind: type[Quantity], setting: Setting, subjects: Subjects) -> Solution:
    """Where a quantity's grid is even, early times get grids of their own."""
    rows = kind(setting, FEWEST_CELLS).rows()
    numbers = np.zeros((4, subjects.conditions.size, len(rows)))
    solutions = []
    waits = setting.times - setting.start
    todo = np.ones(len(waits), bool)
    while todo.any():
        is_served = todo & ((waits >= waits[todo].max() * kind.earliest_served) | (waits == 0))
        solutions.append(solve(kind, replace(setting, times=setting.times[is_served]), subjects))
        numbers[..., is_served[rows.time]] = solutions[-1].numbers
        todo &= ~is_served
    return Solution(rows, numbers, max(one.inaccuracy for one in solutions), min(one.members for one in solutions))


def _grids(kind: type[Quantity], setting: Setting, subjects: Subjects, nudges: int) -> tuple[Quantity, Quantity, float]:
    """One for the errors, and one for the estimates, with its inaccuracy. They are tried on a few members."""
    quantity = kind(setting, _fewest_cells(kind, setting))
    pilot = subjects.within(WORK_OF_A_PILOT / 100, quantity, fewest=3)
    lines = subjects.cohort.size * subjects.conditions.size * subjects.unseen.size
    estimates = Averages(quantity, pilot).estimates

    rough = None
    while True:
        finer = replace(quantity, cells=2 * quantity.cells)
        of_finer = Averages(finer, pilot).estimates
        changes = np.abs(of_finer - estimates)[np.isfinite(of_finer)]
        change = (changes if kind.is_a_chance else ratio(changes, of_finer[np.isfinite(of_finer)])).max(initial=0.0)
        work_of_errors = min(lines, FEWEST_FOR_ERRORS) * nudges * finer.work
        if change < (BARELY_SETTLED if work_of_errors > WORK_OF_ERRORS else NEARLY_SETTLED):
            rough = rough or quantity
        if change < SETTLED / 100:
            return rough or quantity, quantity, change

        if change < _enough_for_estimates(lines, finer) or finer.cells >= kind.most_cells:
            return rough or quantity, finer, change / 3
        quantity, estimates = finer, of_finer


def _enough_for_estimates(lines: int, quantity: Quantity) -> float:
    if min(lines, FEWEST_FOR_ESTIMATES) * quantity.work > WORK_OF_ESTIMATES / 4:
        return ROUGHLY_SETTLED
    return NEARLY_SETTLED if lines * quantity.work > WORK_OF_A_PILOT else SETTLED


def _fewest_cells(kind: type[Quantity], setting: Setting) -> int:
    span = min(setting.usual_end, setting.ends.max())
    cycles = [span / predictor.period for predictor in setting.changing if isinstance(predictor, Season)]
    return int(np.clip(CELLS_IN_A_SEASON * max(cycles, default=0), FEWEST_CELLS, kind.most_cells // 2))


def _batches(conditions: Conditions, numbers_in_a_row: int) -> Iterator[Conditions]:
    at_once = int(np.clip(GRADIENTS_AT_ONCE // numbers_in_a_row, 1, MOST_ROWS_AT_ONCE))
    for first in range(0, conditions.size, at_once):
        yield conditions.take(slice(first, first + at_once))


def _numbers(link: Link, linked: Array, errors: Errors) -> Array:
    """An answer at the end of its range has no error. One that is infinite has no interval."""
    estimates = link.back(linked)
    se = np.where(np.isfinite(linked), np.abs(link.slope(linked) * errors.se), 0.0)
    lower, upper = np.sort([link.back(linked - errors.reach), link.back(linked + errors.reach)], axis=0)
    return np.array([estimates, *np.where(np.isinf(estimates), np.nan, [se, lower, upper])])
