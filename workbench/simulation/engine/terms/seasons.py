"""Smooth seasons, at the time `time` of a clock whose seasons stood at `date` when the run started."""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.terms import CycleRecord

LOOSE_BOUND = 4.0  # times what it bounds; thinning under it wastes most proposals
PAST_A_KNOT = 1e-9  # of a piece; rounding cannot then give a knot that has been reached


@small_kernel
def log_season(machine: Machine, cycles: Span, date: float, time: float) -> float:
    """Of the product of the cycles."""
    total = 0.0
    for index in range(cycles.start, cycles.end):
        piece_index, x = _piece_at(machine, index, date, time)
        piece = machine.pieces[np.uint64(piece_index)]
        total += piece.constant + x * (piece.linear + x * (piece.square + x * piece.cube))
    return total


@small_kernel
def highest_in_window(machine: Machine, cycles: Span, date: float, time: float) -> float:
    """A close bound on the product of the cycles, for a window that begins at `time`."""
    product = 1.0
    for index in range(cycles.start, cycles.end):
        piece_index, _ = _piece_at(machine, index, date, time)
        product *= machine.pieces[np.uint64(piece_index)].highest
    return product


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
def _piece_at(machine: Machine, cycle_index: int, date: float, time: float) -> tuple[int, float]:
    """Its index, and the share of it that has gone by."""
    cycle = machine.cycles[np.uint64(cycle_index)]
    position = _position(cycle, date, time)
    whole_pieces = min(int(position), cycle.pieces.end - cycle.pieces.start - 1)
    return cycle.pieces.start + whole_pieces, position - whole_pieces


@small_kernel
def _position(cycle: CycleRecord, date: float, time: float) -> float:
    """In pieces, from the start of the cycle. A late date is cut down first, so that the time keeps its digits."""
    phase = _fraction(_fraction((date - cycle.start) * cycle.frequency) + time * cycle.frequency)
    return phase * (cycle.pieces.end - cycle.pieces.start)


@small_kernel
def _fraction(cycles: float) -> float:
    """It is 0 for an infinite number of them."""
    fraction = cycles - np.floor(cycles)
    return fraction if fraction > 0 else 0.0
