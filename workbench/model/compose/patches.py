"""A net repeated over the nodes of a graph, and a net of links along its edges."""

from __future__ import annotations

import functools
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from workbench.common.errors import InputError, finite, listed, unknown, warn, whole
from workbench.common.text import label
from workbench.expressions.syntax import ONE, number
from workbench.model.checks.spelling import misspelt
from workbench.model.compose.kept_clocks import one_clock
from workbench.model.compose.parts import Subnet, add_part, keep_contacts, number_groups_apart
from workbench.model.edits.changes import change_place
from workbench.model.names import checked_name
from workbench.model.net.definition import Definition
from workbench.model.net.graphs import Graph
from workbench.model.net.rules import REACTION, TRANSITION, Rule

if TYPE_CHECKING:
    import networkx as nx

NEXT = "next."  # in a link, before a name at the end of the edge
WEIGHT = "weight"  # in a link, that of the edge

Replacements: TypeAlias = dict[str, list[str]]  # for each copy of a transition, those that stand for it


def graph_of(nodes: object) -> nx.Graph:
    import networkx as nx

    if isinstance(nodes, nx.Graph):
        return nodes
    if isinstance(nodes, numbers.Real):
        return nx.empty_graph(whole("The number of nodes", nodes))

    names = list(nodes) if isinstance(nodes, Iterable) else None
    if names is None or not all(isinstance(name, Hashable) and name is not None for name in names):
        raise InputError(f"nodes must be a number, a list of names or a NetworkX graph, not {str(nodes)[:60]}.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"nodes lists {listed(twice)} more than once. Each gets one patch; give distinct names for more.")
    if isinstance(nodes, Mapping) or getattr(nodes, "ndim", 1) > 1:
        warn("Only the keys or columns of nodes are read. For values of their own, give a graph with node attributes.")
    return nx.empty_graph(names)


class _Crossing(NamedTuple):
    """A move along an edge, or to or from a shared place, with its ends as the patch's net names them."""

    rule: Rule
    source: str
    target: str


class Landscape:
    """First every transition is copied. Then the copies that are really one transition are gathered."""

    def __init__(self, patch: Definition, graph: nx.Graph, link: Definition, shared: Sequence[str]) -> None:
        self.patch = patch
        self.graph = graph
        self.link = link
        self.shared = set(shared)

        self.node_names = {node: _node_name(node) for node in graph}
        if len(set(self.node_names.values())) < len(self.node_names) or graph.is_multigraph():
            raise InputError("The nodes need distinct names, and at most one edge from each to each.")
        for name in self.shared - patch.places.keys() - link.places.keys():
            raise unknown("place", name, patch.places)

        self.edges = list(graph.to_directed(as_view=True).edges)
        self.node_attributes = {name for _, attributes in graph.nodes.items() for name in attributes}
        self.parameters = (link.parameters.keys() - {WEIGHT}) | patch.parameters.keys()
        self.local_places = patch.places.keys() - self.shared

        # The names whose meaning differs from node to node, and from edge to edge.
        self.node_locals = self.local_places | (self.parameters & self.node_attributes)
        self.edge_locals = {*self.node_locals, *(NEXT + name for name in self.node_locals), WEIGHT}

    def definition(self, clocks: str | None) -> Definition:
        """`clocks` is the argument of `replicate`."""
        self._warn_of_unread_attributes()
        self._warn_of_places_on_links()

        landscape = Definition()
        patches = self._add_patches(landscape)
        self._add_links(landscape, patches)
        keep_contacts(landscape, patches.values())

        restarted = self._restarted_by_moves() if len(patches) > 1 or self.shared else []
        if restarted and clocks is None:
            warn(
                f"A token that moves between patches starts the clock of {listed(restarted)} again from age 0. That "
                "delays an event whose hazard rises with age, and hastens one whose hazard falls. Give clocks='keep' "
                "to carry its age along, or clocks='restart' if this is meant."
            )
        if clocks == "keep":
            self._gather(landscape, kept=restarted)
        else:
            self._forget_time_scales(landscape, restarted)
            self._gather(landscape, kept=[])
        return landscape

    def _at_node(self, name: str, node: Hashable) -> str:
        return f"{name}.{self.node_names[node]}"

    def _on_edge(self, name: str, start: Hashable, end: Hashable) -> str:
        return f"{name}.{self.node_names[start]}.{self.node_names[end]}"

    def _copies_at_nodes(self, name: str) -> list[str]:
        return [self._at_node(name, node) for node in self.node_names]

    def _add_patches(self, landscape: Definition) -> dict[Hashable, Subnet]:
        patches = {}
        unused_group = 0.0
        for node, attributes in self.graph.nodes.items():
            patch = self.patch.copy()
            for name in attributes.keys() & patch.places.keys():
                change_place(patch, name, {"tokens": attributes[name]})
            unused_group = number_groups_apart(patch, unused_group, self.shared)

            own_parameters = sorted(attributes.keys() & self.parameters)
            for name in own_parameters:
                what = f"Parameter {name!r} at node {self.node_names[node]}"
                patch.parameters[name] = finite(what, attributes[name])

            names = {name: self._at_node(name, node) for name in (*self.local_places, *own_parameters)}
            transition_names = {name: self._at_node(name, node) for name in patch.transitions}
            patches[node] = Subnet(patch, names, transition_names)
            add_part(landscape, patches[node], is_a_copy=True)
        return patches

    def _add_links(self, landscape: Definition, patches: Mapping[Hashable, Subnet]) -> None:
        for start, end in self.edges:
            here, there = patches[start], patches[end]
            link = self.link.copy()
            for name in link.parameters.keys() & here.new_names.keys() & self.parameters:
                link.parameters[name] = here.definition.parameters.get(name, link.parameters[name])

            names = {NEXT + name: there.new_name(name) for name in (*self.patch.places, *self.parameters)}
            names.update(here.new_names)
            transition_names = dict(here.new_transition_names)  # a link may restart those of its patch
            transition_names.update({name: self._on_edge(name, start, end) for name in link.transitions})

            weight = self.graph.edges[start, end].get(WEIGHT, link.parameters.get(WEIGHT, 1))
            weight = finite(f"The weight of the edge from {self.node_names[start]} to {self.node_names[end]}", weight)
            add_part(landscape, Subnet(link, names, transition_names), {WEIGHT: number(weight)}, is_a_copy=True)

    def _forget_time_scales(self, landscape: Definition, restarted: Sequence[str]) -> None:
        """The restart was chosen or has been told of, so `check` need not name it again."""
        for name in restarted:
            for copy in self._copies_at_nodes(name):
                landscape.transitions[copy] = replace(landscape.transitions[copy], time_scale=None)

    def _gather(self, landscape: Definition, kept: Sequence[str]) -> None:
        """Make one transition of the copies whose clocks are `kept`, and of those that read nothing local."""
        transitions = landscape.transitions
        replacements: Replacements = {}
        for name, rule in self.patch.transitions.items():
            copies = self._copies_at_nodes(name)
            if name in kept:
                self._refuse_what_cannot_be_kept(name, rule)
                transitions[name] = one_clock(name, [transitions.pop(copy) for copy in copies], landscape)
                replacements |= {copy: [name] for copy in copies}
            elif copies and _has_common_part(rule, self.node_locals):
                replacements |= _make_common(landscape, name, copies, rule, self.node_locals)

        for name, rule in self.link.transitions.items():
            copies = [self._on_edge(name, start, end) for start, end in self.edges]
            if copies and _has_common_part(rule, self.edge_locals):
                common_name = f"{name}.link" if name in self.patch.transitions else name
                replacements |= _make_common(landscape, common_name, copies, rule, self.edge_locals)

        for name, rule in transitions.items():
            if rule.restarts:
                restarts = {new for old in rule.restarts for new in replacements.get(old, [old])}
                transitions[name] = replace(rule, restarts=tuple(sorted(restarts)))

    def _refuse_what_cannot_be_kept(self, name: str, rule: Rule) -> None:
        if with_many_clocks := sorted(set(rule.route.sources) - self._sources_with_one_clock(rule)):
            raise InputError(
                f"The clock of {name!r} cannot be kept: a token in {listed(with_many_clocks)} has one for every patch. "
                "Give that place a transition of its own."
            )
        for other_name in rule.restarts:
            other = self.patch.transitions.get(other_name)
            if other is None or other.verb != REACTION:
                continue
            if other.age_matters() and not _has_common_part(other, self.node_locals):
                raise InputError(
                    f"The clock of {name!r} cannot be kept: it would restart {other_name!r} in every patch."
                )

    def _sources_with_one_clock(self, rule: Rule) -> set[str]:
        """A token in any other source, which is shared, has a clock for the copy in every patch."""
        return self.local_places.intersection(rule.route.sources).union(_common_sources(rule, self.node_locals))

    def _restarted_by_moves(self) -> list[str]:
        """The transitions whose clock a token loses by changing patch, where its age matters."""
        crossings = list(self._crossings())
        return [name for name, rule in self.patch.transitions.items() if self._loses_its_age(name, rule, crossings)]

    def _loses_its_age(self, name: str, rule: Rule, crossings: list[_Crossing]) -> bool:
        if rule.verb != TRANSITION or self.local_places.isdisjoint(rule.route.sources) or not rule.age_matters():
            return False
        sources = self._sources_with_one_clock(rule)
        for crossing in crossings:
            if crossing.rule is rule or name in crossing.rule.restarts:  # it would restart in one patch too
                continue
            runs_at_both_ends = crossing.source in sources and crossing.target in sources
            waits_to_resume = rule.memory == "resume" and crossing.target in self.local_places
            if runs_at_both_ends or waits_to_resume:
                return True
        return False

    def _crossings(self) -> Iterator[_Crossing]:
        rules = list(self.patch.transitions.values())
        if self.edges:
            rules += self.link.transitions.values()
        for rule in rules:
            for source, target in _moves(rule):
                own_source, own_target = self._name_in_patch(source), self._name_in_patch(target)
                is_along_edge = (source == own_source) != (target == own_target)
                local_ends = sum(end in self.local_places for end in (own_source, own_target))
                if local_ends == 1 or (local_ends == 2 and is_along_edge):
                    yield _Crossing(rule, own_source, own_target)

    def _name_in_patch(self, place: str) -> str:
        return place if place in self.patch.places else place.removeprefix(NEXT)

    def _warn_of_unread_attributes(self) -> None:
        known = {*self.patch.places, *self.parameters}
        for name in sorted(name for name in self.node_attributes - known if isinstance(name, str)):
            if meant := misspelt(name, known - self.node_attributes):
                warn(f"The nodes' attribute {name!r} names nothing, so it is ignored. Did you mean {meant!r}?")

        edge_attributes = {name for _, _, attributes in self.graph.edges(data=True) for name in attributes}
        if ignored := sorted((edge_attributes & self.link.parameters.keys()) - {WEIGHT}):
            warn(
                f"The edges' attribute {listed(ignored)} is ignored, so every link has the same value of it. Only "
                f"{WEIGHT!r} is read from an edge."
            )

    def _warn_of_places_on_links(self) -> None:
        entered: set[str | None] = set()
        left: set[str] = set()
        for rule in self.link.transitions.values():
            if self.edge_locals.isdisjoint(rule.names()):
                continue
            entered.update(place for place, _ in rule.gives)
            left.update(place for place, _ in rule.takes)
            for route in rule.routes:
                entered.update(target for _, target in route.moves())
                left.update(route.sources)

        links_own = {name for name in self.link.places if name.removeprefix(NEXT) not in self.patch.places}
        passed_through = sorted(name for name in links_own - self.shared if name in entered and name in left)
        if passed_through and len(self.edges) > 1:
            warn(
                f"The links' place {listed(passed_through)} exists once, so a token that enters it from one edge can "
                "leave by any other, and does so too soon. For a place in each patch, add it to the patch's net. If "
                "one is meant, list it in shared."
            )


def _node_name(node: Hashable) -> str:
    """The cell (2, 3) of a grid is "2_3"."""
    pieces = node if isinstance(node, tuple) else (node,)
    return checked_name("_".join(map(label, pieces)), "a node")


def _moves(rule: Rule) -> Iterator[tuple[str, str]]:
    """From place to place. A reaction that takes one token and gives one moves it."""
    for route in rule.routes:
        yield from ((source, target) for source, target in route.moves() if target is not None)
    if rule.verb == REACTION and not rule.offspring and len(rule.takes) == len(rule.gives) == 1:
        source, taken = rule.takes[0]
        target, given = rule.gives[0]
        if taken == 1 and given == ONE:
            yield source, target


def _common_sources(rule: Rule, local_names: set[str]) -> list[str]:
    """Those whose tokens it would treat alike at every node."""

    def is_common(source: str) -> bool:
        from_there = replace(rule, route=rule.route.only([source]))
        return local_names.isdisjoint(from_there.names())

    return [source for source in rule.route.sources if is_common(source)]


def _has_common_part(rule: Rule, local_names: set[str]) -> bool:
    if rule.verb != REACTION:
        return bool(_common_sources(rule, local_names))
    touches_a_place = bool(rule.takes or rule.gives or rule.partner)
    return touches_a_place and local_names.isdisjoint(rule.names())


def _make_common(
    landscape: Definition, name: str, copy_names: Sequence[str], original: Rule, local_names: set[str]
) -> Replacements:
    """Take from the copies what they have in common, as one transition of this name."""
    copies = [landscape.transitions.pop(copy_name) for copy_name in copy_names]
    common_sources = {source.removeprefix(NEXT) for source in _common_sources(original, local_names)}
    graphs = [copy.graph for copy in copies if copy.graph]
    landscape.transitions[name] = replace(
        copies[0],
        route=copies[0].route.only(common_sources),
        graph=functools.reduce(Graph.union, graphs) if graphs else None,
        restarts=tuple({other for copy in copies for other in copy.restarts}),
    )

    replacements = {}
    for copy_name, copy in zip(copy_names, copies):
        if own_sources := set(copy.route.sources) - common_sources:
            landscape.transitions[copy_name] = replace(copy, route=copy.route.only(own_sources))
            replacements[copy_name] = [name, copy_name]
        else:
            landscape.aliases[copy_name] = name
            replacements[copy_name] = [name]
    return replacements
