"""The step to which times were rounded."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array


def recording_unit(times: Array) -> float:
    """The step to which times were rounded, such as a day or a tenth of one; 0 if they were not.

    A few finer times, such as a half day put in to break a tie, do not change it.
    """
    values, counts = np.unique(times[times > 0], return_counts=True)
    if not len(values):
        return 0.0
    ranked = np.sort(counts)[::-1]
    usual = values[counts >= ranked[np.searchsorted(np.cumsum(ranked), 0.9 * ranked.sum())]]
    values = usual if len(usual) >= 4 else values
    smallest = np.diff(values, prepend=0.0).min()
    for parts in range(1, 13):
        if values[-1] * parts > 1e6 * smallest:
            break
        unit = values[-1] / round(values[-1] / smallest * parts)
        if np.abs(values / unit - np.round(values / unit)).max() < 1e-5:
            return float(unit) * _coarser(np.round(times[times > 0] / unit))
    return 0.0


def _coarser(steps: Array) -> int:
    """The number of steps to which far more of the times are rounded than chance would give."""
    for multiple in (10, 4, 2):
        rounded = steps[steps % multiple == 0]
        if len(steps) >= 50 and len(rounded) >= 0.85 * len(steps) and len(np.unique(rounded)) >= 6:
            return multiple
    return 1
