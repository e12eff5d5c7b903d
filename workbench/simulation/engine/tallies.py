"""Conditional counts and totals. A tally has a cell for each group, and a token has a share in the cells of its place.

A share either adds to its cell, or watches it. A cell keeps a chain of its watchers and, for a total, of its members.
"""

import math
from typing import Any

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.machine import NONE
from workbench.simulation.engine.marking import alert, touch
from workbench.simulation.engine.programs import evaluate
from workbench.simulation.engine.randomness import hashed, substream

TOTAL_ERROR = 1e-16  # relative; once rounding may have cost a total more, it is summed afresh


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
            _enter(m, position, -1)
            share.cell, share.value, share.watches = cell, value, watches
            _enter(m, position, 1)


@kernel
def _enter(m: Any, position: int, sign: int) -> None:
    """Add a share to its cell, or take it out."""
    s, share = m.s[0], m.shares[position]
    if share.cell == NONE:
        return
    cell = m.cells[share.cell]
    if share.watches:
        cell.watcher = _chained(m, cell.watcher, position, sign)
        return
    cell.count += sign
    if m.tallies[cell.tally].summed:
        cell.member = _chained(m, cell.member, position, sign)
        _change_total(m, cell, share.value, sign)
    m.cells[cell.tally].peak = max(m.cells[cell.tally].peak, share.value)
    alert(m, m.tallies[cell.tally])
    watcher = NONE if s.starting or cell.alerted == s.settles else cell.watcher
    cell.alerted = s.settles
    while watcher != NONE:
        touch(m, watcher // s.shares)
        watcher = m.shares[watcher].next


@kernel
def _chained(m: Any, first: int, position: int, sign: int) -> int:
    """Put a share at the head of a chain, or take it out. Returns the chain's head."""
    share = m.shares[position]
    if sign > 0:
        share.previous, share.next = NONE, first
        if first != NONE:
            m.shares[first].previous = position
        return position
    if share.next != NONE:
        m.shares[share.next].previous = share.previous
    if share.previous == NONE:
        return share.next
    m.shares[share.previous].next = share.next
    return first


@kernel
def _change_total(m: Any, cell: Any, value: float, sign: int) -> None:
    """The finite values sum to `high + low`. The others are counted, `above` or `below`, and NaN as both."""
    if math.isfinite(value):
        _accumulate(cell, sign * value)
    else:
        cell.above += 0 if value < 0 else sign
        cell.below += 0 if value > 0 else sign
    if cell.count == 0 or cell.lost > TOTAL_ERROR * abs(cell.high) or math.isinf(cell.high):
        _sum_afresh(m, cell)
    cell.total = cell.high + (math.inf if cell.above > 0 else 0.0) - (math.inf if cell.below > 0 else 0.0)


@kernel
def _sum_afresh(m: Any, cell: Any) -> None:
    cell.high = cell.low = 0.0
    member = cell.member
    while member != NONE:
        if math.isfinite(m.shares[member].value):
            _accumulate(cell, m.shares[member].value)
        member = m.shares[member].next
    cell.lost = 0.0
    m.s[0].work += np.int64(cell.count) >> 4


@small_kernel
def _accumulate(cell: Any, value: float) -> None:
    high, error = _two_sum(cell.high, value)
    if math.isinf(high):  # it has overflowed
        cell.high = high
        return
    low, lost = _two_sum(cell.low, error)
    cell.high, cell.low = _two_sum(high, low)
    cell.lost += abs(lost)


@small_kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's: the rounded sum, and exactly what rounding took from it."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def _cell(m: Any, index: int, token: int, own: bool) -> int:
    """That of a tally for this token's keys. Keys are told apart by 64 bits of hash."""
    s, tally, key = m.s[0], m.tallies[index], substream(np.uint64(0), index)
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
    cell.total = cell.count = cell.peak = cell.high = cell.low = cell.lost = 0.0
    cell.watcher = cell.member = cell.alerted = NONE
    cell.tally, cell.above, cell.below = tally, 0, 0


@small_kernel
def link_cell(m: Any, position: int) -> None:
    bucket = m.cells[position].key % np.uint64(len(m.buckets))
    m.cells[position].next, m.buckets[bucket] = m.buckets[bucket], position
