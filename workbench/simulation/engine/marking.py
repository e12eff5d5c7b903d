"""Where the tokens are: counts, each place's list of members, tallies, and the note of what has changed."""

import math
from typing import Any

import numpy as np

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import FAULTED, NONE
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.randomness import below, hashed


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
def update_shares(m: Any, token: int) -> None:
    """What a token adds to each tally of its place, and which keyed cells it watches."""
    place, width = m.places[m.where[token]], m.s[0].shares
    for slot in range(width):
        cell, value, watches = NONE, 0.0, False
        if place.first_share + slot < place.last_share:
            item = m.items[place.first_share + slot]
            watches = item.b != 0
            value = 0.0 if watches else evaluate(m, m.tallies[item.a].value, token, token)
            cell = _cell(m, item.a, token, watches) if watches or value != 0 else NONE
        position = token * width + slot
        share = m.shares[position]
        if share.cell != cell or share.value != value or share.watches != watches:
            _enter(m, position, -1.0)
            share.cell, share.value, share.watches = cell, value, watches
            _enter(m, position, 1.0)


@kernel
def _enter(m: Any, position: int, sign: float) -> None:
    """Add a share to its cell, or take it out."""
    share = m.shares[position]
    if share.cell == NONE:
        return
    cell = m.cells[share.cell]
    if not share.watches:
        cell.count += sign
        cell.total = cell.total + sign * share.value if cell.count > 0 else 0.0
        m.cells[cell.tally].peak = max(m.cells[cell.tally].peak, share.value)
        alert(m, m.tallies[cell.tally])
        watcher = NONE if m.s[0].starting else cell.watcher
        while watcher != NONE:
            touch(m, watcher // m.s[0].shares)
            watcher = m.shares[watcher].next
        return
    if sign > 0:
        share.previous, share.next = NONE, cell.watcher
    if share.next != NONE:
        m.shares[share.next].previous = position if sign > 0 else share.previous
    if share.previous != NONE:
        m.shares[share.previous].next = share.next
    else:
        cell.watcher = position if sign > 0 else share.next


@kernel
def _cell(m: Any, index: int, token: int, own: bool) -> int:
    """That of a tally for this token's keys. Keys are told apart by 64 bits of hash."""
    s, tally, key = m.s[0], m.tallies[index], np.uint64(index)
    if tally.first_key == tally.last_key:
        return index
    for offset in range(tally.last_key - tally.first_key):
        value = evaluate(m, m.items[(tally.first_own_key if own else tally.first_key) + offset].program, token, token)
        if math.isnan(value):
            return NONE
        key = hashed(key, value)
    found = m.buckets[key % np.uint64(len(m.buckets))]
    while found != NONE and m.cells[found].key != key:
        found = m.cells[found].next
    if found == NONE:
        found, s.cells = s.cells, s.cells + 1
        clear_cell(m, found, index)
        m.cells[found].key = key
        link_cell(m, found)
    return found


@small_kernel
def clear_cell(m: Any, position: int, tally: int) -> None:
    cell = m.cells[position]
    cell.total, cell.count, cell.peak, cell.tally, cell.watcher = 0.0, 0.0, 0.0, tally, NONE


@small_kernel
def link_cell(m: Any, position: int) -> None:
    bucket = m.cells[position].key % np.uint64(len(m.buckets))
    m.cells[position].next, m.buckets[bucket] = m.buckets[bucket], position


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
