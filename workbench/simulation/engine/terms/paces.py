"""The age that a clock of speed 1 gains between two times, and the inverse of that.

    gain(start, end) = the integral from start to end of  pace(t) * speed_seasons(date + t)

Seasons have no integral in closed form. Whole periods are counted, and the rest is summed piece by piece by Gauss's
rule, which on a piece is exact to rounding. `pace` is the index of a calendar, or `NONE`.
"""

import math

import numpy as np

from workbench.simulation.engine.compiling import kernel, small_kernel
from workbench.simulation.engine.kernels.calendars import factor_and_end, integral_to, time_of_integral
from workbench.simulation.engine.kernels.programs import snapped
from workbench.simulation.engine.kernels.progress import just_after
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.net import Span
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.layout.terms import TermsRecord
from workbench.simulation.engine.terms.seasons import log_season, time_to_next_knot

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)  # on -1 to 1
MOST_NEWTON_STEPS = 20
LAST_NEWTON_STEP = 1e-8  # relative; the error that is left is about its square


@small_kernel
def has_speed_seasons(terms: TermsRecord) -> bool:
    return terms.speed_seasons.start < terms.speed_seasons.end


@kernel
def gain_between(machine: Machine, terms: TermsRecord, pace: int, date: float, start: float, end: float) -> float:
    if not has_speed_seasons(terms):
        if pace == NONE:
            return end - start
        return integral_to(machine, machine.calendars[pace], end) - integral_to(machine, machine.calendars[pace], start)

    periods = 0.0
    if terms.period > 0:
        periods, rest = divmod(end - start, terms.period)
        start %= terms.period
        end = start + rest
    _, gain = _follow(machine, terms.speed_seasons, pace, date, start, end, math.inf)
    return periods * terms.gain_per_period + gain


@kernel
def time_of_gain(machine: Machine, terms: TermsRecord, date: float, start: float, gain: float, limit: float) -> float:
    """When `gain_between` first reaches `gain`. A time after `limit` may be given as infinite."""
    if gain == math.inf:
        return math.inf
    if not has_speed_seasons(terms):
        if terms.pace == NONE:
            return start + gain
        # A fixed time that comes just as the pace stops must not be put off by rounding.
        pace = machine.calendars[terms.pace]
        return time_of_integral(machine, pace, snapped(integral_to(machine, pace, start) + gain))

    skipped = 0.0  # a whole number of periods
    if terms.period > 0:
        periods, gain = divmod(gain, terms.gain_per_period)
        in_period = start % terms.period
        skipped = start - in_period + periods * terms.period
        start = in_period
        limit = min(limit - skipped, start + 2 * terms.period)
    time, _ = _follow(machine, terms.speed_seasons, terms.pace, date, start, limit, gain)
    return skipped + time


@kernel
def _follow(
    machine: Machine, cycles: Span, pace: int, date: float, time: float, end: float, wanted: float
) -> tuple[float, float]:
    """When the gain from `time` reaches `wanted`, or infinity if that is after `end`. And the gain until it stopped."""
    gained = 0.0
    while time < end:
        machine.status[0].work += 1
        factor, stop = 1.0, end
        if pace != NONE:
            factor, stop = factor_and_end(machine, machine.calendars[pace], just_after(time))
        if factor > 0:
            next_knot = max(time + time_to_next_knot(machine, cycles, date, time), just_after(time))
            stop = min(stop, next_knot, end)
            gain = factor * _integral(machine, cycles, date, time, stop - time)
            if gained + gain > wanted:
                guess = (stop - time) * (wanted - gained) / gain
                return time + _width_of_integral(machine, cycles, date, time, (wanted - gained) / factor, guess), wanted
            gained += gain
        time = stop
    return math.inf, gained


@kernel
def _integral(machine: Machine, cycles: Span, date: float, start: float, width: float) -> float:
    """Of the seasons, within one piece."""
    total = 0.0
    for node in range(len(NODES)):
        total += WEIGHTS[node] * math.exp(log_season(machine, cycles, date, start + width * (NODES[node] + 1) / 2))
    return total * width / 2


@kernel
def _width_of_integral(machine: Machine, cycles: Span, date: float, start: float, wanted: float, width: float) -> float:
    """By Newton's method, from a guess at the `width`."""
    for _ in range(MOST_NEWTON_STEPS):
        shortfall = wanted - _integral(machine, cycles, date, start, width)
        step = shortfall / math.exp(log_season(machine, cycles, date, start + width))
        width += step
        if abs(step) <= LAST_NEWTON_STEP * width:
            break
    return width
