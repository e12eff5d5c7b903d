"""One transition in place of its copies in every patch, so that a token keeps its clock when it moves.

A clock runs on while its token moves among a transition's sources. So the sources are those of all the copies, and
whatever differs between patches is looked up by where the token is, as in `k.1 if self.at(larva.1) else 0`.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from workbench.common.errors import InputError
from workbench.expressions.syntax import ZERO, Node, joined, number
from workbench.model.net.net import Net
from workbench.model.net.rules import Partner, Route, Rule

Homes = Sequence[tuple[str, ...]]  # for each patch, the places that tell that a token is there


def one_clock(name: str, copies: Sequence[Rule], whole: Net) -> Rule:
    if len({copy.takes for copy in copies}) > 1:
        copies = [_taking_by_partner(name, copy, copies) for copy in copies]
    if len({copy.clock for copy in copies}) > 1:
        raise InputError(f"The clock of {name!r} cannot be kept: its origin differs between patches.")
    first, homes = copies[0], [copy.route.sources for copy in copies]
    individuals = {place for rule in (*whole._rules.values(), *copies) for place in rule.route.sources}

    def rate(option: str) -> Node:
        return _by_patch([getattr(copy, option) for copy in copies], homes, "self", individuals)

    def values(option: str) -> tuple[tuple[str, Node], ...]:
        tables = [dict(getattr(copy, option)) for copy in copies]
        return tuple((key, _by_patch([table[key] for table in tables], homes, "self")) for key in tables[0])

    return replace(
        first,
        route=_joined_routes([copy.route for copy in copies]),
        factor=rate("factor"),
        risk=rate("risk"),
        when=rate("when"),
        sets=values("sets"),
        offspring=values("offspring"),
        gives=_gives(copies, homes),
        partner=_partner(name, [copy.partner for copy in copies if copy.partner], homes),
        restarts=tuple({other for copy in copies for other in copy.restarts}),
    )


def _by_patch(versions: Sequence[Node], homes: Homes, who: str, individuals: Collection[str] = ()) -> Node:
    """One expression that has each patch's version for a token in that patch. What they share is written once."""
    first = versions[0]
    if all(version == first for version in versions):
        return first

    counted = [_places_counted(version) for version in versions]
    places = [place for group in counted for place in group]
    if all(counted) and len(set(places)) == len(places) and all(place in individuals for place in places):
        # Matched like this, a change of the count touches only the clocks in its own patch.
        return Node("count", (_same_patch(counted, homes),), tuple(places))

    if first.args and first.op not in ("count", "total"):
        branches = zip(*(version.args for version in versions))
        return first._replace(args=tuple(_by_patch(branch, homes, who, individuals) for branch in branches))
    return _looked_up(versions, homes, who)


def _looked_up(versions: Sequence[Node], homes: Homes, who: str) -> Node:
    places: dict[Node, list[str]] = {}
    for version, home in zip(versions, homes):
        places.setdefault(version, []).extend(home)
    cases = [
        Node("if", (Node(f"{who}.at", (), tuple(at)), value, ZERO)) for value, at in places.items() if value != ZERO
    ]
    return joined("+", cases)


def _places_counted(node: Node) -> tuple[str, ...]:
    if node.op == "name":
        return (node.value,)
    return node.value if node.op == "count" and not node.args else ()


def _same_patch(others: Homes, homes: Homes) -> Node:
    indices = [number(index) for index in range(len(homes))]
    return Node("==", (_looked_up(indices, others, "other"), _looked_up(indices, homes, "self")))


def _joined_routes(routes: Sequence[Route]) -> Route:
    ways = {source: choices for route in routes for source, choices in zip(*route)}
    return Route(tuple(ways), tuple(ways.values()))


def _gives(copies: Sequence[Rule], homes: Homes) -> tuple[tuple[str, Node], ...]:
    givers: dict[str, list[tuple[Node, tuple[str, ...]]]] = {}
    for copy, home in zip(copies, homes):
        for place, amount in copy.gives:
            givers.setdefault(place, []).append((amount, home))
    gives = {}
    for place, cases in givers.items():
        amounts, at = [amount for amount, _ in cases], [home for _, home in cases]
        gives[place] = _by_patch(amounts, at, "self") if len(cases) == len(copies) else _looked_up(amounts, at, "self")
    return tuple(sorted(gives.items()))


def _partner(name: str, partners: Sequence[Partner], homes: Homes) -> Partner | None:
    """It is drawn from the token's own patch."""
    if len(set(partners)) < 2:
        return partners[0] if partners else None
    route, pools = _joined_routes([one._route for one in partners]), [one._route.sources for one in partners]
    if len(route.sources) < sum(map(len, pools)):
        raise InputError(
            f"The clock of {name!r} cannot be kept: its partner may come from a shared place, and differs between "
            "patches. Give it a clock that counts from a property, such as clock='self.born'."
        )
    weight = _by_patch([one._weight for one in partners], pools, "other")
    return Partner(*route.arguments(), joined("*", [_same_patch(pools, homes), weight]))


def _taking_by_partner(name: str, copy: Rule, copies: Sequence[Rule]) -> Rule:
    """`takes` cannot look up the patch, but a partner that is removed can."""
    everywhere = tuple(entry for entry in copy.takes if all(entry in other.takes for other in copies))
    (place, count), *more = (entry for entry in copy.takes if entry not in everywhere)
    if more or count > 1 or copy.partner or place in dict(copy.gives):
        raise InputError(
            f"The clock of {name!r} cannot be kept: from its own patch it can take one token or have a partner, and no "
            "more. Give it a clock that counts from a property, such as clock='self.born'."
        )
    return replace(copy, takes=everywhere, partner=Partner(place, None))
