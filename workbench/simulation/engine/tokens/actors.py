"""New actors, and whether the arrays have room for them."""

import math

import numpy as np

from workbench.simulation.engine.compiling import small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import MEMBERS_PER_ACTOR
from workbench.simulation.engine.tokens.clocks import clock_of, reset_clock


@small_kernel
def reset_actor(machine: Machine, actor: int, token_id: int, stream: np.uint64) -> None:
    """It is then in no place, queue or group, and has no clocks."""
    status = machine.status[0]
    record = machine.actors[actor]
    record.id = token_id
    record.stream = stream
    record.changed = False
    record.next_threshold = math.inf

    machine.place_of[actor] = machine.queue_position[actor] = machine.first_spent[actor] = NONE
    for slot in range(status.clocks_per_actor):
        reset_clock(clock_of(machine, actor, slot), NONE)
    for link_index in range(actor * status.links_per_token, (actor + 1) * status.links_per_token):
        machine.links[link_index].group = NONE


@small_kernel
def has_room(machine: Machine, births: int, effects: int) -> bool:
    """For one firing. If not, `memory.with_room` makes it, by the same reckoning."""
    status = machine.status[0]
    status.births_wanted = births
    actors = status.actor_count + births
    if actors > len(machine.actors) + status.free_count:
        return False
    if status.keeps_log and (
        status.firing_count >= len(machine.firings) or status.effect_count + effects > len(machine.effects)
    ):
        return False
    members = status.members_used + MEMBERS_PER_ACTOR * actors + status.members_margin
    if status.members_margin > 0 and members > len(machine.members):
        return False
    groups = status.group_count + status.new_groups_per_token * actors  # every token may change its group at once
    return groups <= len(machine.groups) and status.spent_count < len(machine.spent)
