"""Conditional counts and totals. A tally has a `Group` for each value of its keys.

A token has a `Link` for each tally that its place has to do with, by which it either adds to a group or reads one.
A group keeps a chain of its readers and, for a total, of its contributors.
"""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.programs import evaluate
from workbench.simulation.engine.kernels.randomness import hashed, substream
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import STEPS_PER_WORK, Group
from workbench.simulation.engine.tokens.marking import mark_changed, mark_readers

TOTAL_ERROR = 1e-16  # relative; once rounding may have cost a total more, it is summed afresh
JOINS, LEAVES = 1, -1  # a link's `sign`: what it does to a count


@kernel
def update_links(machine: Machine, token: int) -> None:
    """Work out what a token adds to each tally of its place, and which groups it reads."""
    links_per_token = machine.status[0].links_per_token
    uses = machine.places[machine.place_of[token]].tally_uses
    for offset in range(links_per_token):
        group_index = NONE
        value = 0.0
        reads = False
        if uses.start + offset < uses.end:
            use = machine.tally_uses[uses.start + offset]
            tally = machine.tallies[use.tally]
            reads = use.reads
            if reads:
                group_index = _group_for(machine, use.tally, tally.own_keys, token)
            else:
                value = evaluate(machine, tally.value, token, token)
                if value != 0:
                    group_index = _group_for(machine, use.tally, tally.keys, token)

        link_index = token * links_per_token + offset
        link = machine.links[link_index]
        if link.group != group_index or link.value != value or link.reads != reads:
            _join_or_leave(machine, link_index, LEAVES)
            link.group, link.value, link.reads = group_index, value, reads
            _join_or_leave(machine, link_index, JOINS)


@kernel
def _join_or_leave(machine: Machine, link_index: int, sign: int) -> None:
    status = machine.status[0]
    link = machine.links[link_index]
    if link.group == NONE:
        return
    group = machine.groups[link.group]
    if link.reads:
        group.first_reader = _rechained(machine, group.first_reader, link_index, sign)
        return

    tally = machine.tallies[group.tally]
    group.count += sign
    if tally.needs_total:
        group.first_contributor = _rechained(machine, group.first_contributor, link_index, sign)
        _change_total(machine, group, link.value, sign)
    whole_tally = machine.groups[group.tally]
    whole_tally.peak = max(whole_tally.peak, link.value)

    mark_readers(machine, tally.readers)
    readers_are_marked = status.starting or group.readers_told == status.settlings
    group.readers_told = status.settlings
    if not readers_are_marked:
        reader = group.first_reader
        while reader != NONE:
            mark_changed(machine, reader // status.links_per_token)
            reader = machine.links[reader].next


@kernel
def _rechained(machine: Machine, head: int, link_index: int, sign: int) -> int:
    """Put a link at the head of a chain, or take it out. Returns the chain's head."""
    links = machine.links
    link = links[link_index]
    if sign == JOINS:
        link.previous = NONE
        link.next = head
        if head != NONE:
            links[head].previous = link_index
        return link_index

    if link.next != NONE:
        links[link.next].previous = link.previous
    if link.previous == NONE:
        return link.next
    links[link.previous].next = link.next
    return head


@kernel
def _change_total(machine: Machine, group: Group, value: float, sign: int) -> None:
    if math.isfinite(value):
        _add_finite(group, sign * value)
    else:  # NaN passes both tests
        if not value < 0:
            group.plus_infinities += sign
        if not value > 0:
            group.minus_infinities += sign
    if group.count == 0 or group.rounding_error > TOTAL_ERROR * abs(group.high) or math.isinf(group.high):
        _sum_afresh(machine, group)

    above = math.inf if group.plus_infinities > 0 else 0.0
    below = math.inf if group.minus_infinities > 0 else 0.0
    group.total = group.high + above - below


@kernel
def _sum_afresh(machine: Machine, group: Group) -> None:
    group.high = group.low = 0.0
    link_index = group.first_contributor
    while link_index != NONE:
        link = machine.links[link_index]
        if math.isfinite(link.value):
            _add_finite(group, link.value)
        link_index = link.next
    group.rounding_error = 0.0
    machine.status[0].work += int(group.count) // STEPS_PER_WORK


@small_kernel
def _add_finite(group: Group, value: float) -> None:
    """To `high + low`, a sum with twice the digits of a float."""
    high, carried = _two_sum(group.high, value)
    if math.isinf(high):  # it has overflowed
        group.high = high
        return
    low, lost = _two_sum(group.low, carried)
    group.high, group.low = _two_sum(high, low)
    group.rounding_error += abs(lost)


@small_kernel
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's: the rounded sum, and exactly what rounding took from it."""
    total = a + b
    b_as_added = total - a
    a_as_added = total - b_as_added
    return total, (a - a_as_added) + (b - b_as_added)


@kernel
def _group_for(machine: Machine, tally_index: int, keys: Span, token: int) -> int:
    """That of this token's values of the keys, or `NONE` if one is NaN. Keys are told apart by 64 bits of hash."""
    if keys.start == keys.end:
        return tally_index
    key = substream(np.uint64(0), tally_index)
    for position in range(keys.start, keys.end):
        value = evaluate(machine, machine.indices[position], token, token)
        if math.isnan(value):
            return NONE
        key = hashed(key, value)

    group_index = machine.buckets[key % np.uint64(len(machine.buckets))]
    while group_index != NONE and machine.groups[group_index].key != key:
        group_index = machine.groups[group_index].next_in_bucket
    if group_index == NONE:
        status = machine.status[0]
        group_index = status.group_count
        status.group_count += 1
        clear_group(machine, group_index, tally_index)
        machine.groups[group_index].key = key
        put_in_bucket(machine, group_index)
    return group_index


@small_kernel
def clear_group(machine: Machine, group_index: int, tally_index: int) -> None:
    group = machine.groups[group_index]
    group.tally = tally_index
    group.total = group.count = group.peak = 0.0
    group.high = group.low = group.rounding_error = 0.0
    group.plus_infinities = group.minus_infinities = 0
    group.first_reader = group.first_contributor = group.readers_told = NONE


@small_kernel
def put_in_bucket(machine: Machine, group_index: int) -> None:
    group = machine.groups[group_index]
    bucket = group.key % np.uint64(len(machine.buckets))
    group.next_in_bucket = machine.buckets[bucket]
    machine.buckets[bucket] = group_index
