"""Where an adult would draw the frailty of a newborn, though the frail are likelier to have died young."""

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.syntax import own_property, parse
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step, moves_of, reachable
from workbench.model.net.markings import Marking
from workbench.model.net.traits import FRAILTY, SURVIVED
from workbench.observations.time_scales import TimeScale


def newborn_frailties(plan: Blueprint) -> Iterator[str]:
    if SURVIVED not in plan.words.from_tables:
        return
    selective = _places_that_weed_out_the_frail(plan)
    leading_there = reachable(selective, [(target, source) for source, target in plan.moves])

    for step in plan.steps:
        offspring = dict(step.rule.offspring)
        are_older = "born" in offspring and offspring["born"] != parse("time")
        if are_older and FRAILTY not in offspring and step.places_given & leading_there:
            yield (
                f"{step.name!r} gives tokens an earlier birth but a newborn's frailty, so too many may die: those who "
                "live to that age are more robust. In offspring, give frailty='gamma(k, 1 / (k + H))', where k is 1 "
                "over the fitted variance, and H is their cumulative hazard at that age."
            )

    adults = plan.place_names(place for place in selective if _holds_unselected_adults(plan.markings[place]))
    if adults:
        yield (
            f"The tokens in {listed(adults, 4)} are timed from birth, but their frailties are drawn as for age 0, so "
            "too many may die. Give their ages to Net.from_fit, as elapsed."
        )


def _places_that_weed_out_the_frail(plan: Blueprint) -> set[int]:
    """Those that the frail leave sooner, and for good. An event that recurs weeds nobody out."""
    import networkx as nx

    graph = nx.DiGraph([(source, target) for source, target in plan.moves if source != NOWHERE])
    cycle_of = nx.condensation(graph).graph["mapping"]  # places that lead to each other share a number
    exits = moves_of(step for step in plan.steps if _is_frail_by_age(step))
    return {source for source, target in exits if cycle_of[source] != cycle_of[target]}


def _is_frail_by_age(step: Step) -> bool:
    runs_on_age = step.rule.clock == parse(FROM_BIRTH) or step.rule.time_scale == TimeScale.AGE
    return runs_on_age and own_property(FRAILTY) in step.rule.risk.walk()


def _holds_unselected_adults(marking: Marking) -> bool:
    """They are older than 0, but none counts as having survived any hazard."""
    if not marking.size or not marking.has(SURVIVED) or marking.table()[SURVIVED].any():
        return False
    return bool(np.any(marking.ages() > 0))
