"""The records that describe a net. A rule is a transition, a reaction or a contact.

Records refer to one another by index. An expression is a `Program`: the index of its first instruction.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from workbench.simulation.engine.layout.records import NONE, Int32, UInt32

Program: TypeAlias = Int32  # `NONE` stands for the constant 1, which needs no instructions

# How many clocks a rule has.
EACH_TOKEN = 0  # one for each token in its sources
EACH_EDGE = 1  # one for each edge of its graph
SINGLE = 2  # one in all, as a reaction has
POOLED = 3  # one that stands for the exponential clocks of all the tokens in a place

# The form of a cumulative hazard.
EXPONENTIAL = 0  # H(age) = age / scale
WEIBULL = 1  # H(age) = (age / scale) ** shape
TABULATED = 2  # a spline through knots

# A table's guide has a step for each value of a float's leading bits, which makes 64 to a doubling. It gives the last
# knot whose cumulative hazard is below the step. Few draws fall outside it, from 2 ** -24 to 2 ** 8.
GUIDE_SHIFT = 46  # the bits that are dropped
FIRST_GUIDE_STEP = int(np.float64(2.0**-24).view(np.int64)) >> GUIDE_SHIFT
GUIDE_STEPS = 2048

FEW_RULES = 8  # on counts, up to this many rates are all worked out at every event; more are kept in a tree of sums


class Span(NamedTuple):
    """A list of any length, kept as the rows `start:end` of another array."""

    start: Int32
    end: Int32


EMPTY = Span(0, 0)


@dataclass(kw_only=True)
class RuleRecord:
    """Its hazard is `machine.hazards` at the same index, unless it has terms.

    It is enabled while `gate` and `guard` hold, and its hazard is multiplied by `shared_factor * own_factor`.
    """

    kind: Int32  # how many clocks it has
    held_by_tokens: bool  # its clocks are, for `EACH_TOKEN` and `EACH_EDGE`; otherwise its own actor holds the one
    slot: Int32  # which of a token's clocks is this rule's
    holders: Span  # of `indices`: the places whose tokens hold its clocks
    pool: Int32  # the place that a `POOLED` clock stands for
    salt: np.uint64  # from its name; mixed with a run's key, it starts the rule's own random stream

    # Its rate.
    gate: Program  # the same for all tokens
    guard: Program
    shared_factor: Program  # the same for all tokens
    own_factor: Program
    calendar: Int32  # multiplies its hazard
    pace: Int32  # the calendar by which its clocks age. If it has terms, they hold that instead
    terms: Int32  # its row of `terms`, or `NONE`
    never_in_season: bool  # its calendar is 0 whenever its pace is not
    reads_counts: bool  # or tallies, so that one change can call for all its clocks to be drawn again
    thinned: bool  # its clocks are drawn under `bound`, and so outlast a change in the shared factor
    always_redrawn: bool  # any change in a count that it reads may change a clock, so all are looked at
    scans_all_tokens: bool = False  # to find its clocks, so that its places need keep no lists of members

    # Its clocks.
    origin: Program  # when a clock's age was 0; here `NONE` means when it was enabled
    resumes: bool  # a clock keeps its age while it is disabled
    has_fixed_time: bool
    is_abrupt: bool  # its hazard has a fixed or a bounded time
    fires_once: bool  # for each token and origin

    # What a firing does.
    routes: Span  # of `routes`: for the token that fires
    carry_source: Int32  # a reaction that takes one token and gives one moves it from here
    carry_target: Int32
    takes: Span  # of `amounts`
    gives: Span  # of `amounts`
    sets: Span  # of `assignments`
    offspring: Span  # of `assignments`: for each token that it gives
    restarts: Span  # of `indices`: rules
    most_effects: Int32  # rows that it can add to the log of effects, beside those for births

    # Its partner.
    partner_places: Span  # of `indices`
    partner_routes: Span  # of `routes`
    partner_weight: Program
    partner_tally: Int32  # of those weights, or `NONE` where all are alike

    # Its graph, by where that begins in the arrays that hold all graphs end to end.
    node_count: int = 0
    first_node: int = 0  # in `first_out`
    first_edge: int = 0  # in `receivers`
    first_weight: int = 0  # in `weights`, or `NONE` where all are 1
    follows_receivers: bool = False  # a change in a receiver can alter an edge's rate, so `in_edges` lists its edges
    first_in_node: int = 0  # in `first_in`

    # Only on counts.
    count_changes: Span = EMPTY  # of `count_changes`
    growth: float = 0.0  # their sum
    affected_rules: Span = EMPTY  # of `indices`: those that read the counts that change

    # What changes during a run.
    gate_is_open: bool = False
    shared_size: float = 0.0  # the absolute value of the shared factor
    shared_sign: float = 0.0  # 1 or -1, or NaN if that factor is not finite
    bound: float = 0.0  # what stood for `shared_size` when the clocks were drawn; never less than it
    rejections: int = 0  # under a bound that is far too high
    needs_update: bool = False  # it is in `rules_to_update`
    needs_redraw: bool = False  # it is in `rules_to_redraw`
    last_birth_time: float = 0.0  # when a firing last added to the population
    births_at_that_time: int = 0  # how many firings did


@dataclass(kw_only=True)
class PlaceRecord:
    initial_count: int = 0
    tracked: bool = False  # its tokens are told apart; otherwise they are only counted
    listed: bool = False  # it keeps a list of its tokens in `members`
    readers: Span = EMPTY  # of `indices`: the rules whose rates read its count
    tally_uses: Span = EMPTY  # of `tally_uses`

    # What changes during a run.
    first_member: int = 0  # where its list begins
    capacity: int = 0  # how long the list can grow there


class TallyRecord(NamedTuple):
    """A `count` or a `total` over tokens. With keys it is kept apart for each group of tokens whose keys are equal."""

    value: Program  # what a token adds
    needs_total: bool  # otherwise only its count is read
    keys: Span  # of `indices`: programs for the group to which a token adds
    own_keys: Span  # of `indices`: programs for the group that a token reads
    readers: Span  # of `indices`: the rules whose rates read it whole


class TallyUse(NamedTuple):
    """What each token of a place has to do with a tally."""

    tally: Int32
    reads: bool  # it reads its own group; otherwise it adds to a group


class Route(NamedTuple):
    source: Int32
    target: Int32  # `NONE` removes the token
    weight: Program  # against the other routes from this source


class Amount(NamedTuple):
    place: Int32
    tokens: Program  # how many


class Assignment(NamedTuple):
    column: Int32  # of `properties`
    value: Program
    to_other: bool  # to the partner or the sender; otherwise to the token itself


class CountChange(NamedTuple):
    place: Int32
    change: Int32


class MassAction(NamedTuple):
    """On counts, a rule's rate as `constant * counts[first] * counts[second] * counts[third]`.

    A count that is not needed is the last entry of `counts`, which is 1.
    """

    applies: bool  # otherwise the rate has another form, and the rule's programs give it
    constant: float
    first: UInt32
    second: UInt32
    third: UInt32


class Instruction(NamedTuple):
    operation: Int32
    operand: Int32  # a place, property or tally; for a threshold, whether equality counts; for an environment, the rule
    constant: float


class CalendarRecord(NamedTuple):
    seasons: Span  # of `seasons`
    period: float  # 0 if it does not recur
    period_integral: float
    peak: float  # its largest factor


class Season(NamedTuple):
    start: float
    factor: float
    integral: float  # of the calendar, from 0 to `start`


@dataclass(kw_only=True)
class HazardRecord:
    """The hazard is `factor` times its form."""

    form: int
    factor: float
    end: float  # the age by which it is sure to have fired
    period: float  # after which the form recurs, or 0
    cumulative_per_period: float

    # Of a closed form.
    scale: float = 0.0
    shape: float = 0.0

    # Of a table. One that is not wide serves only so far, and a run that needs more is made again.
    first_knot: int = NONE
    last_knot: int = NONE
    first_guide: int = NONE
    most_factor: float = np.inf
    last_cumulative: float = np.inf
    last_age: float = np.inf  # at which it reaches `last_cumulative`


class Knot(NamedTuple):
    """A row of a hazard's `Table`. The slopes are at the ends of the next segment, as multiples of its mean slope."""

    age: float
    cumulative: float
    first_slope: float
    last_slope: float
