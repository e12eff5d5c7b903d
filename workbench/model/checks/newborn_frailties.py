"""Where an adult would draw the frailty of a newborn, though the frail are likelier to have died young."""

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import listed
from workbench.expressions.syntax import Node, parse
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.markings import Marking
from workbench.model.net.traits import FRAILTY, SURVIVED
from workbench.observations.time_scales import TimeScale


def newborn_frailties(plan: Blueprint) -> Iterator[str]:
    if SURVIVED not in plan.words.tabled:
        return
    deadly, on_the_way = _where_the_frail_are_lost(plan)
    for step in plan.steps:
        offspring = dict(step.rule.offspring)
        are_older = "born" in offspring and offspring["born"] != parse("time")
        if are_older and FRAILTY not in offspring and any(place in on_the_way for place, _ in step.gives):
            yield (
                f"{step.name!r} gives tokens an earlier birth but a newborn's frailty, so too many may die: those who "
                "live to that age are more robust. In offspring, give frailty='gamma(k, 1 / (k + H))', where k is 1 "
                "over the fitted variance, and H is their cumulative hazard at that age."
            )
    if adults := sorted(plan.places[place] for place in deadly if _holds_untried_adults(plan.markings[place])):
        yield (
            f"The tokens in {listed(adults, 4)} are timed from birth, but their frailties are drawn as for age 0, so "
            "too many may die. Give their ages to Net.from_fit, as elapsed."
        )


def _where_the_frail_are_lost(plan: Blueprint) -> tuple[set[int], set[int]]:
    """Those places, then all that lead to them. An event that recurs weeds nobody out."""
    import networkx as nx

    moves = nx.DiGraph(move for step in plan.steps for move in step.moves() if move[0] != NOWHERE)
    loops = nx.condensation(moves).graph["mapping"]
    exits = [move for step in plan.steps if _is_frail_by_age(step) for move in step.moves()]
    deadly = {source for source, target in exits if loops[source] != loops[target]}
    return deadly, {place for layer in nx.bfs_layers(moves.reverse(), list(deadly)) for place in layer}


def _is_frail_by_age(step: Step) -> bool:
    runs_on_age = step.rule.clock == parse(FROM_BIRTH) or step.rule.time_scale == TimeScale.AGE
    return runs_on_age and Node("self", (), FRAILTY) in step.rule.risk.walk()


def _holds_untried_adults(marking: Marking) -> bool:
    table = marking.table()
    if SURVIVED not in table or table[SURVIVED].any():
        return False
    ages = -table["born"] if "born" in table else marking.elapsed
    return bool(marking.size and np.any(ages > 0))
