"""`product`: two nets over the same individuals."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from workbench.common.errors import InputError, listed, unknown
from workbench.expressions.syntax import Node
from workbench.hazards.families.exponential import Exponential
from workbench.model.compose.fusion import merge, merge_place
from workbench.model.compose.parts import Subnet, add_assignments, keep_contacts
from workbench.model.compose.rival_properties import name_effects_apart, warn_of_overwritten_properties
from workbench.model.edits.changes import change_place
from workbench.model.edits.replaced_tokens import warn_of_lost_ages, warn_of_lost_time
from workbench.model.names import checked_names
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net, definition_of, net_from
from workbench.model.net.routes import Pairing, Route
from workbench.model.net.rules import Rule

Pairs: TypeAlias = Mapping[str, list[str]]  # for a place of either net, the places of the product that it is split into


def product(
    first: Net, second: Net, tokens: Mapping[str, int | pd.DataFrame] | None = None, shared: Sequence[str] = ()
) -> Net:
    """Each individual is in a place of both nets, as in "calf.S". A move in one leaves the other's clocks running.

    tokens: the marking, by such names. Without it the first net's tokens all start in one place of the second: that
        which holds its tokens, or else its first. With it, a contact's nodes number the product's tokens.
    shared: places that are not states of an individual, such as food.

    Expressions may use either net's places, which count across the other's, or a pair's own name. A newborn enters
    the first place of the other net, unless `gives` names a pair.
    """
    if not (isinstance(first, Net) and isinstance(second, Net)):
        raise InputError("product needs two nets.")
    if not isinstance(tokens, Mapping | None):
        raise InputError(f"Give tokens as a dictionary from pairs of places to their tokens, not {str(tokens)[:60]}.")
    one, other = definition_of(first).copy(), definition_of(second).copy()
    name_effects_apart([one, other])
    grid = _Grid(one, other, checked_names(shared, "a shared place"))
    return net_from(grid.definition(tokens))


class _Grid:
    """The places of a product. Its rows are the places of the first net, and its columns those of the second."""

    def __init__(self, first: Definition, second: Definition, shared: Sequence[str]) -> None:
        self.first = first
        self.second = second
        self.shared = shared
        for name in set(shared) - first.places.keys() - second.places.keys():
            raise unknown("place", name, [*first.places, *second.places])

        self.rows = [name for name in first.places if name not in shared]
        self.columns = [name for name in second.places if name not in shared]
        in_both = [*(set(self.rows) & set(self.columns)), *(first.transitions.keys() & second.transitions.keys())]
        if in_both:
            raise InputError(
                f"Both nets have {listed(sorted(in_both))}. Rename it in one, or list a common place in shared."
            )
        if not self.rows or not self.columns:
            raise InputError("Each net of a product needs a place that is not shared.")

        self.pairs = {row: [f"{row}.{column}" for column in self.columns] for row in self.rows}
        self.pairs |= {column: [f"{row}.{column}" for row in self.rows] for column in self.columns}
        self.filled_columns = [name for name in self.columns if second.places[name].size]

    def definition(self, tokens: Mapping[str, object] | None) -> Definition:
        whole = Definition()
        for row in self.rows:
            for pair in self.pairs[row]:
                whole.add_place(pair)

        if tokens is None:
            self._refuse_unclear_start()
            whole.places |= self._first_nets_markings()
        else:
            for pair, given in tokens.items():
                if pair not in whole.places:
                    raise unknown("place", pair, whole.places)
                change_place(whole, pair, {"tokens": given})
            self._warn_of_lost_pasts(whole, self.first, self.rows)
        self._warn_of_lost_pasts(whole, self.second, self.columns)
        warn_of_overwritten_properties([self.first, self.second])

        self._add_net(whole, self.first)
        self._add_net(whole, self.second)
        if tokens is None:
            self._keep_contacts(whole)
        return whole

    @property
    def _starting_column(self) -> str:
        """Where the first net's tokens start, unless the user gives others."""
        return self.filled_columns[0] if self.filled_columns else self.columns[0]

    def _starting_pairs(self) -> dict[str, str]:
        return {row: f"{row}.{self._starting_column}" for row in self.rows}

    def _first_nets_markings(self) -> dict[str, Marking]:
        return {pair: self.first.places[row] for row, pair in self._starting_pairs().items()}

    def _refuse_unclear_start(self) -> None:
        start = self._starting_column
        markings = [self.first.places[row] for row in self.rows]
        second_says_more = len(self.filled_columns) > 1 or not self.second.places[start].is_plain
        first_is_empty = not any(marking.size for marking in markings)
        if self.filled_columns and (second_says_more or first_is_empty):
            pair = f"{self.rows[0]}.{start}"
            raise InputError(f"The two markings do not say who is in which pair. Give tokens, as in {{'{pair}': 10}}.")

        if not any(marking.has_elapsed for marking in markings):
            return
        for name, rule in self.second.transitions.items():
            counts_from_arrival = rule.clock is None and start in (rule.by or rule.route.sources)
            if counts_from_arrival and (rule.never is not None or not isinstance(rule.hazard, Exponential)):
                raise InputError(
                    f"The first net's tokens start part-way through a stay, which would age the clock of {name!r} too. "
                    "Say what it counts from, as with clock='0' or clock='self.born'."
                )

    def _warn_of_lost_pasts(self, whole: Definition, own: Definition, places: list[str]) -> None:
        """The tokens that `own` has in these places are not those of the product."""
        rules = [*self.first.transitions.values(), *self.second.transitions.values()]
        for place in places:
            old = own.places[place]
            for pair in self.pairs[place]:
                warn_of_lost_ages(pair, old, whole.places[pair], rules)
            if filled := [pair for pair in self.pairs[place] if whole.places[pair].size]:
                warn_of_lost_time(place, old, filled[0], whole.places[filled[0]], rules)

    def _add_net(self, whole: Definition, own: Definition) -> None:
        # To its own net a parameter stays a parameter, though the other may have a place of that name.
        pairs = {name: split for name, split in self.pairs.items() if name in own.places or name not in own.parameters}
        for name in self.shared:
            if name in own.places:
                merge_place(whole, name, own.places[name])
        for name, value in own.parameters.items():
            merge(whole.parameters, name, value, "values of parameter")
        add_assignments(whole, own, functools.partial(_expression_over_pairs, pairs=pairs))
        for name, rule in own.transitions.items():
            whole.transitions[name] = _rule_over_pairs(name, rule, pairs)

    def _keep_contacts(self, whole: Definition) -> None:
        keep_contacts(whole, [Subnet(self.first, self._starting_pairs(), {})])
        # The second net's individuals are the first's, in their order.
        second = Definition(places=self._first_nets_markings(), transitions=self.second.transitions)
        keep_contacts(whole, [Subnet(second, {}, {})])


def _split(place: str, pairs: Pairs) -> list[str]:
    """A shared place, or a pair's own name, stays as it is."""
    return pairs.get(place, [place])


def _expression_over_pairs(expression: Node, pairs: Pairs) -> Node:
    def widened(node: Node) -> Node:
        if node.op == "name" and node.value in pairs:
            return Node("count", (), tuple(pairs[node.value]))
        return node.with_places(lambda place: _split(place, pairs))

    return expression.mapped(widened)


def _route_over_pairs(route: Route, pairs: Pairs) -> Route:
    """A token keeps its place in the other net. From a shared place it enters the first."""
    sources, targets = [], []
    for source, outcomes in route.branches():
        for position, pair in enumerate(_split(source, pairs)):
            sources.append(pair)
            targets.append(tuple((_pair_at(position, target, pairs), weight) for target, weight in outcomes))
    return Route(tuple(sources), tuple(targets)).rewritten()


def _pair_at(position: int, target: str | None, pairs: Pairs) -> str | None:
    if target is None or target not in pairs:
        return target
    return pairs[target][position]


def _rule_over_pairs(name: str, rule: Rule, pairs: Pairs) -> Rule:
    if taken := [place for place, _ in rule.takes if place in pairs]:
        raise InputError(
            f"{name!r} takes from {listed(taken)}, which the product splits. Use a Partner, or list the place in "
            "shared."
        )
    rule = rule.rewritten(expression=functools.partial(_expression_over_pairs, pairs=pairs))
    partner = rule.partner
    rule = replace(
        rule,
        route=_route_over_pairs(rule.route, pairs),
        by=tuple(pair for place in rule.by for pair in _split(place, pairs)),
        gives=tuple((_split(place, pairs)[0], amount) for place, amount in rule.gives),
        partner=None if partner is None else Pairing(_route_over_pairs(partner.route, pairs), partner.weight),
    )
    return rule.rewritten()  # sorts the places, and adds up what is given in one
