"""The records that hold the state of a run.

An actor is whatever holds clocks and has a place in the queue. The first actors stand for the rules, one each, and
hold the clocks of reactions and of pooled transitions. The rest are tokens.
"""

from typing import Protocol

import numpy as np

from workbench.simulation.engine.layout.net import Program
from workbench.simulation.engine.layout.records import Float32, Int32

# `Status.phase`: why a main loop has returned to Python.
RUNNING, PAUSED, NEEDS_ROOM, FAULTED, DONE = range(5)

# `Status.stop_reason`
TIME, CONDITION, EVENTS, ABSORBED = range(4)

# `Status.fault`, beside the kinds in `limits`.
NEEDS_WIDE_TABLE = -1  # a hazard was needed beyond the reach of its table
IDLE = -2  # the run has no end in time, and looks at calendars again and again with no firing

MOST_EXACT_COUNT = 2.0**53  # counts are floats, which hold every whole number up to here
STEPS_PER_WORK = 16  # so many turns of a tight loop add 1 to `Status.work`
MEMBERS_PER_ACTOR = 4  # spare room that is kept in `members`, in which the lists that one firing fills can double


class Status:
    """All the single numbers of a machine, which makes one run after another."""

    # Fixed before the first run.
    until: float
    stop_condition: Program  # `NONE` if there is none
    most_events: int
    stops_at_most_events: bool  # the user stated that limit; to reach the default one is a fault
    most_tokens: float
    most_tracked_tokens: float
    keeps_log: bool  # otherwise only counts are kept, in `samples`
    one_life_at_a_time: bool  # tokens cannot meet, so one actor is each of them in turn
    tie_ratio: float  # times within it are one instant; 1 if no hazard is abrupt
    instant_firings_per_token: float  # allowed with no time passing, before they are taken for a cycle
    first_newborn_id: int
    first_reusable_actor: int  # those before it are rules, or nodes of a graph
    clocks_per_actor: int
    links_per_token: int
    new_groups_per_token: int  # that it can need at once
    members_margin: int  # spare room in `members` for one firing; 0 if no place is listed

    # What Python is told.
    phase: int
    work: int  # done since Python last had a turn, roughly in events
    stop_reason: int
    fault: int
    fault_rule: int
    fault_value: float
    births_wanted: int  # by the firing that found no room

    # The run in hand.
    run: int  # its index in `keys`
    key: np.uint64
    stream: np.uint64  # of random numbers, in the loops that have no actors
    started: bool
    starting: bool  # its first tokens are being placed
    now: float
    events: int
    population: float
    next_id: int
    next_sample: int  # the first of `times` that is not before now
    life: int  # the starting token whose turn it is, where lives are made one at a time
    stay_began: float  # in the loop over stays
    idle_looks: int  # at provisional times, since the last firing
    settlings: int  # how many times `settle` has been called

    # The instant in hand.
    instant: float
    gathered_instant: float  # the last whose ties and thresholds were gathered
    before_firings: bool  # nothing has yet fired in it
    instant_firings: int
    most_instant_firings: float

    # Passed between kernels.
    firing_actor: int  # whose stream serves the random draws in expressions
    next_threshold: float  # the first time at which a comparison with time, among those just evaluated, will flip
    drew_provisional: bool  # whether the time just drawn is provisional

    # How much of each array is in use.
    actor_count: int
    free_count: int
    changed_count: int
    update_count: int
    redraw_count: int
    queue_length: int
    members_used: int
    group_count: int
    spent_count: int
    living_count: int
    waiting_count: int
    firing_count: int
    effect_count: int
    first_free_spent: int  # the head of the chain of `spent` records that can be used again
    buckets_are_new: bool  # Python has enlarged them, so every group has to be put in again


class Actor:
    stream: np.uint64  # its own random numbers
    next_threshold: float  # the first time at which one of its expressions will flip
    id: Int32  # of a token, as the log names it
    list_position: Int32  # among the members of its place
    soonest_slot: Int32  # the clock for which it is queued, or `NONE` if it is queued for its threshold
    changed: bool  # it is in `changed_actors`


class Clock:
    """A sender's clock for a contact stands for the soonest of its edges."""

    origin: float  # when its age was 0, on the scale of its pace. While it is off, the age from which it will go on
    factor: float  # on its hazard, when `due` was drawn
    due: float
    edge: int  # the soonest
    rank: Float32  # of clocks that are due together, the lowest fires
    rule: Int32
    receiver: Int32  # the node at the end of `edge`
    enabled: bool
    spent: bool  # it has had its one firing from this origin
    provisional: bool  # `due` is no firing: nothing happens before it, and the clock is then drawn again
    paused: bool  # it is off, and will resume from the age in its `Ageing`


class Ageing:
    """What else is kept of a clock whose rule has terms. Its age at time t is  age + speed * gain(since, t)."""

    age: float
    since: float
    speed: float
    date: float  # at which its seasons stood when the run started
    time_as_age: float  # the most that a time has been, in units of age. An age is rounded in proportion
    hazard: Int32  # in `hazards`
    was_running: bool  # just before `since`
    awaits_origin: bool
    never_fires: bool


class Edge:
    enabled: bool  # kept only for a rule with a fixed time or terms
    provisional: bool  # kept only for a rule with a calendar or terms


class Spent:
    """A clock that has had its one firing."""

    origin: float
    rule: Int32
    next: Int32  # in the chain of the same actor


class QueueEntry:
    time: float
    rank: Float32
    actor: Int32


class Group:
    """A tally over the tokens whose keys are equal. Each tally also has a group at its own index, for no keys."""

    total: float
    count: float
    peak: float  # at the tally's own index: the most that any token has added

    # The finite values sum to `high + low`. The others are counted, and NaN as both infinities.
    high: float
    low: float
    rounding_error: float  # the most that this sum can have lost

    key: np.uint64  # a hash of the tally and the keys
    readers_told: int  # the last settling in which its readers were marked as changed
    tally: Int32
    next_in_bucket: Int32
    first_reader: Int32  # the head of a chain of links
    first_contributor: Int32  # the same, kept only for a total
    plus_infinities: Int32
    minus_infinities: Int32


class Link:
    """Between a token and a group, which it either reads or adds to."""

    value: float  # what it adds
    group: Int32
    previous: Int32  # in the group's chain of readers or of contributors
    next: Int32
    reads: bool


class Firing(Protocol):
    """A row of the log, whose type and meaning are those of `results.trace.FIRING`."""

    time: float
    rule: int
    token: int
    source: int
    target: int


class Effect(Protocol):
    """A row of the log, whose type and meaning are those of `results.trace.EFFECT`."""

    event: int
    kind: int
    token: int
    source: int
    target: int
    value: float
