"""How times were rounded: by the observer, to a step such as a day, and by floating-point arithmetic."""

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, previous

ARITHMETIC_ERROR = 1e-12  # times closer than this share of their size differ only by floating-point arithmetic
SPREADSHEET_ERROR = 1e-14  # and a spreadsheet, which keeps 15 digits, cannot tell apart those closer than this

USUAL_SHARE = 0.9  # the commonest times that make up this share decide the step
FEWEST_USUAL_TIMES = 4
MOST_STEPS_IN_A_GAP = 12  # the closest two times may be so many steps apart
MOST_STEPS = 1e6  # with more, any times would seem to lie on steps
OFF_STEP = 1e-5  # of a step


def recording_unit(times: Array) -> float:
    """The step to which times were rounded, such as a day or a tenth of one; 0 if they were not.

    A few finer times, such as a half day put in to break a tie, do not change it.
    """
    times = times[times > 0]
    if not len(times):
        return 0.0
    usual = _usual_times(times)
    smallest_gap = np.diff(usual, prepend=0.0).min()
    latest = usual[-1]

    for steps_in_gap in range(1, MOST_STEPS_IN_A_GAP + 1):
        if latest * steps_in_gap > MOST_STEPS * smallest_gap:
            break
        step = latest / round(latest / smallest_gap * steps_in_gap)  # the latest time gives it more exactly
        if np.abs(usual / step - np.round(usual / step)).max() < OFF_STEP:
            return float(step) * _favoured_multiple(np.round(times / step))
    return 0.0


def _usual_times(times: Array) -> Array:
    """The distinct times in order, without the rarest."""
    distinct, counts = np.unique(times, return_counts=True)
    descending = np.sort(counts)[::-1]
    least_count = descending[np.searchsorted(np.cumsum(descending), USUAL_SHARE * len(times))]
    usual = distinct[counts >= least_count]
    return usual if len(usual) >= FEWEST_USUAL_TIMES else distinct


def _favoured_multiple(steps: Array) -> int:
    """The number of steps to which far more of the times are rounded than chance would give."""
    if len(steps) < 50:  # too few to tell
        return 1
    for multiple in (10, 4, 2):
        on_multiple = steps[steps % multiple == 0]
        if len(on_multiple) >= 0.85 * len(steps) and len(np.unique(on_multiple)) >= 6:
            return multiple
    return 1


def clearly_before(earlier: Array, later: Array) -> Array:
    """`earlier < later`, by more than floating-point error."""
    before = earlier < later
    if not before.any():
        return before
    return earlier < later - _tolerance(np.abs(later), np.concatenate([earlier, later]))


def on_clock(times: Array, zero: Array) -> Array:
    """`times - zero`, with the ties that floating-point arithmetic broke made whole again.

    `times` has a row for each moment of a spell, in order, such as entry and exit. The rows stay in order.
    """
    elapsed = (times - zero).ravel()
    sizes = np.maximum(np.abs(times), np.abs(zero)).ravel()

    # Few times are close enough to another to be in doubt, and only those are worth the cost of mending.
    doubtful = _near_another(elapsed, ARITHMETIC_ERROR * sizes.max(initial=0))
    if len(doubtful):
        # Where equal results can come from times of different sizes, it matters how all of them are sorted.
        if zero.any() or (elapsed < 0).any():
            doubtful = np.arange(len(elapsed))
        elapsed[doubtful] = _with_ties_mended(elapsed[doubtful], _tolerance(sizes[doubtful], elapsed))

    on_the_clock = np.abs(elapsed, out=elapsed).reshape(times.shape)  # -0.0 is the only negative left
    for row in range(1, len(on_the_clock)):
        on_the_clock[row] = np.maximum(on_the_clock[row - 1], on_the_clock[row])
    return on_the_clock


def _near_another(values: Array, distance: float) -> Array:
    """The positions of the values that are negative, or within `distance` of 0 or of a different value."""
    distinct = np.unique(values)
    is_near = ~(distinct > distance) & (distinct != 0)
    narrow_gaps = ~(np.diff(distinct) > distance)
    is_near[:-1] |= narrow_gaps
    is_near[1:] |= narrow_gaps
    if not is_near.any():
        return np.zeros(0, int)
    return np.flatnonzero(pd.Index(values, copy=False).isin(distinct[is_near]))


def _with_ties_mended(values: Array, tolerance: Array) -> Array:
    """Values within their tolerance of 0 become 0. Each run of values within tolerance becomes its smallest."""
    values = np.where(values <= tolerance, 0, values)
    order = np.argsort(values)
    ordered = values[order]
    tolerance = tolerance[order]

    starts_run = np.diff(ordered, prepend=-np.inf) > np.maximum(tolerance, previous(tolerance, 0.0))
    values[order] = carry_forward(ordered, starts_run)
    return values


def _tolerance(sizes: Array, all_times: Array) -> Array:
    """How far apart two times of each size can be by floating-point arithmetic alone.

    Times that are huge beside their spread, such as milliseconds since 1970, need nearly all their digits.
    """
    finite = np.isfinite(all_times)
    if not finite.all():
        all_times = all_times[finite]
    if (all_times == np.floor(all_times)).all():  # whole numbers are exact
        return np.zeros_like(sizes)
    by_spread = 100 * ARITHMETIC_ERROR * np.ptp(all_times)
    return np.clip(by_spread, SPREADSHEET_ERROR * sizes, ARITHMETIC_ERROR * sizes)
