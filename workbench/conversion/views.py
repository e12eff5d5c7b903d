"""One outcome's hazard and its holding time, as `Hazard` objects computed from a split."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array, step_values
from workbench.conversion.splits import Split
from workbench.conversion.ties import due_chances
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.from_density import NO_TAIL, ConstantTail, FromDensity, Masses
from workbench.hazards.numerics.moments import mean_time
from workbench.hazards.numerics.quadrature import NARROW, Growth

SURELY_DUE = 1 - 1e-13


def masses_of(split: Split, row: int) -> Masses:
    """The stays that end in one outcome. Their total is its probability."""
    integral = split.density_integral
    chances = split.jumps.chances[:, row]
    own = chances > 0
    return Masses(integral, row, split.log_beyond[row], split.jumps.log_reached[own] + np.log(chances[own]))


@dataclass(frozen=True, repr=False)
class View(Hazard):
    """`row` is the outcome's position in the split."""

    split: Split
    row: int
    _grain = NARROW

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.split.waiting.outline.breaks + self.split.waiting.outline.fixed_times

    @cached_property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(np.array(self.split.waiting.outline.fixed_times)[self._own_fixed_times].tolist())

    @property
    def _own_fixed_times(self) -> Array:
        """True for each fixed time of the stay at which it can end in this outcome."""
        return self.split.jumps.chances[:, self.row] > 0

    @property
    def _landmarks(self) -> Array:
        return self.split.waiting.outline.landmarks

    @property
    def _known_until(self) -> float:
        return self.split.waiting.outline.known_until

    def __repr__(self) -> str:
        return f"{type(self).__name__}(outcome {self.row + 1} of {self.split.size})"


class ConvertedHazard(View, kind="converted"):
    """`q_j(t) / S(t)`. Past the end of a bounded stay, an outcome that has died away has no hazard."""

    @cached_property
    def _jumps(self) -> Array:
        """Of the cumulative hazard at each fixed time: those with which a race gives each outcome its chance."""
        chances = self.split.jumps.chances[self._own_fixed_times]
        due = np.array([due_chances(row)[self.row] for row in chances])
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.where(due > SURELY_DUE, 1.0, due))

    @cached_property
    def _bounded(self) -> bool:
        return bool(np.isinf(self.split.waiting.cumulative_hazard(self.split.hazard_integral.end)))

    @cached_property
    def _growth(self) -> Growth:
        integral = self.split.hazard_integral
        return Growth.none_after(integral.end) if self._bounded else Growth.of(integral, self.row)

    def _log_hazard(self, t: Array) -> Array:
        rates = self.split.log_rates(t)[self.row]
        if (rates == np.inf).any() and np.isfinite(self._total):
            rates[np.isinf(self.split.waiting.cumulative_hazard(t))] = -np.inf
        return rates

    def _cumulative(self, t: Array) -> Array:
        jumps = step_values(np.array(self._atoms), np.cumsum(self._jumps), t)
        return np.exp(self.split.hazard_integral.log_head(self.row, t)) + self._growth.gain(t) + jumps

    @cached_property
    def _total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.cumulative_hazard(self._growth.end) + np.exp(self._growth.log_rest))

    @property
    def _reach(self) -> float:
        return self._growth.end


class HoldingTime(View, FromDensity, kind="holding"):
    """`q_j(t) / p_j`: the length of the stays that end in one outcome."""

    def _log_density(self, t: Array) -> Array:
        return self.split.log_densities(t)[self.row]

    @cached_property
    def _masses(self) -> Masses:
        return masses_of(self.split, self.row)

    def _cumulative(self, t: Array) -> Array:
        """Under seasons, whoever lasts a cycle starts the next afresh, so this hazard recurs too."""
        if self._period is None:
            return super()._cumulative(t)
        cycles, within = np.divmod(t, self._period)
        return cycles * self.split.waiting.cumulative_hazard(self._period) + self._integrated(within)

    def _log_hazard(self, t: Array) -> Array:
        return super()._log_hazard(t if self._period is None else t % self._period)

    @property
    def _period(self) -> float | None:
        return self.split.period

    @cached_property
    def _tail(self) -> ConstantTail:
        return super()._tail if self._period is None else NO_TAIL

    @cached_property
    def mean(self) -> float:
        return mean_time(self, self._period)
