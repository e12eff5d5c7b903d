"""Why a likelihood has no maximum, with the name of the parameter along which it is flat."""

from __future__ import annotations

import numpy as np

from workbench.common.errors import InputError
from workbench.common.text import arrow
from workbench.estimation.fitting.covariate_zero import CENTRE, far_from_zero
from workbench.estimation.fitting.maximise import flattest_direction
from workbench.estimation.fitting.selection import Solution
from workbench.estimation.parameters import SIZE, Block, Role
from workbench.estimation.predictors.smooths import Season
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros

LARGEST_LOG = 400  # of a parameter that can be held as a number, with room to spare
SAME_DATE = (
    "since nearly every clock starts on one date. If the times are ages, give each one's date of birth as origin. "
    "Otherwise leave the season out, or use family='exponential'."
)


def require_maximum(solution: Solution, dataset: Dataset) -> None:
    if not solution.maximum.found:
        raise InputError(_why_none(solution, dataset))
    for transition in solution.likelihood.transitions:
        _require_a_holdable_baseline(transition, solution, dataset)


def _require_a_holdable_baseline(transition: TransitionModel, solution: Solution, dataset: Dataset) -> None:
    parameters = solution.maximum.parameters
    log_factor = abs(transition.offset(parameters))
    if transition.family.name == "weibull":  # a factor c on its hazard is c ** (-1 / shape) on its scale
        log_shape = min(parameters[block][0] for block in transition.baseline_blocks)
        log_factor /= min(np.exp(log_shape), 1.0)
    if log_factor + abs(transition.offset(parameters, Role.SPEED)) > LARGEST_LOG:
        raise InputError(
            f"For {arrow(*dataset.transition_of(transition.pair))}, the baseline at covariates of 0 is too extreme to "
            "hold as a number. Subtract a typical value from each, as in year - 2000."
        )


def _why_none(solution: Solution, dataset: Dataset) -> str:
    likelihood = solution.likelihood
    block, parameter = _flattest_parameter(solution)
    owner = next((transition for transition in likelihood.transitions if block in transition.blocks), None)
    transition = owner or likelihood.transitions[0]

    if owner is None:
        why = f"the data do not pin down {likelihood.unfixed}"
    elif seasons := seasons_like_age(transition, dataset):
        why = f"{seasons[0]} cannot be told from age, {SAME_DATE.removesuffix('.')}"
    elif twice := _on_hazard_and_speed(transition):
        why = (
            f"in this family a faster clock is the same as a higher hazard, so {twice[0]!r} cannot be in both formula "
            "and accelerated"
        )
    elif far := far_from_zero(transition, dataset):
        why = f"its shape must hold where {far[0]!r} is 0, far from its values. {CENTRE}"
    elif block.link == SIZE:
        why = f"the data do not pin down {parameter!r}, as when each group has one event at most. Fit without it"
    elif role := next((one.role for one, own in transition.predictor_blocks.items() if own == block), None):
        argument = f"{role}={{(state, outcome): formula}}"
        if role not in dict(transition.formulas):
            argument = "covariates={(state, outcome): [names]}"
        separated = "those who never fire" if role == Role.NEVER else "those with the event"
        why = (
            f"the effect of {parameter!r} grows without limit, as when it separates {separated} from the rest. "
            f"Leave it out of this transition, with {argument}"
        )
    elif transition.is_a_mixture and block in transition.never_blocks:
        why = "nothing shows that any never fire, or watching ended too early to tell. Fit it with incomplete=True"
    elif likelihood.is_incomplete(transition):
        why = "watching ended too early to tell those who never fire from the slow. Fit it without incomplete"
    elif transition.family.name == "exponential":
        why = (
            "the data allow the rate to grow without limit, as when every event came before the first visit. Use "
            "'empirical'"
        )
    else:
        why = (
            "its events are too few, or too alike in time, to fix a shape, or else they fit best at a limit of this "
            "family. Fit family='exponential' or 'auto' instead"
        )

    name = arrow(*dataset.transition_of(transition.pair))
    return f"The {transition.family.name} likelihood of {name} has no maximum: {why}. It is flattest in {parameter!r}."


def seasons_like_age(transition: TransitionModel, dataset: Dataset) -> list[str]:
    """Those that a baseline with any shape could mimic, since nearly all meet each date at one age, and only once."""
    if transition.family.name == "exponential":
        return []
    seasons = [predictor for predictor in transition.predictors if isinstance(predictor, Season)]
    return [season.title for season in seasons if _is_like_age(season, dataset, transition.state)]


def _is_like_age(season: Season, dataset: Dataset, state: int) -> bool:
    spells = dataset.spells.in_state(state)
    if np.ptp([spells.entry, spells.exit]) >= 1.5 * season.period:
        return False
    # Clocks start together if they do so to a twentieth of the oldest age.
    starts = season.period * season.phases(clock_zeros(dataset, spells))
    _, cohort = np.unique(np.round(20 * starts / spells.exit.max()), return_inverse=True)
    return bool(np.bincount(cohort, spells.weight).max() > 0.9 * spells.weight.sum())


def _on_hazard_and_speed(transition: TransitionModel) -> list[str]:
    if transition.family.name not in ("exponential", "weibull"):
        return []
    on_speed = {name for one in transition.predictors_on(Role.SPEED) for name in one.names}
    return [name for one in transition.predictors_on(Role.HAZARD) for name in one.names if name in on_speed]


def _flattest_parameter(solution: Solution) -> tuple[Block, str]:
    direction = flattest_direction(solution.maximum)
    of_predictors = [block for one in solution.likelihood.transitions for block in one.predictor_blocks.values()]
    # A runaway effect drags the baseline with it, and is the cause.
    emphasis = np.where(direction.where(lambda block: block in of_predictors), 3, 1)
    names = [(block, parameter) for block in direction.blocks for parameter in block.parameters]
    return names[int(np.argmax(direction.vector * emphasis))]
