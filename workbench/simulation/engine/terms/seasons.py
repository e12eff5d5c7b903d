"""Smooth seasons, at the time `time` of a clock whose seasons stood at `date` when the run started."""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.terms import CycleRecord

# Thinning goes on under one bound until a proposal finds the hazard so many times below it.
LOOSE_BOUND = 4.0
PAST_A_KNOT = 1e-9  # of a piece; rounding cannot then give a knot that has been reached


@kernel
def log_season(machine: Machine, cycles: Span, date: float, time: float) -> float:
    """Of the product of the cycles."""
    total = 0.0
    for index in range(cycles.start, cycles.end):
        cycle = machine.cycles[index]
        position = _position(cycle, date, time)
        whole_pieces = int(position)
        piece = machine.pieces[min(cycle.pieces.start + whole_pieces, cycle.pieces.end - 1)]
        x = position - whole_pieces
        total += piece.constant + x * (piece.linear + x * (piece.square + x * piece.cube))
    return total


@kernel
def time_to_next_knot(machine: Machine, cycles: Span, date: float, time: float) -> float:
    """Until then, the log of their product is one cubic."""
    soonest = math.inf
    for index in range(cycles.start, cycles.end):
        cycle = machine.cycles[index]
        position = _position(cycle, date, time)
        soonest = min(soonest, (np.floor(position + PAST_A_KNOT) + 1 - position) / cycle.pieces_per_time)
    return soonest


@small_kernel
def _position(cycle: CycleRecord, date: float, time: float) -> float:
    """In pieces, from the start of the cycle. A late date is cut down first, so that the time keeps its digits."""
    at_start = _within_period(cycle, date - cycle.start)
    return _within_period(cycle, at_start + time) * cycle.pieces_per_time


@small_kernel
def _within_period(cycle: CycleRecord, time: float) -> float:
    rest = time - np.floor(time / cycle.period) * cycle.period
    return rest if 0 <= rest <= cycle.period else 0.0
