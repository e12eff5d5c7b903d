"""Tokens that a contact cannot reach.

A graph is fixed, and its nodes are starting tokens. Any other token can neither send nor receive.
"""

from collections.abc import Iterator

from workbench.common.errors import listed
from workbench.model.net.blueprint import NOWHERE, Blueprint, moves_of, reachable
from workbench.model.net.graphs import Graph


def tokens_off_graphs(plan: Blueprint) -> Iterator[str]:
    contacts = [(step, step.rule.graph) for step in plan.steps if step.rule.graph]
    if not contacts:
        return
    moves = moves_of(step for step in plan.steps if not step.by)  # those that a token without contacts can make
    backwards = [(target, source) for source, target in moves]
    places_of_birth = {target for source, target in moves if source == NOWHERE}

    for step, graph in contacts:
        origins = reachable([*step.by, *step.routes], backwards)
        if origins & places_of_birth:
            yield (
                f"Tokens born during a run are not on the graph of {step.name!r}, so they have no contacts. To let a "
                "newborn take over a node, write a death and a birth as one move of the same token."
            )

        filled = [place for place in sorted(origins) if plan.counts[place]]
        if any(plan.first_ids[place + 1] > graph.nodes for place in filled):
            yield (
                f"The graph of {step.name!r} has {graph.nodes:,} nodes, so the tokens placed after those "
                "have no contacts."
            )
            continue
        isolated = [plan.places[place] for place in filled if place not in step.by and _has_no_edge(plan, place, graph)]
        if isolated:
            yield (
                f"Tokens that start in {listed(isolated)} can be where {step.name!r} acts, but none has an edge in "
                "its graph, so they have no contacts there."
            )


def _has_no_edge(plan: Blueprint, place: int, graph: Graph) -> bool:
    """As with the tokens of another part of a composed net. One node alone may just happen to have none."""
    first, end = plan.first_ids[place : place + 2]
    if end - first < 2:
        return False
    if graph.first[first] < graph.first[end]:  # one of them sends
        return False
    return not ((first <= graph.receivers) & (graph.receivers < end)).any()
