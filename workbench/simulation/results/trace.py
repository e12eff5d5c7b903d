"""What a run of a net leaves behind, whichever sampler made it."""

from __future__ import annotations

from functools import cached_property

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


class Trace:
    def __init__(self, plan: Blueprint, key: int, firings: Array, effects: Array) -> None:
        self.plan, self.key, self._logs = plan, key, (firings, effects)
        self.times, self.rules = firings["time"], firings["rule"]

    @property
    def firings(self) -> Array:
        return self._logs[0]

    @property
    def effects(self) -> Array:
        return self._logs[1]

    @cached_property
    def moves(self) -> Array:
        """Every move, a firing's own among them, as effects in order."""
        own = np.zeros(len(self.firings), EFFECT)
        own["event"], own["value"] = np.arange(len(own)), 1.0
        for field in ("token", "source", "target"):
            own[field] = self.firings[field]
        others = self.effects[self.effects["kind"] != SET]
        both = np.concatenate([own, others])
        return both.take(np.argsort(both["event"], kind="stable")) if len(others) else own

    def counts(self, times: Array) -> Array:
        """At each of the ascending `times`, after whatever happens at it."""
        size, others = len(self.plan.places) + 1, self.effects[self.effects["kind"] != SET]
        row, changes = np.searchsorted(times, self.times), np.zeros((len(times) + 1) * size)
        for log, rows, amounts in ((self.firings, row, None), (others, row[others["event"]], others["value"])):
            for end, sign in (("target", 1), ("source", -1)):
                changes += sign * np.bincount(rows * size + log[end] % size, amounts, len(changes))
        return self.plan.counts + np.cumsum(changes.reshape(-1, size)[:-1, :-1], axis=0).astype(np.int64)

    def properties(self, tokens: Array, events: Array) -> Array:
        """A row for each token, as it was just after the firing with the number in `events`; -1 is the start."""
        start, plan = self.plan.tokens(self.key), self.plan
        values, placed = np.tile(plan.defaults, (len(tokens), 1)), tokens < plan.first_ids[-1]
        values[placed] = start.properties[np.searchsorted(start.ids, tokens[placed])]
        changes, width = self.effects[self.effects["kind"] == SET], len(self.times) + 1
        for index in np.unique(changes["source"]):
            own = changes[changes["source"] == index]
            keys = own["token"].astype(np.int64) * width + own["event"] + 1
            order = np.argsort(keys, kind="stable")
            found = np.searchsorted(keys[order], tokens.astype(np.int64) * width + events + 1, side="right") - 1
            known = (found >= 0) & (own["token"][order[found]] == tokens)
            values[known, index] = own["value"][order[found[known]]]
        return values

    def arrivals(self) -> tuple[Array, Array, Array, Array]:
        """For each token that is told apart, in order: its id, and the firing, source and target of each move."""
        start, moves = self.plan.tokens(self.key), self.moves[self.moves["token"] != NOWHERE]
        none = np.full(len(start.ids), NOWHERE)
        pairs = (start.ids, "token"), (none, "event"), (none, "source"), (start.places, "target")
        token, event, source, target = (np.concatenate([first, moves[field]]) for first, field in pairs)
        order = np.argsort(token, kind="stable")
        return token[order], event[order], source[order], target[order]
