"""Where a hazard that was fitted on age, on a stay or on the time since entry would run on some other time.

Its clock starts on arrival, as it should for a chick that hatches. For a deer that is let out of a pen it should not,
and only the user knows which is meant.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.formulas import conjuncts
from workbench.expressions.syntax import Node
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.markings import Marking
from workbench.model.net.rules import age_matters
from workbench.observations.time_scales import TimeScale


def lost_ages(plan: Blueprint) -> Iterator[str]:
    yield from _timed_from_arrival(plan)
    yield from _timed_from_birth(plan)
    yield from _interrupted_stays(plan)


def _timed_from_birth(plan: Blueprint) -> Iterator[str]:
    """A patient who is admitted on day 30 of a run has not been in hospital for 30 days."""
    since_entry = [step for step in plan.steps if step.rule.time_scale == TimeScale.STAY and step.clock is not None]
    names = [step.name for step in since_entry if not isinstance(step.rule.hazard, Exponential)]
    inside = {place for step in since_entry for place in step.routes}
    moves = (move for step in plan.steps for move in step.moves()) if names else ()
    if origins := {source for source, target in moves if target in inside} - inside - {NOWHERE}:
        yield (
            f"{listed(names, 4)} was fitted on the time since watching began, but for a token that arrives from "
            f"{listed(sorted(plan.places[place] for place in origins), 4)} it counts from birth or the start of the "
            "run. To count from arrival, fit on the reset clock, or set a property to time on arrival and give it as "
            "clock. If this is meant, give change(name, clock='self.born')."
        )


def _interrupted_stays(plan: Blueprint) -> Iterator[str]:
    """An animal that is caught and let go, or protected for a while, has not begun its stay again."""
    on_stay = [step for step in plan.steps if step.rule.time_scale == TimeScale.STAY and step.clock is None]
    if not on_stay:
        return
    fitted = [step for step in plan.steps if step.rule.is_fitted]
    fitted_places = {place for step in fitted for move in step.moves() for place in move}
    added_moves = defaultdict(set)
    for source, target in (move for step in plan.steps if not step.rule.is_fitted for move in step.moves()):
        added_moves[source].add(target)

    names = defaultdict(list)
    for step in (step for step in on_stay if age_matters(step.rule)):
        if away := _places_of_trips(added_moves, set(step.routes), fitted_places):
            names[f"on return from {listed(sorted(plan.places[place] for place in away), 4)}"].append(step.name)
        elif step.rule.memory == "restart" and can_open_later(plan, step):
            names["when its condition comes true"].append(step.name)
    for when, steps in names.items():
        yield (
            f"{listed(steps, 4)} was fitted on the whole stay, but its clock starts from 0 {when}, so a token acts as "
            "if newly arrived. If the stay begins at birth, give change(name, clock='self.born'); otherwise set a "
            "property to time on arrival, and give it as clock. If this is meant, give clock=None."
        )


def _places_of_trips(added_moves: dict[int, set[int]], home: set[int], fitted_places: set[int]) -> set[int]:
    """Those from which a token can come back home, having been in no state of a fit meanwhile."""
    away, todo = set[int](), list(home)
    while todo:
        further = added_moves[todo.pop()] - fitted_places - away - {NOWHERE}
        away |= further
        todo += further
    return {place for place in away if added_moves[place] & home}


def _timed_from_arrival(plan: Blueprint) -> Iterator[str]:
    on_age = [step for step in plan.steps if step.rule.time_scale == TimeScale.AGE]
    if not on_age:
        return
    arrivals, fates = defaultdict(set), defaultdict(set)
    for source, target in (move for step in plan.steps for move in step.moves()):
        arrivals[target].add(source)
    for source, target in (move for step in on_age for move in step.moves()):
        fates[source].add(target)

    names = defaultdict(list)
    for step in (step for step in on_age if age_matters(step.rule)):
        # One that comes back from a fate, as a pair does to nest again, begins a new life.
        strangers = {origin for place in step.routes for origin in arrivals[place] - fates[place]}
        if when := _when_it_starts_from_zero(plan, step, strangers - {NOWHERE, *step.routes}):
            names[when].append(step.name)
    for when, steps in names.items():
        yield (
            f"{listed(steps, 4)} was fitted on age, but its clock {when}, so a token acts as if of another age. To "
            "count from birth, give change(name, clock='self.born'). If this is meant, give clock=None."
        )


def _when_it_starts_from_zero(plan: Blueprint, step: Step, origins: set[int]) -> str | None:
    if origins:
        return f"starts from 0 on arrival from {listed(sorted(plan.places[place] for place in origins), 4)}"
    born_earlier = [other for other in plan.steps if "born" in dict(other.rule.offspring)]
    if any(place in step.routes for other in born_earlier for place, _ in other.gives):
        return "starts from 0 for tokens that are given with an earlier birth"
    if any(_has_other_ages(plan.markings[place]) for place in step.routes):
        return "does not start at the ages of the starting tokens"
    if can_open_later(plan, step):
        return "starts from 0 when its condition comes true" if step.rule.memory == "restart" else "pauses"
    return None


def _has_other_ages(marking: Marking) -> bool:
    return "born" in marking.table() and not np.allclose(np.fmax(-marking.table()["born"], 0), marking.elapsed)


def can_open_later(plan: Blueprint, step: Step) -> bool:
    """A condition on what a token is born with, such as its sex, is true from the start or never."""
    tests = [test for part in (step.gate, step.guard) for test in conjuncts(part) if not _only_closes(test)]
    if any(test.has("timed") for test in tests):
        return True
    leaves = [node for test in tests for node in test.walk() if not node.args and node.op != "constant"]
    written = {index for other in plan.steps for _, index, _ in other.sets} if leaves else set()
    return any(node.op != "self" or node.value in written for node in leaves)


def _only_closes(test: Node) -> bool:
    """As `time < 5` does."""
    if test.op != "timed" or any(arg.op != "constant" for arg in test.args):
        return False
    slope = test.args[0].value
    return bool(slope < 0)
