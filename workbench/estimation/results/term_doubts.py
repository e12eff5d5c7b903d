"""What is doubtful in a transition's smooths, seasons, random effects and accelerated effects."""

from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import previous, starts_of_runs
from workbench.common.text import arrow, counted
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.fitting.diagnosis import SAME_DATE, seasons_like_age
from workbench.estimation.fitting.smoothness import LEAST_PRECISION
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import stay_keys
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.environment.calendar import clock_zeros, seconds_in_unit
from workbench.observations.environment.series import Environment
from workbench.observations.time_scales import first_spells, time_scale_of
from workbench.observations.units import DAY, YEAR
from workbench.observations.unwatched import recurring_events

NOTICEABLE_DRIFT = 3 * DAY
USUAL_PERIODS = {24.0: "hours", 365.0: "days", 365.25: "days", 366.0: "days"}
JUST_AFTER, MANY_ON_CHANGES = 1e-7, 0.25  # shares of the oldest age, and of the events
FEW_MEMBERS, NOTICEABLE_SELECTION = 8, 0.05  # of a group; and of its variance times the hazard survived before entry
FEW_EVENTS, LARGE_DEVIATION = 2.0, 0.7  # for each group, and among groups: there Laplace's approximation is rough


def doubts_of_terms(model: FittedModel, transition: TransitionModel) -> Iterator[str]:
    name = arrow(*model.dataset.transition_of(transition.pair))
    if any(
        block.bends and model.parameters.smoothing_of(block).precision <= LEAST_PRECISION * 1.01
        for block in transition.blocks
    ):
        yield (
            f"A curve of {name} bends as sharply as it can, as when events heap on one time. If they were rounded or "
            "found at visits, read them with rounding= or inspected=."
        )
    for predictor in transition.predictors:
        if isinstance(predictor, Season):
            yield from _of_period(model, predictor)
        if predictor.environment:
            yield from _of_events_on_changes(model, transition, predictor.environment)
        if isinstance(predictor, RandomEffect):
            yield from _of_small_groups(model, transition, predictor, name)
            yield from _of_late_groups(model, transition, predictor, name)
    for season in seasons_like_age(transition, model.dataset):
        yield f"In {name}, {season} cannot be told from age, {SAME_DATE}"
    yield from _of_unwatched_past(model, transition, name)


def _of_events_on_changes(model: FittedModel, transition: TransitionModel, environment: Environment) -> Iterator[str]:
    """A date with no time of day is read as its midnight, which ends the day before."""
    dataset = model.dataset
    spells = dataset.spells.in_state(transition.state)
    events = spells.take((spells.outcome == transition.outcome) & ~spells.between_visits)
    if not events.size:
        return
    times = clock_zeros(dataset, events) + events.exit
    just_after = times + JUST_AFTER * spells.exit.max()
    is_on_a_change = environment.lines(dataset, events.row, times) != environment.lines(dataset, events.row, just_after)
    if np.average(is_on_a_change, weights=events.weight) > MANY_ON_CHANGES:
        yield (
            "Many events fall exactly on a time of the environment, as with whole days, and each was given the values "
            "that held until then: those of the day before. If it should have its own day's, move the environment's "
            "times half a day earlier, or read the sheet with rounding=1."
        )


def _of_period(model: FittedModel, season: Season) -> Iterator[str]:
    dataset = model.dataset
    if dataset.epoch is None:
        return
    period = season.period * seconds_in_unit(dataset)
    usual_unit = USUAL_PERIODS.get(season.period, dataset.unit)
    if usual_unit != dataset.unit:
        yield f"{season.title} is a cycle of {season.period:g} {dataset.unit}, and not of {usual_unit}."
    cycles = ((clock_zeros(dataset, dataset.spells) + dataset.spells.exit).max() - season.start) / season.period
    drift = abs(period - YEAR) * cycles
    if abs(period - YEAR) < 6 * DAY and drift > NOTICEABLE_DRIFT:
        yield (
            f"Over the study, {season.title} drifts {drift / DAY:.0f} days from the calendar. A year is "
            f"season({YEAR / seconds_in_unit(dataset):g})."
        )


def _of_small_groups(model: FittedModel, transition: TransitionModel, effect: RandomEffect, name: str) -> Iterator[str]:
    spells = model.dataset.spells
    own = spells.take((spells.state == transition.state) & (spells.outcome == transition.outcome))
    events = own.weight @ model.sample.matrix(transition.state, effect)[own.row]
    (deviation,) = np.abs(model.parameters[transition.predictor_blocks[effect]])
    differ_much = deviation > (LARGE_DEVIATION if events.max() > 1 else LARGE_DEVIATION / 3)
    if events.mean() < FEW_EVENTS and differ_much:
        yield (
            f"In {name}, the groups of {effect.title!r} differ but have only {events.mean():.1f} "
            "events each, so Laplace's approximation may put their sd off by a fifth or more. frailty= is exact."
        )


def _of_late_groups(model: FittedModel, transition: TransitionModel, effect: RandomEffect, name: str) -> Iterator[str]:
    """Small frail groups are the likeliest to be gone before they are found."""
    dataset = model.dataset
    first = first_spells(dataset).in_state(transition.state)
    recurs = transition.pair in recurring_events(dataset.spells)
    are_small = first.weight.sum() < FEW_MEMBERS * len(effect.groups)
    if recurs or time_scale_of(dataset).is_shared or not are_small or not first.entry.any():
        return
    survived = model.exposures(transition, first, np.stack([np.zeros(first.size), first.entry]))
    (deviation,) = model.parameters[transition.predictor_blocks[effect]]
    if survived is not None and deviation**2 * np.average(survived[0], weights=first.weight) > NOTICEABLE_SELECTION:
        yield (
            f"In {name}, the groups of {effect.title!r} are small and enter late, so the frailest were missed. The "
            "hazard, the effects and the sd are those of the groups that were found, and tend to be low. frailty= "
            "with truncation='group' allows for that."
        )


def _of_unwatched_past(model: FittedModel, transition: TransitionModel, name: str) -> Iterator[str]:
    """Where the past counts, and a column of the sheet is seen to change, its value before entry is a guess."""
    changing = HazardFormulas(transition, model.sample).changing
    columns = [name for own in changing.values() for one in own if not one.follows_the_calendar for name in one.names]
    if not columns:
        return
    spells = model.dataset.spells.in_state(transition.state)
    continues = ~starts_of_runs(stay_keys(spells))
    unwatched = spells.entry - np.where(continues, previous(spells.exit, 0.0), 0.0) > 1e-9 * spells.exit
    if unwatched.any():
        yield (
            f"In {name}, what happened earlier in a stay counts, and covariates change during stays. Before "
            f"{counted(unwatched.sum(), 'spell')} nobody was watching, so their own values were taken to have held."
        )
