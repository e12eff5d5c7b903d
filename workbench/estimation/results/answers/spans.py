"""The times that an answer covers, where the user gives none or an infinite one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.results.answers.quantities.averages import Averages
from workbench.estimation.results.answers.quantities.base import FEWEST_CELLS, Setting
from workbench.estimation.results.answers.quantities.stays import Survival
from workbench.estimation.results.answers.question import Question
from workbench.estimation.results.answers.solving import WORK_OF_A_PILOT, Subjects
from workbench.estimation.results.watched import FAR_IN
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import time_scale_of

TIMES = 101
MOST_STEPS = 400
DOUBLINGS = 50  # of the study's own span, within which the end of all stays is looked for
NOBODY_LEFT = 1e-9
MOMENTS = (np.arange(32) + 0.5) / 32  # of a span, at which its dates are looked at
INSTANT = 1e-9  # of the oldest age


class Spans(NamedTuple):
    """The ages that the answers rest on. Each is judged by itself if they are `local`, as steps are."""

    low: Array
    high: Array
    local: bool

    @property
    def moments(self) -> Array:
        if self.local:
            return (self.low + self.high) / 2
        return self.low.min() + MOMENTS * (self.high.max() - self.low.min())


def times_of_stays(dataset: Dataset, question: Question, state: int) -> Array:
    if question.times is not None:
        return question.times
    if question.what in ("median", "mean"):
        return np.array([np.inf])
    spells = dataset.spells.in_state(state)
    return default_times(question, float(spells.entry.min()), float(spells.exit.max()))


def ages_reached(question: Question, times: Array, estimates: Array, oldest: float) -> Spans:
    """An infinite time counts as the oldest age watched, since it has a warning of its own."""
    if question.step or question.what == "hazard":
        return Spans(times, times + (question.step or INSTANT * oldest), local=True)
    ends = estimates.ravel() if question.what == "median" else times
    ends = np.where(np.isinf(ends), max(oldest, question.start), ends)
    return Spans(np.full(len(ends), question.start), ends, local=False)


def default_times(question: Question, youngest: float, oldest: float) -> Array:
    """Over the ages that were watched. With a step they are its multiples, unless those are very many."""
    step = question.step or 0.0
    is_local = bool(step) or question.what == "hazard"
    first = max(question.start, youngest if is_local else 0.0)
    if question.start >= oldest:
        raise InputError(f"start={question.start:g} is past the last time watched, {oldest:g}. Give times too.")
    if step and (oldest - first) / step <= MOST_STEPS:
        multiples = np.arange(np.ceil(first / step), np.floor(oldest / step * (1 + 1e-12)))
        return np.maximum(step * multiples, first) if len(multiples) else np.array([first])

    times = np.linspace(first, oldest - step, TIMES)
    return times[times > 0] if question.what == "hazard" else times  # at 0 it may be infinite


def longest_history(dataset: Dataset) -> float:
    spells = dataset.spells
    return float((spells.exit if dataset.period else spells.zero + spells.exit).max())


def time_of_mix(dataset: Dataset, state: int, start: float) -> float:
    """The study's individuals stand for those at age 0, or at the first entry if that came much later.

    But a later date is not a longer life, and on the forward clock a later state is entered at all ages.
    """
    is_entered_later = any(outcome == state != source for source, outcome in dataset.pairs)
    if time_scale_of(dataset).is_shared or (dataset.clock == "forward" and is_entered_later):
        return start
    spells = dataset.spells.in_state(state)
    youngest = float(spells.entry.min(initial=np.inf))
    return min(youngest, start) if youngest > FAR_IN * spells.exit.max(initial=0.0) else 0.0


def far_enough(setting: Setting, subjects: Subjects, is_for_median: bool) -> float:
    """A time by which most stays have ended, for a median; or else by which too few are left to add to the mean."""
    multiples = 2.0 ** np.arange(DOUBLINGS)
    times = setting.start + (setting.usual_end - setting.start) * multiples
    left = most_left(setting, subjects, times)
    is_enough = left < 0.25 if is_for_median else left * multiples < NOBODY_LEFT
    first = is_enough.argmax() if is_enough.any() else DOUBLINGS
    return float(times[min(first + 1, DOUBLINGS - 1)])  # one more, since a few members were tried


def most_left(setting: Setting, subjects: Subjects, times: Array) -> Array:
    """Roughly, the highest survival under any row of `at`."""
    survival = Survival(replace(setting, times=times, step=None), FEWEST_CELLS)
    return Averages(survival, subjects.within(WORK_OF_A_PILOT / 10, survival, fewest=30)).estimates.max(axis=0)
