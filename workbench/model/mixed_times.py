"""Where two parts of a net do not mean the same by a time."""

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.model.blueprint import Blueprint
from workbench.model.rules import age_matters
from workbench.observations.time_scales import TimeScale


def mixed_times(plan: Blueprint) -> Iterator[str]:
    yield from _units(plan)
    yield from _dates_of_birth(plan)
    yield from _dates_as_ages(plan)


def _units(plan: Blueprint) -> Iterator[str]:
    """A pace converts a hazard's time to the run's, as from degree-days."""
    fitted = [step for step in plan.steps if step.rule.unit and not step.rule.pace]
    by_unit = {str(step.rule.unit).lower().removesuffix("s"): step for step in fitted}
    if len(by_unit) > 1:
        first, second, *_ = by_unit.values()
        yield (
            f"{first.name!r} was fitted in {first.rule.unit}, and {second.name!r} in {second.rule.unit}, but a run has "
            "one unit and nothing is converted. Read both sheets in the same unit."
        )


def _dates_of_birth(plan: Blueprint) -> Iterator[str]:
    tables = {
        place: marking.table() for place, marking in zip(plan.places, plan.markings) if marking.properties is not None
    }
    if unborn := [place for place, table in tables.items() if "born" in table and (table["born"] > 0).any()]:
        yield (
            f"Starting tokens in {listed(unborn, 4)} are born after the run starts, so they act as newborn or younger. "
            "'born' counts from the start, as -3 for one aged 3: subtract the starting date, or give 'age'."
        )


def _dates_as_ages(plan: Blueprint) -> Iterator[str]:
    """On a calendar `elapsed` chooses the date, but it ages every other clock of those tokens too."""
    dated = [step for step in plan.steps if step.rule.time_scale and TimeScale(step.rule.time_scale).is_shared]
    late = {place for step in dated for place in step.routes if np.any(plan.markings[place].elapsed)}
    others = [step for step in plan.steps if step.rule.clock is None and late & set(step.routes)]
    if names := [step.name for step in others if age_matters(step.rule)]:
        yield (
            f"elapsed sets the date on which the run starts, but it also starts the clock of {listed(names, 4)} at "
            "that age, so it fires too soon or too late. To count from the start of the run, give it clock='0'."
        )
