"""Nets from nets: parts joined under name spaces, and a net repeated over a graph."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from workbench.common.errors import InputError, listed, one_of, unknown, warn
from workbench.model.compose import rival_properties
from workbench.model.compose.fusion import merge
from workbench.model.compose.lent_tokens import lend_dates, warn_of_lent_tokens
from workbench.model.compose.parts import Subnet, add_part, keep_contacts, number_groups_apart
from workbench.model.compose.patches import Landscape, graph_of
from workbench.model.names import checked_name, checked_names
from workbench.model.net.definition import Definition
from workbench.model.net.net import Net, definition_of, net_from

if TYPE_CHECKING:
    import networkx as nx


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
    one that is not `Exponential(1)`. Their factors and speeds multiply, and all their conditions and effects apply. If
    two have a token of their own, the second's becomes the partner of the first's.
    """
    prefixes, definitions = _checked_parts(parts)
    place_names = [prefix + name for prefix, own in zip(prefixes, definitions) for name in own.places]
    transition_names = [prefix + name for prefix, own in zip(prefixes, definitions) for name in own.transitions]
    fused_places = _checked_fusions("place", places, place_names)
    fused_transitions = _checked_fusions("transition", transitions, transition_names)

    rival_properties.name_effects_apart(definitions)
    rival_properties.refuse_rival_properties(definitions)
    rival_properties.refuse_rival_frailties(definitions)
    rival_properties.warn_of_overwritten_properties(definitions)
    rival_properties.warn_of_assigned_births(definitions)
    if isinstance(parts, Mapping):
        _warn_of_chance_fusions(place_names, transition_names)

    rival_parameters = _parameters_with_rival_values(definitions)
    subnets = []
    for prefix, own in zip(prefixes, definitions):
        names = {name: prefix + name for name in own.parameters if name in rival_parameters}
        names |= _new_names(own.places, prefix, fused_places)
        subnets.append(Subnet(own, names, _new_names(own.transitions, prefix, fused_transitions)))
    warn_of_lent_tokens(subnets)
    lend_dates(subnets)
    _separate_frailty_groups(subnets)

    whole = Definition()
    for subnet in subnets:
        add_part(whole, subnet)
    keep_contacts(whole, subnets)
    return net_from(whole)


def replicate(
    net: Net,
    nodes: int | Iterable[Hashable] | nx.Graph,
    link: Net | None = None,
    shared: Sequence[str] = (),
    *,
    clocks: str | None = None,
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
    links = Definition() if link is None else definition_of(link).copy()
    if links.transitions and graph is not nodes:
        warn("A number or a list of nodes has no edges, so the links are left out. Give nodes as a NetworkX graph.")
    patch = definition_of(net).copy()
    rival_properties.name_effects_apart([patch, links])
    landscape = Landscape(patch, graph, links, checked_names(shared, "a shared place"))
    return net_from(landscape.definition(clocks))


def _checked_parts(parts: object) -> tuple[list[str], list[Definition]]:
    """The prefix of each part's names, and a copy of its definition."""
    nets = []
    if isinstance(parts, Mapping):
        nets = list(parts.values())
    elif isinstance(parts, Sequence):
        nets = list(parts)
    if not nets or not all(isinstance(net, Net) for net in nets):
        raise InputError("compose needs a list of nets, or a dictionary from name spaces to nets.")

    if isinstance(parts, Mapping):
        prefixes = [checked_name(space, "a name space") + "." for space in parts]
    else:
        prefixes = [""] * len(nets)
    return prefixes, [definition_of(net).copy() for net in nets]


def _checked_fusions(kind: str, fusions: object, known: list[str]) -> dict[str, str]:
    """From `{new name: [old names]}`, the new name for each old one."""
    if not isinstance(fusions, Mapping | None):
        raise InputError(f"Give the {kind}s to fuse as {{new name: [old names]}}, not {fusions!r}.")
    new_names: dict[str, str] = {}
    for new, olds in (fusions or {}).items():
        for old in checked_names(olds, f"a {kind}"):
            if old not in known:
                raise unknown(kind, old, known)
            merge(new_names, old, checked_name(new, f"a {kind}"), "new names for")
    return new_names


def _new_names(names: Iterable[str], prefix: str, fusions: Mapping[str, str]) -> dict[str, str]:
    return {name: fusions.get(prefix + name, prefix + name) for name in names}


def _parameters_with_rival_values(definitions: Sequence[Definition]) -> set[str]:
    values = defaultdict(set)
    for definition in definitions:
        for name, value in definition.parameters.items():
            values[name].add(value)
    return {name for name in values if len(values[name]) > 1}


def _warn_of_chance_fusions(place_names: list[str], transition_names: list[str]) -> None:
    """As of "b.c" in name space "a" with "c" in "a.b"."""
    counts = [*Counter(place_names).items(), *Counter(transition_names).items()]
    if twice := [name for name, count in counts if count > 1]:
        warn(f"Two name spaces both give the name {listed(twice)}, so those are fused. Rename a name space.")


def _separate_frailty_groups(parts: Sequence[Subnet]) -> None:
    """Parts draw their own frailties, unless they hold the same tokens."""
    filled_by_part = [set(map(part.new_name, part.definition.filled_places)) for part in parts]
    givers = Counter(place for filled in filled_by_part for place in filled)

    unused_group = 0.0
    with_own_tokens = []
    for part, filled in zip(parts, filled_by_part):
        if all(givers[place] == 1 for place in filled):
            with_own_tokens.append(part)
        else:  # it keeps its numbers
            unused_group = max(unused_group, number_groups_apart(part.definition, 0.0))
    for part in with_own_tokens:
        unused_group = number_groups_apart(part.definition, unused_group)
