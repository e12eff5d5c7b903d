"""`predict`: from a question to its table."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import each_warning_once, warn
from workbench.common.frozen import Frozen
from workbench.common.text import figure, label
from workbench.estimation.results.answers import remarks, spans, unwatched
from workbench.estimation.results.answers.cohort import cohort_in_state, cohort_of_histories
from workbench.estimation.results.answers.conditions import Conditions, categories_read
from workbench.estimation.results.answers.medians import median_by_band
from workbench.estimation.results.answers.prediction import NUMBERS, Asked, Prediction
from workbench.estimation.results.answers.quantities import lengths, stays
from workbench.estimation.results.answers.quantities.base import Quantity, Setting
from workbench.estimation.results.answers.quantities.occupancy import occupancy_for
from workbench.estimation.results.answers.question import Question
from workbench.estimation.results.answers.solving import Solution, Subjects, solve, solve_by_spans
from workbench.estimation.results.later_stays import warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.watched import SLIGHT
from workbench.observations.time_scales import time_scale_of


class _Part(NamedTuple):
    """The answers for one state, or for whole histories."""

    rows: pd.DataFrame
    numbers: Array
    notes: list[str]


def predict(model: FittedModel, question: Question, at: Conditions) -> Prediction:
    dataset = model.dataset
    with each_warning_once() as warned, np.errstate(all="ignore"):
        question = _with_step_if_needed(model, question)
        if question.what == "occupancy":
            parts = [_of_histories(model, question, at)]
        else:
            states = question.shares or sorted({state for state, _ in model.transitions})
            parts = [_of_stays(model, question, at, state) for state in states]

    rows = pd.concat([part.rows for part in parts])
    numbers = np.concatenate([part.numbers for part in parts], axis=-1).reshape(len(NUMBERS), -1)
    row_of_at, answer = copies_of(np.full(at.size, len(rows)))
    columns = [at.shown.iloc[row_of_at], rows.iloc[answer], pd.DataFrame(numbers.T, columns=NUMBERS)]
    table = pd.concat([own.reset_index(drop=True) for own in columns], axis=1)

    factors = Frozen({dataset.transition_of(pair): factor for pair, factor in question.factors.items()})
    time_scale = time_scale_of(dataset).value
    asked = Asked(question.what, tuple(at.shown), question.start, question.step, factors, dataset.unit, time_scale)
    asked = asked._replace(categories=categories_read(model))
    return Prediction(table, (*dict.fromkeys(note for part in parts for note in part.notes), *warned), asked)


def _with_step_if_needed(model: FittedModel, question: Question) -> Question:
    stepwise = [one for one in model.stepwise_transitions if question.shares is None or one.state in question.shares]
    if question.what != "hazard" or question.step or not stepwise:
        return question
    spells = model.dataset.spells.in_state(stepwise[0].state)
    step = float(f"{(spells.exit.max() - spells.entry.min()) / 10:.1g}")
    warn(
        f"A Cox or empirical baseline jumps at each event, and has no hazard at an instant. These are its means over "
        f"the next {step:g}. To choose that, give step=."
    )
    return question._replace(step=step)


def _of_stays(model: FittedModel, question: Question, at: Conditions, state: int) -> _Part:
    dataset = model.dataset
    oldest = float(dataset.spells.in_state(state).exit.max())
    times = spans.times_of_stays(dataset, question, state)
    pairs = [pair for pair in sorted(model.transitions) if pair[0] == state]
    setting = Setting.of(model, pairs, question, at, times, spans.time_of_mix(dataset, state, question.start))
    subjects = Subjects.of(setting, cohort_in_state(model, state, at), at, with_frailty=False)

    runs_to_the_end = np.isinf(times).any()
    if runs_to_the_end:
        setting = replace(setting, usual_end=max(oldest, 2 * question.start, *times[np.isfinite(times)]))
        end = spans.far_enough(setting, subjects, question.what == "median")
        setting = replace(setting, times=np.minimum(times, end))

    if question.what == "median" and any(one in model.stepwise_transitions for one in setting.transitions):
        solution = median_by_band(setting, subjects)
    else:
        solution = solve(_kind_of(question), setting, subjects)

    estimates = solution.numbers[0]
    if runs_to_the_end:
        last_watched = np.array([max(oldest, question.start)])
        left = 0.0 if dataset.period else spans.most_left(setting, subjects, last_watched)[0]
        remarks.warn_of_long_stays(question.what, dataset.labels[state], oldest, left, np.isinf(estimates).any())
    reached = spans.ages_reached(question, times, estimates, oldest)
    unwatched.warn_of_old_ages(setting, subjects, state, reached)
    unwatched.warn_of_gaps(setting, subjects, state, reached)
    remarks.warn_of_frail_arrivals(setting, state)

    shown_times = np.full(1, np.nan) if question.times is None and runs_to_the_end else times
    return _part(setting, subjects, solution, reached, shown_times)


def _kind_of(question: Question) -> type[Quantity]:
    kinds: dict[str, type[Quantity]] = {
        "survival": stays.Survival,
        "incidence": stays.Incidence,
        "cumulative_hazard": stays.CumulativeHazard,
        "hazard": stays.MeanHazard if question.step else stays.InstantHazard,
        "median": lengths.Median,
        "mean": lengths.Mean if question.times is None else lengths.RestrictedMean,
    }
    return kinds[question.what]


def _of_histories(model: FittedModel, question: Question, at: Conditions) -> _Part:
    dataset = model.dataset
    longest = spans.longest_history(dataset)
    times = spans.default_times(question, 0, longest) if question.times is None else question.times
    cohort = cohort_of_histories(model, question, at)
    first_states = np.unique(cohort.states).tolist()
    mixed_at = question.start if len(first_states) > 1 else spans.time_of_mix(dataset, first_states[0], question.start)
    setting = Setting.of(model, sorted(model.transitions), question, at, times, mixed_at)
    subjects = Subjects.of(setting, cohort, at, with_frailty=True)
    solution = solve_by_spans(occupancy_for(setting), setting, subjects)

    warn_of_recurrence(dataset)
    warn_of_shortened_stays(model)
    if question.start and question.shares is None and label(question.start) in dataset.labels:
        warn(f"start={question.start:g} was taken as a time. For the state of that name, give state=.")
    if not dataset.period and times.max() > longest * (1 + SLIGHT):
        warn(f"This is extrapolated to {figure(times.max())}, since nobody was followed after {figure(longest)}.")
    reached = spans.Spans(np.full(len(times), question.start), times, local=False)
    for state in first_states:
        unwatched.warn_of_gaps(setting, subjects, state, reached)
    part = _part(setting, subjects, solution, reached, times)
    if question.shares and len(dataset.states) > 1 and len(cohort.values.columns):
        part.notes.append("That is all of them, and not only those who were seen in the starting state.")
    return part


def _part(setting: Setting, subjects: Subjects, solution: Solution, reached: spans.Spans, times: Array) -> _Part:
    unwatched.warn_of_covariates(setting, subjects)
    unwatched.warn_of_dates(setting, subjects, reached)
    remarks.warn_of_assumptions(setting, subjects, solution)
    rows = solution.rows.assign(time=times[solution.rows.time])
    return _Part(rows, solution.numbers, list(remarks.notes_of(setting, subjects, solution)))
