"""The records of a rule's terms: its speed, strata, chance of never firing and seasons. And those of an environment."""

from typing import NamedTuple

from workbench.simulation.engine.layout.net import Program, Span
from workbench.simulation.engine.layout.records import Int32

RISE_IN_A_WINDOW = 0.5  # the most that the log of a season changes in a `window`, or in one `Piece`


class TermsRecord(NamedTuple):
    """With d = date + t, a clock of the rule ages at the rate  A'(t) = speed * pace(t) * speed_seasons(d).

    Unless it is one that never fires, its hazard is  factor * calendar(t) * seasons(d) * A'(t) * h(A(t)).
    """

    speed: Program
    date: Program  # here and in the next two, `NONE` means that there is no such expression
    never: Program
    stratum: Program
    first_hazard: Int32  # in `hazards`, where those of its strata lie in order
    pace: Int32  # a calendar

    seasons: Span  # of `cycles`
    peak: float  # their product is never above it
    window: float
    cumulative_in_window: float  # H(window), which tells whether a clock is likely to fire within its first

    speed_seasons: Span  # of `cycles`
    period: float  # after which `pace * speed_seasons` recurs, or 0 if it has to be followed piece by piece
    gain_per_period: float  # its integral
    reach: float  # how far ahead one draw follows it


class CycleRecord(NamedTuple):
    """The log of one season, as cubics of equal width."""

    pieces: Span  # of `pieces`
    start: float  # a date at which the first begins
    frequency: float  # 1 / its period
    pieces_per_time: float


class Piece(NamedTuple):
    """constant + linear x + square x^2 + cube x^3, where x goes from 0 to 1 across it."""

    constant: float
    linear: float
    square: float
    cube: float
    highest: float  # the season is never above it, from the piece's start until a window after its end


class StepFunction(NamedTuple):
    """Of the date, for one column and one set of keys. Or of one key, and its values are then other step functions."""

    lines: Span  # of `lines`
    lines_per_unit: float  # if they are evenly spaced, this finds a line with no search


class Line(NamedTuple):
    start: float
    value: float
    next_change: float  # the start of the first later line that has another value
