"""Warnings for answers that reach outside the ages, covariates or dates that were watched."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import listed, warn
from workbench.common.text import figure
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.predictors.tables import as_numbers, is_numeric
from workbench.estimation.results.answers.conditions import NEW_GROUP, Conditions
from workbench.estimation.results.answers.individuals.lines import Lines, Population
from workbench.estimation.results.answers.individuals.weather import Weather
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.results.answers.solving import Subjects
from workbench.estimation.results.answers.spans import Spans
from workbench.estimation.results.watched import FAR_IN, SLIGHT, spans_not_covered
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros, in_words
from workbench.observations.spells import Spells

PHASES = 96  # into which a season is cut, to tell which were watched
NOTICEABLE = 0.05  # of a span
MEMBERS = 200


def warn_of_old_ages(setting: Setting, subjects: Subjects, state: int, spans: Spans) -> None:
    dataset = setting.model.dataset
    for whom, spells in _watched_in(setting, subjects, state):
        oldest = float(spells.exit.max())
        if not dataset.period and spans.high.max() > oldest * (1 + SLIGHT):
            warn(
                f"This reaches to {figure(spans.high.max())}, but nobody was watched in {whom} after "
                f"{figure(oldest)}. Later hazards are extrapolated, and the interval does not allow for that."
            )


def warn_of_gaps(setting: Setting, subjects: Subjects, state: int, spans: Spans) -> None:
    dataset = setting.model.dataset
    for whom, spells in _watched_in(setting, subjects, state):
        gaps = [gap for gap in spans_not_covered(spells, dataset.period) if np.isfinite(gap[1])]
        if met := [gap for gap in gaps if _is_met(gap, spans, dataset.period)]:
            when = ", or ".join(f"from {figure(low)} to {figure(high)}" for low, high in met[:3])
            is_at_start = met[0][0] == 0 and not spans.local
            remedy = f" To begin where watching did, give start={met[0][1]:g}." if is_at_start else ""
            warn(
                f"Nobody was watched in {whom} {when}. There a Cox or empirical hazard is 0, and any other is "
                f"extrapolated.{remedy}"
            )


def _watched_in(setting: Setting, subjects: Subjects, state: int) -> Iterator[tuple[str, Spells]]:
    """The state's spells; or those of each stratum that `at` names, since each has its own baseline."""
    model = setting.model
    spells = model.dataset.spells.in_state(state)
    name = repr(model.dataset.labels[state])
    all_strata = {one.strata for one in setting.transitions if one.state == state and one.strata}
    named = [strata for strata in all_strata if strata.column in subjects.conditions.values]
    if not named and spells.size:
        yield name, spells
    for strata in named:
        for stratum in np.unique(strata.positions(_rows_of_at(subjects).table)):
            own = spells.take(model.sample.strata(state, strata)[spells.row] == stratum)
            yield f"{name} with {strata.name_of(stratum)}", own


def _is_met(gap: tuple[float, float], spans: Spans, period: float | None) -> bool:
    def unwatched_until(times: Array) -> Array:
        cycles, within = np.divmod(times, period) if period else (0.0, times)
        return cycles * (gap[1] - gap[0]) + np.clip(within, *gap)

    overlaps = unwatched_until(spans.high) - unwatched_until(spans.low)
    lengths = spans.high - spans.low
    return bool((overlaps > lengths / 2).any() if spans.local else overlaps.max() > FAR_IN * lengths.max())


def warn_of_covariates(setting: Setting, subjects: Subjects) -> None:
    for transition in setting.transitions:
        for predictor in transition.predictors:
            if isinstance(predictor, RandomEffect):
                _warn_of_new_groups(predictor, subjects)
            else:
                _warn_of_values(setting.model.dataset, transition, predictor, subjects.conditions)


def _warn_of_values(dataset: Dataset, transition: TransitionModel, predictor: Predictor, at: Conditions) -> None:
    numbers = {name for variable in predictor.variables if not variable.as_category for name in variable.columns}
    for name in sorted(numbers & set(at.values)):
        watched = _watched_values(dataset, transition, predictor, name)
        if watched is None:
            continue
        asked = np.unique(as_numbers(at.values[name]))
        rounding = 1e-9 * np.abs(watched).max()
        outside = asked[(asked < watched.min() - rounding) | (asked > watched.max() + rounding)]
        if len(outside):
            warn(
                f"{name} = {listed([float(f'{value:.6g}') for value in outside], 5)} is outside the range that was "
                f"watched, {watched.min():.6g} to {watched.max():.6g}, so its effect is extrapolated."
            )


def _watched_values(dataset: Dataset, transition: TransitionModel, predictor: Predictor, name: str) -> Array | None:
    """None for a category."""
    in_state = dataset.spells.state == transition.state
    environment = predictor.environment
    if environment and name in environment.names:
        spells = dataset.spells.take(in_state)
        zeros = clock_zeros(dataset, spells)
        first, last = environment.first_and_last_lines(dataset, spells.row, zeros + spells.entry, zeros + spells.exit)
        size = len(environment.times) + 1
        under_way = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))[:-1]
        cells = environment.table[name][under_way > 0]
    else:
        cells = dataset.column(name)[in_state]
    return cells.dropna().to_numpy(float) if is_numeric(cells) else None


def _warn_of_new_groups(effect: RandomEffect, subjects: Subjects) -> None:
    values = subjects.conditions.values
    if not set(effect.names) <= set(values):
        return
    is_new = effect.positions(_rows_of_at(subjects).table) < 0
    named = values.loc[is_new & ~(values[effect.names] == NEW_GROUP).any(axis=1), effect.names].drop_duplicates()
    if len(named):
        groups = [":".join(map(str, group)) for group in named.itertuples(index=False)]
        warn(
            f"The fit never saw {effect.title} = {listed(groups, 5)}, so it is taken as a new group, and averaged over "
            "the spread of groups. To mean that, give None."
        )


def warn_of_dates(setting: Setting, subjects: Subjects, spans: Spans) -> None:
    population = Population(subjects.cohort.thinned(MEMBERS), subjects.conditions)
    for transition in setting.transitions:
        for predictor in transition.predictors:
            if isinstance(predictor, Season) and subjects.conditions.dates is not None:
                _warn_of_phases(setting.model.dataset, transition, predictor, subjects.conditions.dates, spans)

    environments = [predictor for predictor in setting.changing if predictor.environment]
    if environments and (environment := environments[0].environment):
        names = [name for one in environments for name in one.names if name not in subjects.conditions.values]
        names = [name for name in dict.fromkeys(names) if name in environment.names]
        lacking = np.zeros((subjects.conditions.size, len(spans.moments)))
        for lines in population.chunks(len(spans.moments)):
            is_held = Weather(environment, lines).lacks(names, spans.moments[None])
            np.add.at(lacking, lines.answers, is_held * lines.cohort.weights[:, None])
        if _is_noticeable(lacking / population.cohort.weights.sum(), spans):
            first, last = (in_words(setting.model.dataset, time) for time in np.sort(environment.times)[[0, -1]])
            warn(
                f"Some of this falls on dates for which the environment has no {listed(names)}, so the nearest value "
                f"was held. Its lines run from {first} to {last}. Ask of other dates, or give values in at."
            )


def _warn_of_phases(dataset: Dataset, transition: TransitionModel, season: Season, dates: Array, spans: Spans) -> None:
    def bins(times: Array) -> Array:
        return np.floor((times - season.start) / season.period * PHASES).astype(int)

    spells = dataset.spells.in_state(transition.state)
    zeros = clock_zeros(dataset, spells)
    first, last = np.unique([bins(zeros + spells.entry), bins(zeros + spells.exit)], axis=1)
    spell, step = copies_of(np.minimum(last - first + 1, PHASES))
    is_watched = np.bincount((first[spell] + step) % PHASES, minlength=PHASES) > 0

    if _is_noticeable(~is_watched[bins(dates[:, None] + spans.moments) % PHASES], spans):
        warn(f"Some of these dates fall in a part of {season.name} in which nobody was watched, so it is extrapolated.")


def _is_noticeable(shares: Array, spans: Spans) -> bool:
    """They are by row of `at` and moment."""
    return bool((shares if spans.local else shares.mean(axis=1)).max() > (0.5 if spans.local else NOTICEABLE))


def _rows_of_at(subjects: Subjects) -> Lines:
    return Population(subjects.cohort.thinned(1), subjects.conditions).lines(np.arange(subjects.conditions.size))
