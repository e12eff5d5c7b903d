"""The records of `races_loop`: a batch of lives, and the clocks that race in each."""

import numpy as np

from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import Int32

LIVES_IN_A_BATCH = 64
MOST_RIVALS = 2048  # in a batch of several lives, so that they stay in the processor's cache


class Life:
    row: Int32  # among the starting tokens
    number: int  # from 1, through all the runs
    first_rival: Int32  # in `rivals`, where it has one for each rule
    stream: np.uint64
    place: Int32
    now: float  # when it last moved

    # The last test.
    winner: Int32  # the rule whose proposal was soonest
    season: float  # at that proposal
    fires: bool


class Rival:
    """A rule's clock in one life."""

    # What holds throughout the life.
    life: int  # the number of that for which it was worked out
    rule: Int32
    hazard: Int32  # in `hazards`
    factor: float
    speed: float
    slowness: float  # 1 / speed
    date: float
    seasons: Span  # this and the next two are as in `TermsRecord`
    peak: float
    window: float
    starts_with_the_stay: bool
    starts_in_a_window: bool
    may_never_fire: bool

    # The stay in hand.
    origin: float
    time: float  # by which it is known not to have fired
    cumulative: float  # H(its age then)
    unit: float  # the unit exponential for its next proposal
    due: float  # that proposal, or the end of its window if that is sooner
    at_due: float  # H(its age at that proposal)
    bound: float  # on its seasons
    window_end: float  # until which that bound holds
