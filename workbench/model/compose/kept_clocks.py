"""One transition in place of its copies in every patch, so that a token keeps its clock when it moves.

A clock runs on while its token moves among a transition's sources. So the sources are those of all the copies, and
whatever differs between patches is looked up by where the token is, as in `k.1 if self.at(larva.1) else 0`.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TypeAlias

from workbench.common.errors import InputError
from workbench.expressions.syntax import ONE, TALLIES, ZERO, Node, joined, number
from workbench.model.net.definition import Definition
from workbench.model.net.routes import Pairing, Route
from workbench.model.net.rules import NamedExpressions, Rule

PatchPlaces: TypeAlias = Sequence[tuple[str, ...]]  # for each patch, the places that tell that a token is there


def one_clock(name: str, copies: Sequence[Rule], whole: Definition) -> Rule:
    if len({copy.takes for copy in copies}) > 1:
        copies = [_taking_by_partner(name, copy, copies) for copy in copies]
    if len({copy.clock for copy in copies}) > 1:
        raise InputError(f"The clock of {name!r} cannot be kept: its origin differs between patches.")
    patches = [copy.route.sources for copy in copies]
    tracked = {place for rule in (*whole.transitions.values(), *copies) for place in rule.route.sources}

    return replace(
        copies[0],
        route=_joined_routes([copy.route for copy in copies]),
        factor=_by_patch([copy.factor for copy in copies], patches, "self", tracked),
        risk=_by_patch([copy.risk for copy in copies], patches, "self", tracked),
        speed=_by_patch([copy.speed for copy in copies], patches, "self", tracked),
        when=_by_patch([copy.when for copy in copies], patches, "self", tracked),
        sets=_values_by_patch([copy.sets for copy in copies], patches),
        offspring=_values_by_patch([copy.offspring for copy in copies], patches),
        gives=_gives_by_patch(copies, patches),
        partner=_partner_by_patch(name, [copy.partner for copy in copies if copy.partner], patches),
        restarts=tuple({other for copy in copies for other in copy.restarts}),
    )


def _by_patch(versions: Sequence[Node], patches: PatchPlaces, role: str, tracked: Collection[str] = ()) -> Node:
    """One expression that has each patch's version for a token in that patch. What they share is written once.

    `role` is "self" or "other". The tokens of the `tracked` places are already told apart.
    """
    first = versions[0]
    if all(version == first for version in versions):
        return first

    counted_by_patch = [_places_counted(version) for version in versions]
    counted = [place for places in counted_by_patch for place in places]
    each_counts_its_own = all(counted_by_patch) and len(set(counted)) == len(counted)
    if each_counts_its_own and all(place in tracked for place in counted):
        # Matched like this, a change of the count touches only the clocks in its own patch.
        return Node("count", (_in_same_patch(counted_by_patch, patches),), tuple(counted))

    if first.args and first.op not in TALLIES:
        versions_of_args = zip(*(version.args for version in versions))
        return first._replace(args=tuple(_by_patch(arg, patches, role, tracked) for arg in versions_of_args))
    return _looked_up(versions, patches, role)


def _looked_up(versions: Sequence[Node], patches: PatchPlaces, role: str) -> Node:
    """The sum over the versions of `version if role.at(its places) else 0`."""
    places_of: dict[Node, list[str]] = {}
    for version, places in zip(versions, patches):
        if version != ZERO:
            places_of.setdefault(version, []).extend(places)

    cases = []
    for version, its_places in places_of.items():
        is_there = Node(f"{role}.at", (), tuple(its_places))
        cases.append(Node("if", (is_there, version, ZERO)))
    return joined("+", cases)


def _places_counted(node: Node) -> tuple[str, ...]:
    """If it is a plain count. A parameter's name is returned too, and is in no set of places."""
    if node.op == "name":
        return (node.value,)
    if node.op == "count" and not node.args:
        return node.value
    return ()


def _in_same_patch(of_other: PatchPlaces, of_self: PatchPlaces) -> Node:
    """The number of `other`'s patch equals that of `self`'s."""
    numbers = [number(patch) for patch in range(len(of_self))]
    return Node("==", (_looked_up(numbers, of_other, "other"), _looked_up(numbers, of_self, "self")))


def _joined_routes(routes: Sequence[Route]) -> Route:
    return Route.of_branches({source: outcomes for route in routes for source, outcomes in route.branches()})


def _values_by_patch(versions: Sequence[NamedExpressions], patches: PatchPlaces) -> NamedExpressions:
    tables = [dict(version) for version in versions]
    return tuple((key, _by_patch([table[key] for table in tables], patches, "self")) for key in tables[0])


def _gives_by_patch(copies: Sequence[Rule], patches: PatchPlaces) -> NamedExpressions:
    amounts: dict[str, list[Node]] = {}
    givers: dict[str, list[tuple[str, ...]]] = {}
    for copy, patch in zip(copies, patches):
        for place, amount in copy.gives:
            amounts.setdefault(place, []).append(amount)
            givers.setdefault(place, []).append(patch)

    gives = []
    for place in sorted(amounts):
        if len(givers[place]) == len(patches):
            gives.append((place, _by_patch(amounts[place], patches, "self")))
        else:  # a token in any other patch gives none
            gives.append((place, _looked_up(amounts[place], givers[place], "self")))
    return tuple(gives)


def _partner_by_patch(name: str, partners: Sequence[Pairing], patches: PatchPlaces) -> Pairing | None:
    """It is drawn from the token's own patch."""
    if not partners:
        return None
    if len(set(partners)) == 1:
        return partners[0]

    route = _joined_routes([partner.route for partner in partners])
    sources_by_patch = [partner.route.sources for partner in partners]
    if len(route.sources) < sum(map(len, sources_by_patch)):
        raise InputError(
            f"The clock of {name!r} cannot be kept: its partner may come from a shared place, and differs between "
            "patches. Give it a clock that counts from a property, such as clock='self.born'."
        )
    weight = _by_patch([partner.weight for partner in partners], sources_by_patch, "other")
    return Pairing(route, joined("*", [_in_same_patch(sources_by_patch, patches), weight]))


def _taking_by_partner(name: str, copy: Rule, copies: Sequence[Rule]) -> Rule:
    """`takes` cannot look up the patch, but a partner that is removed can."""
    taken_by_all = tuple(entry for entry in copy.takes if all(entry in other.takes for other in copies))
    taken_locally = [entry for entry in copy.takes if entry not in taken_by_all]
    place, count = taken_locally[0]
    if len(taken_locally) > 1 or count > 1 or copy.partner or place in dict(copy.gives):
        raise InputError(
            f"The clock of {name!r} cannot be kept: from its own patch it can take one token or have a partner, and no "
            "more. Give it a clock that counts from a property, such as clock='self.born'."
        )
    return replace(copy, takes=taken_by_all, partner=Pairing(Route.of(place, None), ONE))
