"""Hazards that are known by their density alone, and the ages at which any hazard's integrals need knots."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from workbench.common.arrays import Array, log_sum
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.inversion import LADDER
from workbench.hazards.numerics.quadrature import NARROW, Integral

LOWEST = math.exp(-100)  # the cumulative hazard below which an integral needs no knots


def knots_of(hazard: Hazard, highest: float) -> Array:
    """Ages from 0 to where the cumulative hazard passes `highest`, close enough that no feature lies unseen."""
    first, last = np.minimum(np.searchsorted(hazard.outline.ladder, [LOWEST, highest]), len(LADDER) - 1)
    knots = np.concatenate(
        [LADDER[:1], LADDER[max(first - 1, 1) : max(last, 2) + 1], hazard.outline.breaks, hazard.outline.fixed_times]
    )
    knots = np.unique(np.concatenate([knots, hazard.outline.landmarks]))
    knots = knots[(knots == 0) | ((knots >= LADDER[1]) & (knots <= LADDER[-1]))]
    past = np.flatnonzero(hazard.cumulative_hazard(knots) >= highest)
    knots = knots[: max(past[0] + 1, 2)] if len(past) else knots
    if (
        highest * 100 < hazard.cumulative_hazard(knots[-1])
        and knots[-1] not in hazard.outline.breaks + hazard.outline.fixed_times
    ):
        # So steep a hazard would overflow within the last doubling.
        knots[-1] = max(hazard.inverse_cumulative_hazard(highest), np.nextafter(knots[-2], np.inf))
    return knots


class FromDensity(Hazard):
    """A complete distribution, given by a density that need not be normalised, and perhaps by fixed times.

    Where survival is below about exp(-1500), the hazard goes on at the rate that it has reached.
    """

    _grain = NARROW

    def _log_density(self, t: Array) -> Array:
        raise NotImplementedError

    @property
    def _integral(self) -> tuple[Integral, int, float]:
        """The density's integral, the row that holds it, and the log of the mass beyond its end."""
        raise NotImplementedError

    @property
    def _log_atom_masses(self) -> Array:
        return np.zeros(0)

    @cached_property
    def _log_mass(self) -> float:
        integral, row, beyond = self._integral
        return float(log_sum(np.array([integral.log_total(row), beyond, *self._log_atom_masses])))

    @cached_property
    def _far(self) -> tuple[float, float, float]:
        """The age past which the rate is held, and the cumulative hazard and log rate there."""
        integral, row, _ = self._integral
        age = np.array([integral.last_resolved(row)])
        with np.errstate(all="ignore"):
            level = float(self._resolved(age)[0])
            log_rate = float(self._log_density(age)[0]) + level - self._log_mass
        return (float(age[0]), level, log_rate) if level > 700 or age[0] > 1e290 else (math.inf, math.inf, math.inf)

    def _resolved(self, t: Array) -> Array:
        integral, row, beyond = self._integral
        passed, masses = np.array(self._atoms)[:, None] <= t, self._log_atom_masses[:, None]
        head = log_sum(np.vstack([integral.log_head(row, t), np.where(passed, masses, -np.inf)])) - self._log_mass
        tail = log_sum(np.vstack([integral.log_tail(row, t), np.where(passed, -np.inf, masses), beyond + 0 * t]))
        return np.where(head < -1, -np.log1p(-np.exp(head)), self._log_mass - tail)

    def _cumulative(self, t: Array) -> Array:
        age, level, log_rate = self._far
        return np.where(t > age, level + np.exp(log_rate) * (t - age), self._resolved(t))

    def _log_hazard(self, t: Array) -> Array:
        age, _, log_rate = self._far
        level = self._resolved(t)
        near = np.where(np.isinf(level), np.inf, self._log_density(np.minimum(t, age)) + level - self._log_mass)
        return np.where(t > age, log_rate, near)

    @property
    def _reach(self) -> float:
        return self._far[0]
