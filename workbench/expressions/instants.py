"""When two times that differ only by rounding are one instant."""

from typing import Any

import numpy as np

NUDGE = 1e-13  # relative; it carries an age across a fixed time that rounding would leave it just short of
TOGETHER = 1 + 4 * NUDGE  # times within this ratio differ only by rounding, and are one instant


def snapped(time: Any) -> Any:
    """A time that is a short decimal but for rounding becomes that decimal, so that 0.1 + 0.2 ties with 0.3."""
    scale = 10.0 ** (10 - np.floor(np.log10(np.minimum(np.maximum(time, 1e-10), 1e10))))
    nearest = np.rint(np.minimum(time, 1e10) * scale) / scale
    return time + (nearest - np.minimum(time, 1e10)) * (np.abs(nearest - time) <= 4e-15 * nearest)
