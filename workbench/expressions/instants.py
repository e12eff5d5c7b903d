"""When two times that differ only by rounding are one instant."""

from typing import TypeVar

import numpy as np

from workbench.common.arrays import Array

Times = TypeVar("Times", float, Array)

NUDGE = 1e-13  # relative; it carries an age across a fixed time that rounding would leave it just short of
TOGETHER = 1 + 4 * NUDGE  # times within this ratio differ only by rounding, and are one instant

DIGITS = 10  # of a short decimal, after its first
SMALLEST, LARGEST = 1e-10, 1e10  # the sizes between which those digits are counted
ROUNDING = 4e-15  # the relative error that a few sums can leave


def snapped(time: Times) -> Times:
    """A time that is a short decimal but for rounding becomes that decimal, so that 0.1 + 0.2 ties with 0.3.

    It has no branch, so that it serves arrays and compiled code alike.
    """
    capped = np.minimum(time, LARGEST)
    scale = 10.0 ** (DIGITS - np.floor(np.log10(np.maximum(capped, SMALLEST))))
    nearest = np.rint(capped * scale) / scale
    is_close = np.abs(nearest - time) <= ROUNDING * nearest
    return time + (nearest - capped) * is_close
