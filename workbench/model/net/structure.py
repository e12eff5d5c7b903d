"""A net's structure as tables and graphs."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.model.net.binding import bind
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step

if TYPE_CHECKING:
    from workbench.model.net.net import Net


def places_table(net: Net) -> pd.DataFrame:
    rows = [(m.size, "" if m.properties is None else ", ".join(m.properties.columns)) for m in net._places.values()]
    return pd.DataFrame(rows, pd.Index(list(net._places), name="place"), ["tokens", "properties"])


def transitions_table(net: Net) -> pd.DataFrame:
    rows = [
        {"verb": rule.verb, **{key: str(value) for key, value in rule.options().items()}}
        for rule in net._rules.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(net._rules), name="transition")).fillna("")


def _ways(plan: Blueprint, step: Step) -> Iterator[tuple[str, dict[int, float]]]:
    """Each way that a firing can go, and its change in the counts: NaN where the number given varies."""
    own, partners = (
        [(s, t) for s, choices in routes.items() for t, _ in choices] for routes in (step.routes, step.partner)
    )
    ways = list(itertools.product(*filter(None, (own, partners))))
    for moves in ways:
        change: dict[int, float] = defaultdict(float, {place: -count for place, count in step.takes})
        for source, target in (*moves, *filter(None, [step.carries])):
            change[source] -= 1
            change[target] += 1
        for place, amount in step.gives:
            change[place] += amount.value if amount.op == "constant" else math.nan
        names = [*plan.places, "removed"] if len(ways) > 1 else []
        detail = f" ({', '.join(f'{names[source]} -> {names[target]}' for source, target in moves)})" if names else ""
        yield step.name + detail, {place: amount for place, amount in change.items() if amount and place != NOWHERE}


def changes(plan: Blueprint) -> dict[str, dict[int, float]]:
    return dict(way for step in plan.steps for way in _ways(plan, step))


def change_matrix(plan: Blueprint) -> Array:
    ways = changes(plan)
    matrix = np.zeros((len(plan.places), len(ways)))
    for column, change in enumerate(ways.values()):
        matrix[list(change), column] = list(change.values())
    return matrix


def stoichiometry(net: Net) -> pd.DataFrame:
    matrix, ways = change_matrix(plan := bind(net)), changes(plan)
    whole = matrix if np.isnan(matrix).any() else matrix.astype(np.int64)
    return pd.DataFrame(whole, pd.Index(plan.places, name="place"), pd.Index(list(ways), name="transition"))


def conserved(net: Net) -> pd.DataFrame:
    """Eliminate one column at a time, in exact arithmetic, from sums that start as the single places."""
    plan = bind(net)
    sums = {place: {place: Fraction(1)} for place in range(len(plan.places))}
    holders = {place: {place} for place in sums}
    ways = list(changes(plan).values())
    columns = [{place: 1.0} for way in ways for place, n in way.items() if math.isnan(n)]
    for change in columns + [{place: n for place, n in way.items() if not math.isnan(n)} for way in ways]:
        effects: Counter[int] = Counter()
        for place, amount in change.items():
            effects.update({key: sums[key][place] * int(amount) for key in holders[place]})
        if not (moved := sorted((key for key in effects if effects[key]), key=lambda key: (len(sums[key]), key))):
            continue
        # A pivot whose sign differs from the others' keeps the weights positive.
        signs = Counter(effects[key] > 0 for key in moved)
        pivot = min(moved, key=lambda key: signs[effects[key] > 0])
        for place, weight in sums.pop(pivot).items():
            holders[place].discard(pivot)
            for key in (key for key in moved if key != pivot):
                sums[key][place] = sums[key].get(place, 0) - weight * effects[key] / effects[pivot]
                holders[place].add(key)
    matrix = np.zeros((len(sums), len(plan.places)), dtype=np.int64)
    for row, weights in zip(matrix, sorted(sums.values(), key=min)):
        scale = math.lcm(*(weight.denominator for weight in weights.values()))
        row[list(weights)] = [int(weight * scale) for weight in weights.values()]
    return pd.DataFrame(matrix, columns=pd.Index(plan.places, name="place"))


def places_read(plan: Blueprint, step: Step) -> set[int]:
    """Those whose counts or tokens the enabling and the hazard depend on, beside its own sources."""
    leaves = [node for expression in step.rates for node in expression.walk()]
    counted = [plan.tallies[node.value].places for node in leaves if node.op.endswith(("count", "total"))]
    return {*step.by, *(node.value for node in leaves if node.op == "place"), *itertools.chain(*counted)}


def bipartite_graph(net: Net) -> Any:
    """Each edge has a `kind`: "takes", "gives", or "reads" for a place that only bears on the rate.

    It needs no binding, so a part that speaks of another net's places can be drawn too.
    """
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from((("place", name), {"bipartite": 0, "tokens": m.size}) for name, m in net._places.items())
    for name, rule in net._rules.items():
        node, leaves = ("transition", name), [leaf for e in (rule.factor, rule.risk, rule.when) for leaf in e.walk()]
        read = [
            place
            for leaf in leaves
            for place in {"name": [leaf.value], "count": leaf.value, "total": leaf.value}.get(leaf.op, ())
        ]
        taken, given = Counter(dict(rule.takes)), defaultdict[str, float](float)
        for route in (rule.route, *([rule.partner._route] if rule.partner else [])):
            taken.update(route.sources)
            given |= {target: 1 for _, target in route.moves() if target}
        for place, amount in rule.gives:
            given[place] += amount.value if amount.op == "number" else math.nan
        graph.add_node(node, bipartite=1, hazard=rule.hazard)
        graph.add_edges_from(((("place", p), node) for p in (*rule.by, *read) if p in net._places), kind="reads")
        graph.add_edges_from((("place", p), node, {"kind": "takes", "number": n}) for p, n in taken.items())
        graph.add_edges_from((node, ("place", p), {"kind": "gives", "number": n}) for p, n in given.items())
    return graph


def dependency_graph(net: Net) -> Any:
    import networkx as nx

    plan, graph, users = bind(net), nx.DiGraph(), defaultdict(list)
    graph.add_nodes_from(net._rules)
    for step in plan.steps:
        expressions = [
            *step.rates,
            *(
                e
                for node in step.rates
                for leaf in node.walk()
                if leaf.op.endswith(("count", "total"))
                for t in [plan.tallies[leaf.value]]
                for e in (t.value, *t.keys, *t.own_keys)
            ),
        ]
        properties = {
            node.value for expression in expressions for node in expression.walk() if node.op in ("self", "other")
        }
        for place in places_read(plan, step) | set(step.routes):
            users[place].append((step.name, properties))
    for step in plan.steps:
        written = {index for _, index, _ in step.sets}
        graph.add_edges_from((step.name, other) for other in (step.name, *step.rule.restarts))
        for move in [*step.moves(), *((place, place) for place in step.by)]:
            graph.add_edges_from(
                (step.name, name)
                for place in move
                for name, read in users[place]
                if move[0] != move[1] or read & written
            )
    return graph
