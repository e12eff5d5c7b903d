"""The start of a run, and of each life where lives are made one at a time."""

import math

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.randomness import substream
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.state import ABSORBED
from workbench.simulation.engine.tokens.actors import reset_actor
from workbench.simulation.engine.tokens.marking import add_member, mark_changed
from workbench.simulation.engine.tokens.settling import settle
from workbench.simulation.engine.tokens.tallies import clear_group


@kernel
def start_run(machine: Machine) -> None:
    status = machine.status[0]
    _clear_last_run(machine)
    status.key = machine.keys[status.run]
    status.stop_reason = ABSORBED  # unless something is found to be due after `until`
    status.started = True
    status.starting = True

    rule_count = len(machine.rules)
    for rule_index in range(rule_count):
        rule = machine.rules[rule_index]
        rule.bound = 0.0
        rule.rejections = rule.births_at_that_time = 0
        rule.needs_redraw = False
        rule.needs_update = True
        machine.rules_to_update[rule_index] = rule_index
        reset_actor(machine, rule_index, NONE, substream(status.key ^ rule.salt, 0))
        mark_changed(machine, rule_index)
    status.update_count = rule_count

    if status.one_life_at_a_time:
        status.actor_count = rule_count + 1
    else:
        status.actor_count = rule_count + len(machine.start_ids)
        for row in range(len(machine.start_ids)):
            place = machine.start_places[row]
            _load_token(machine, rule_count + row, row)
            if machine.places[place].listed:
                add_member(machine, rule_count + row, place)
            machine.counts[place] += 1
    settle(machine)
    status.starting = False

    if status.one_life_at_a_time and len(machine.start_ids) > 0:
        start_life(machine)


@kernel
def start_life(machine: Machine) -> None:
    """Of the starting token numbered `status.life`."""
    status = machine.status[0]
    _rewind(machine)
    status.free_count = 0
    status.starting = True
    _load_token(machine, len(machine.rules), status.life)
    settle(machine)
    status.starting = False


@kernel
def _clear_last_run(machine: Machine) -> None:
    status = machine.status[0]
    _rewind(machine)
    status.events = status.next_sample = status.life = 0
    status.free_count = status.changed_count = status.redraw_count = 0
    status.next_id = status.first_newborn_id

    for position in range(status.queue_length + 1):
        machine.queue[position].time = math.inf
    status.queue_length = 0

    # Tokens that are told apart are counted as they are placed.
    status.population = 0.0
    status.members_used = 0
    for place_index in range(len(machine.places) - 1):
        place = machine.places[place_index]
        machine.counts[place_index] = 0 if place.tracked else place.initial_count
        status.population += place.initial_count
        place.first_member = status.members_used
        place.capacity = place.initial_count if place.listed else 0
        status.members_used += place.capacity

    status.group_count = len(machine.tallies)
    for tally_index in range(len(machine.tallies)):
        clear_group(machine, tally_index, tally_index)
    for bucket in range(len(machine.buckets)):
        machine.buckets[bucket] = NONE


@small_kernel
def _rewind(machine: Machine) -> None:
    """To time 0."""
    status = machine.status[0]
    status.now = 0.0
    status.instant = status.gathered_instant = -1.0  # before any time
    status.before_firings = False
    status.idle_looks = 0
    status.spent_count = 0
    status.first_free_spent = NONE


@kernel
def _load_token(machine: Machine, actor: int, row: int) -> None:
    """Make an actor the starting token in this row."""
    token_id = machine.start_ids[row]
    reset_actor(machine, actor, token_id, substream(machine.status[0].key, token_id))
    machine.place_of[actor] = machine.start_places[row]
    for column in range(len(machine.default_properties)):
        machine.properties[actor, column] = machine.start_properties[row, column]
    mark_changed(machine, actor)
