"""The queue of actors: a heap with four children to a node, ordered by time and then by rank."""

import math
from typing import Any

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.intrinsics import prefetch
from workbench.simulation.engine.machine import NONE

FAR = 256  # entries past this are seldom in the cache, so the next level is fetched while this one is compared


@small_kernel
def _put(m: Any, at: int, time: float, rank: Any, actor: Any) -> None:
    entry = m.queue[np.uint64(at)]
    entry.time, entry.rank, entry.actor = time, rank, actor
    m.position[np.uint64(actor)] = at


@small_kernel
def _before(time: float, rank: Any, entry: Any) -> bool:
    return time < entry.time or (time == entry.time and rank < entry.rank)


@kernel
def schedule(m: Any, actor: int, time: float, rank: Any) -> None:
    """Put an actor in the queue, move it, or take it out if its time is infinite."""
    s, at = m.s[0], m.position[actor]
    if time == math.inf:
        if at == NONE:
            return
        m.position[actor], s.queued = NONE, s.queued - 1
        last = m.queue[s.queued]
        time, rank, actor, last.time = last.time, last.rank, last.actor, math.inf
        if at == s.queued:
            return
    elif at == NONE:
        at, s.queued = s.queued, s.queued + 1
    while at > 0:
        parent = m.queue[np.uint64((at - 1) >> 2)]
        if not _before(time, rank, parent):
            break
        _put(m, at, parent.time, parent.rank, parent.actor)
        at = (at - 1) >> 2
    while 4 * at + 1 < s.queued:
        if at > FAR:
            for group in range(4):
                prefetch(m.queue, 16 * at + 5 + 4 * group)
        child = _least_child(m, 4 * at + 1)
        entry = m.queue[np.uint64(child)]
        if not (entry.time < time or (entry.time == time and entry.rank < rank)):
            break
        _put(m, at, entry.time, entry.rank, entry.actor)
        at = child
    _put(m, at, time, rank, actor)


@small_kernel
def _least_child(m: Any, first: int) -> int:
    """Entries past the end hold infinity, so all four can be compared without a branch."""
    at = np.uint64(first)
    a, b = m.queue[at].time, m.queue[at + np.uint64(1)].time
    c, d = m.queue[at + np.uint64(2)].time, m.queue[at + np.uint64(3)].time
    left, right = min(a, b), min(c, d)
    least: Any = first + (2 + np.int64(d < c) if right < left else np.int64(b < a))
    if left == right or (a == b if left < right else c == d):
        for child in range(first, first + 4):
            if _before(m.queue[child].time, m.queue[child].rank, m.queue[least]):
                least = child
    return least
