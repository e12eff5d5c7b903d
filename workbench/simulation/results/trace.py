"""What a run of a net leaves behind, whichever sampler made it: a log of its firings, and one of their other effects.

Places, rules and properties are numbers here, as in the blueprint. An event is the number of a firing.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.model.net.blueprint import NOWHERE, Blueprint

FIRING = np.dtype([("time", "f8"), ("rule", "i4"), ("token", "i4"), ("source", "i4"), ("target", "i4")], align=True)
# The rest of what firing number `event` did, in order. A MOVED row moves `value` tokens, which is 1 if it names one.
# A PARTNER row does the same for the other token. A SET row gives the property `source` its `value`.
EFFECT = np.dtype(
    [("event", "i4"), ("kind", "i4"), ("token", "i4"), ("source", "i4"), ("target", "i4"), ("value", "f8")], align=True
)
MOVED, PARTNER, SET = range(3)

AT_THE_START = -1  # in place of an event


class Move(NamedTuple):
    token: int
    source: int
    target: int


class Effect(NamedTuple):
    """A row of `EFFECT`, without its event."""

    kind: int
    token: int
    source: int
    target: int
    value: float = 1.0

    @classmethod
    def setting(cls, token: int, property_index: int, value: float) -> Effect:
        return cls(SET, token, property_index, NOWHERE, value)


class Arrivals(NamedTuple):
    """The moves of the tokens that are told apart, by token and then in order. Being there at the start is one."""

    token: Array
    event: Array
    source: Array
    target: Array


class Trace:
    """`logged_firings` is as the sampler left it. A subclass may fill in what that lacks, when `firings` is read."""

    def __init__(self, plan: Blueprint, key: int, firings: Array, effects: Array) -> None:
        self.plan = plan
        self.key = key
        self.logged_firings = firings
        self.times = firings["time"]
        self.rules = firings["rule"]
        self._effects = effects
        self.oldest_ages: dict[str, Array] = {}  # that each transition's clocks reached, by stratum, if they were noted

    @property
    def firings(self) -> Array:
        return self.logged_firings

    @property
    def effects(self) -> Array:
        return self._effects

    @cached_property
    def moves(self) -> Array:
        """Every move, a firing's own among them, as effects in order."""
        own = np.zeros(len(self.firings), EFFECT)
        own["event"] = np.arange(len(own))
        own["value"] = 1.0
        for field in Move._fields:
            own[field] = self.firings[field]

        others = self.effects[self.effects["kind"] != SET]
        if not len(others):
            return own
        both = np.concatenate([own, others])
        return both.take(np.argsort(both["event"], kind="stable"))

    def counts(self, times: Array) -> Array:
        """At each of the ascending `times`, after whatever happens at it."""
        # The changes are summed in a table with a row for each time, and a column for each place. A last row takes
        # those that come after all the times, and a last column those of NOWHERE.
        columns = len(self.plan.places) + 1
        changes = np.zeros((len(times) + 1) * columns)
        row_of_event = np.searchsorted(times, self.times)
        others = self.effects[self.effects["kind"] != SET]
        for moves, rows, sizes in (
            (self.firings, row_of_event, None),
            (others, row_of_event[others["event"]], others["value"]),
        ):
            changes += np.bincount(rows * columns + moves["target"] % columns, sizes, len(changes))
            changes -= np.bincount(rows * columns + moves["source"] % columns, sizes, len(changes))

        table = changes.reshape(-1, columns)[:-1, :-1]
        return self.plan.counts + np.cumsum(table, axis=0).astype(np.int64)

    def properties(self, tokens: Array, events: Array) -> Array:
        """A row for each token, as it was just after its event in `events`, or `AT_THE_START`."""
        start = self.plan.tokens(self.key)
        values = np.tile(self.plan.defaults, (len(tokens), 1))
        was_at_start = tokens < self.plan.first_ids[-1]
        values[was_at_start] = start.properties[np.searchsorted(start.ids, tokens[was_at_start])]

        # Each property is then what the token's latest setting of it made it, if there is one.
        settings = self.effects[self.effects["kind"] == SET]
        for index in np.unique(settings["source"]):
            own = settings[settings["source"] == index]
            keys = self._sort_keys(own["token"], own["event"])
            order = np.argsort(keys, kind="stable")
            position = np.searchsorted(keys[order], self._sort_keys(tokens, events), side="right") - 1
            latest = order[position]
            was_set = (position >= 0) & (own["token"][latest] == tokens)
            values[was_set, index] = own["value"][latest[was_set]]
        return values

    def _sort_keys(self, tokens: Array, events: Array) -> Array:
        """Numbers that sort by token, and then by event."""
        return tokens.astype(np.int64) * (len(self.times) + 1) + events + 1

    def arrivals(self) -> Arrivals:
        start = self.plan.tokens(self.key)
        moves = self.moves[self.moves["token"] != NOWHERE]
        unsorted = Arrivals(
            token=np.concatenate([start.ids, moves["token"]]),
            event=np.concatenate([np.full(len(start.ids), AT_THE_START), moves["event"]]),
            source=np.concatenate([np.full(len(start.ids), NOWHERE), moves["source"]]),
            target=np.concatenate([start.places, moves["target"]]),
        )
        order = np.argsort(unsorted.token, kind="stable")
        return Arrivals._make(column[order] for column in unsorted)
