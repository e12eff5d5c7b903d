"""A net with its names resolved to numbers: the one meaning that every sampler runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.expressions.formulas import SHARED, as_function
from workbench.expressions.syntax import Node
from workbench.model.net.markings import Marking
from workbench.model.net.rules import TRANSITION, Rule
from workbench.model.net.vocabulary import BORN, Tally, Vocabulary

NOWHERE = -1  # the source of a birth, the target of a removal, and the token of a firing that has none
MOST_TOKENS = 20_000_000  # that are followed one by one
Routes = dict[int, tuple[tuple[int, Node], ...]]  # from each source, the targets with their weights


class Step(NamedTuple):
    """A bound rule. It is enabled while `gate` and `guard` hold, and its hazard is multiplied by `shared * own`.

    `gate` and `shared` are the same for all tokens, so a change in them need not be worked out for each.
    """

    name: str
    rule: Rule
    routes: Routes
    by: tuple[int, ...]
    gate: Node
    guard: Node
    shared: Node
    own: Node
    clock: Node | None
    carries: tuple[int, int] | None  # a reaction that takes one token and gives one moves it
    takes: tuple[tuple[int, int], ...]  # net of what is given back
    gives: tuple[tuple[int, Node], ...]
    sets: tuple[tuple[bool, int, Node], ...]  # whether of the other token, the property, and its value
    offspring: tuple[tuple[int, Node], ...]
    partner: Routes
    weight: Node
    tally: int  # of the partners' weights, or -1 where all are alike
    restarts: tuple[int, ...]

    @property
    def rates(self) -> tuple[Node, ...]:
        return self.gate, self.guard, self.shared, self.own, *([self.clock] if self.clock else [])

    @property
    def fires_once(self) -> bool:
        """Its fixed or bounded time counts from a stated origin, so once it has fired it is never overdue."""
        return self.clock is not None and self.rule.hazard.outline.is_abrupt

    def expressions(self) -> Iterator[Node]:
        yield from (*self.rates, self.weight)
        yield from (value for _, value in (*self.gives, *self.offspring))
        yield from (value for _, _, value in self.sets)
        yield from (
            weight for routes in (self.routes, self.partner) for choices in routes.values() for _, weight in choices
        )

    def moves(self) -> Iterator[tuple[int, int]]:
        """Every source and target between which a firing can take a token."""
        yield from (
            (source, target)
            for routes in (self.routes, self.partner)
            for source, choices in routes.items()
            for target, _ in choices
        )
        yield from [self.carries] if self.carries else []
        yield from ((place, NOWHERE) for place, _ in self.takes)
        yield from ((NOWHERE, place) for place, _ in self.gives)


class Tokens(NamedTuple):
    """Those that are followed one by one, at time 0."""

    ids: Array
    places: Array
    elapsed: Array
    properties: Array  # a row for each token


@dataclass(frozen=True, eq=False)
class Blueprint:
    words: Vocabulary
    markings: tuple[Marking, ...]
    steps: tuple[Step, ...]
    assigned: tuple[tuple[int, Node, int | None], ...]
    stop: Node

    @cached_property
    def places(self) -> list[str]:
        return list(self.words.places)

    @cached_property
    def tallies(self) -> list[Tally]:
        return list(self.words.tallies)

    @cached_property
    def counts(self) -> Array:
        return np.array([marking.size for marking in self.markings], dtype=np.int64)

    @cached_property
    def defaults(self) -> Array:
        return np.array([self.words.default(name) for name in self.words.properties])

    @cached_property
    def tracked(self) -> Array:
        """The places whose tokens are told apart. The others are only counted, and may hold any number."""
        on_a_graph = any(step.by for step in self.steps)
        tracked = np.array([on_a_graph or not marking.is_plain for marking in self.markings] + [False])
        tracked[[place for tally in self.tallies for place in tally.places]] = True
        for step in self.steps:
            tracked[
                [
                    place
                    for routes in (step.routes, step.partner)
                    for s, choices in routes.items()
                    for place in (s, *(t for t, _ in choices))
                ]
            ] = True
            if step.offspring or (step.routes and len(self.defaults) > 1):
                tracked[[place for place, _ in step.gives]] = True
        pairs = [list(step.carries) for step in self.steps if step.carries]
        while loose := [place for pair in pairs if tracked[pair].any() for place in pair if not tracked[place]]:
            tracked[loose] = True
        return tracked[:-1]

    @cached_property
    def first_ids(self) -> Array:
        """The id of each place's first token, and lastly of the first to be born. Vast plain places take no ids."""
        return np.append(0, np.cumsum(self.counts * (self.tracked | (self.counts.sum() < 2**30))))

    @cached_property
    def independent(self) -> bool:
        """No token can affect another."""
        return all(
            step.rule.verb == TRANSITION
            and not (step.takes or step.gives or step.partner)
            and not any(node.has(*SHARED, "own count", "own total") for node in step.expressions())
            for step in self.steps
        )

    @cached_property
    def abrupt_steps(self) -> int:
        """How many have a fixed or bounded time. A token can pass through them all in one instant, with no cycle."""
        return sum(step.rule.hazard.outline.is_abrupt for step in self.steps)

    def outline(self) -> tuple[Any, ...]:
        """What two nets must share for a path of the one to be a path of the other."""
        verbs = [(step.name, step.rule.verb) for step in self.steps]
        return self.places, verbs, self.words.properties, self.words.texts, self.tracked.tolist()

    def with_rates_of(self, other: Blueprint) -> Blueprint:
        return replace(other, markings=self.markings, assigned=self.assigned)

    def tokens(self, key: int) -> Tokens:
        """The starting tokens of the run with this key."""
        tokens = self._placed
        if not self.assigned:
            return tokens
        tokens = tokens._replace(properties=tokens.properties.copy())
        scope, names = _StartingScope(self, tokens, np.random.default_rng([key, 1])), list(self.words.properties)
        for index, value, by in self.assigned:
            groups = tokens.ids if by is None else tokens.properties[:, by]
            known = np.flatnonzero(~np.isnan(groups))
            _, first, slot = np.unique(groups[known], return_index=True, return_inverse=True)
            with np.errstate(all="ignore"):
                values = np.broadcast_to(as_function(value)(scope, known[first], None), first.shape)
            if len(values) and np.isnan(values).all():
                raise InputError(f"The value assigned to {names[index]!r} is NaN. Check the parameters of its draws.")
            tokens.properties[:, index] = np.nan
            tokens.properties[known, index] = values[slot]
        return tokens

    def no_tokens(self) -> Tokens:
        return Tokens(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros((0, len(self.defaults))))

    @cached_property
    def _placed(self) -> Tokens:
        sizes = self.counts * self.tracked
        if sizes.sum() > 5 * MOST_TOKENS:
            raise InputError(
                f"The net starts with {sizes.sum():,} individual tokens, and the limit is {5 * MOST_TOKENS:,}. Use "
                "reactions on counts."
            )
        places, starts = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), np.cumsum(sizes) - sizes
        ids = (np.arange(len(places)) + np.repeat(self.first_ids[:-1] - starts, sizes)).astype(np.int32)
        elapsed, properties = np.zeros(len(places)), np.tile(self.defaults, (len(places), 1))
        for marking, start, size in zip(self.markings, starts, sizes):
            if not marking.is_plain:
                rows = slice(start, start + size)
                elapsed[rows], properties[rows, BORN] = marking.elapsed, 0.0 - marking.elapsed
                for name, cells in marking.table().items():
                    properties[rows, self.words.properties[name]] = (
                        cells.map(self.words.texts) if cells.dtype == object else cells
                    )
        return Tokens(ids, places, elapsed, properties)


class _StartingScope(NamedTuple):
    """All the starting tokens at once: `me` is an array of their rows."""

    plan: Blueprint
    tokens: Tokens
    random: np.random.Generator

    def look(self, leaf: Node, me: Array, other: None) -> Any:
        if leaf.op == "self":
            return self.tokens.properties[me, leaf.value]
        if leaf.op == "self.at":
            return 1.0 * (self.tokens.places[me] == leaf.value)
        return float(self.plan.counts[leaf.value]) if leaf.op == "place" else 0.0
