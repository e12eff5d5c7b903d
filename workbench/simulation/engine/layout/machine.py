"""The `Machine`: every array that the kernels read or write. It is the first argument of nearly all of them."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from workbench.simulation.engine.layout import net, races, state
from workbench.simulation.engine.layout.records import Floats, Int32s, Int64s, Rows, RowView
from workbench.simulation.engine.layout.terms import CycleRecord, Line, Piece, StepFunction, TermsRecord


class Machine(NamedTuple):
    status: Rows[state.Status]  # one row

    # The net.
    rules: Rows[net.RuleRecord]
    places: Rows[net.PlaceRecord]  # the last row is for removed tokens, whose place is `NONE`
    tallies: Rows[net.TallyRecord]
    slot_rules: Int32s  # by place and slot: the rule whose clock a token holds there
    default_properties: Floats
    instructions: Rows[net.Instruction]
    hazards: Rows[net.HazardRecord]  # by rule, and then those of the rules' terms
    knots: Rows[net.Knot]
    guides: Int32s
    calendars: Rows[net.CalendarRecord]
    seasons: Rows[net.Season]

    # Its terms and environments.
    terms: Rows[TermsRecord]
    cycles: Rows[CycleRecord]
    pieces: Rows[Piece]
    step_functions: Rows[StepFunction]
    lines: Rows[Line]

    # Its lists, end to end. A record holds a `Span` of one of these.
    indices: Int32s
    routes: Rows[net.Route]
    amounts: Rows[net.Amount]
    assignments: Rows[net.Assignment]
    count_changes: Rows[net.CountChange]
    tally_uses: Rows[net.TallyUse]

    # Its graphs, end to end, in compressed rows. Node `i` is the `i`th starting token.
    first_out: Int64s  # by node: its first outgoing edge
    receivers: Int32s  # by edge
    weights: Floats  # by edge
    first_in: Int64s  # by node: its first row of `in_edges` and `in_senders`
    in_edges: Int64s
    in_senders: Int32s

    # The net on counts.
    mass_actions: Rows[net.MassAction]  # by rule
    stoichiometry: Floats  # by rule and place, for a small net whose rates are all mass actions; otherwise empty

    # The tokens at time 0.
    start_ids: Int32s
    start_places: Int32s
    start_elapsed: Floats
    start_properties: Floats  # by token and property

    # What is asked for, and the answers.
    keys: NDArray[np.uint64]  # one for each run; all its random numbers follow from it
    times: Floats  # at which counts are wanted; none if a log is wanted
    samples: Int64s  # by run, time and place: counts, or in the loops over tokens their changes since the time before
    firings: Rows[state.Firing]
    effects: Rows[state.Effect]
    oldest_ages: Floats  # by hazard, that any clock has reached. Only `races_loop` notes them

    # The marking.
    counts: Floats  # by place, with a last entry of 1
    members: Int32s  # the tokens of each listed place

    # By actor.
    actors: Rows[state.Actor]
    place_of: Int32s
    properties: Floats  # by actor and property
    clocks: Rows[state.Clock]  # `clocks_per_actor` for each
    ageings: Rows[state.Ageing]  # one for each clock, if any rule has terms
    links: Rows[state.Link]  # `links_per_token` for each
    queue_position: Int32s
    first_spent: Int32s  # the head of its chain in `spent`

    # What is due.
    queue: Rows[state.QueueEntry]
    edge_due: Floats
    edges: Rows[state.Edge]
    edge_ageings: Rows[state.Ageing]  # one for each edge, if any contact has terms
    spent: Rows[state.Spent]
    rate_sums: Floats  # on counts: running sums of the rules' rates, or a tree of their sums

    # A batch of independent lives.
    lives: Rows[races.Life]
    rivals: Rows[races.Rival]  # by life and rule
    living: Int32s  # the lives that are not over
    waiting: Int32s  # the rivals that need a proposal

    # The tallies.
    groups: Rows[state.Group]
    buckets: Int32s  # a hash table of the groups that have keys

    # What `settle` has yet to look at.
    changed_actors: Int32s
    rules_to_update: Int32s  # a count or a tally that they read has changed
    rules_to_redraw: Int32s  # every one of their clocks

    # Working space.
    free_actors: Int32s  # whose tokens have been removed
    held_actors: Int32s  # the newborn of one firing, or those that are due in one instant
    held_values: Floats  # the amounts that one firing gives, then the values that it sets
    stack: Floats  # for evaluating a program


def status_of(machine: Machine) -> state.Status:
    """What `machine.status[0]` is to a kernel, for Python: a view whose fields are attributes."""
    return cast(state.Status, RowView(np.asarray(machine.status)[0]))
