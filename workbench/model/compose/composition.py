"""Nets from nets: parts joined under name spaces, and a net repeated over a graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from workbench.common.errors import InputError, listed, one_of, unknown, warn
from workbench.model.compose.fusion import merge
from workbench.model.compose.lent_tokens import lend_dates, warn_of_lent_tokens
from workbench.model.compose.parts import (
    Part,
    add_part,
    keep_contacts,
    number_groups_apart,
    warn_of_assigned_births,
    warn_of_overwritten_properties,
)
from workbench.model.compose.patches import Landscape, graph_of
from workbench.model.net.net import Net
from workbench.model.net.rules import checked_name, checked_names
from workbench.model.net.traits import frailty_at_birth


def compose(
    parts: Sequence[Net] | Mapping[str, Net],
    places: Mapping[str, Sequence[str]] | None = None,
    transitions: Mapping[str, Sequence[str]] | None = None,
) -> Net:
    """Join nets. In a list, places and transitions of the same name are fused.

    In a dictionary each net has a name space, as in "host.S", and only what `places` and `transitions` list is fused:
    `{new name: [old names]}`. Parameters are shared, except that those with rival values get the name space too.

    Fused places are one place, so the parts can give only one marking for it. Places of a single part pool their
    tokens, and the weights of outcomes that lead to them add. Fused transitions have one clock, whose hazard is the
    one that is not `Exponential(1)`. Their factors multiply, and all their conditions and effects apply. If two have a
    token of their own, the second's becomes the partner of the first's.
    """
    if isinstance(parts, Mapping):
        spaced = list(parts.items())
    else:
        spaced = [("", net) for net in parts] if isinstance(parts, Sequence) else []
    if not spaced or not all(isinstance(net, Net) for _, net in spaced):
        raise InputError("compose needs a list of nets, or a dictionary from name spaces to nets.")
    prefixes = [checked_name(space, "a name space") + "." if isinstance(parts, Mapping) else "" for space, _ in spaced]
    nets = [net.copy() for _, net in spaced]
    new_places = _fusions("place", places, [p + name for p, net in zip(prefixes, nets) for name in net._places])
    new_rules = _fusions("transition", transitions, [p + name for p, net in zip(prefixes, nets) for name in net._rules])
    _refuse_rival_properties(nets)
    _refuse_rival_frailties(nets)
    warn_of_overwritten_properties(nets)
    warn_of_assigned_births(nets)

    values: dict[str, set[float]] = {}
    for name, value in (item for net in nets for item in net.parameters.items()):
        values.setdefault(name, set()).add(value)
    renamed = []
    for prefix, net in zip(prefixes, nets):
        names = {name: prefix + name for name in net.parameters if len(values[name]) > 1}
        names |= {name: new_places.get(prefix + name, prefix + name) for name in net._places}
        renamed.append(Part(net, names, {name: new_rules.get(prefix + name, prefix + name) for name in net._rules}))
    if isinstance(parts, Mapping):
        _warn_of_chance_fusions(prefixes, nets)
    warn_of_lent_tokens(renamed)
    lend_dates(renamed)
    _separate_frailty_groups(renamed)

    whole = Net()
    for part in renamed:
        add_part(whole, part)
    keep_contacts(whole, renamed)
    return whole


def replicate(
    net: Net, nodes: Any, link: Net | None = None, shared: Sequence[str] = (), *, clocks: str | None = None
) -> Net:
    """Repeat a net at each node, as "frog.3" for place "frog" at node 3.

    nodes: a number, a list or a NetworkX graph. A node's attributes replace the tokens of places and the values of
        parameters.
    link: a net whose transitions are repeated along each edge, both ways if it has no direction. There "frog" is at
        the edge's start, "next.frog" at its end, and `weight` is the edge's.
    shared: places that exist once. So does a transition that touches and reads nothing of a node's own.
    clocks: when a token moves between patches, the clocks of `net` "restart" (the default) or "keep" their age. A
        transition whose clock is kept is one transition over all the patches, under its own name.
    """
    if not isinstance(net, Net) or not isinstance(link, Net | None):
        raise InputError("replicate needs a net to repeat, its nodes, and perhaps a net of links.")
    if clocks is not None:
        one_of("rule for clocks", clocks, ["restart", "keep"])
    graph = graph_of(nodes)
    if link is not None and link._rules and graph is not nodes:
        warn("A number or a list of nodes has no edges, so the links are left out. Give nodes as a NetworkX graph.")
    return Landscape(net, graph, link or Net(), checked_names(shared, "a shared place")).as_net(clocks)


def _separate_frailty_groups(parts: Sequence[Part]) -> None:
    """Parts draw their own frailties, unless they hold the same tokens."""
    holders = Counter(new for part in parts for new in _filled_places(part))
    alone = [all(holders[new] == 1 for new in _filled_places(part)) for part in parts]
    free = max((number_groups_apart(part.net, 0.0) for part, own in zip(parts, alone) if not own), default=0.0)
    for part, own in zip(parts, alone):
        if own:
            free = number_groups_apart(part.net, free)


def _filled_places(part: Part) -> set[str]:
    return {part.names[name] for name, marking in part.net._places.items() if marking.size}


def _warn_of_chance_fusions(prefixes: Sequence[str], nets: Sequence[Net]) -> None:
    """As of "b.c" in name space "a" with "c" in "a.b"."""
    places = Counter(prefix + name for prefix, net in zip(prefixes, nets) for name in net._places)
    rules = Counter(prefix + name for prefix, net in zip(prefixes, nets) for name in net._rules)
    if twice := [name for names in (places, rules) for name, count in names.items() if count > 1]:
        warn(f"Two name spaces both give the name {listed(twice)}, so those are fused. Rename a name space.")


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


def _refuse_rival_frailties(nets: Sequence[Net]) -> None:
    if len({frailty_at_birth(net) for net in nets} - {None}) > 1:
        raise InputError(
            "The parts have the frailties of different fits, and a net can draw only one. Fit the parts together, as "
            "states of one sheet, or fit all but one of them without frailty."
        )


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
