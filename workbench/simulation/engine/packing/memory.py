"""The arrays of a run. Kernels allocate nothing, so Python makes them, and enlarges them when asked."""

import math

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.instants import TOGETHER
from workbench.model.net.blueprint import MOST_TOKENS, Blueprint
from workbench.simulation import limits
from workbench.simulation.engine.layout import races, state
from workbench.simulation.engine.layout.machine import Machine, status_of
from workbench.simulation.engine.layout.records import NONE, dtype_of, zeros_of
from workbench.simulation.engine.packing.tables import Tables
from workbench.simulation.engine.paths import COUNTS, INDEPENDENT
from workbench.simulation.limits import Limits
from workbench.simulation.reference.terms import has_terms
from workbench.simulation.results.trace import EFFECT, FIRING

LONGEST_FIRST_LOG = 2**23  # firings
CACHE_LINE = 64  # bytes
QUEUE_PADDING = 5  # entries past the last, so that a node's four children can always be read

_INDEX = np.dtype(np.int32)
_ONE_FOR_EACH_ACTOR = {
    "actors": dtype_of(state.Actor),
    "place_of": _INDEX,
    "queue_position": _INDEX,
    "first_spent": _INDEX,
    "changed_actors": _INDEX,
    "free_actors": _INDEX,
    "held_actors": _INDEX,
}
_EMPTY_AT_FIRST = _ONE_FOR_EACH_ACTOR | {
    "clocks": dtype_of(state.Clock),
    "ageings": dtype_of(state.Ageing),
    "links": dtype_of(state.Link),
    "queue": dtype_of(state.QueueEntry),
    "spent": dtype_of(state.Spent),
    "groups": dtype_of(state.Group),
    "buckets": _INDEX,
    "members": _INDEX,
    "effects": EFFECT,
}


def new_machine(plan: Blueprint, tables: Tables, bounds: Limits, keys: Array, times: Array) -> Machine:
    """For a run with each of the `keys`. It keeps counts at the `times`, or a log if there are none."""
    start = plan.no_tokens() if tables.path == COUNTS else plan.tokens(int(keys[0]))
    rule_count = len(plan.steps)
    edge_count = len(tables.arrays["receivers"])
    edges_have_terms = any(step.by and has_terms(step) for step in plan.steps)
    tree_leaves = 1 << max(rule_count - 1, 1).bit_length()  # a power of 2
    most_held_values = max((len(step.gives) + len(step.sets) for step in plan.steps), default=0)
    lives = _lives_in_a_batch(len(start.ids), rule_count) if tables.path == INDEPENDENT else 0
    log_length = 0 if len(times) else min(8 * int(plan.counts.sum()) + 256, LONGEST_FIRST_LOG)  # a guess

    arrays = tables.arrays | {name: np.zeros(0, dtype) for name, dtype in _EMPTY_AT_FIRST.items()}
    for written_to in ("rules", "places"):
        arrays[written_to] = arrays[written_to].copy()
    machine = Machine(
        **arrays,
        status=zeros_of(state.Status, 1),
        start_ids=start.ids,
        start_places=start.places,
        start_elapsed=start.elapsed,
        start_properties=start.properties,
        keys=keys,
        times=times,
        samples=np.zeros((len(keys), len(times), len(plan.places)), np.int64),
        firings=np.empty(log_length, FIRING),
        oldest_ages=np.zeros(len(arrays["hazards"])),
        counts=np.ones(len(plan.places) + 1),
        properties=np.zeros((0, len(plan.defaults))),
        edge_due=np.empty(edge_count),
        edges=zeros_of(state.Edge, edge_count),
        edge_ageings=zeros_of(state.Ageing, edge_count if edges_have_terms else 0),
        lives=zeros_of(races.Life, lives),
        rivals=zeros_of(races.Rival, lives * rule_count),
        living=np.zeros(lives, np.int32),
        waiting=np.zeros(lives * rule_count, np.int32),
        rate_sums=np.zeros(2 * tree_leaves),
        rules_to_update=np.zeros(rule_count, np.int32),
        rules_to_redraw=np.zeros(rule_count, np.int32),
        held_values=np.zeros(most_held_values),
        stack=np.zeros(len(arrays["instructions"])),  # an instruction pushes one value at most
    )
    _set_limits(machine, plan, tables, bounds)
    _set_sizes(machine, plan, tables)

    machine = with_room(machine)
    status_of(machine).buckets_are_new = False  # there are no groups yet to put in them
    return machine


def _lives_in_a_batch(tokens: int, rule_count: int) -> int:
    return max(min(races.LIVES_IN_A_BATCH, tokens, races.MOST_RIVALS // max(rule_count, 1)), 1)


def _set_limits(machine: Machine, plan: Blueprint, tables: Tables, bounds: Limits) -> None:
    status = status_of(machine)
    keeps_log = len(machine.times) == 0
    status.keeps_log = keeps_log
    status.until = bounds.until
    status.stop_condition = tables.stop_condition
    status.most_events = bounds.max_events or (limits.MOST_LOGGED if keeps_log else limits.MOST_UNLOGGED)
    status.stops_at_most_events = bounds.max_events is not None
    status.most_tokens = bounds.max_tokens or state.MOST_EXACT_COUNT
    status.most_tracked_tokens = bounds.max_tokens or max(MOST_TOKENS, 2 * len(machine.start_ids))
    status.tie_ratio = TOGETHER if plan.abrupt_steps else 1.0
    status.instant_firings_per_token = limits.PER_TOKEN + plan.abrupt_steps


def _set_sizes(machine: Machine, plan: Blueprint, tables: Tables) -> None:
    status = status_of(machine)
    one_life_at_a_time = tables.path == INDEPENDENT
    actor_count = len(machine.rules) + (1 if one_life_at_a_time else len(machine.start_ids))
    status.one_life_at_a_time = one_life_at_a_time
    status.actor_count = actor_count
    status.clocks_per_actor = machine.slot_rules.shape[1]
    status.first_newborn_id = plan.first_ids[-1]

    # A node of a graph is known by its actor, so no newborn may take that over.
    has_graph = len(machine.first_out) > 0
    status.first_reusable_actor = actor_count if has_graph or one_life_at_a_time else len(machine.rules)

    status.members_used = len(machine.start_ids)
    if tables.arrays["places"]["listed"].any():
        status.members_margin = 16 * (len(machine.held_values) + 3)  # a firing adds tokens to so many lists at most

    new_groups_per_token = tables.links_per_token if any(tally.keys for tally in plan.tallies) else 0
    status.links_per_token = tables.links_per_token
    status.new_groups_per_token = new_groups_per_token
    status.group_count = len(plan.tallies) + actor_count * new_groups_per_token


def with_room(machine: Machine) -> Machine:
    """Enlarge whatever the kernel `has_room` would find too small."""
    lengths = _lengths_by_actor(machine)
    for name, needed in _lengths_needed(machine).items():
        present = len(getattr(machine, name))
        if needed > present:
            lengths[name] = max(needed, 2 * present)

    grown = {}
    for name, length in lengths.items():
        if length > len(getattr(machine, name)):
            grown[name] = _enlarged(getattr(machine, name), int(length))
    assert grown, "a kernel asked for room that it already has"

    if "queue" in grown:
        grown["queue"]["time"][len(machine.queue) :] = math.inf
    if "groups" in grown:
        grown["buckets"] = np.full(len(grown["groups"]), NONE, np.int32)
        status_of(machine).buckets_are_new = True
    return machine._replace(**grown)


def _lengths_by_actor(machine: Machine) -> dict[str, int]:
    """Of the arrays that grow in step with the actors."""
    status = status_of(machine)
    wanted = status.actor_count + status.births_wanted
    capacity = len(machine.actors)
    if wanted > capacity + status.free_count:
        capacity = max(wanted, 2 * capacity)

    return dict.fromkeys(_ONE_FOR_EACH_ACTOR, capacity) | {
        "properties": capacity,
        "clocks": capacity * status.clocks_per_actor,
        "ageings": capacity * status.clocks_per_actor if len(machine.terms) else 0,
        "links": capacity * status.links_per_token,
        "queue": capacity + QUEUE_PADDING,
    }


def _lengths_needed(machine: Machine) -> dict[str, int]:
    """Of the other arrays that grow, for one more firing."""
    status = status_of(machine)
    births = status.births_wanted
    actors = status.actor_count + births
    needed = {
        "groups": status.group_count + status.new_groups_per_token * actors,
        "spent": status.spent_count + 1,
    }
    if status.members_margin:
        needed["members"] = status.members_used + state.MEMBERS_PER_ACTOR * actors + status.members_margin
    if status.keeps_log:
        most_effects = int(np.asarray(machine.rules)["most_effects"].max(initial=0))
        needed["firings"] = status.firing_count + max(len(machine.lives), 1)
        needed["effects"] = status.effect_count + most_effects + births * (1 + len(machine.default_properties))
    return needed


def _enlarged(array: Array, length: int) -> Array:
    if array.dtype == dtype_of(state.QueueEntry):
        larger = _aligned_queue(length)
    else:
        larger = np.zeros((length, *array.shape[1:]), array.dtype)
    old_bytes = array.view(np.uint8)  # NumPy copies plain bytes far faster than records
    larger.view(np.uint8)[: len(old_bytes)] = old_bytes
    return larger


def _aligned_queue(length: int) -> Array:
    """Entry 1 begins a line of the processor's cache, so that each node's four children fill one line."""
    entry_size = dtype_of(state.QueueEntry).itemsize
    entries = zeros_of(state.QueueEntry, length + CACHE_LINE // entry_size)
    skipped = -(entries.ctypes.data + entry_size) % CACHE_LINE // entry_size
    return entries[skipped : skipped + length]
