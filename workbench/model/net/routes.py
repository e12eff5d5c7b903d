"""Where a firing takes a token from, and where it may put it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from workbench.common.errors import InputError
from workbench.expressions.syntax import ONE, Node, added, parse
from workbench.model.names import checked_name, checked_names

# As a user writes them. A target of None removes the token.
Expression: TypeAlias = str | float
Places: TypeAlias = str | Sequence[str]
Target: TypeAlias = str | Mapping[str, Expression] | Mapping[str | None, Expression] | None

Outcomes: TypeAlias = tuple[tuple[str | None, Node], ...]  # each target, with its weight
Renaming: TypeAlias = Callable[[str], str]
Rewriting: TypeAlias = Callable[[Node], Node]


def same_name(name: str) -> str:
    return name


def same_expression(expression: Node) -> Node:
    return expression


class Route(NamedTuple):
    """The places where a token may be, and for each the outcomes of a firing there."""

    sources: tuple[str, ...] = ()
    targets: tuple[Outcomes, ...] = ()

    @classmethod
    def of(cls, source: object, target: object) -> Route:
        """From a user's arguments."""
        sources = checked_names(source, "a source")
        targets = target if isinstance(target, list | tuple) else [target] * len(sources)
        if not sources or len(set(sources)) < len(sources) or len(targets) != len(sources):
            raise InputError(
                f"Give distinct sources, and one target or a list with one for each, not {source!r} and {target!r}. "
                "For a random outcome, give {target: weight}."
            )
        return cls(sources, tuple(map(_checked_outcomes, targets)))

    @classmethod
    def of_branches(cls, branches: Mapping[str, Outcomes]) -> Route:
        return cls(tuple(branches), tuple(branches.values()))

    def branches(self) -> Iterator[tuple[str, Outcomes]]:
        """Each source, with its outcomes."""
        return zip(self.sources, self.targets)

    def moves(self) -> Iterator[tuple[str, str | None]]:
        """Each source, with each target that it can lead to."""
        return ((source, target) for source, outcomes in self.branches() for target, _ in outcomes)

    def weights(self) -> Iterator[Node]:
        return (weight for outcomes in self.targets for _, weight in outcomes)

    @property
    def can_repeat(self) -> bool:
        """A firing can leave the token in one of the sources."""
        return any(target in self.sources for _, target in self.moves())

    def rewritten(self, place: Renaming = same_name, expression: Rewriting = same_expression) -> Route:
        """Places that get one name become one source, or one outcome."""
        by_source: dict[str, list[Outcomes]] = {}
        for source, outcomes in self.branches():
            renamed = [(None if target is None else place(target), expression(weight)) for target, weight in outcomes]
            by_source.setdefault(place(source), []).append(_pooled(renamed))
        return Route.of_branches({source: _evenly_mixed(several) for source, several in by_source.items()})

    def only(self, sources: Iterable[str]) -> Route:
        wanted = set(sources)
        return Route.of_branches({source: outcomes for source, outcomes in self.branches() if source in wanted})

    def unordered(self) -> dict[str, dict[str | None, Node]]:
        """For comparing routes, whose meaning does not depend on the order in which they were written."""
        return {source: dict(outcomes) for source, outcomes in self.branches()}

    def arguments(self) -> tuple[str | list[str], Target | list[Target]]:
        """The source and target that `of` would take."""
        source = self.sources[0] if len(self.sources) == 1 else list(self.sources)
        targets = [_as_target(outcomes) for outcomes in self.targets]
        are_all_alike = len(set(self.targets)) == 1
        return source, targets[0] if are_all_alike else targets


NO_ROUTE = Route()


class Pairing(NamedTuple):
    """What a `Partner` says: the route of the second token, and the weight by which it is drawn."""

    route: Route
    weight: Node

    def rewritten(self, place: Renaming, expression: Rewriting) -> Pairing:
        return Pairing(self.route.rewritten(place, expression), expression(self.weight))

    def __repr__(self) -> str:
        source, target = self.route.arguments()
        return f"Partner({source!r}, {target!r}, {str(self.weight)!r})"


def _checked_outcomes(target: object) -> Outcomes:
    if not isinstance(target, Mapping) or not target:
        return ((_checked_target(target), ONE),)
    is_random = len(target) > 1
    return _pooled(
        (_checked_target(place), parse(weight, "The weight of a target") if is_random else ONE)
        for place, weight in target.items()
    )


def _checked_target(place: object) -> str | None:
    return None if place is None else checked_name(place, "a target")


def _as_target(outcomes: Outcomes) -> Target:
    weights: dict[str | None, Expression] = {target: str(weight) for target, weight in outcomes}
    return weights if len(weights) > 1 else next(iter(weights))


def _pooled(outcomes: Iterable[tuple[str | None, Node]]) -> Outcomes:
    """The weights of outcomes with one target add. A target with no rival has the weight 1."""
    weights: dict[str | None, list[Node]] = {}
    for target, weight in outcomes:
        weights.setdefault(target, []).append(weight)
    is_random = len(weights) > 1
    return tuple((target, added(parts) if is_random else ONE) for target, parts in weights.items())


def _evenly_mixed(of_each_source: list[Outcomes]) -> Outcomes:
    """The outcomes of sources that were made one. Each source's chances, weight / total, count equally."""
    first = of_each_source[0]
    if all(dict(outcomes) == dict(first) for outcomes in of_each_source):
        return first

    chances = []
    for outcomes in of_each_source:
        total = added([weight for _, weight in outcomes])
        for target, weight in outcomes:
            chances.append((target, weight if total == ONE else Node("/", (weight, total))))
    return _pooled(chances)
