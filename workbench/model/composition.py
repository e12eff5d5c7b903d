"""Nets from nets: parts joined under name spaces, and a net repeated over a graph."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.common.errors import InputError, finite, listed, unknown
from workbench.common.text import label
from workbench.model.fusion import fused, merge, merge_place
from workbench.model.net import Net
from workbench.model.rules import checked_name, checked_names
from workbench.model.syntax import Node, number
from workbench.model.traits import GROUP

Added = tuple[Net, Mapping[str, Any], Mapping[str, str]]  # a part, and the new names of its places and transitions
NEXT, WEIGHT = "next.", "weight"


def compose(
    parts: Sequence[Net] | Mapping[str, Net],
    places: Mapping[str, Sequence[str]] | None = None,
    transitions: Mapping[str, Sequence[str]] | None = None,
) -> Net:
    """Join nets. In a list, places and transitions of the same name are fused.

    In a dictionary each net has a name space, as in "host.S", and only what `places` and `transitions` list is fused:
    `{new name: [old names]}`. Parameters are shared, except that those with rival values get the name space too.

    Fused places are one place, so at most one marking can be given for them. Fused transitions have one clock, whose
    hazard is the one that is not `Exponential(1)`. Their factors multiply, and all their conditions and effects apply.
    If two have a token of their own, the second's becomes the partner of the first's.
    """
    if isinstance(parts, Mapping):
        spaced = list(parts.items())
    else:
        spaced = [("", net) for net in parts] if isinstance(parts, Sequence) else []
    if not spaced or not all(isinstance(net, Net) for _, net in spaced):
        raise InputError("compose needs a list of nets, or a dictionary from name spaces to nets.")
    prefixes = [checked_name(space, "a name space") + "." if isinstance(parts, Mapping) else "" for space, _ in spaced]
    nets, whole = [net for _, net in spaced], Net()
    new_places = _fusions("place", places, [p + name for p, net in zip(prefixes, nets) for name in net._places])
    new_rules = _fusions("transition", transitions, [p + name for p, net in zip(prefixes, nets) for name in net._rules])
    values: dict[str, set[float]] = {}
    for name, value in (item for net in nets for item in net.parameters.items()):
        values.setdefault(name, set()).add(value)
    _refuse_rival_properties(nets)
    added = []
    for prefix, net in zip(prefixes, nets):
        names = {name: prefix + name for name in net.parameters if len(values[name]) > 1}
        names |= {name: new_places.get(prefix + name, prefix + name) for name in net._places}
        added.append(
            _add_renamed(whole, net, names, {name: new_rules.get(prefix + name, prefix + name) for name in net._rules})
        )
    return keep_contacts(whole, added)


def replicate(net: Net, nodes: Any, link: Net | None = None, shared: Sequence[str] = ()) -> Net:
    """Repeat a net at each node, as "frog.3" for place "frog" at node 3. Places in `shared` exist once.

    `nodes` is a number, a list or a NetworkX graph. A node's attributes replace the tokens of places and the values
    of parameters. The transitions of `link` are repeated along each edge, both ways if it has no direction; there
    "frog" is at the edge's start, "next.frog" at its end, and `weight` is the edge's.
    """
    import networkx as nx

    if not isinstance(net, Net) or not isinstance(link, Net | None) or not isinstance(nodes, int | Iterable):
        raise InputError(
            "replicate needs a net; a number, a list or a NetworkX graph of nodes; and perhaps a net of links."
        )
    graph = nodes if isinstance(nodes, nx.Graph) else nx.empty_graph(nodes)
    titles = {
        node: checked_name("_".join(map(label, node)) if isinstance(node, tuple) else label(node), "a node")
        for node in graph
    }
    if len(set(titles.values())) < len(titles) or graph.is_multigraph():
        raise InputError("The nodes need distinct names, and at most one edge from each to each.")
    shared = checked_names(shared, "a shared place")
    for name in set(shared) - net._places.keys():
        raise unknown("place", name, net._places)
    whole, local, added, groups = Net(), {}, [], 0.0
    for node, given in graph.nodes.items():
        part, title = net.copy(), titles[node]
        for name in given.keys() & net._places.keys():
            part.change(name, tokens=given[name])
        groups = _own_groups(part, groups, shared)
        own = given.keys() & net.parameters.keys()
        part.parameters |= {name: finite(f"Parameter {name!r} at node {title}", given[name]) for name in own}
        local[node] = {name: f"{name}.{title}" for name in (net._places.keys() - set(shared)) | own}
        added.append(_add_renamed(whole, part, local[node], {name: f"{name}.{title}" for name in net._rules}))
    for start, end, weight in graph.to_directed(as_view=True).edges(data=WEIGHT, default=1) if link else ():
        assert link is not None
        names: dict[str, Any] = {
            NEXT + name: local[end].get(name, name) for name in (*net._places, *net.parameters)
        } | local[start]
        names[WEIGHT] = number(finite(f"The weight of the edge from {titles[start]} to {titles[end]}", weight))
        rules = {name: f"{name}.{titles[start]}" for name in net._rules} | {
            name: f"{name}.{titles[start]}.{titles[end]}" for name in link._rules
        }
        _add_renamed(whole, link, names, rules)
    return keep_contacts(whole, added)


def _own_groups(part: Net, first: float, shared: Sequence[str]) -> float:
    """Number a copy's frailty groups from `first`, so that it draws its own. Returns the next free number."""
    free = first
    for name, marking in part._places.items():
        if name not in shared and marking.size and marking.properties is not None and GROUP in marking.properties:
            groups = marking.properties[GROUP] + first
            part._places[name] = replace(marking, properties=marking.properties.assign(**{GROUP: groups}))
            free = max(free, groups.max() + 1)
    return free


def keep_contacts(whole: Net, parts: Iterable[Added]) -> Net:
    """Node `i` of a part's graph was that part's `i`-th token, and must stay so among the tokens of the whole."""
    sizes = {name: marking.size for name, marking in whole._places.items()}
    first, total = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0))), sum(sizes.values())
    for part, names, rules in parts:
        for name, graph in ((name, rule.graph) for name, rule in part._rules.items() if rule.graph):
            # A part with too few tokens of its own counts on those that its places are given.
            enough = graph.nodes <= sum(marking.size for marking in part._places.values())
            spans = [(names.get(place, place), marking.size) for place, marking in part._places.items()]
            numbers = [first[new] + index for new, size in spans for index in range(size if enough else sizes[new])]
            if len(numbers) >= graph.nodes:
                whole.change(rules.get(name, name), graph=graph.renumbered(np.array(numbers), total))
    return whole


def _refuse_rival_properties(nets: Sequence[Net]) -> None:
    """An assignment reaches every token of the whole."""
    assigned = {name for net in nets for name in net._assigned}
    for net in nets:
        own = {name for marking in net._places.values() for name in marking.table()}
        own |= {name for rule in net._rules.values() for name, _ in rule.sets}
        if rivals := sorted(own & assigned - net._assigned.keys()):
            raise InputError(
                f"One part assigns {listed(rivals)} to every token, and another has its own. Rename it in one."
            )


def _add_renamed(whole: Net, part: Net, names: Mapping[str, Any], rules: Mapping[str, str]) -> Added:
    """`names` renames places and parameters, or replaces a name by an expression. Other names are left alone."""

    def renamed(node: Node) -> Node:
        if node.op == "name" and node.value in names:
            new = names[node.value]
            return new if isinstance(new, Node) else Node("name", (), new)
        if isinstance(node.value, tuple):
            return node._replace(value=tuple(dict.fromkeys(names.get(name, name) for name in node.value)))
        return node

    for name, value in part.parameters.items():
        if not isinstance(new := names.get(name, name), Node):
            merge(whole.parameters, new, value, "values of parameter")
    for name, marking in part._places.items():
        merge_place(whole, names.get(name, name), marking)
    for name, (expression, by) in part._assigned.items():
        merge(whole._assigned, name, (expression.mapped(renamed), by), "assignments of")
    for name, rule in part._rules.items():
        new = rules.get(name, name)
        rule = rule.rewritten(lambda p: names.get(p, p), lambda e: e.mapped(renamed), lambda r: rules.get(r, r))
        whole._rules[new] = fused(new, whole._rules[new], rule) if new in whole._rules else rule
    return part, names, rules


def _fusions(kind: str, fusions: Any, known: list[str]) -> dict[str, str]:
    if not isinstance(fusions, Mapping | None):
        raise InputError(f"Give the {kind}s to fuse as {{new name: [old names]}}, not {fusions!r}.")
    names: dict[str, str] = {}
    for new, olds in (fusions or {}).items():
        for old in checked_names(olds, f"a {kind}"):
            if old not in known:
                raise unknown(kind, old, known)
            merge(names, old, checked_name(new, f"a {kind}"), "new names for")
    return names
