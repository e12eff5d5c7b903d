"""Where two parts of a net do not mean the same by a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.syntax import parse
from workbench.hazards.families.bounded import Fixed
from workbench.hazards.families.exponential import Exponential
from workbench.model.fitted.clocks import FROM_OWN_ORIGIN, from_date
from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.net.markings import Marking


def mixed_times(plan: Blueprint) -> Iterator[str]:
    yield from _mixed_units(plan)
    yield from _births_after_the_start(plan)
    yield from _dates_as_ages(plan)
    yield from _ages_as_waits(plan)
    yield from _ages_under_a_pace(plan)
    yield from _dates_that_stay_due(plan)


def _mixed_units(plan: Blueprint) -> Iterator[str]:
    """A pace converts a hazard's time to the run's, as from degree-days."""
    fitted = [step for step in plan.steps if step.rule.unit and not step.rule.pace]
    by_unit = {str(step.rule.unit).lower().removesuffix("s"): step for step in fitted}
    if len(by_unit) > 1:
        first, second, *_ = by_unit.values()
        yield (
            f"{first.name!r} was fitted in {first.rule.unit}, and {second.name!r} in {second.rule.unit}, but a run has "
            "one unit and nothing is converted. Read both sheets in the same unit."
        )


def _births_after_the_start(plan: Blueprint) -> Iterator[str]:
    unborn = [place for place, marking in zip(plan.places, plan.markings) if np.any(marking.ages() < 0)]
    if unborn:
        yield (
            f"Starting tokens in {listed(unborn, 4)} are born after the run starts, so they act as newborn or younger. "
            "'born' counts from the start, as -3 for one aged 3: subtract the starting date, or give 'age'."
        )


def _dates_as_ages(plan: Blueprint) -> Iterator[str]:
    """On a calendar `elapsed` chooses the date, but it ages every other clock of those tokens too."""
    dated = [step for step in plan.steps if step.rule.is_on_the_calendar]
    started_by_date = set()
    for step in dated:
        started_by_date |= {place for place in step.routes if _elapsed_is_date(plan.markings[place], step)}

    if aged := _aged_in(started_by_date, plan.steps):
        remedy = _remedy(aged, "the fitted transitions minus that date as clock, as in clock='-200'")
        if all(plan.markings[place].has("born") for place in started_by_date):
            remedy += " If it is timed by age, give it clock='self.born'."
        yield (
            f"elapsed sets the date on which the run starts, but it also starts the clock of {_names(aged)} at that "
            f"age, so it fires too soon or too late. {remedy}"
        )


def _ages_as_waits(plan: Blueprint) -> Iterator[str]:
    """Ages set a fit's clocks through `elapsed`, which also ages a transition that was not fitted on them."""
    fitted_places = {place for step in plan.steps if step.rule.is_fitted for place in step.routes}
    started_by_age = {place for place in fitted_places if _elapsed_is_age(plan.markings[place])}
    if aged := _aged_in(started_by_age, [step for step in plan.steps if not step.rule.is_fitted]):
        remedy = _remedy(aged, "the fitted transitions clock='self.born'")
        yield (
            f"The tokens' ages start the fitted clocks, but also the clock of {_names(aged)}, so it fires too soon or "
            f"too late. {remedy} If it is timed by age, give it clock='self.born'."
        )


def _ages_under_a_pace(plan: Blueprint) -> Iterator[str]:
    """`born` is in the run's time, and `elapsed` in the hazard's, so under a pace one column cannot be both."""
    paced = [step for step in plan.steps if step.rule.pace and not isinstance(step.rule.hazard, Exponential)]
    if aged := [step for step in paced if any(_elapsed_is_age(plan.markings[place]) for place in step.routes)]:
        yield (
            f"{_names(aged)} has a pace, so the tokens' ages are read in two units: the run's for their birth, and the "
            "hazard's for the time elapsed. Give ages in the run's unit, with elapsed=0 and clock='self.born'; or give "
            "what the clocks read as elapsed, from a column that is not called age."
        )


def _dates_that_stay_due(plan: Blueprint) -> Iterator[str]:
    """A certain time is overdue for whoever comes later, so a cull on one date would take every later newborn."""
    for step in plan.steps:
        is_on_a_date = step.clock is not None and not step.clock.has("self")
        is_certain = isinstance(step.rule.hazard, Fixed) and not step.by
        if is_on_a_date and is_certain and not step.rule.when.has("time") and plan.origins(step.routes):
            yield (
                f"{step.name!r} is due on one date, and then stays due, so it also takes each token that arrives or is "
                "born later, at once. If it acts only then, close it just after: for a date of 2, with "
                "when='time < 2.001'. If it goes on, give when='time >= 2'."
            )


def _elapsed_is_date(marking: Marking, on_the_calendar: Step) -> bool:
    """The tokens may have come with another fit, whose clocks their time elapsed was given for."""
    if not marking.has_elapsed:
        return False
    clock = on_the_calendar.rule.clock
    if clock == parse(FROM_OWN_ORIGIN):
        return True
    date = float(np.max(marking.elapsed))
    return clock == parse(from_date(date)) and not _elapsed_is_age(marking)


def _elapsed_is_age(marking: Marking) -> bool:
    return marking.has("born") and marking.has_elapsed and marking.elapsed_matches_ages()


def _aged_in(places: set[int], steps: Iterable[Step]) -> list[Step]:
    """Those whose timing is changed by the time elapsed in `places`."""
    timed_from_arrival = [step for step in steps if step.rule.clock is None and not places.isdisjoint(step.routes)]
    return [step for step in timed_from_arrival if step.rule.age_matters()]


def _remedy(steps: list[Step], for_the_fit: str) -> str:
    """A clock with a stated origin never restarts, so a transition that repeats cannot be given one."""
    if any(target in step.routes for step in steps for _, target in step.moves()):
        return f"To count from the start of the run, give from_fit elapsed=0, and {for_the_fit}."
    return "To count from the start of the run, give it clock='0'."


def _names(steps: list[Step]) -> str:
    return listed([step.name for step in steps], 4)
