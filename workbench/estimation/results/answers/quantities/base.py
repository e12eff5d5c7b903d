"""The contract of an answer. It is made in three steps:

each line gives some values, and its chance of still being at risk    `prepared`
those values are averaged over the lines that are at risk              `averages`
the averages give the answer, on a scale that has no bounds            `linked`
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.estimation.parameters import Link, Role
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.results.answers.conditions import Conditions
from workbench.estimation.results.answers.individuals.courses import Courses
from workbench.estimation.results.answers.individuals.lines import Lines
from workbench.estimation.results.answers.individuals.variants import Variant
from workbench.estimation.results.answers.individuals.weather import most_changes
from workbench.estimation.results.answers.question import Question
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Pair

FINEST = 1e-9  # of the usual span: the first cell, in which a hazard may be infinite
FEWEST_CELLS = 32
MOST_BREAKS = 500


class Each(NamedTuple):
    log_weights: Array  # by line and column
    values: Array  # by kind, line and column


@dataclass(frozen=True, eq=False)
class Setting:
    """What an answer's formula needs to know of the question. All times are finite."""

    model: FittedModel
    fitted: Variant
    factors: Mapping[Pair, float]
    changing: tuple[Predictor, ...]  # those that do not hold through time
    times: Array
    step: float | None
    start: float
    mixed_at: float  # when individuals are in the cohort's own shares. After it, the frail are the first to leave.
    usual_end: float = np.inf  # the grid is fine until then, and geometric after it

    @classmethod
    def of(
        cls, model: FittedModel, pairs: list[Pair], question: Question, at: Conditions, times: Array, mixed_at: float
    ) -> Setting:
        predictors = [predictor for pair in pairs for predictor in model.transitions[pair].predictors]
        changing = tuple(predictor for predictor in predictors if predictor.changes_despite(at.values))
        fitted = Variant.of(model, pairs)
        return cls(model, fitted, question.factors, changing, times, question.step, question.start, mixed_at)

    @cached_property
    def pairs(self) -> list[Pair]:
        return list(self.fitted.baselines)

    @cached_property
    def transitions(self) -> list[TransitionModel]:
        return [self.model.transitions[pair] for pair in self.pairs]

    @property
    def ends(self) -> Array:
        return self.times + (self.step or 0.0)

    @cached_property
    def breaks(self) -> Array:
        """The ages at which a hazard is not smooth, unless they are very many."""
        steady = [one.pair for one in self.transitions if not one.predictors_on(Role.SPEED)]
        baselines = [baseline for pair in steady for baseline in self.fitted.baselines[pair]]
        ages = np.unique(np.concatenate([[], *(baseline.outline.breaks for baseline in baselines)]))
        ages = ages[ages < self.ends.max()]
        return ages if len(ages) <= MOST_BREAKS else np.zeros(0)

    @cached_property
    def cuts(self) -> int:
        """The most that an environment adds to a line's cells."""
        environments = [predictor.environment for predictor in self.changing if predictor.environment]
        return most_changes(environments[0], self.ends.max()) if environments else 0

    def courses(self, lines: Lines, edges: Array) -> Courses:
        return Courses(self.model, self.fitted, self.factors, lines, edges)


@dataclass(frozen=True, eq=False)
class Quantity(ABC):
    """On a grid of about `cells` cells, whose edges include the `marks`."""

    setting: Setting
    cells: int
    marks: Array = field(default_factory=lambda: np.zeros(0))

    is_a_chance: ClassVar[bool] = False  # so its accuracy is absolute, and not relative
    most_cells: ClassVar[int] = 2**15
    earliest_served: ClassVar[float] = 0.0  # by one grid, as a share of its span

    @abstractmethod
    def prepared(self, lines: Lines) -> Callable[[Variant], Each]: ...

    @abstractmethod
    def linked(self, means: Array) -> Array:
        """From means by kind, answer and column, a number for each answer and each of `rows`."""

    @property
    @abstractmethod
    def link(self) -> Link: ...

    @abstractmethod
    def rows(self) -> pd.DataFrame:
        """The state and outcome of each, and the position of its time."""

    def marks_for(self, estimates: Array) -> Array:
        """Edges that would make these estimates sharper."""
        return np.zeros(0)

    @property
    def work(self) -> int:
        """About how many values a line takes."""
        return (len(self.edges) + self.setting.cuts) * len(self.setting.pairs)

    @cached_property
    def edges(self) -> Array:
        """From 0. They are closest just after the start."""
        setting = self.setting
        start, end = setting.start, setting.ends.max()
        usual_span = min(setting.usual_end, end) - start
        parts = [np.array([0.0, setting.mixed_at, start]), setting.times, setting.ends, self.marks]
        if len(setting.breaks) < self.cells or self.cells > FEWEST_CELLS:  # the roughest grid must be quick
            parts.append(setting.breaks)
        if start > 0:
            parts.append(start * np.linspace(0, 1, self.cells // 2 + 1) ** 2)
        if usual_span > 0:
            parts.append(start + usual_span * np.linspace(0, 1, self.cells + 1) ** 2)
            parts.append(start + np.geomspace(FINEST * usual_span, end - start, self.cells // 2)[:-1])
        edges = np.unique(np.concatenate(parts))
        return edges if edges[-1] > start else np.append(edges, start + FINEST * max(start, 1.0))

    @cached_property
    def first_cell(self) -> int:
        """That which begins at the start."""
        return int(np.searchsorted(self.edges, self.setting.start))

    def cells_until(self, times: Array) -> Array:
        """How many lie between the start and each of these edges."""
        return np.searchsorted(self.edges, times) - self.first_cell


def side_by_side(curves: Array) -> Array:
    """From values by curve, row of `at` and time, those by row and then in the order of `rows`."""
    return curves.swapaxes(0, 1).reshape(curves.shape[1], -1)
