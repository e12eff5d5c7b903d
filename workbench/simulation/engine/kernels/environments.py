"""Reading an environment. Each key in turn leads from one step function to the next, and the last is of the date."""

import math

from workbench.simulation import limits
from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.kernels.progress import fail, just_after, note_threshold
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.terms import Line

GUESS_ROUNDING = 1e-6  # of a line, so that its own start is not taken for the line before


@kernel
def narrowed_by_key(machine: Machine, rule_index: int, function: float, key: float) -> float:
    """The number of the step function for this key. After a fault the search goes on harmlessly, with another key."""
    line = _line_at(machine, int(function), 0.0, key)
    if line.start != key:
        fail(machine, limits.BAD_KEYS, rule_index, math.nan)
    return line.value


@kernel
def environment_now(machine: Machine, rule_index: int, function: float, date: float) -> float:
    """The value just after `date + now`. Its next change is a threshold."""
    if not math.isfinite(date):
        fail(machine, limits.BAD_DATE, rule_index, date)
        return math.nan
    line = _line_at(machine, int(function), date, just_after(machine.status[0].now))
    note_threshold(machine, line.next_change - date)
    return line.value


@kernel
def _line_at(machine: Machine, function_index: int, date: float, time: float) -> Line:
    """The last for which  start - date <= time,  or else the first."""
    function = machine.step_functions[function_index]
    lines = machine.lines
    low = function.lines.start
    high = function.lines.end

    guess = low + (date + time - lines[low].start) * function.lines_per_unit + GUESS_ROUNDING
    if low <= guess < high - 1:
        index = int(guess)
        if lines[index].start - date <= time < lines[index + 1].start - date:
            return lines[index]

    while high - low > 1:
        middle = (low + high) >> 1
        if lines[middle].start - date <= time:
            low = middle
        else:
            high = middle
    return lines[low]
