"""The graphs of all a net's contacts, end to end."""

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import YES
from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.net.graphs import Graph
from workbench.simulation.engine.layout.net import RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.reference.terms import has_terms


def graph_arrays(plan: Blueprint, rules: Sequence[RuleRecord]) -> dict[str, Array]:
    """It also notes in each contact's record where its graph lies."""
    graphs = _Graphs()
    for step, rule in zip(plan.steps, rules):
        if step.rule.graph is not None:
            rule.follows_receivers = _follows_receivers(plan, step)
            graphs.add(step.rule.graph, rule)
    return {name: column.joined() for name, column in vars(graphs).items()}


def _follows_receivers(plan: Blueprint, contact: Step) -> bool:
    """Otherwise a receiver can only leave, and its edges are simply dropped when they come up."""
    if contact.guard != YES or contact.own != YES or has_terms(contact):
        return True
    return any(target in contact.routes for step in plan.steps for _, target in step.moves())


class _Column:
    """An array that is put together from parts."""

    def __init__(self, dtype: type[np.number]) -> None:
        self.dtype = dtype
        self.parts: list[Array] = []

    def append(self, part: Array) -> int:
        """Returns where the part begins."""
        start = sum(map(len, self.parts))
        self.parts.append(part)
        return start

    def joined(self) -> Array:
        if len(self.parts) == 1:  # a graph can be too large to copy lightly
            return np.require(self.parts[0], self.dtype, ["C", "W"])
        return np.concatenate([np.zeros(0, self.dtype), *self.parts])


class _Graphs:
    """Its attributes are named as the machine's arrays are."""

    def __init__(self) -> None:
        self.first_out = _Column(np.int64)
        self.receivers = _Column(np.int32)
        self.weights = _Column(np.float64)
        self.first_in = _Column(np.int64)
        self.in_edges = _Column(np.int64)
        self.in_senders = _Column(np.int32)

    def add(self, graph: Graph, rule: RuleRecord) -> None:
        rule.node_count = graph.nodes
        rule.first_edge = self.receivers.append(graph.receivers)
        rule.first_node = self.first_out.append(graph.first + rule.first_edge)
        rule.first_weight = NONE if graph.weights is None else self.weights.append(graph.weights)

        if rule.follows_receivers:
            by_receiver = np.argsort(graph.receivers, kind="stable")
            first_in = np.searchsorted(graph.receivers[by_receiver], np.arange(graph.nodes + 1))
            first_row = self.in_edges.append(by_receiver + rule.first_edge)
            self.in_senders.append(graph.senders[by_receiver])
            rule.first_in_node = self.first_in.append(first_in + first_row)
