"""The queue of actors: a heap ordered by time, then by rank. The children of entry `i` are `4 i + 1` to `4 i + 4`."""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, prefetch, small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import QueueEntry

CACHED_ENTRIES = 256  # those past it are seldom in the processor's cache, and so are fetched ahead


@kernel
def schedule(machine: Machine, actor: int, time: float, rank: float) -> None:
    """Put an actor in the queue, move it, or take it out if its time is infinite."""
    status = machine.status[0]
    position = machine.queue_position[actor]
    if time == math.inf:
        if position == NONE:
            return
        machine.queue_position[actor] = NONE
        status.queue_length -= 1

        # The last entry fills the gap, and is then the one to be moved.
        last = machine.queue[status.queue_length]
        time, rank, actor = last.time, last.rank, last.actor
        last.time = math.inf
        if position == status.queue_length:
            return
    elif position == NONE:
        position = status.queue_length
        status.queue_length += 1

    # Up, past later parents.
    while position > 0:
        parent_position = (position - 1) >> 2
        parent = machine.queue[np.uint64(parent_position)]
        if not _comes_before(time, rank, parent):
            break
        _put(machine, position, parent.time, parent.rank, parent.actor)
        position = parent_position

    # Down, past earlier children.
    while 4 * position + 1 < status.queue_length:
        first_child = 4 * position + 1
        if position > CACHED_ENTRIES:
            for sibling in range(4):
                prefetch(machine.queue, 4 * (first_child + sibling) + 1)
        child_position = _earliest_of_four(machine, first_child)
        child = machine.queue[np.uint64(child_position)]
        if not (child.time < time or (child.time == time and child.rank < rank)):
            break
        _put(machine, position, child.time, child.rank, child.actor)
        position = child_position

    _put(machine, position, time, rank, actor)


@small_kernel
def _put(machine: Machine, position: int, time: float, rank: float, actor: int) -> None:
    entry = machine.queue[np.uint64(position)]
    entry.time, entry.rank, entry.actor = time, rank, actor
    machine.queue_position[np.uint64(actor)] = position


@small_kernel
def _comes_before(time: float, rank: float, entry: QueueEntry) -> bool:
    return time < entry.time or (time == entry.time and rank < entry.rank)


@small_kernel
def _earliest_of_four(machine: Machine, first: int) -> int:
    """Entries past the end hold infinity, so all four can be compared, and without a branch unless two tie."""
    queue = machine.queue
    time_0 = queue[np.uint64(first)].time
    time_1 = queue[np.uint64(first + 1)].time
    time_2 = queue[np.uint64(first + 2)].time
    time_3 = queue[np.uint64(first + 3)].time
    left = min(time_0, time_1)
    right = min(time_2, time_3)
    earliest = first + (2 + int(time_3 < time_2) if right < left else int(time_1 < time_0))

    ties_in_its_pair = time_0 == time_1 if left < right else time_2 == time_3
    if left == right or ties_in_its_pair:
        for position in range(first, first + 4):
            if _comes_before(queue[position].time, queue[position].rank, queue[earliest]):
                earliest = position
    return earliest
