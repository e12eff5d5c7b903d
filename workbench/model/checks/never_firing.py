"""Transitions that can never fire."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.formulas import NO
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step


def never_firing(plan: Blueprint) -> Iterator[str]:
    ever_filled = _places_ever_filled(plan)
    refilled = {target for source, target in plan.moves if source != target}
    for step in plan.steps:
        if reason := _why_it_never_fires(plan, step, ever_filled, refilled):
            yield f"{step.name!r} can never fire: {reason}."


def needed_places(plan: Blueprint, step: Step) -> list[set[int]]:
    """Sets of places, each of which must hold a token somewhere."""
    needs = [set(places) for places in (step.routes, step.by, step.partner) if places]
    return needs + [{plan.words.places[name]} for name, _ in step.rule.takes]


def _places_ever_filled(plan: Blueprint) -> set[int]:
    """Those that start with tokens, and those that transitions can fill from them, whatever their conditions."""
    needs = [needed_places(plan, step) for step in plan.steps]
    steps_needing = defaultdict(list)
    for number, own_needs in enumerate(needs):
        for place in set().union(*own_needs):
            steps_needing[place].append(number)

    filled = {NOWHERE, *np.flatnonzero(plan.counts).tolist()}
    to_try = list(range(len(plan.steps)))
    while to_try:
        number = to_try.pop()
        if not all(places & filled for places in needs[number]):
            continue
        targets = {target for source, target in plan.steps[number].moves() if source in filled}
        for place in targets - filled:
            filled.add(place)
            to_try += steps_needing[place]
    return filled


def _why_it_never_fires(plan: Blueprint, step: Step, ever_filled: set[int], refilled: set[int]) -> str | None:
    unmet = [places for places in needed_places(plan, step) if not places & ever_filled]
    if unmet:
        return f"no token can reach {listed([plan.places[place] for places in unmet for place in sorted(places)])}"

    too_few = []
    for name, count in step.rule.takes:
        place = plan.words.places[name]
        if place not in refilled and plan.counts[place] < count:
            too_few.append(name)
    if too_few:
        return f"{listed(too_few)} never holds as many as it takes"

    # A parameter in the condition or the factor may be meant as a switch.
    if NO in (step.gate, step.guard) and not step.rule.when.has("name"):
        return "its condition is never true"
    has_no_hazard = all(hazard.outline.total == 0 for hazard in step.rule.hazards)
    if has_no_hazard or (step.shared == NO and not step.rule.factor.has("name")):
        return "its hazard is always 0"
    if step.speed == NO and not step.rule.speed.has("name"):
        return "its speed is always 0"
    return None
