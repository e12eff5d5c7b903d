"""Where the tokens are: counts, each place's list of members, and the notes of what has changed."""

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.randomness import random_index
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import Actor


@small_kernel
def mark_changed(machine: Machine, actor: int) -> None:
    """`settle` is to look at this actor's clocks."""
    status = machine.status[0]
    if not machine.actors[actor].changed:
        machine.actors[actor].changed = True
        machine.changed_actors[status.changed_count] = actor
        status.changed_count += 1


@small_kernel
def mark_readers(machine: Machine, readers: Span) -> None:
    """`settle` is to update these rules, which read a place or a tally that has changed."""
    status = machine.status[0]
    for position in range(readers.start, readers.end):
        rule_index = machine.indices[position]
        rule = machine.rules[rule_index]
        if not rule.needs_update:
            rule.needs_update = True
            machine.rules_to_update[status.update_count] = rule_index
            status.update_count += 1


@kernel
def move(machine: Machine, token: int, source: int, target: int, amount: float) -> None:
    """Move one token, or with `NONE` an `amount` that is only counted. Either end may be `NONE`."""
    if token != NONE:
        mark_changed(machine, token)
        machine.place_of[token] = target
    if source == target:
        return

    if source != NONE:
        _change_count(machine, source, -amount)
        place = machine.places[source]
        if place.listed:  # the last in the list fills the gap
            gap = machine.actors[token].list_position
            last = machine.members[place.first_member + int(machine.counts[source])]
            machine.members[place.first_member + gap] = last
            machine.actors[last].list_position = gap
    if target != NONE:
        if machine.places[target].listed:
            add_member(machine, token, target)
        _change_count(machine, target, amount)


@kernel
def add_member(machine: Machine, token: int, place_index: int) -> None:
    """Before the place's count rises. A list that is full moves to the end of `members`, with twice the room."""
    status = machine.status[0]
    place = machine.places[place_index]
    length = int(machine.counts[place_index])
    if length == place.capacity:
        for position in range(length):
            machine.members[status.members_used + position] = machine.members[place.first_member + position]
        place.first_member = status.members_used
        place.capacity = 2 * length + 4
        status.members_used += place.capacity
    machine.members[place.first_member + length] = token
    machine.actors[token].list_position = length


@small_kernel
def random_member(machine: Machine, place_index: int, chooser: Actor) -> int:
    position = random_index(chooser, machine.counts[place_index])
    return machine.members[machine.places[place_index].first_member + position]


@small_kernel
def tokens_in(machine: Machine, places: Span) -> float:
    total = 0.0
    for position in range(places.start, places.end):
        total += machine.counts[machine.indices[position]]
    return total


@small_kernel
def _change_count(machine: Machine, place_index: int, change: float) -> None:
    status = machine.status[0]
    machine.counts[place_index] += change
    status.population += change
    if status.next_sample < len(machine.times):
        machine.samples[status.run, status.next_sample, place_index] += int(change)
    mark_readers(machine, machine.places[place_index].readers)
