from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError
from workbench.hazards.base import Hazard

CERTAIN = 36.0  # stands for an infinite jump, where all at risk leave: exp(-36) is below rounding error


@dataclass(frozen=True)
class Piecewise(Hazard, kind="piecewise"):
    """`rates[i]` holds from `starts[i]` to the next start. `starts[0]` is 0, and the last rate holds for ever."""

    starts: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        starts, rates = checked_steps("Piecewise", self.starts, self.rates, "rates")
        self._set(starts=starts, rates=rates)

    def __hash__(self) -> int:
        # Samplers look hazards up at every event, and there may be a piece for each observation.
        return hash((len(self.starts), self.starts[-1], *self.rates[:8]))

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """The starts, the rates, and the cumulative hazard at each start."""
        starts = np.array(self.starts)
        rates = np.array(self.rates)
        return starts, rates, np.concatenate([[0.0], np.cumsum(rates[:-1] * np.diff(starts))])

    def _log_hazard(self, t: Array) -> Array:
        starts, rates, _ = self._steps
        return np.log(rates[np.searchsorted(starts, t, side="right") - 1])

    def _cumulative(self, t: Array) -> Array:
        starts, rates, at_starts = self._steps
        piece = np.searchsorted(starts, t, side="right") - 1
        return at_starts[piece] + rates[piece] * (t - starts[piece])

    def _inverse(self, h: Array) -> Array:
        starts, rates, at_starts = self._steps
        piece = np.searchsorted(at_starts, h) - 1
        return starts[piece] + (h - at_starts[piece]) / rates[piece]

    def _times(self, factor: float) -> Hazard:
        return type(self)(self.starts, [rate * factor for rate in self.rates])

    @property
    def _total(self) -> float:
        return math.inf if self.rates[-1] else float(self._steps[2][-1])

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(self.starts[1:])


class Empirical(Piecewise, kind="empirical"):
    """A product-limit estimate as a hazard. Its last piece, past the last observation, is an assumption."""

    @property
    def _known_until(self) -> float:
        return self.starts[-1]

    def __repr__(self) -> str:
        return f"Empirical({len(self.starts) - 1} pieces to {self.starts[-1]:g}, then rate {self.rates[-1]:.4g})"


def spread(times: Array, jumps: Array, entries: Array, tails: Array) -> list[Empirical]:
    """A hazard for each row of `jumps`, which rises by each jump over the span that ends at its time."""
    recorded = np.unique(np.concatenate([[0.0], entries, times]))
    if times[0] == 0:
        # Events at time 0 have no span before them, so they take a sliver after it.
        sliver = 1e-9 * (recorded[1] if len(recorded) > 1 else 1.0)
        recorded = np.insert(recorded, 1, sliver)
        times = np.concatenate([[sliver], times[1:]])

    rates = np.zeros((len(jumps), len(recorded)))
    span = np.searchsorted(recorded, times) - 1
    rates[:, span] = jumps / np.diff(recorded)[span]
    rates[:, -1] = tails

    hazards = []
    for row in rates:
        changes = np.concatenate([[True], row[1:-1] != row[:-2], [True]])
        hazards.append(Empirical(recorded[changes].tolist(), row[changes].tolist()))
    return hazards


def checked_steps(
    owner: str, starts: ArrayLike, values: ArrayLike, noun: str
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The starts and values of a step function from time 0."""
    refuse_dates(f"The starts of {owner}", starts)
    try:
        times, heights = np.asarray(starts, dtype=float), np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{owner} needs two lists of numbers: starts and {noun}.") from None
    if times.ndim != 1 or times.shape != heights.shape or not times.size:
        raise InputError(f"{owner} needs as many {noun} as starts, not {heights.size} and {times.size}.")
    if times[0] != 0 or not np.isfinite(times).all() or not (np.diff(times) > 0).all():
        raise InputError(f"The starts of {owner} must begin at 0 and increase, not {times}.")
    if not (np.isfinite(heights) & (heights >= 0)).all():
        raise InputError(f"The {noun} of {owner} must be finite and not negative, not {heights}.")
    return tuple(times.tolist()), tuple(heights.tolist())
