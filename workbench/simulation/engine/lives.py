"""Individuals that cannot affect each other are run one after another, with no queue."""

import math
from typing import Any, NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.model.net import Net
from workbench.simulation.engine.compiling import by_reference, entry_point
from workbench.simulation.engine.hazards import age_at, level_at, pack
from workbench.simulation.engine.randomness import exponential, substream
from workbench.simulation.run import MOVE

MOST_EVENTS = 100_000_000


class Machine(NamedTuple):
    hazards: Array
    knots: Array
    guides: Array
    first_exit: Array
    exits: Array
    targets: Array
    forward: Array
    places: Array
    ages: Array
    owner: Array
    log: Array


def run_lives(net: Net, until: float, key: int) -> Array:
    names, rules = list(net.places), list(net.transitions.values())
    sources = np.array([names.index(rule.source) for rule in rules], dtype=np.int64)
    exits = np.argsort(sources, kind="stable")
    first = np.searchsorted(sources[exits], np.arange(len(names) + 1))
    targets = np.array([-1 if rule.target is None else names.index(rule.target) for rule in rules], dtype=np.int64)
    forward = np.array([rule.forward for rule in rules], dtype=bool)
    tables, tokens, owner = pack([rule.hazard for rule in rules]), net._tokens(), np.zeros(1, [("stream", "u8")])
    room = 8 * len(tokens[0]) + 1000
    while room < 8 * MOST_EVENTS:
        machine = Machine(*tables, first, exits, targets, forward, *tokens, owner, np.empty(room, MOVE))
        if (size := _live(machine, until, np.uint64(key))) >= 0:
            times = machine.log["time"][:size].copy()
            order = np.argsort(times)
            return machine.log.take(order if np.diff(times[order]).all() else np.argsort(times, kind="stable"))
        room *= 8
    raise InputError("The run has too many events. Give an earlier `until`.")


@entry_point
def _live(machine: Machine, until: float, key: Any) -> int:
    m, size = by_reference(machine), 0
    for token in range(len(m.places)):
        m.owner[0].stream = substream(key, token)
        place, now, arrived = m.places[token], 0.0, -m.ages[token]
        while place >= 0:
            winner, soonest = -1, math.inf
            for position in range(m.first_exit[place], m.first_exit[place + 1]):
                rule = m.exits[position]
                origin, hazard = -m.ages[token] if m.forward[rule] else arrived, m.hazards[rule]
                due = origin + age_at(m, hazard, level_at(m, hazard, now - origin) + exponential(m.owner[0]))
                if due < soonest:
                    winner, soonest = rule, due
            if winner < 0 or soonest > until:
                break
            if size == len(m.log):
                return -1
            now = arrived = max(now, soonest)
            row = m.log[size]
            row.time, row.rule, row.token, row.source, row.target = now, winner, token, place, m.targets[winner]
            place, size = m.targets[winner], size + 1
    return size
