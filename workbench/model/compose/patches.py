"""A net repeated over the nodes of a graph, and a net of links along its edges."""

from __future__ import annotations

import functools
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from workbench.common.errors import InputError, finite, listed, unknown, warn, whole
from workbench.common.text import label
from workbench.expressions.syntax import ONE, number
from workbench.model.checks.spelling import misspelt
from workbench.model.compose.kept_clocks import one_clock
from workbench.model.compose.parts import Part, add_part, keep_contacts, number_groups_apart
from workbench.model.net.graphs import Graph
from workbench.model.net.net import Net
from workbench.model.net.rules import REACTION, TRANSITION, Rule, age_matters, checked_name

if TYPE_CHECKING:
    import networkx as nx

NEXT, WEIGHT = "next.", "weight"


def graph_of(nodes: object) -> nx.Graph:
    import networkx as nx

    if isinstance(nodes, nx.Graph):
        return nodes
    if isinstance(nodes, numbers.Real):
        return nx.empty_graph(whole("The number of nodes", nodes))
    names = list(nodes) if isinstance(nodes, Iterable) else [None]
    if not all(isinstance(name, Hashable) and name is not None for name in names):
        raise InputError(f"nodes must be a number, a list of names or a NetworkX graph, not {str(nodes)[:60]}.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"nodes lists {listed(twice)} more than once. Each gets one patch; give distinct names for more.")
    if isinstance(nodes, Mapping) or getattr(nodes, "ndim", 1) > 1:
        warn("Only the keys or columns of nodes are read. For values of their own, give a graph with node attributes.")
    return nx.empty_graph(names)


class Landscape:
    """First every transition is copied. Then the copies that are really one transition are gathered."""

    def __init__(self, net: Net, graph: nx.Graph, link: Net, shared: Sequence[str]) -> None:
        self.net, self.graph, self.link, self.shared = net, graph, link, set(shared)
        self.titles = {
            node: checked_name("_".join(map(label, node)) if isinstance(node, tuple) else label(node), "a node")
            for node in graph
        }
        if len(set(self.titles.values())) < len(self.titles) or graph.is_multigraph():
            raise InputError("The nodes need distinct names, and at most one edge from each to each.")
        for name in self.shared - net._places.keys() - link._places.keys():
            raise unknown("place", name, net._places)

        self.edges = list(graph.to_directed(as_view=True).edges)
        self.attributes = {name for _, given in graph.nodes.items() for name in given}
        self.parameters = (link.parameters.keys() - {WEIGHT}) | net.parameters.keys()
        self.local_places = net._places.keys() - self.shared
        self.local = self.local_places | (self.parameters & self.attributes)  # what differs from node to node
        self.on_edges = {*self.local, *(NEXT + name for name in self.local), WEIGHT}

    def as_net(self, clocks: str | None) -> Net:
        self._warn_of_unread_attributes()
        self._warn_of_places_on_links()
        whole = Net()
        patches = self._add_patches(whole)
        self._add_links(whole, patches)
        keep_contacts(whole, patches.values())

        restarted = self._restarted_by_moves() if len(patches) > 1 or self.shared else []
        if restarted and clocks is None:
            warn(
                f"A token that moves between patches starts the clock of {listed(restarted)} again from age 0. That "
                "delays an event whose hazard rises with age, and hastens one whose hazard falls. Give clocks='keep' "
                "to carry its age along, or clocks='restart' if this is meant."
            )
        if clocks != "keep":  # the restart was chosen or has been told of, so `check` need not name it again
            for copy in (f"{name}.{title}" for name in restarted for title in self.titles.values()):
                whole._rules[copy] = replace(whole._rules[copy], time_scale=None)
        self._gather(whole, restarted if clocks == "keep" else [])
        return whole

    def _add_patches(self, whole: Net) -> dict[Hashable, Part]:
        patches, free_group = {}, 0.0
        for node, given in self.graph.nodes.items():
            net, title = self.net.copy(), self.titles[node]
            for name in given.keys() & net._places.keys():
                net.change(name, tokens=given[name])
            free_group = number_groups_apart(net, free_group, self.shared)
            own = sorted(given.keys() & self.parameters)
            net.parameters |= {name: finite(f"Parameter {name!r} at node {title}", given[name]) for name in own}
            names = {name: f"{name}.{title}" for name in (*self.local_places, *own)}
            patches[node] = Part(net, names, {name: f"{name}.{title}" for name in net._rules})
            add_part(whole, patches[node], is_a_copy=True)
        return patches

    def _add_links(self, whole: Net, patches: Mapping[Hashable, Part]) -> None:
        for start, end in self.edges:
            here, there = patches[start], patches[end]
            names = {NEXT + name: there.names.get(name, name) for name in (*self.net._places, *self.parameters)}
            rules = {name: self._link_name(name, start, end) for name in self.link._rules}
            link = self.link.copy()
            for name in link.parameters.keys() & here.names.keys() & self.parameters:
                link.parameters[name] = here.net.parameters.get(name, link.parameters[name])

            weight = self.graph.edges[start, end].get(WEIGHT, link.parameters.get(WEIGHT, 1))
            weight = finite(f"The weight of the edge from {self.titles[start]} to {self.titles[end]}", weight)
            add_part(
                whole,
                Part(link, {**names, **here.names}, {**here.rules, **rules}),
                {WEIGHT: number(weight)},
                is_a_copy=True,
            )

    def _link_name(self, name: str, start: Hashable, end: Hashable) -> str:
        return f"{name}.{self.titles[start]}.{self.titles[end]}"

    def _gather(self, whole: Net, kept: Sequence[str]) -> None:
        successors: dict[str, list[str]] = {}
        for name, rule in self.net._rules.items():
            copies = [f"{name}.{title}" for title in self.titles.values()]
            if name in kept:
                self._refuse_what_cannot_be_kept(name, rule)
                whole._rules[name] = one_clock(name, [whole._rules.pop(copy) for copy in copies], whole)
                successors |= {copy: [name] for copy in copies}
            elif copies and _has_common_part(rule, self.local):
                successors |= _make_common(whole, name, copies, rule, self.local)

        for name, rule in self.link._rules.items():
            copies = [self._link_name(name, *edge) for edge in self.edges]
            if copies and _has_common_part(rule, self.on_edges):
                title = f"{name}.link" if name in self.net._rules else name
                successors |= _make_common(whole, title, copies, rule, self.on_edges)

        for name, rule in whole._rules.items():
            if rule.restarts:
                restarts = {new for old in rule.restarts for new in successors.get(old, [old])}
                whole._rules[name] = replace(rule, restarts=tuple(sorted(restarts)))

    def _refuse_what_cannot_be_kept(self, name: str, rule: Rule) -> None:
        if repeated := sorted(set(rule.route.sources) - self.local_places - set(_common_sources(rule, self.local))):
            raise InputError(
                f"The clock of {name!r} cannot be kept: a token in {listed(repeated)} has one for every patch. Give "
                "that place a transition of its own."
            )
        others = {other: self.net._rules[other] for other in rule.restarts if other in self.net._rules}
        for other, restarted in others.items():
            if restarted.verb == REACTION and age_matters(restarted) and not _has_common_part(restarted, self.local):
                raise InputError(f"The clock of {name!r} cannot be kept: it would restart {other!r} in every patch.")

    def _restarted_by_moves(self) -> list[str]:
        """The transitions whose clock a token loses by changing patch, where its age matters."""
        crossings, restarted = list(self._crossings()), []
        for name, rule in self.net._rules.items():
            if rule.verb != TRANSITION or self.local_places.isdisjoint(rule.route.sources) or not age_matters(rule):
                continue
            sources = self.local_places.intersection(rule.route.sources).union(_common_sources(rule, self.local))
            for mover, source, target in crossings:
                runs_at_both_ends = {source, target} <= sources
                waits_to_resume = rule.memory == "resume" and target in self.local_places
                if (runs_at_both_ends or waits_to_resume) and mover is not rule and name not in mover.restarts:
                    restarted.append(name)
                    break
        return restarted

    def _crossings(self) -> Iterator[tuple[Rule, str, str]]:
        """Each move along an edge, or to or from a shared place, with its ends as the patch's net names them."""
        for rule in (*self.net._rules.values(), *(self.link._rules.values() if self.edges else ())):
            for source, target in _moves(rule):
                ends = [end if end in self.net._places else end.removeprefix(NEXT) for end in (source, target)]
                along_edge = (source != ends[0]) != (target != ends[1])
                local_ends = sum(end in self.local_places for end in ends)
                if local_ends == 1 or (local_ends == 2 and along_edge):
                    yield rule, ends[0], ends[1]

    def _warn_of_unread_attributes(self) -> None:
        known = {*self.net._places, *self.parameters}
        for name in sorted(name for name in self.attributes - known if isinstance(name, str)):
            if meant := misspelt(name, known - self.attributes):
                warn(f"The nodes' attribute {name!r} names nothing, so it is ignored. Did you mean {meant!r}?")
        on_edges = {name for _, _, given in self.graph.edges(data=True) for name in given}
        if ignored := sorted(on_edges & self.link.parameters.keys() - {WEIGHT}):
            warn(
                f"The edges' attribute {listed(ignored)} is ignored, so every link has the same value of it. Only "
                f"{WEIGHT!r} is read from an edge."
            )

    def _warn_of_places_on_links(self) -> None:
        own = {name for name in self.link._places if name.removeprefix(NEXT) not in self.net._places} - self.shared
        entered, left = set[str | None](), set[str]()
        for rule in self.link._rules.values():
            if not self.on_edges.isdisjoint(rule.names()):
                entered |= {*dict(rule.gives), *(target for route in rule.routes for _, target in route.moves())}
                left |= {*dict(rule.takes), *(source for route in rule.routes for source in route.sources)}
        if len(self.edges) > 1 and (passed := sorted(name for name in own & left if name in entered)):
            warn(
                f"The links' place {listed(passed)} exists once, so a token that enters it from one edge can leave by "
                "any other, and does so too soon. For a place in each patch, add it to the patch's net. If one is "
                "meant, list it in shared."
            )


def _moves(rule: Rule) -> Iterator[tuple[str, str]]:
    """From place to place. A reaction that takes one token and gives one moves it."""
    yield from ((source, target) for route in rule.routes for source, target in route.moves() if target)
    takes, gives = dict(rule.takes), dict(rule.gives)
    if rule.verb == REACTION and not rule.offspring and [*takes.values()] == [1] and [*gives.values()] == [ONE]:
        yield next(iter(takes)), next(iter(gives))


def _common_sources(rule: Rule, local: set[str]) -> list[str]:
    """Those whose tokens it would treat alike at every node."""
    return [
        source
        for source in rule.route.sources
        if local.isdisjoint(replace(rule, route=rule.route.only([source])).names())
    ]


def _has_common_part(rule: Rule, local: set[str]) -> bool:
    if rule.verb != REACTION:
        return bool(_common_sources(rule, local))
    return bool(rule.takes or rule.gives or rule.partner) and local.isdisjoint(rule.names())


def _make_common(whole: Net, name: str, copies: Sequence[str], rule: Rule, local: set[str]) -> dict[str, list[str]]:
    """Take from the copies what they have in common, as one transition. Returns what stands for each copy."""
    rules = [whole._rules.pop(copy) for copy in copies]
    sources = {source.removeprefix(NEXT) for source in _common_sources(rule, local)}
    graphs = [one.graph for one in rules if one.graph]
    whole._rules[name] = replace(
        rules[0],
        route=rules[0].route.only(sources),
        graph=functools.reduce(Graph.union, graphs) if graphs else None,
        restarts=tuple({other for one in rules for other in one.restarts}),
    )
    for copy, one in zip(copies, rules):
        if rest := set(one.route.sources) - sources:
            whole._rules[copy] = replace(one, route=one.route.only(rest))
        else:
            whole._copies[copy] = name
    return {copy: [name, copy] if copy in whole._rules else [name] for copy in copies}
