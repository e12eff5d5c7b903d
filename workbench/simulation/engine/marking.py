"""Where the tokens are: counts, each place's list of members, and the note of what has changed."""

from typing import Any

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import FAULTED, NONE
from workbench.simulation.engine.randomness import below


@small_kernel
def fail(m: Any, kind: int, rule: Any, value: float) -> None:
    s = m.s[0]
    if s.code != FAULTED:
        s.code, s.fault, s.fault_rule, s.fault_value = FAULTED, kind, rule, value


@small_kernel
def touch(m: Any, actor: Any) -> None:
    """Its clocks are to be looked at."""
    s = m.s[0]
    if not m.tokens[actor].touched:
        m.tokens[actor].touched = True
        m.touched[s.touched], s.touched = actor, s.touched + 1


@small_kernel
def alert(m: Any, readers: Any) -> None:
    """The rules that read a place or a tally are to be looked at."""
    s = m.s[0]
    for position in range(readers.first_reader, readers.last_reader):
        index = m.items[position].a
        if not m.rules[index].dirty:
            m.rules[index].dirty = True
            m.dirty[s.dirty], s.dirty = index, s.dirty + 1


@small_kernel
def _add(m: Any, place: int, amount: float) -> None:
    s = m.s[0]
    m.counts[place] += amount
    s.population += amount
    if s.sample < len(m.times):
        m.samples[s.run, s.sample, place] += np.int64(amount)
    alert(m, m.places[place])


@kernel
def move(m: Any, token: int, source: int, target: int, amount: float) -> None:
    """Move one token, or else an `amount` that is only counted. Either end may be nowhere."""
    if token != NONE:
        touch(m, token)
        m.where[token] = target
    if source == target:
        return
    if source != NONE:
        _add(m, source, -amount)
        place = m.places[source]
        if place.listed:
            last = m.members[place.start + np.int64(m.counts[source])]
            m.members[place.start + m.tokens[token].member], m.tokens[last].member = last, m.tokens[token].member
    if target != NONE:
        if m.places[target].listed:
            enlist(m, token, target)
        _add(m, target, amount)


@kernel
def enlist(m: Any, token: int, target: int) -> None:
    """A list that is full moves to the end of the arena, with twice the room."""
    s, place, size = m.s[0], m.places[target], np.int64(m.counts[target])
    if size == place.room:
        for position in range(size):
            m.members[s.arena + position] = m.members[place.start + position]
        place.start, place.room = s.arena, 2 * size + 4
        s.arena += place.room
    m.members[place.start + size], m.tokens[token].member = token, size


@small_kernel
def any_member(m: Any, place: Any, luck: Any) -> int:
    return m.members[m.places[place].start + below(luck, m.counts[place])]


@kernel
def find_sample(m: Any) -> None:
    """The first asked time that is not before now. Changes of counts are booked there, and summed afterwards."""
    s, low, high = m.s[0], 0, len(m.times)
    if (s.sample == high or m.times[s.sample] >= s.now) and (s.sample == 0 or m.times[s.sample - 1] < s.now):
        return
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if m.times[middle] < s.now else (low, middle)
    s.sample = low


@small_kernel
def check_growth(m: Any, index: int) -> None:
    s = m.s[0]
    if s.population > s.most_tokens:
        fail(m, limits.MANY_TOKENS, index, s.most_tokens)
    if s.events > s.most_events:
        fail(m, limits.MANY_EVENTS, index, s.most_events)
