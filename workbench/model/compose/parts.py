"""Putting a part into a larger net under new names, so that it means there what it meant alone."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.errors import listed, warn
from workbench.expressions.syntax import Node
from workbench.model.compose.fusion import fused, merge, merge_place, warn_of_repeats
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net
from workbench.model.net.rules import Rule
from workbench.model.net.traits import GROUP


class Part(NamedTuple):
    """A net with the new names of its places and parameters, and of its transitions. Others are left alone."""

    net: Net
    names: Mapping[str, str]
    rules: Mapping[str, str]


def add_part(whole: Net, part: Part, values: Mapping[str, Node] | None = None, *, is_a_copy: bool = False) -> None:
    """`values` replaces names by expressions. The copies of one net are meant to repeat each other."""
    net, names, rules = part
    values = values or {}

    def new_name(name: str) -> str:
        return names.get(name, name)

    def renamed(node: Node) -> Node:
        if node.op == "name":
            return values.get(node.value, node._replace(value=new_name(node.value)))
        if isinstance(node.value, tuple):
            return node._replace(value=tuple(dict.fromkeys(map(new_name, node.value))))
        return node

    for name, value in net.parameters.items():
        if name not in values:
            merge(whole.parameters, new_name(name), value, "values of parameter")

    markings: dict[str, list[Marking]] = {}
    for name, marking in net._places.items():
        markings.setdefault(new_name(name), []).append(marking)
    for name, several in markings.items():
        merge_place(whole, name, Marking.together(name, several))

    for name, (expression, by) in net._assigned.items():
        merge(whole._assigned, name, (expression.mapped(renamed), by), "assignments of")

    for name, rule in net._rules.items():
        new = rules.get(name, name)
        _warn_of_fused_sources(new, rule, names)
        rule = rule.rewritten(new_name, lambda e: e.mapped(renamed), lambda other: rules.get(other, other))
        if new in whole._rules and not is_a_copy:
            warn_of_repeats(new, whole._rules[new], rule)
        whole._rules[new] = fused(new, whole._rules[new], rule) if new in whole._rules else rule

    for copy, name in net._copies.items():
        before, kept, after = rules.get(name, name).rpartition(name)
        if kept:
            whole._copies[before + copy + after] = before + name + after


def _warn_of_fused_sources(name: str, rule: Rule, names: Mapping[str, str]) -> None:
    for route in (route for route in rule.routes if len(route.sources) > 1):
        seen: dict[str, dict[str | None, Node]] = {}
        for source in route.sources:
            alone = route.only([source]).rewritten(lambda place: names.get(place, place), lambda weight: weight)
            ((place, outcomes),) = alone.unordered().items()
            if seen.setdefault(place, outcomes) != outcomes:
                warn(
                    f"Sources of {name!r} with different targets are fused into {place!r}, so their tokens cannot be "
                    "told apart. Each source's outcomes are taken as equally likely, however many tokens it would have "
                    f"held. Give the true shares with change({name!r}, target=...)."
                )
                return


def number_groups_apart(net: Net, first: float, shared: Collection[str] = ()) -> float:
    """Number its frailty groups from `first`, so that it draws its own. Returns the next free number."""
    free = first
    for name, marking in net._places.items():
        if marking.size and marking.properties is not None and GROUP in marking.properties:
            groups = marking.properties[GROUP]
            if groups.dtype == object:  # a column of the user's own, which a fit never makes
                continue
            groups = groups + (0 if name in shared else first)
            net._places[name] = replace(marking, properties=marking.properties.assign(**{GROUP: groups}))
            free = max(free, groups.max() + 1)
    return free


def keep_contacts(whole: Net, parts: Iterable[Part]) -> None:
    """Node `i` of a part's graph was that part's `i`-th token, and must stay so among the tokens of the whole."""
    sizes = {name: marking.size for name, marking in whole._places.items()}
    first = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0)))
    total = sum(sizes.values())
    too_few, too_many = [], []
    for part in parts:
        for name, rule in part.net._rules.items():
            if rule.graph is None:
                continue
            new, spans = part.rules.get(name, name), _token_numbers(part, rule.graph.nodes, first, sizes)
            numbers = [number for span in spans.values() for number in span]
            if len(numbers) < rule.graph.nodes:
                # With other parts' tokens it is a graph on the whole, unless it is one of several like it.
                too_few += [new] if new != name and rule.graph.nodes <= total else []
                continue
            whole.change(new, graph=rule.graph.renumbered(np.array(numbers, dtype=int), total))
            left_out = set(numbers[rule.graph.nodes :])
            if any(not left_out.isdisjoint(spans.get(place, ())) for place in (*rule.by, *rule.route.sources)):
                too_many.append(new)
    if too_few:
        warn(
            f"The graph of {listed(too_few)} has more nodes than its own part has tokens. Node i is taken as token i "
            "of the whole net, which may be in another part. Give the graph with change(name, graph=...)."
        )
    if too_many:
        warn(
            f"The graph of {listed(too_many)} has fewer nodes than its own part has tokens, so the last have no "
            "contacts, and spread is too slow. Give the graph with change(name, graph=...)."
        )


def _token_numbers(part: Part, nodes: int, first: Mapping[str, int], sizes: Mapping[str, int]) -> dict[str, range]:
    """Where the tokens of each of its places are in the whole. With too few of its own, it counts on those given."""
    enough = nodes <= sum(marking.size for marking in part.net._places.values())
    spans, taken = {}, dict[str, int]()
    for place, marking in part.net._places.items():
        new = part.names.get(place, place)
        start = taken.get(new, 0)
        taken[new] = start + marking.size if enough else sizes[new]
        spans[place] = range(first[new] + start, first[new] + taken[new])
    return spans


def properties_of(net: Net) -> set[str]:
    """Those that it gives to its tokens, by a table or at a firing."""
    given = {name for marking in net._places.values() for name in marking.table()}
    written = (entry for rule in net._rules.values() for entry in (*rule.sets, *rule.offspring))
    return given | {name.removeprefix("other.") for name, _ in written}


def warn_of_overwritten_properties(nets: Sequence[Net]) -> None:
    """An assignment reaches every token of the whole."""
    assigned = {name for net in nets for name in net._assigned}
    overwritten = {name for net in nets for name in properties_of(net) & assigned - net._assigned.keys()}
    if overwritten:
        warn(
            f"One part assigns {listed(sorted(overwritten))} to every token, which replaces the starting values of "
            "another that has its own. Rename it in one."
        )


def warn_of_assigned_births(nets: Sequence[Net]) -> None:
    if not any("born" in net._assigned for net in nets):
        return
    for net in nets:
        nodes = (node for rule in net._rules.values() for e in rule.expressions() for node in e.walk())
        reads_age = any(node.op in ("self", "other") and node.value in ("age", "born") for node in nodes)
        if reads_age and "born" not in net._assigned and any(marking.size for marking in net._places.values()):
            warn(
                "One part assigns 'born' to every token, which changes the ages of another part's tokens too. Give "
                "births as a column of the place's table."
            )
            return
