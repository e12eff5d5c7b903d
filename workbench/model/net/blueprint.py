"""A net with its names resolved to numbers: the one meaning that every sampler runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.common.errors import InputError
from workbench.expressions.formulas import TALLIED, Value, as_function, properties_read, values_of
from workbench.expressions.syntax import Node
from workbench.model.net.group_effects import BoundGrouping, distinct_rows
from workbench.model.net.markings import Marking
from workbench.model.net.rules import TRANSITION, Rule
from workbench.model.net.vocabulary import BORN, Tally, Vocabulary

NOWHERE = -1  # the source of a birth, the target of a removal, and the token of a firing that has none
NO_TALLY = -1
MOST_TOKENS = 20_000_000  # that are followed one by one, where the user states no limit
MOST_STARTING_TOKENS = 5 * MOST_TOKENS
MOST_IDS = 2**30  # of the starting tokens; it leaves room in 32 bits for those born later
ASSIGNMENT_STREAM = 1  # which of a run's streams of random numbers gives the starting values

Routes: TypeAlias = dict[int, tuple[tuple[int, Node], ...]]  # from each source, the targets with their weights
Move: TypeAlias = tuple[int, int]  # a source and a target


def moves_along(routes: Routes) -> list[Move]:
    return [(source, target) for source, outcomes in routes.items() for target, _ in outcomes]


def reachable(places: Iterable[int], moves: Iterable[Move]) -> set[int]:
    """These places, and all to which a living token can go from them by any number of the moves."""
    targets = defaultdict(set)
    for source, target in moves:
        if NOWHERE not in (source, target):
            targets[source].add(target)

    reached = set(places)
    unexplored = list(reached)
    while unexplored:
        further = targets[unexplored.pop()] - reached
        reached |= further
        unexplored += further
    return reached


class Step(NamedTuple):
    """A bound rule. It is enabled while `gate` and `guard` hold, and its hazard is multiplied by `shared * own`.

    `gate` and `shared` are the same for all tokens, so a change in them need not be worked out for each.
    """

    name: str
    rule: Rule
    routes: Routes
    by: tuple[int, ...]  # the places of a contact's senders
    gate: Node
    guard: Node
    shared: Node
    own: Node
    clock: Node | None  # the time from which age counts, if it is stated
    carries: Move | None  # a reaction that takes one token and gives one moves it
    takes: tuple[tuple[int, int], ...]  # each place and its number, net of what is given back
    gives: tuple[tuple[int, Node], ...]
    sets: tuple[tuple[bool, int, Node], ...]  # whether of the other token, the property, and its value
    offspring: tuple[tuple[int, Node], ...]  # each property and its value
    partner: Routes
    weight: Node  # by which a partner is drawn
    tally: int  # of the partners' weights, or NO_TALLY where all are alike
    restarts: tuple[int, ...]  # the numbers of other steps
    speed: Node
    stratum: Node | None  # a position among the rule's hazards, or NaN for a token that has none
    never: Node | None
    date: Node

    @property
    def rates(self) -> tuple[Node, ...]:
        """The expressions that decide when it fires."""
        rates = (self.gate, self.guard, self.shared, self.own, self.speed, self.date)
        return *rates, *(rate for rate in (self.clock, self.stratum, self.never) if rate is not None)

    @property
    def fires_once(self) -> bool:
        """Its fixed or bounded time counts from a stated origin, so once it has fired it is never overdue."""
        return self.clock is not None and any(hazard.outline.is_abrupt for hazard in self.rule.hazards)

    @property
    def properties_set(self) -> set[int]:
        """Of its own token or of its partner."""
        return {number for _, number, _ in self.sets}

    @property
    def places_given(self) -> set[int]:
        return {place for place, _ in self.gives}

    def writes(self) -> list[tuple[int, Node]]:
        """Each property that `sets` or `offspring` writes, with its value."""
        return [*((number, value) for _, number, value in self.sets), *self.offspring]

    def expressions(self) -> Iterator[Node]:
        yield from self.rates
        yield self.weight
        yield from (value for _, value in (*self.gives, *self.offspring))
        yield from (value for _, _, value in self.sets)
        for outcomes in (*self.routes.values(), *self.partner.values()):
            yield from (weight for _, weight in outcomes)

    def moves(self) -> Iterator[Move]:
        """Every source and target between which a firing can take a token."""
        yield from moves_along(self.routes)
        yield from moves_along(self.partner)
        if self.carries:
            yield self.carries
        yield from ((place, NOWHERE) for place, _ in self.takes)
        yield from ((NOWHERE, place) for place, _ in self.gives)


def moves_of(steps: Iterable[Step]) -> list[Move]:
    return [move for step in steps for move in step.moves()]


class StartingValue(NamedTuple):
    """A bound assignment. `column` and `by` are the numbers of properties."""

    column: int
    value: Node
    by: int | None


class Tokens(NamedTuple):
    """Those that are followed one by one, at time 0."""

    ids: Array
    places: Array
    elapsed: Array
    properties: Array  # a row for each token


class NetOutline(NamedTuple):
    """What two nets must share for a path of the one to be a path of the other."""

    places: list[str]
    verbs: list[tuple[str, str]]  # each transition's name and verb
    properties: dict[str, int]
    texts: dict[str, int]
    tracked: list[bool]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A place is known by its position in `markings`, and a transition by its position in `steps`."""

    words: Vocabulary
    markings: tuple[Marking, ...]
    steps: tuple[Step, ...]
    assigned: tuple[StartingValue, ...]
    stop: Node
    groupings: tuple[BoundGrouping, ...] = ()

    @cached_property
    def places(self) -> list[str]:
        return list(self.words.places)

    @cached_property
    def property_names(self) -> list[str]:
        return list(self.words.properties)

    @cached_property
    def tallies(self) -> list[Tally]:
        return list(self.words.tallies)

    @cached_property
    def counts(self) -> Array:
        """Of each place's tokens, at time 0."""
        return np.array([marking.size for marking in self.markings], dtype=np.int64)

    @cached_property
    def defaults(self) -> Array:
        """Of each property, for a token that is given none."""
        return np.array([self.words.default(name) for name in self.words.properties])

    @cached_property
    def moves(self) -> list[Move]:
        return moves_of(self.steps)

    @cached_property
    def properties_set(self) -> set[int]:
        """Those that can change during a token's life."""
        return {number for step in self.steps for number in step.properties_set}

    @cached_property
    def tracked(self) -> Array:
        """The places whose tokens are told apart. The others are only counted, and may hold any number."""
        if any(step.by for step in self.steps):  # any starting token may be a node of a contact's graph
            return np.ones(len(self.markings), dtype=bool)

        places = {place for place, marking in enumerate(self.markings) if not marking.is_plain}
        for tally in self.tallies:
            places.update(tally.places)
        have_properties = len(self.words.properties) > 1  # beside `born`
        for step in self.steps:
            for move in (*moves_along(step.routes), *moves_along(step.partner)):
                places.update(move)
            if step.offspring or (step.routes and have_properties):  # the newborn are given properties, or inherit them
                places |= step.places_given

        # A token that a reaction carries is told apart at both ends, or at neither.
        carried = [step.carries for step in self.steps if step.carries]
        places = reachable(places, [*carried, *((target, source) for source, target in carried)])
        return np.array([place in places for place in range(len(self.markings))])

    @cached_property
    def first_ids(self) -> Array:
        """The id of each place's first token, and lastly of the first to be born. Vast plain places take no ids."""
        numbered = self.counts if self.counts.sum() < MOST_IDS else self.counts * self.tracked
        return np.append(0, np.cumsum(numbered))

    @cached_property
    def independent(self) -> bool:
        """No token can affect another."""
        return all(map(_concerns_one_token, self.steps))

    @cached_property
    def abrupt_steps(self) -> int:
        """How many have a fixed or bounded time. A token can pass through them all in one instant, with no cycle."""
        return sum(any(hazard.outline.is_abrupt for hazard in step.rule.hazards) for step in self.steps)

    def place_names(self, places: Iterable[int]) -> list[str]:
        """In alphabetical order."""
        return sorted(self.places[place] for place in places)

    def tallies_read(self, expressions: Iterable[Node]) -> list[Tally]:
        return [self.tallies[number] for number in values_of(TALLIED, expressions)]

    def origins(self, places: Iterable[int]) -> set[int]:
        """From where else a token can come straight into these places. NOWHERE stands for birth."""
        inside = set(places)
        return {source for source, target in self.moves if target in inside} - inside

    def outline(self) -> NetOutline:
        verbs = [(step.name, step.rule.verb) for step in self.steps]
        return NetOutline(self.places, verbs, self.words.properties, self.words.texts, self.tracked.tolist())

    def with_rates_of(self, other: Blueprint) -> Blueprint:
        return replace(other, markings=self.markings, assigned=self.assigned, groupings=self.groupings)

    @cached_property
    def starts_alike(self) -> bool:
        """Every run starts with the same tokens."""
        if self.assigned or any(bound.named_groups for bound in self.groupings):
            return False
        return not any(np.isnan(self._with_kept_effects.properties[:, bound.column]).any() for bound in self.groupings)

    def tokens(self, key: int) -> Tokens:
        """The starting tokens of the run with this key."""
        if self.starts_alike:
            return self._with_kept_effects
        tokens = self._placed._replace(properties=self._placed.properties.copy())
        scope = _StartingScope(self, tokens, np.random.default_rng([key, ASSIGNMENT_STREAM]))

        # An assignment may give the tokens their groups, or read their effects.
        waiting = list(self.groupings)
        for starting_value in self.assigned:
            for bound in [bound for bound in waiting if bound.column in properties_read([starting_value.value])]:
                scope.give_effects(bound)
                waiting.remove(bound)
            tokens.properties[:, starting_value.column] = scope.values_of_tokens(starting_value)
        for bound in waiting:
            scope.give_effects(bound)
        return tokens

    @cached_property
    def _with_kept_effects(self) -> Tokens:
        """The starting tokens, of which only those in fitted groups have their random effects."""
        if not self.groupings:
            return self._placed
        tokens = self._placed._replace(properties=self._placed.properties.copy())
        scope = _StartingScope(self, tokens, np.random.default_rng(0))
        for keys in dict.fromkeys(bound.keys for bound in self.groupings):
            scope.give_kept_effects([bound for bound in self.groupings if bound.keys == keys])
        return tokens

    def no_tokens(self) -> Tokens:
        return Tokens(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros((0, len(self.defaults))))

    @cached_property
    def _placed(self) -> Tokens:
        """The starting tokens, before any value is assigned."""
        sizes = self.counts * self.tracked
        total = sizes.sum()
        if total > MOST_STARTING_TOKENS:
            raise InputError(
                f"The net starts with {total:,} individual tokens, and the limit is {MOST_STARTING_TOKENS:,}. Use "
                "reactions on counts."
            )
        places, positions = (numbers.astype(np.int32) for numbers in copies_of(sizes))
        ids = np.repeat(self.first_ids[:-1].astype(np.int32), sizes) + positions
        elapsed = np.zeros(total)
        properties = np.tile(self.defaults, (total, 1))

        for marking, size, end in zip(self.markings, sizes, np.cumsum(sizes)):
            if marking.is_plain:
                continue
            rows = slice(end - size, end)
            elapsed[rows] = marking.elapsed
            properties[rows, BORN] = 0.0 - marking.elapsed
            for name, numbers in marking.table().items():
                if name in marking.texts:
                    texts = marking.texts[name]
                    numbers = np.append(texts.categories.map(self.words.texts), np.nan)[texts.codes]
                properties[rows, self.words.properties[name]] = numbers
        return Tokens(ids, places, elapsed, properties)


def _concerns_one_token(step: Step) -> bool:
    if step.rule.verb != TRANSITION or step.takes or step.gives or step.partner:
        return False
    return not any(expression.has("place", *TALLIED) for expression in step.expressions())


class _StartingScope(NamedTuple):
    """All the starting tokens at once: `me` is an array of their rows."""

    plan: Blueprint
    tokens: Tokens
    random: np.random.Generator

    def look(self, leaf: Node, me: Array, other: None) -> Value:
        if leaf.op == "self":
            return self.tokens.properties[me, leaf.value]
        if leaf.op == "self.at":
            return 1.0 * (self.tokens.places[me] == leaf.value)
        if leaf.op == "place":
            return float(self.plan.counts[leaf.value])
        return 0.0  # the time

    def give_kept_effects(self, with_the_same_keys: list[BoundGrouping]) -> None:
        """An effect that the user gave a token stays."""
        distinct, of_token = distinct_rows(self._keys(with_the_same_keys[0]))
        for bound in with_the_same_keys:
            effects = self.tokens.properties[:, bound.column]
            np.copyto(effects, bound.kept_effects(distinct)[of_token], where=np.isnan(effects))

    def give_effects(self, bound: BoundGrouping) -> None:
        self.give_kept_effects([bound])
        bound.draw_new_groups(self._keys(bound), self.tokens.properties, self.random)

    def _keys(self, bound: BoundGrouping) -> Array:
        rows = np.arange(len(self.tokens.ids))
        with np.errstate(all="ignore"):
            keys = [np.broadcast_to(as_function(key)(self, rows, None), rows.shape) for key in bound.keys]
        return np.column_stack(keys)

    def values_of_tokens(self, starting_value: StartingValue) -> Array:
        """It is worked out once for each group, from its first token. A token with no group gets NaN."""
        column, expression, by = starting_value
        groups = self.tokens.ids if by is None else self.tokens.properties[:, by]
        grouped = np.flatnonzero(~np.isnan(groups))
        _, firsts, group_of_each = np.unique(groups[grouped], return_index=True, return_inverse=True)

        with np.errstate(all="ignore"):
            of_groups = np.broadcast_to(as_function(expression)(self, grouped[firsts], None), firsts.shape)
        if len(of_groups) and np.isnan(of_groups).all():
            name = self.plan.property_names[column]
            raise InputError(f"The value assigned to {name!r} is NaN. Check the parameters of its draws.")

        values = np.full(len(groups), np.nan)
        values[grouped] = of_groups[group_of_each]
        return values
