"""The dependency graph: which rules have to be looked at when a count or a tally changes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from workbench.expressions.formulas import SHARED
from workbench.model.net.blueprint import Blueprint
from workbench.simulation.engine.layout.net import POOLED, RuleRecord


class Readers(NamedTuple):
    """The rules whose rates read each, in order."""

    of_place: defaultdict[int, list[int]]
    of_tally: defaultdict[int, list[int]]


def find_readers(plan: Blueprint, rules: Sequence[RuleRecord]) -> Readers:
    readers = Readers(defaultdict(list), defaultdict(list))
    for index, (step, rule) in enumerate(zip(plan.steps, rules)):
        leaves = [node for rate in step.rates for node in rate.walk() if node.op in SHARED]
        places = {leaf.value for leaf in leaves if leaf.op == "place"}
        tallies = {leaf.value for leaf in leaves if leaf.op != "place"}
        if rule.kind == POOLED:
            places.add(rule.pool)

        for place in places:
            readers.of_place[place].append(index)
        for tally in tallies:
            readers.of_tally[tally].append(index)
    return readers
