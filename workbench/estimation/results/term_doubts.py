"""What is doubtful in a transition's smooths, seasons, random effects and accelerated effects."""

from collections.abc import Iterator

import numpy as np

from workbench.common.text import arrow, counted
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.fitting.smoothness import LEAST_PRECISION
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import stay_keys
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.environment.calendar import clock_zeros, seconds_in_unit
from workbench.observations.units import DAY, YEAR

NOTICEABLE_DRIFT = 3 * DAY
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
            yield from _of_drift(model, predictor)
        if isinstance(predictor, RandomEffect):
            yield from _of_small_groups(model, transition, predictor, name)
    yield from _of_unwatched_past(model, transition, name)


def _of_drift(model: FittedModel, season: Season) -> Iterator[str]:
    dataset = model.dataset
    if dataset.epoch is None:
        return
    period = season.period * seconds_in_unit(dataset)
    cycles = ((clock_zeros(dataset, dataset.spells) + dataset.spells.exit).max() - season.start) / season.period
    drift = abs(period - YEAR) * cycles
    if abs(period - YEAR) < 6 * DAY and drift > NOTICEABLE_DRIFT:
        yield (
            f"Over the study, {season.title} drifts {drift / DAY:.0f} days from the calendar. A year is "
            f"season({YEAR / seconds_in_unit(dataset):g})."
        )


def _of_small_groups(model: FittedModel, transition: TransitionModel, effect: RandomEffect, name: str) -> Iterator[str]:
    spells = model.dataset.spells
    events = spells.weight[(spells.state == transition.state) & (spells.outcome == transition.outcome)].sum()
    (deviation,) = np.abs(model.parameters[transition.predictor_blocks[effect]])
    if events < FEW_EVENTS * len(effect.groups) and deviation > LARGE_DEVIATION:
        yield (
            f"In {name}, the groups of {effect.title!r} differ much but have only {events / len(effect.groups):.1f} "
            "events each, so Laplace's approximation may put their sd off by a fifth or more. frailty= is exact."
        )


def _of_unwatched_past(model: FittedModel, transition: TransitionModel, name: str) -> Iterator[str]:
    """Where the past counts, and a column of the sheet is seen to change, its value before entry is a guess."""
    changing = HazardFormulas(transition, model.sample).changing
    columns = [name for own in changing.values() for one in own if not one.follows_the_calendar for name in one.names]
    if not columns:
        return
    spells = model.dataset.spells.in_state(transition.state)
    continues = np.append(False, np.diff(stay_keys(spells)) == 0)
    unwatched = spells.entry - np.where(continues, np.roll(spells.exit, 1), 0.0) > 1e-9 * spells.exit
    if unwatched.any():
        yield (
            f"In {name}, what happened earlier in a stay counts, and covariates change during stays. Before "
            f"{counted(unwatched.sum(), 'spell')} nobody was watching, so their own values were taken to have held."
        )
