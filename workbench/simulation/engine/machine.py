"""The flat arrays that the kernels read: a net's tables, and the state of one run.

An actor is whatever holds clocks and has a place in the queue. The first actors stand for the rules, and hold the
clocks of reactions and of pooled transitions. The rest are tokens. `m` is always the `Machine`, and `m.s[0]` its
`STATUS`.
"""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array

EACH, SINGLE, POOLED, EDGES = range(4)  # a clock for each token, one in all, one for a whole place, one for each edge
RUNNING, PAUSED, NEEDS_ROOM, FAULTED, DONE = range(5)
TIME, CONDITION, EVENTS, ABSORBED = range(4)
NEEDS_WIDE_TABLES, IDLE = -1, -2  # faults that the driver sees to, beside those of `limits`
NONE = -1  # for a program, the constant 1


def record(**fields: str) -> np.dtype:
    """A record type from the names of the fields of each NumPy type."""
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


# Each is `items[first_x:last_x]`.
SPANS = "routes partners takes gives sets offspring restarts candidates holders changes affects"
RULE = record(
    # its change in the population; the shared factor's sign and size, and the bound that it is thinned against
    f8="growth sign value bound last_birth",
    u8="salt",
    i8="nodes first_node first_edge first_weight first_sender rejected births",
    i4="kind gate guard shared own clock calendar pace slot weight tally pool carry_source carry_target most_effects "
    + " ".join(f"first_{span} last_{span}" for span in SPANS.split()),
    b1="resumes fixed abrupt fires_once never_in_season thinned mixed hears scans open dirty stale",
)
ITEM = record(i4="a b program")
PLACE = record(i8="start room initial", i4="first_reader last_reader first_share last_share", b1="tracked listed")
TALLY = record(i4="value first_key last_key first_own_key first_reader last_reader", b1="summed")
CALENDAR = record(f8="period whole peak", i4="first last")
SEASON = record(f8="start factor sum")
INSTRUCTION = record(i4="op index", f8="value")
TERM = record(f8="coefficient", u4="a b c", b1="general")  # a rate that is a product of counts

TOKEN = record(f8="wake", u8="stream", i4="id member slot", b1="touched")
# A `provisional` due time is no firing: nothing happens before it, and the clock is then drawn again.
CLOCK = record(f8="origin rate due", i8="edge", f4="rank", i4="rule receiver", b1="on spent provisional")
EDGE = record(b1="on provisional")  # kept only for fixed times, and for calendars
SPENT = record(f8="origin", i4="rule next")
ENTRY = record(f8="time", f4="rank", i4="actor")
CELL = record(f8="total count peak high low lost", u8="key", i8="alerted", i4="tally next watcher member above below")
SHARE = record(f8="value", i4="cell previous next", b1="watches")
STATUS = record(
    f8="until now wake instant gathered together per_token allowed population most_tokens most_tracked fault_value",
    u8="stream key",
    i8="run events most_events at_instant work logged effects sample next_id first_id next_token wanted queued "
    "actors free reusable touched dirty stale cells arena arena_margin stop code stopped fault fault_rule actor "
    "slots shares keyed settles idle spent free_spent",
    b1="started starting alone logging limit_stated relink early provisional",
)


class Machine(NamedTuple):
    s: Array
    rules: Array
    items: Array
    places: Array
    slot_rules: Array  # by place and slot; the last row is for removed tokens
    tallies: Array
    calendars: Array
    seasons: Array
    code: Array
    terms: Array
    changes: Array  # by rule and place, for a small net whose rates are all such terms; otherwise empty
    hazards: Array
    knots: Array
    guides: Array
    defaults: Array
    # Graphs, end to end. `inward` lists the edges that lead to each node, where some rule needs that.
    first_out: Array
    receivers: Array
    weights: Array
    first_in: Array
    inward: Array
    senders: Array
    start_ids: Array
    start_places: Array
    start_elapsed: Array
    start_properties: Array
    keys: Array  # one for each run
    times: Array
    # What follows changes.
    counts: Array  # with a last entry of 1
    sums: Array
    stack: Array
    scratch: Array
    dirty: Array
    stale: Array
    edge_due: Array
    edges: Array
    tokens: Array
    where: Array
    position: Array
    properties: Array
    clocks: Array
    shares: Array
    first_spent: Array
    spent: Array
    queue: Array
    touched: Array
    free: Array
    newborn: Array
    members: Array
    cells: Array
    buckets: Array
    firings: Array
    effects: Array
    samples: Array  # by run, time and place
