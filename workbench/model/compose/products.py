"""`product`: two nets over the same individuals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.common.errors import InputError, listed, unknown
from workbench.expressions.syntax import Node
from workbench.hazards.families.exponential import Exponential
from workbench.model.compose.fusion import merge, merge_place
from workbench.model.compose.parts import Part, keep_contacts, warn_of_overwritten_properties
from workbench.model.fitted.replaced_tokens import warn_of_lost_ages, warn_of_lost_time
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net
from workbench.model.net.rules import Partner, Route, Rule, checked_names


def product(first: Net, second: Net, tokens: Mapping[str, Any] | None = None, shared: Sequence[str] = ()) -> Net:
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
    apart, whole = checked_names(shared, "a shared place"), Net()
    for name in set(apart) - first._places.keys() - second._places.keys():
        raise unknown("place", name, [*first._places, *second._places])
    rows, columns = ([name for name in net._places if name not in apart] for net in (first, second))
    if both := [*(set(rows) & set(columns)), *(first._rules.keys() & second._rules.keys())]:
        raise InputError(f"Both nets have {listed(sorted(both))}. Rename it in one, or list a common place in shared.")
    if not rows or not columns:
        raise InputError("Each net of a product needs a place that is not shared.")
    pairs = {a: [f"{a}.{b}" for b in columns] for a in rows} | {b: [f"{a}.{b}" for a in rows] for b in columns}
    for name in (name for row in rows for name in pairs[row]):
        whole.place(name)
    whole._places |= _markings(first, second, rows, columns) if tokens is None else {}
    for name, given in (tokens or {}).items():
        if name not in whole._places:
            raise unknown("place", name, whole._places)
        whole.change(name, tokens=given)
    replaced = {name: first._places[name] for name in rows if tokens is not None}
    replaced |= {name: second._places[name] for name in columns}
    _warn_of_lost_pasts(whole, replaced, pairs, [*first._rules.values(), *second._rules.values()])
    warn_of_overwritten_properties([first, second])
    for net in (first, second):
        # To its own net a parameter stays a parameter, though the other may have a place of that name.
        seen = {name: places for name, places in pairs.items() if name in net._places or name not in net.parameters}
        for name in (name for name in apart if name in net._places):
            merge_place(whole, name, net._places[name])
        for name, value in net.parameters.items():
            merge(whole.parameters, name, value, "values of parameter")
        for name, (expression, by) in net._assigned.items():
            merge(whole._assigned, name, (_across(expression, seen), by), "assignments of")
        whole._rules |= {name: _lifted(name, rule, seen) for name, rule in net._rules.items()}
    if tokens is not None:
        return whole
    start = next((name for name in columns if second._places[name].size), columns[0])
    keep_contacts(whole, [Part(first, {name: f"{name}.{start}" for name in rows}, {})])
    # The second net's individuals are the first's, in their order.
    individuals = Net()
    individuals._places, individuals._rules = {f"{name}.{start}": first._places[name] for name in rows}, second._rules
    keep_contacts(whole, [Part(individuals, {}, {})])
    return whole


def _markings(first: Net, second: Net, rows: list[str], columns: list[str]) -> dict[str, Marking]:
    held = [name for name in columns if second._places[name].size]
    if (
        len(held) > 1
        or any(not second._places[name].is_plain for name in held)
        or (held and not any(first._places[name].size for name in rows))
    ):
        raise InputError(
            f"The two markings do not say who is in which pair. Give tokens, as in {{'{rows[0]}.{held[0]}': 10}}."
        )
    start, aged = (held or columns)[0], any(np.any(first._places[name].elapsed) for name in rows)
    for name, rule in second._rules.items() if aged else ():
        if start in (rule.by or rule.route.sources) and not (rule.clock or isinstance(rule.hazard, Exponential)):
            raise InputError(
                f"The first net's tokens start part-way through a stay, which would age the clock of {name!r} too. "
                "Say what it counts from, as with clock='0' or clock='self.born'."
            )
    return {f"{name}.{start}": first._places[name] for name in rows}


def _warn_of_lost_pasts(
    whole: Net, replaced: Mapping[str, Marking], pairs: Mapping[str, list[str]], rules: list[Rule]
) -> None:
    for name, old in replaced.items():
        for pair in pairs[name]:
            warn_of_lost_ages(pair, old, whole._places[pair], rules)
        if held := [pair for pair in pairs[name] if whole._places[pair].size]:
            warn_of_lost_time(name, old, held[0], whole._places[held[0]], rules)


def _across(expression: Node, pairs: Mapping[str, list[str]]) -> Node:
    def widened(node: Node) -> Node:
        if node.op == "name" and node.value in pairs:
            return Node("count", (), tuple(pairs[node.value]))
        if isinstance(node.value, tuple):
            return node._replace(
                value=tuple(dict.fromkeys(pair for name in node.value for pair in pairs.get(name, [name])))
            )
        return node

    return expression.mapped(widened)


def _lifted(name: str, rule: Rule, pairs: Mapping[str, list[str]]) -> Rule:
    def lifted(route: Route) -> Route:
        sources, targets = [], []
        for source, choices in zip(*route):
            for index, pair in enumerate(pairs.get(source, [source])):
                sources.append(pair)
                targets.append(
                    tuple(
                        (pairs[to][index * (source in pairs)] if to and to in pairs else to, weight)
                        for to, weight in choices
                    )
                )
        return Route(tuple(sources), tuple(targets)).rewritten(str, lambda weight: weight)

    if taken := [place for place, _ in rule.takes if place in pairs]:
        raise InputError(
            f"{name!r} takes from {listed(taken)}, which the product splits. Use a Partner, or list the place in "
            "shared."
        )
    rule = rule.rewritten(str, lambda expression: _across(expression, pairs), str)
    return replace(
        rule,
        route=lifted(rule.route),
        by=tuple(sorted(pair for place in rule.by for pair in pairs.get(place, [place]))),
        gives=tuple((pairs.get(place, [place])[0], amount) for place, amount in rule.gives),
        partner=rule.partner and Partner(*lifted(rule.partner._route).arguments(), rule.partner._weight),
    ).rewritten(str, lambda expression: expression, str)
