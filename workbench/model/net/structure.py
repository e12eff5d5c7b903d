"""A net's structure as tables and graphs."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.expressions.formulas import properties_read, values_of
from workbench.expressions.syntax import TALLIES
from workbench.model.net.blueprint import NOWHERE, Blueprint, Move, Step, moves_along
from workbench.model.net.definition import Definition
from workbench.model.net.rules import Rule

if TYPE_CHECKING:
    import networkx as nx

CountChange: TypeAlias = dict[int, float]  # by place; NaN where the number given varies


def places_table(definition: Definition) -> pd.DataFrame:
    rows = [(marking.size, ", ".join(marking.property_names)) for marking in definition.places.values()]
    return pd.DataFrame(rows, pd.Index(list(definition.places), name="place"), ["tokens", "properties"])


def transitions_table(definition: Definition) -> pd.DataFrame:
    rows = []
    for rule in definition.transitions.values():
        options = {option: str(value) for option, value in (rule.options() | rule.fitted_terms()).items()}
        rows.append({"verb": rule.verb, **options})
    return pd.DataFrame(rows, pd.Index(list(definition.transitions), name="transition")).fillna("")


def changes(plan: Blueprint) -> dict[str, CountChange]:
    """Each way that a firing can go, and its change in the counts."""
    return dict(way for step in plan.steps for way in _ways(plan, step))


def _ways(plan: Blueprint, step: Step) -> Iterator[tuple[str, CountChange]]:
    """One for each move of its own token with each move of its partner."""
    choices = [moves_along(routes) for routes in (step.routes, step.partner) if routes]
    ways = list(itertools.product(*choices))
    for moves in ways:
        name = step.name if len(ways) == 1 else f"{step.name} ({_described(plan, moves)})"
        yield name, _count_change(step, moves)


def _described(plan: Blueprint, moves: tuple[Move, ...]) -> str:
    def name(place: int) -> str:
        return "removed" if place == NOWHERE else plan.places[place]

    return ", ".join(f"{name(source)} -> {name(target)}" for source, target in moves)


def _count_change(step: Step, moves: tuple[Move, ...]) -> CountChange:
    change: CountChange = defaultdict(float, {place: -count for place, count in step.takes})
    if step.carries:
        moves = (*moves, step.carries)
    for source, target in moves:
        change[source] -= 1
        change[target] += 1
    for place, amount in step.gives:
        change[place] += amount.value if amount.op == "constant" else math.nan
    return {place: amount for place, amount in change.items() if amount and place != NOWHERE}


def change_matrix(plan: Blueprint) -> Array:
    """A row for each place, and a column for each of the `changes`."""
    ways = changes(plan)
    matrix = np.zeros((len(plan.places), len(ways)))
    for column, change in enumerate(ways.values()):
        matrix[list(change), column] = list(change.values())
    return matrix


def stoichiometry(plan: Blueprint) -> pd.DataFrame:
    matrix = change_matrix(plan)
    if not np.isnan(matrix).any():
        matrix = matrix.astype(np.int64)
    return pd.DataFrame(matrix, pd.Index(plan.places, name="place"), pd.Index(list(changes(plan)), name="transition"))


def conserved(plan: Blueprint) -> pd.DataFrame:
    """A basis of the weights w with w . change = 0 for every change, in whole numbers."""
    ways = list(changes(plan).values())
    sums = _WeightedSums(len(plan.places))
    for way in ways:
        for place, amount in way.items():
            if math.isnan(amount):  # a place that gains a varying number can be in no conserved sum
                sums.keep_unchanged_by({place: 1})
    for way in ways:
        sums.keep_unchanged_by({place: int(amount) for place, amount in way.items() if not math.isnan(amount)})

    matrix = np.zeros((len(sums.weights), len(plan.places)), dtype=np.int64)
    for row, weights in zip(matrix, sorted(sums.weights.values(), key=min)):
        scale = math.lcm(*(weight.denominator for weight in weights.values()))
        row[list(weights)] = [int(weight * scale) for weight in weights.values()]
    return pd.DataFrame(matrix, columns=pd.Index(plan.places, name="place"))


class _WeightedSums:
    """Sparse Gaussian elimination in exact arithmetic. Each sum starts as one place's count, and keeps its number."""

    def __init__(self, place_count: int) -> None:
        self.weights = {place: {place: Fraction(1)} for place in range(place_count)}  # of each sum, by place
        self.sums_with = {place: {place} for place in range(place_count)}  # the sums that weigh each place

    def keep_unchanged_by(self, change: dict[int, int]) -> None:
        """Spend one sum, the pivot, on cancelling the change in the others: w -= w_pivot * effect / effect_pivot."""
        effects: dict[int, Fraction] = defaultdict(Fraction)
        for place, amount in change.items():
            for key in self.sums_with[place]:
                effects[key] += self.weights[key][place] * amount
        changed = [key for key, effect in effects.items() if effect]
        if not changed:
            return

        # A pivot whose sign differs from the others' keeps the weights positive, and a short one keeps them sparse.
        with_sign = Counter(effects[key] > 0 for key in changed)
        pivot = min(changed, key=lambda key: (with_sign[effects[key] > 0], len(self.weights[key]), key))
        changed.remove(pivot)
        for place, weight in self.weights.pop(pivot).items():
            self.sums_with[place].discard(pivot)
            for key in changed:
                self.weights[key][place] = self.weights[key].get(place, 0) - weight * effects[key] / effects[pivot]
                self.sums_with[place].add(key)


def bipartite_graph(definition: Definition) -> nx.DiGraph:
    """Each edge has a `kind`: "takes", "gives", or "reads" for a place that only bears on the rate.

    It needs no binding, so a part that speaks of another net's places can be drawn too.
    """
    import networkx as nx

    graph = nx.DiGraph()
    for name, marking in definition.places.items():
        graph.add_node(("place", name), bipartite=0, tokens=marking.size)
    for name, rule in definition.transitions.items():
        transition = ("transition", name)
        graph.add_node(transition, bipartite=1, hazard=rule.hazard)
        for place in _names_in_rate(rule):
            if place in definition.places:
                graph.add_edge(("place", place), transition, kind="reads")
        for place, taken in _numbers_taken(rule).items():
            graph.add_edge(("place", place), transition, kind="takes", number=taken)
        for place, given in _numbers_given(rule).items():
            graph.add_edge(transition, ("place", place), kind="gives", number=given)
    return graph


def _names_in_rate(rule: Rule) -> Iterator[str]:
    """Of places and of parameters."""
    yield from rule.by
    for expression in (rule.factor, rule.risk, rule.when, rule.speed):
        for node in expression.walk():
            if node.op == "name":
                yield node.value
            elif node.op in TALLIES:
                yield from node.value


def _numbers_taken(rule: Rule) -> Counter[str]:
    taken = Counter(dict(rule.takes))
    for route in rule.routes:
        taken.update(route.sources)
    return taken


def _numbers_given(rule: Rule) -> dict[str, float]:
    """NaN where it varies."""
    given: dict[str, float] = {target: 1 for route in rule.routes for _, target in route.moves() if target}
    for place, amount in rule.gives:
        given[place] = given.get(place, 0) + (amount.value if amount.op == "number" else math.nan)
    return given


def dependency_graph(plan: Blueprint) -> nx.DiGraph:
    import networkx as nx

    watchers = defaultdict(list)  # of each place: the transitions that depend on it, with the properties that they read
    for step in plan.steps:
        places, properties = _depended_on(plan, step)
        for place in places:
            watchers[place].append((step.name, properties))

    graph = nx.DiGraph()
    graph.add_nodes_from(step.name for step in plan.steps)
    for step in plan.steps:
        affected = [step.name, *step.rule.restarts]
        written = step.properties_set
        senders_staying = [(place, place) for place in step.by]
        for source, target in (*step.moves(), *senders_staying):
            for name, read in (*watchers[source], *watchers[target]):
                if source != target or read & written:  # a token that stays matters only by its properties
                    affected.append(name)
        graph.add_edges_from((step.name, name) for name in affected)
    return graph


def _depended_on(plan: Blueprint, step: Step) -> tuple[set[int], set[int]]:
    """The places and the properties that bear on its enabling and its hazard."""
    places = {*step.routes, *step.by, *values_of(("place",), step.rates)}
    properties = properties_read(step.rates)
    for tally in plan.tallies_read(step.rates):
        places.update(tally.places)
        properties |= properties_read(tally.expressions)
    return places, properties
