"""What an answer was averaged over, and warnings of what that assumes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed, warn
from workbench.common.text import figure
from workbench.estimation.results.answers.conditions import is_of_the_sheet, names_read
from workbench.estimation.results.answers.individuals.unseen import SLIGHT_FRAILTY
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.results.answers.solving import Solution, Subjects

INACCURATE = 1e-3
# A variance of log hazards. To leave out so much puts a mean hazard about 5% too low.
NOTICEABLE_VARIANCE = 0.1


def notes_of(setting: Setting, subjects: Subjects, solution: Solution) -> Iterator[str]:
    averaged = [repr(name) for name in subjects.cohort.values]
    if subjects.conditions.dates is None and np.ptp(subjects.cohort.dates):
        averaged.append("dates")
    if averaged:
        yield f"It is averaged over the study's individuals, with their own {', '.join(averaged)}."
    if solution.members < subjects.cohort.size:
        yield f"To save time, a balanced sample of {solution.members:,} of them stood for all."
    if any(isinstance(effect, tuple) for effect in subjects.unseen.effects):
        yield "A new group is averaged over the spread of groups. The interval is for that mean, not for one group."
    if setting.model.frailty_variance > SLIGHT_FRAILTY:
        yield "It is averaged over the frailty."


def warn_of_assumptions(setting: Setting, subjects: Subjects, solution: Solution) -> None:
    _warn_of_idle_columns(setting, subjects)
    _warn_of_shrinkage(setting, subjects)
    if solution.inaccuracy > INACCURATE:
        warn(
            f"The time scales lie so far apart that this is accurate only to about {solution.inaccuracy:.0e}. "
            "Ask of a shorter span, or simulate."
        )


def _warn_of_idle_columns(setting: Setting, subjects: Subjects) -> None:
    """A frame may carry labels of its own, but one may be a covariate's name misspelt."""
    model = setting.model
    known = names_read(model)
    shown = [str(name).removeprefix("at_") for name in subjects.conditions.shown if name not in known]
    idle = [name for name in shown if name not in known and not is_of_the_sheet(model.dataset, name)]
    if idle and len(subjects.cohort.values.columns):
        warn(
            f"The fit does not read {listed(idle)} in at, and it averages over {listed(subjects.cohort.values)}, which "
            "at lacks. If those are the same, rename the column."
        )


def _warn_of_shrinkage(setting: Setting, subjects: Subjects) -> None:
    for transition in setting.transitions:
        for predictor, block in transition.predictor_blocks.items():
            if predictor.is_random and not set(predictor.names) & set(subjects.conditions.values):
                unknown_part = np.mean(setting.model.group_effects[block.name].errors ** 2)
                if unknown_part > NOTICEABLE_VARIANCE:
                    warn(
                        f"The groups of ({predictor.name}) have few events each, so their fitted effects differ less "
                        "than their true ones, and this mean over them is nearer a typical group's than it should be. "
                        f"For the mean over the whole spread, give at={dict.fromkeys(predictor.names)}."
                    )


def warn_of_frail_arrivals(setting: Setting, state: int) -> None:
    model = setting.model
    is_reached = any(outcome == state != source for source, outcome in model.transitions)
    if is_reached and model.frailty_variance > NOTICEABLE_VARIANCE:
        warn(
            f"Stays in {model.dataset.labels[state]!r} are averaged over the frailty of all individuals, but those who "
            "get there are not a fair sample of them. For whole histories, predict 'occupancy'."
        )


def warn_of_long_stays(what: str, name: str, oldest: float, still_there: float, is_endless: bool) -> None:
    """For an answer that runs to the end of all stays."""
    if is_endless and what == "median":
        warn(f"Over half never leave {name!r}, so the median is infinite. Ask for survival at some time.")
    elif is_endless:
        warn(
            f"The mean stay in {name!r} is infinite, since some never leave or the fitted tail is too long. Give "
            "times, for the mean up to them."
        )
    elif what != "median" and still_there > 0.05:
        warn(
            f"Nobody was watched in {name!r} after {figure(oldest)}, when up to {still_there:.0%} are still there. "
            "Their fate is extrapolated, and the interval does not allow for that. Give times within the study."
        )
