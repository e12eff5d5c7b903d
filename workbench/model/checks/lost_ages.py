"""Where a hazard that was fitted on age, on a stay or on the time since entry would run on some other time.

Its clock starts on arrival, as it should for a chick that hatches. For a deer that is let out of a pen it should not,
and only the user knows which is meant.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from workbench.common.errors import listed
from workbench.expressions.formulas import TIMED, conjuncts, variables
from workbench.expressions.syntax import Node
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.blueprint import NOWHERE, Blueprint, Move, Step, moves_of
from workbench.observations.time_scales import TimeScale


def lost_ages(plan: Blueprint) -> Iterator[str]:
    yield from _ages_timed_from_arrival(plan)
    yield from _stays_timed_from_birth(plan)
    yield from _interrupted_stays(plan)


def _ages_timed_from_arrival(plan: Blueprint) -> Iterator[str]:
    on_age = [step for step in plan.steps if step.rule.time_scale == TimeScale.AGE]
    if not on_age:
        return
    fates = _targets_by_source(moves_of(on_age))
    arrivals = _targets_by_source((target, source) for source, target in plan.moves)

    steps_by_fault = defaultdict(list)
    for step in on_age:
        if not step.rule.age_matters():
            continue
        # One that comes back from a fate, as a pair does to nest again, begins a new life.
        origins = {origin for place in step.routes for origin in arrivals[place] - fates[place]}
        if fault := _how_age_is_lost(plan, step, origins - {NOWHERE, *step.routes}):
            steps_by_fault[fault].append(step.name)

    for fault, names in steps_by_fault.items():
        yield (
            f"{listed(names, 4)} was fitted on age, but its clock {fault}, so a token acts as if of another age. To "
            "count from birth, give change(name, clock='self.born'). If this is meant, give clock=None."
        )


def _how_age_is_lost(plan: Blueprint, step: Step, origins: set[int]) -> str | None:
    if origins and step.rule.memory == "resume":
        return f"does not run while a token is in {listed(plan.place_names(origins), 4)}"
    if origins:
        return f"starts from 0 on arrival from {listed(plan.place_names(origins), 4)}"
    dating_births = [other for other in plan.steps if "born" in dict(other.rule.offspring)]
    if any(not other.places_given.isdisjoint(step.routes) for other in dating_births):
        return "starts from 0 for tokens that are given with an earlier birth"
    if not all(plan.markings[place].elapsed_matches_ages() for place in step.routes):
        return "does not start at the ages of the starting tokens"
    if can_open_later(plan, step):
        return "starts from 0 when its condition comes true" if step.rule.memory == "restart" else "pauses"
    return None


def _stays_timed_from_birth(plan: Blueprint) -> Iterator[str]:
    """A patient who is admitted on day 30 of a run has not been in hospital for 30 days."""
    since_entry = [step for step in plan.steps if step.rule.time_scale == TimeScale.STAY and step.clock is not None]
    names = [step.name for step in since_entry if not isinstance(step.rule.hazard, Exponential)]
    if not names:
        return
    origins = plan.origins(place for step in since_entry for place in step.routes) - {NOWHERE}
    if origins:
        yield (
            f"{listed(names, 4)} was fitted on the time since watching began, but for a token that arrives from "
            f"{listed(plan.place_names(origins), 4)} it counts from birth or the start of the run. To count from "
            "arrival, fit on the reset clock, or set a property to time on arrival and give it as clock. If this is "
            "meant, give change(name, clock='self.born')."
        )


def _interrupted_stays(plan: Blueprint) -> Iterator[str]:
    """An animal that is caught and let go, or protected for a while, has not begun its stay again."""
    on_stay = [step for step in plan.steps if step.rule.time_scale == TimeScale.STAY and step.clock is None]
    if not on_stay:
        return
    fitted_moves = moves_of(step for step in plan.steps if step.rule.is_fitted)
    fitted_places = {place for move in fitted_moves for place in move}
    added_moves = _targets_by_source(moves_of(step for step in plan.steps if not step.rule.is_fitted))

    steps_by_moment = defaultdict(list)
    for step in on_stay:
        if not step.rule.age_matters():
            continue
        if away := _places_of_return(added_moves, set(step.routes), fitted_places):
            steps_by_moment[f"on return from {listed(plan.place_names(away), 4)}"].append(step.name)
        elif step.rule.memory == "restart" and can_open_later(plan, step):
            steps_by_moment["when its condition comes true"].append(step.name)

    for moment, names in steps_by_moment.items():
        yield (
            f"{listed(names, 4)} was fitted on the whole stay, but its clock starts from 0 {moment}, so a token acts "
            "as if newly arrived. If the stay begins at birth, give change(name, clock='self.born'); otherwise set a "
            "property to time on arrival, and give it as clock. If this is meant, give clock=None."
        )


def _places_of_return(added_moves: dict[int, set[int]], home: set[int], fitted_places: set[int]) -> set[int]:
    """Those from which a token can come back home, having been in no state of a fit meanwhile."""
    away: set[int] = set()
    unexplored = list(home)
    while unexplored:
        further = added_moves[unexplored.pop()] - fitted_places - away - {NOWHERE}
        away |= further
        unexplored += further
    return {place for place in away if added_moves[place] & home}


def _targets_by_source(moves: Iterable[Move]) -> defaultdict[int, set[int]]:
    targets = defaultdict(set)
    for source, target in moves:
        targets[source].add(target)
    return targets


def can_open_later(plan: Blueprint, step: Step) -> bool:
    """Whether its condition can turn from false to true during a stay.

    A condition on what a token is born with, such as its sex, is true from the start or never.
    """
    for test in (*conjuncts(step.gate), *conjuncts(step.guard)):
        if _only_closes(test):
            continue
        if test.has(*TIMED) or any(leaf.op != "self" or leaf.value in plan.properties_set for leaf in variables(test)):
            return True
    return False


def _only_closes(test: Node) -> bool:
    """As `time < 5` does."""
    if test.op != "timed":
        return False
    slope, intercept = test.args
    return slope.op == "constant" and intercept.op == "constant" and slope.value < 0
