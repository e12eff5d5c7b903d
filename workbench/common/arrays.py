"""Array types, and the few array helpers that several layers use."""

import contextlib
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from workbench.common.errors import InputError

Array: TypeAlias = NDArray[Any]
FloatOrArray = TypeVar("FloatOrArray", float, Array)  # a function that is given one returns the same
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

Z95 = 1.959963984540054  # a 95% interval reaches so many standard errors each way
MOST_OVERLAPS = 2_000_000  # worked on at once


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, or a NumPy Generator, not {seed!r}.") from None


def refuse_dates(what: str, values: object) -> None:
    """NumPy would take a date or a duration as a count of its smallest unit."""
    if not hasattr(values, "dtype"):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            values = np.asarray(values)
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", None) in ("m", "M"):
        raise InputError(f"{what} must be numbers in the model's unit, not dates or durations. For days, use .dt.days.")


def as_numbers(what: str, values: object) -> Array:
    """A number or an array of them, as floats."""
    refuse_dates(what, values)
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {values!r}.") from None


def as_times(times: object) -> Array:
    """One time or several, as a flat array without NaN."""
    values = np.atleast_1d(as_numbers("times", times))
    if values.ndim != 1 or np.isnan(values).any():
        raise InputError("times must be a flat list of numbers, with none missing.")
    return values


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)


def where(condition: ArrayLike, if_true: ArrayLike, if_false: FloatOrArray) -> FloatOrArray:
    """As `np.where`, but numbers give a number, and not an array with no axes."""
    return cast(FloatOrArray, np.where(condition, if_true, if_false)[()])


def log_sum(logs: Array) -> Array:
    """The log of the sum over the first axis of `exp(logs)`. SciPy's version costs too much on small arrays."""
    peak = logs.max(axis=0)
    peak = np.where(np.isfinite(peak), peak, 0.0)
    with np.errstate(all="ignore"):
        return peak + np.log(np.exp(logs - peak).sum(axis=0))


def step_values(knots: Array, values: Array, times: Array, before: float = 0.0) -> Array:
    """A right-continuous step function at `times`. The last axis of `values` runs along `knots`."""
    start = np.full((*values.shape[:-1], 1), before)
    return np.concatenate([start, values], axis=-1)[..., np.searchsorted(knots, times, side="right")]


def previous(values: Array, first: object) -> Array:
    """`values` shifted one place later, with `first` in front."""
    shifted = np.empty_like(values)
    shifted[:1] = first
    shifted[1:] = values[:-1]
    return shifted


def starts_of_runs(values: Array) -> Array:
    """True where a value differs from the one before it."""
    starts = np.ones(len(values), dtype=bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def ends_of_runs(values: Array) -> Array:
    """True where a value differs from the one after it."""
    return starts_of_runs(values[::-1])[::-1]


def copies_of(counts: Array) -> tuple[Array, Array]:
    """Each position repeated by its count, and which of its copies each is: [2, 1] gives [0, 0, 1] and [0, 1, 0]."""
    source = np.repeat(np.arange(len(counts)), counts)
    first_copy = np.cumsum(counts) - counts
    return source, np.arange(len(source)) - np.repeat(first_copy, counts)


def overlaps(start: Array, stop: Array, cuts: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Spans cut into parts at `cuts`, in chunks that memory can hold.

    For each part it gives the row of its span, the number of the last cut at or before it, and its two ends.
    """
    first_cut = np.searchsorted(cuts, start, side="right") - 1
    parts = np.maximum(np.searchsorted(cuts, stop) - first_cut, 0)
    edges = np.append(cuts, np.inf)
    chunk_starts = np.flatnonzero(np.diff(np.cumsum(parts) // MOST_OVERLAPS)) + 1
    for chunk in np.split(np.arange(len(start)), chunk_starts):
        span, part = copies_of(parts[chunk])
        rows = chunk[span]
        cut = first_cut[rows] + part
        yield rows, cut, np.maximum(start[rows], edges[cut]), np.minimum(stop[rows], edges[cut + 1])


def carry_forward(values: Array, fresh: Array) -> Array:
    """At each position, the value at the latest position where `fresh` is true."""
    fresh_positions = np.where(fresh, np.arange(len(values)), 0)
    return values[np.maximum.accumulate(fresh_positions)]


def scattered(positions: Array) -> Array:
    """Whole numbers spread evenly over 0 to 1, in no pattern that data could share: multiples of the golden ratio."""
    golden_ratio = (5**0.5 - 1) / 2
    return positions * golden_ratio % 1
