"""The trace of a run on counts. The direct method logs only times and rules; the rest is filled in if asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, copies_of
from workbench.model.net.blueprint import NOWHERE, Blueprint, Step
from workbench.model.net.structure import changes
from workbench.model.net.vocabulary import BORN
from workbench.simulation.engine.compiling import entry_point
from workbench.simulation.engine.kernels.randomness import random_index
from workbench.simulation.engine.layout.records import NONE, Int32s, Rows, zeros_of
from workbench.simulation.engine.layout.state import Effect
from workbench.simulation.results.trace import EFFECT, MOVED, SET, Trace

NAMING_STREAM = 5  # with the run's key, it seeds random numbers that nothing else uses


class CountedTrace(Trace):
    @property
    def firings(self) -> Array:
        return self._filled_logs[0]

    @property
    def effects(self) -> Array:
        return self._filled_logs[1]

    def counts(self, times: Array) -> Array:
        """counts(t) = counts(0) + sum over rules of (the rule's firings up to t) * (its changes)"""
        rule_count = len(self.plan.steps)
        events_by_then = np.searchsorted(self.times, times, side="right")
        interval = np.repeat(np.arange(len(times)), np.diff(events_by_then, prepend=0))  # of each event
        cell = interval * rule_count + self.rules[: len(interval)]
        fired = np.bincount(cell, minlength=len(times) * rule_count).reshape(len(times), rule_count)

        counts = np.tile(self.plan.counts, (len(times), 1))
        for fired_by_then, change in zip(np.cumsum(fired, axis=0).T, changes(self.plan).values()):
            counts[:, list(change)] += np.outer(fired_by_then, np.array(list(change.values()), dtype=np.int64))
        return counts

    @cached_property
    def _filled_logs(self) -> tuple[Array, Array]:
        moves, own_moves = _moves_of_events(self.plan, self.rules)
        if self.plan.tracked.any():
            _name_tokens(self.plan, self.key, moves)

        firings = self.logged_firings
        for field in ("token", "source", "target"):
            firings[field] = moves[field][own_moves]

        other_moves = np.delete(moves, own_moves)
        effects = np.concatenate([other_moves, _times_of_birth(other_moves, self.times)])
        return firings, effects.take(np.argsort(effects["event"], kind="stable"))


class _Move(NamedTuple):
    source: int
    target: int
    tokens: int


def _moves_of_events(plan: Blueprint, rules: Array) -> tuple[Array, Array]:
    """Every move as an effect that names no token, and the position of each firing's own move among them."""
    by_rule = [_moves_of_rule(plan, step) for step in plan.steps]
    lengths = np.array([len(moves) for moves in by_rule], dtype=int)
    starts = np.cumsum(lengths) - lengths
    templates = np.array([(0, MOVED, NOWHERE, *move) for moves in by_rule for move in moves], EFFECT)

    event, position_in_event = copies_of(lengths[rules])
    moves = templates.take(starts[rules][event] + position_in_event)
    moves["event"] = event
    return moves, np.flatnonzero(position_in_event == 0)


def _moves_of_rule(plan: Blueprint, step: Step) -> list[_Move]:
    """The firing's own move, then what it takes and gives. Tokens that are told apart move one by one."""
    if step.carries:
        source, target = step.carries
    elif step.routes:
        source, target = next(step.moves())
    else:
        source = target = NOWHERE
    moves = [_Move(source, target, 1)]

    exchanges = [(place, _Move(place, NOWHERE, count)) for place, count in step.takes]
    exchanges += [(place, _Move(NOWHERE, place, int(amount.value))) for place, amount in step.gives]
    for place, move in exchanges:
        if plan.tracked[place]:
            moves += [move._replace(tokens=1)] * move.tokens
        else:
            moves.append(move)
    return moves


def _times_of_birth(moves: Array, times: Array) -> Array:
    """An effect that sets the property `born`, for each move that brings a named token from nowhere."""
    births = moves[(moves["source"] == NOWHERE) & (moves["token"] != NOWHERE)]
    births["kind"] = SET
    births["source"] = BORN
    births["target"] = NOWHERE
    births["value"] = times[births["event"]]
    return births


class _Naming:
    stream: np.uint64
    next_id: int


class _Occupants:
    """The ids of the tokens in a place are `ids[start:start + count]`."""

    start: int
    count: int
    tracked: bool


def _name_tokens(plan: Blueprint, key: int, moves: Array) -> None:
    """Say afterwards which token made each move. They are all alike, so any one in the source is as likely."""
    arrivals = np.bincount(moves["target"] + 1, minlength=len(plan.places) + 1)[1:]
    capacity = np.where(plan.tracked, plan.counts + arrivals, 0)
    places = zeros_of(_Occupants, len(plan.places))
    places["start"] = np.cumsum(capacity) - capacity
    places["count"] = plan.counts
    places["tracked"] = plan.tracked

    start = plan.tokens(key)
    position_in_place = start.ids - plan.first_ids[start.places]
    ids = np.zeros(capacity.sum(), np.int32)
    ids[places["start"][start.places] + position_in_place] = start.ids

    naming = zeros_of(_Naming, 1)
    naming["stream"] = np.random.default_rng([key, NAMING_STREAM]).integers(2**63)
    naming["next_id"] = plan.first_ids[-1]
    _draw_names(naming, moves, places, ids)


@entry_point
def _draw_names(naming: Rows[_Naming], moves: Rows[Effect], places: Rows[_Occupants], ids: Int32s) -> None:
    for move in moves:
        token = NONE
        if move.source != NONE and places[move.source].tracked:
            source = places[move.source]
            chosen = source.start + random_index(naming[0], source.count)
            token = ids[chosen]
            source.count -= 1
            ids[chosen] = ids[source.start + source.count]
        if move.target != NONE and places[move.target].tracked:
            if token == NONE:
                token = naming[0].next_id
                naming[0].next_id += 1
            target = places[move.target]
            ids[target.start + target.count] = token
            target.count += 1
        move.token = token
