"""One outcome's hazard and its holding time, as `Hazard` objects computed from a split."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.splits import Split
from workbench.conversion.ties import due_chances
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.integrated import FromDensity
from workbench.hazards.numerics.moments import mean_time
from workbench.hazards.numerics.quadrature import NARROW, Growth, Integral


@dataclass(frozen=True, repr=False)
class View(Hazard):
    split: Split
    row: int
    _grain = NARROW

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.split.waiting.outline.breaks + self.split.waiting.outline.fixed_times

    @cached_property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(np.array(self.split.waiting.outline.fixed_times)[self._own_atoms].tolist())

    @property
    def _own_atoms(self) -> Array:
        return self.split.atoms[1][:, self.row] > 0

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
        chances = self.split.atoms[1][self._own_atoms]
        due = np.array([due_chances(row)[self.row] for row in chances])
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.where(due > 1 - 1e-13, 1.0, due))

    @cached_property
    def _bounded(self) -> bool:
        return bool(np.isinf(self.split.waiting.cumulative_hazard(self.split.hazard_integral.end)))

    @cached_property
    def _growth(self) -> Growth:
        integral = self.split.hazard_integral
        return Growth(integral.end, -np.inf, 0.5) if self._bounded else Growth.of(integral, self.row)

    def _log_hazard(self, t: Array) -> Array:
        rates = self.split.log_rates(t)[self.row]
        if (rates == np.inf).any() and np.isfinite(self._total):
            rates[np.isinf(self.split.waiting._cumulative(t))] = -np.inf
        return rates

    def _cumulative(self, t: Array) -> Array:
        jumps = np.concatenate([[0.0], np.cumsum(self._jumps)])[np.searchsorted(self._atoms, t, side="right")]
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

    @property
    def _integral(self) -> tuple[Integral, int, float]:
        return self.split.density_integral, self.row, self.split.log_beyond[self.row]

    def _cumulative(self, t: Array) -> Array:
        """Under seasons, whoever lasts a cycle starts the next afresh, so this hazard recurs too."""
        if self._period is None:
            return super()._cumulative(t)
        cycles, within = np.divmod(t, self._period)
        return cycles * self.split.waiting.cumulative_hazard(self._period) + self._resolved(within)

    def _log_hazard(self, t: Array) -> Array:
        return super()._log_hazard(t if self._period is None else t % self._period)

    @property
    def _period(self) -> float | None:
        return self.split.period

    @cached_property
    def _far(self) -> tuple[float, float, float]:
        return super()._far if self._period is None else (np.inf, np.inf, np.inf)

    @cached_property
    def mean(self) -> float:
        return mean_time(self, self._period)

    @property
    def _log_atom_masses(self) -> Array:
        reached, chances = self.split.atoms
        return reached[self._own_atoms] + np.log(chances[self._own_atoms, self.row])
