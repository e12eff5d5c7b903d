"""Putting a part into a larger net under new names, so that it means there what it meant alone."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.errors import listed, warn
from workbench.expressions.syntax import Node
from workbench.model.compose.fusion import fused, merge, merge_place, warn_of_repeats
from workbench.model.edits.changes import change_transition
from workbench.model.net.definition import Assignment, Definition
from workbench.model.net.markings import Marking
from workbench.model.net.routes import Renaming, Rewriting
from workbench.model.net.rules import Rule
from workbench.model.net.traits import GROUP


class Subnet(NamedTuple):
    """One part of a larger net, with its names there. A name that is not listed stays as it is."""

    definition: Definition
    new_names: Mapping[str, str]  # of its places and parameters
    new_transition_names: Mapping[str, str]

    def new_name(self, name: str) -> str:
        return self.new_names.get(name, name)

    def new_transition_name(self, name: str) -> str:
        return self.new_transition_names.get(name, name)


def add_part(
    whole: Definition, part: Subnet, values: Mapping[str, Node] | None = None, *, is_a_copy: bool = False
) -> None:
    """`values` replaces names by expressions. The copies of one net are meant to repeat each other."""
    values = values or {}

    def renamed_node(node: Node) -> Node:
        if node.op == "name":
            return values.get(node.value, node._replace(value=part.new_name(node.value)))
        return node.with_places(lambda place: [part.new_name(place)])

    def renamed(expression: Node) -> Node:
        return expression.mapped(renamed_node)

    for name, value in part.definition.parameters.items():
        if name not in values:
            merge(whole.parameters, part.new_name(name), value, "values of parameter")
    _add_places(whole, part)
    add_assignments(whole, part.definition, renamed)
    _add_transitions(whole, part, renamed, is_a_copy)
    _add_aliases(whole, part)


def _add_places(whole: Definition, part: Subnet) -> None:
    """Places of one part that get one name pool their tokens."""
    pooled: dict[str, list[Marking]] = {}
    for name, marking in part.definition.places.items():
        pooled.setdefault(part.new_name(name), []).append(marking)
    for name, markings in pooled.items():
        merge_place(whole, name, Marking.together(name, markings))


def add_assignments(whole: Definition, own: Definition, rewritten: Rewriting) -> None:
    for name, (value, by) in own.assignments.items():
        merge(whole.assignments, name, Assignment(rewritten(value), by), "assignments of")


def _add_transitions(whole: Definition, part: Subnet, renamed: Rewriting, is_a_copy: bool) -> None:
    for old_name, old_rule in part.definition.transitions.items():
        name = part.new_transition_name(old_name)
        _warn_of_fused_sources(name, old_rule, part.new_name)
        rule = old_rule.rewritten(part.new_name, renamed, part.new_transition_name)
        if name in whole.transitions:
            if not is_a_copy:
                warn_of_repeats(name, whole.transitions[name], rule)
            rule = fused(name, whole.transitions[name], rule)
        whole.transitions[name] = rule


def _add_aliases(whole: Definition, part: Subnet) -> None:
    """An alias takes the name space and the patch that its transition took."""
    for alias, name in part.definition.aliases.items():
        new_name = part.new_transition_name(name)
        if name in new_name:
            prefix, _, suffix = new_name.rpartition(name)
            whole.aliases[prefix + alias + suffix] = new_name


def _warn_of_fused_sources(name: str, rule: Rule, new_name: Renaming) -> None:
    for route in rule.routes:
        if len(route.sources) < 2:
            continue
        outcomes_from: dict[str, dict[str | None, Node]] = {}
        for source in route.sources:
            place = new_name(source)
            outcomes = route.only([source]).rewritten(new_name).unordered()[place]
            if outcomes_from.setdefault(place, outcomes) != outcomes:
                warn(
                    f"Sources of {name!r} with different targets are fused into {place!r}, so their tokens cannot be "
                    "told apart. Each source's outcomes are taken as equally likely, however many tokens it would have "
                    f"held. Give the true shares with change({name!r}, target=...)."
                )
                return


def number_groups_apart(definition: Definition, first: float, shared: Collection[str] = ()) -> float:
    """Number its frailty groups from `first`, so that it draws its own. Returns the next unused number."""
    unused = first
    for name, marking in definition.places.items():
        if not marking.size or not marking.has(GROUP):
            continue
        groups = marking.table()[GROUP]
        if groups.dtype == object:  # a column of the user's own, which a fit never makes
            continue
        groups = groups + (0 if name in shared else first)
        definition.places[name] = replace(marking, properties=marking.table().assign(**{GROUP: groups}))
        unused = max(unused, groups.max() + 1)
    return unused


def keep_contacts(whole: Definition, parts: Iterable[Subnet]) -> None:
    """Node `i` of a part's graph was that part's `i`-th token, and must stay so among the tokens of the whole."""
    token_count = whole.token_count
    tokens_by_place = _token_numbers(whole)
    short_of_tokens, short_of_nodes = [], []
    for part in parts:
        for old_name, rule in part.definition.transitions.items():
            if rule.graph is None:
                continue
            name = part.new_transition_name(old_name)
            own_tokens = _tokens_of_part(part, rule.graph.nodes, tokens_by_place)
            numbers = list(itertools.chain.from_iterable(own_tokens.values()))
            if len(numbers) < rule.graph.nodes:
                # With other parts' tokens it is a graph on the whole, unless it is one of several like it.
                if name != old_name and rule.graph.nodes <= token_count:
                    short_of_tokens.append(name)
                continue

            graph = rule.graph.renumbered(np.array(numbers, dtype=int), token_count)
            change_transition(whole, name, {"graph": graph})
            off_the_graph = set(numbers[rule.graph.nodes :])
            if any(off_the_graph.intersection(own_tokens.get(place, ())) for place in (*rule.by, *rule.route.sources)):
                short_of_nodes.append(name)

    if short_of_tokens:
        warn(
            f"The graph of {listed(short_of_tokens)} has more nodes than its own part has tokens. Node i is taken as "
            "token i of the whole net, which may be in another part. Give the graph with change(name, graph=...)."
        )
    if short_of_nodes:
        warn(
            f"The graph of {listed(short_of_nodes)} has fewer nodes than its own part has tokens, so the last have no "
            "contacts, and spread is too slow. Give the graph with change(name, graph=...)."
        )


def _token_numbers(definition: Definition) -> dict[str, range]:
    """Of each place's starting tokens."""
    numbers = {}
    first = 0
    for name, marking in definition.places.items():
        numbers[name] = range(first, first + marking.size)
        first += marking.size
    return numbers


def _tokens_of_part(part: Subnet, nodes: int, tokens_by_place: Mapping[str, range]) -> dict[str, range]:
    """For each of its places, the numbers of those tokens in the whole.

    With fewer tokens of its own than `nodes`, it counts all that are in its places, whichever part gave them.
    """
    has_enough = nodes <= part.definition.token_count
    unclaimed: dict[str, range] = {}
    claimed = {}
    for place, marking in part.definition.places.items():
        new_name = part.new_name(place)
        available = unclaimed.get(new_name, tokens_by_place[new_name])
        count = marking.size if has_enough else len(available)
        claimed[place] = available[:count]
        unclaimed[new_name] = available[count:]
    return claimed
