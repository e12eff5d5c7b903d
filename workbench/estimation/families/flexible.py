"""The piecewise and spline families, whose knots are given or chosen by AIC."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.estimation.families.family import (
    FLEXIBLE,
    Family,
    OfCoordinates,
)
from workbench.estimation.parameters import ROOT, Block, Reported
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.piecewise import Piecewise
from workbench.hazards.families.spline import Spline
from workbench.hazards.numerics.chain_rule import weighted_sum
from workbench.hazards.numerics.functions import log


class FlexibleFamily(Family):
    """A sum of fixed shapes, with weights from 0 up: h(t) = sum of w[j] B[j](t). Its coordinates are their roots.

    An exponential whose rate may be 0 is one too, with a single shape.
    """

    @cached_property
    def _names(self) -> tuple[str, ...]:
        if self.name == "piecewise":
            return tuple(f"rate from {start:.6g}" for start in self.knots)
        if self.name == "spline":
            return tuple(f"weight {index + 1}" for index in range(len(self.knots) + 1))
        return ("rate",)

    @cached_property
    def _shapes(self) -> list[Hazard]:
        return [self.hazard(one) for one in np.eye(len(self._names))]

    def block(self, name: str) -> Block:
        return Block(name, self._names, start=1.0, link=ROOT, is_flexible=self.name in FLEXIBLE)

    def hazard(self, coordinates: Array) -> Hazard:
        weights = (coordinates**2 / self.unit).tolist()
        if self.name == "piecewise":
            return Piecewise(self.knots, weights)
        if self.name == "spline":
            return Spline(self.knots, weights)
        return Exponential(*weights)

    def log_hazard(self, times: Array) -> OfCoordinates:
        basis = np.array([shape.hazard(times) for shape in self._shapes])
        return lambda coordinates: log(weighted_sum(coordinates**2, basis))

    def cumulative_hazard(self, times: Array) -> OfCoordinates:
        basis = np.array([shape.cumulative_hazard(times) for shape in self._shapes])
        return lambda coordinates: weighted_sum(coordinates**2, basis)

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        roots = coordinates * np.sqrt(factor / self.unit)
        return [Reported(name, root, ROOT) for name, root in zip(self._names, roots)]
