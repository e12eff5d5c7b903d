"""The share in each state over time. It is solved for each line, and then averaged."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.conversion.markov import exponentials
from workbench.conversion.race import LONGEST_STEP, race
from workbench.conversion.renewal import later_moves, net_gain
from workbench.estimation.parameters import LOGIT
from workbench.estimation.results.answers.individuals.courses import Courses, from_zero
from workbench.estimation.results.answers.individuals.lines import Lines
from workbench.estimation.results.answers.individuals.variants import Variant
from workbench.estimation.results.answers.quantities.base import FINEST, Each, Quantity, Setting, side_by_side
from workbench.hazards.families.exponential import Exponential

ROUNDING = 1e-8  # a share below it cannot be told from 0


def occupancy_for(setting: Setting) -> type[Occupancy]:
    """Where it does not matter when a stay began, the process is Markov."""
    sources = {state for state, _ in setting.pairs}
    arrived_in = {outcome for _, outcome in setting.pairs} & sources
    later = [transition for transition in setting.transitions if transition.state in arrived_in]
    has_memory = any(
        transition.is_a_mixture or not isinstance(baseline, Exponential)
        for transition in later
        for baseline in setting.fitted.baselines[transition.pair]
    )
    if not later:
        return OneStayOccupancy
    if setting.model.dataset.clock == "forward" or not has_memory:
        return MarkovOccupancy
    if any(predictor in setting.changing for transition in later for predictor in transition.predictors):
        return DatedRenewalOccupancy
    return RenewalOccupancy


class Occupancy(Quantity):
    is_a_chance = True
    link = LOGIT

    @cached_property
    def states(self) -> list[int]:
        """Those with exits come first."""
        sources, outcomes = zip(*self.setting.pairs)
        return list(dict.fromkeys([*sources, *outcomes]))

    @property
    def work(self) -> int:
        return (len(self.edges) + self.setting.cuts) * len(self.states) ** 2

    def prepared(self, lines: Lines) -> Callable[[Variant], Each]:
        courses = self.setting.courses(lines, self.edges)
        initial = (lines.cohort.states[:, None] == self.states).astype(float)
        solve = self.solver(lines, initial)
        mixed, first = np.searchsorted(self.edges, [self.setting.mixed_at, self.setting.start])

        def each(variant: Variant) -> Each:
            steps = self.steps(courses, variant)
            survived = np.einsum("ls,lcst->l", initial, steps[:, mixed:first])
            shares = solve(steps[:, first:], variant)
            return Each(-survived[:, None], np.moveaxis(shares, -1, 0))

        return each

    @abstractmethod
    def solver(self, lines: Lines, initial: Array) -> Callable[[Array, Variant], Array]:
        """From the hazards of stays that began at time 0, in each cell from the start on: by line, time and state."""

    def steps(self, courses: Courses, variant: Variant) -> Array:
        """Integrated hazards by line, cell, source and target."""
        increments = np.minimum(courses.increments(self.setting.pairs, variant), LONGEST_STEP)
        steps = np.zeros((*increments.shape[1:], len(self.states), len(self.states)))
        for (source, target), own in zip(self.setting.pairs, increments):
            steps[..., self.states.index(source), self.states.index(target)] = own
        return steps

    def linked(self, means: Array) -> Array:
        shares = np.where(means < ROUNDING, 0.0, means)
        of_others = np.tensordot(1 - np.eye(len(shares)), shares, axes=1)
        return side_by_side(np.log(shares) - np.log(of_others))

    def rows(self) -> pd.DataFrame:
        state, time = copies_of(np.full(len(self.states), len(self.setting.times)))
        names = self.setting.model.dataset.names_of(np.array(self.states)[state])
        return pd.DataFrame({"state": names, "outcome": None, "time": time})


class OneStayOccupancy(Occupancy):
    """Every outcome is final, so its share is its incidence."""

    def solver(self, lines: Lines, initial: Array) -> Callable[[Array, Variant], Array]:
        def solve(steps: Array, variant: Variant) -> Array:
            moves = _incidence(steps)[:, self.cells_until(self.setting.times)] * initial[:, None, :, None]
            return initial[:, None] + net_gain(moves)

        return solve


class MarkovOccupancy(Occupancy):
    """shares = initial * the product over cells of exp(the cell's integrated generator)"""

    @property
    def work(self) -> int:
        return 3 * super().work

    def solver(self, lines: Lines, initial: Array) -> Callable[[Array, Variant], Array]:
        def solve(steps: Array, variant: Variant) -> Array:
            generators = steps - steps.sum(axis=-1, keepdims=True) * np.eye(len(self.states))
            matrices = exponentials(generators.reshape(-1, *steps.shape[2:])).reshape(steps.shape)
            at_edges = list(itertools.accumulate(matrices.swapaxes(0, 1), np.matmul, initial=initial[:, None]))
            return np.concatenate([at_edges[cells] for cells in self.cells_until(self.setting.times)], axis=1)

        return solve


class RenewalOccupancy(Occupancy):
    """The first stay is followed on the fine grid, and all later ones by the renewal equation on an even one."""

    most_cells = 2**13
    earliest_served = 1 / 16

    @cached_property
    def even(self) -> Array:
        start, end = self.setting.start, self.setting.times.max()
        return np.linspace(start, max(end, super().edges[-1]), self.cells + 1)

    @cached_property
    def edges(self) -> Array:
        return np.union1d(super().edges, self.even)

    def solver(self, lines: Lines, initial: Array) -> Callable[[Array, Variant], Array]:
        following = self.following(lines)

        def solve(steps: Array, variant: Variant) -> Array:
            first_moves = _incidence(steps) * initial[:, None, :, None]
            later = net_gain(following(first_moves[:, self.cells_until(self.even)], variant))
            from_first = net_gain(first_moves[:, self.cells_until(self.setting.times)])
            return initial[:, None] + from_first + self._at_times(later)

        return solve

    def following(self, lines: Lines) -> Callable[[Array, Variant], Array]:
        """From the flow out of first stays by each even edge, that out of all later ones."""
        whole_cells = self.even - self.even[0]
        span = whole_cells[-1]
        ages = np.unique([*whole_cells, *whole_cells[1:] - whole_cells[1] / 2, *_near_zero(span, self.cells // 2)])
        courses = self.setting.courses(lines, ages)
        starts = np.searchsorted(ages, whole_cells[:-1])

        def following(first_moves: Array, variant: Variant) -> Array:
            average = _mean_incidence(self.steps(courses, variant), ages, starts)
            return later_moves(first_moves.swapaxes(0, 1), average.swapaxes(0, 1)).swapaxes(0, 1)

        return following

    def _at_times(self, at_even_edges: Array) -> Array:
        positions = np.interp(self.setting.times, self.even, np.arange(self.cells + 1))
        cell = np.minimum(positions.astype(int), self.cells - 1)
        part = (positions - cell)[:, None]
        return (1 - part) * at_even_edges[:, cell] + part * at_even_edges[:, cell + 1]


class DatedRenewalOccupancy(RenewalOccupancy):
    """A stay's hazards depend on the date when it begins, so the arrivals of each cell have a kernel of their own."""

    most_cells = 2**9

    @property
    def work(self) -> int:
        return self.cells * super().work // 4

    def following(self, lines: Lines) -> Callable[[Array, Variant], Array]:
        whole_cells = self.even - self.even[0]
        width = whole_cells[1]
        ages = np.union1d(whole_cells, _near_zero(width, 16))
        courses = self.setting.courses(lines.on_later_dates(self.even[:-1] + width / 2), ages)
        starts = np.searchsorted(ages, whole_cells[:-1])

        def following(first_moves: Array, variant: Variant) -> Array:
            average = _mean_incidence(self.steps(courses, variant), ages, starts)
            kernels = np.diff(average, axis=1, prepend=0.0).reshape(lines.size, self.cells, *average.shape[1:])
            return _renewed(np.diff(first_moves, axis=1).sum(axis=2), kernels)

        return following


def _renewed(first_arrivals: Array, kernels: Array) -> Array:
    """Cell by cell: arrivals = those from earlier cells + arrivals * (the chance of moving on within the cell).

    `kernels` is by line, cell of arrival, cells since then, source and target.
    """
    lines, cells, states = first_arrivals.shape
    moves = np.zeros((lines, cells + 1, states, states))
    for cell in range(cells):
        from_earlier = first_arrivals[:, cell] + moves[:, cell + 1].sum(axis=1)
        arrivals = np.linalg.solve(np.eye(states) - kernels[:, cell, 0].swapaxes(1, 2), from_earlier[..., None])
        moves[:, cell + 1 :] += arrivals[:, None] * kernels[:, cell, : cells - cell]
    return np.cumsum(moves, axis=1)


def _near_zero(span: float, count: int) -> Array:
    """A stay may be far shorter than a cell."""
    return np.geomspace(FINEST * span, span, count + 1)[:-1]


def _incidence(steps: Array) -> Array:
    """The chance of each move by each edge: by line, edge, source and target."""
    _, chances = race(steps.transpose(3, 0, 2, 1))
    return from_zero(chances).transpose(1, 3, 2, 0)


def _mean_incidence(steps: Array, ages: Array, starts: Array) -> Array:
    """Over the runs of cells that begin at `starts`, by the trapezoid rule."""
    incidence = _incidence(steps)
    widths = np.diff(ages)[:, None, None]
    areas = np.add.reduceat((incidence[:, 1:] + incidence[:, :-1]) / 2 * widths, starts, axis=1)
    return areas / np.add.reduceat(widths, starts)
