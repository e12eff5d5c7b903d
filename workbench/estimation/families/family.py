"""The contract of a family, and the families that have no parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from workbench.common.arrays import Array
from workbench.estimation.parameters import Block, Reported
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.chain_rule import Differentiable

FLEXIBLE = ("piecewise", "spline")
SMOOTH = "smooth"
COX, EMPIRICAL = STEPWISE = ("cox", "empirical")

OfCoordinates = Callable[[Differentiable], Differentiable]


@dataclass(frozen=True)
class Family:
    """It is scaled by `unit` to one transition's data, so that a fit does not depend on the unit of time."""

    name: str
    unit: float
    knots: tuple[float, ...] = ()

    @property
    def takes_factors(self) -> bool:
        """A multiple of a member is a member."""
        return True

    def at_speed(self, speed: float) -> Self:
        """The family whose members are these on a clock that runs `speed` times as fast."""
        return replace(self, unit=self.unit / speed, knots=tuple(knot / speed for knot in self.knots))

    def block(self, name: str) -> Block:
        """Its coordinates."""
        raise NotImplementedError

    def hazard(self, coordinates: Array) -> Hazard:
        raise NotImplementedError

    def log_hazard(self, times: Array) -> OfCoordinates:
        """log h(t) at these times, prepared for many coordinates."""
        raise NotImplementedError

    def cumulative_hazard(self, times: Array) -> OfCoordinates:
        """H(t) at these times, prepared for many coordinates."""
        raise NotImplementedError

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        """The parameters of the member at these coordinates, multiplied by `factor`."""
        raise NotImplementedError


class StepwiseFamily(Family):
    """A baseline that comes from the risk sets, and has no parameters: Cox's, or the empirical one."""

    def block(self, name: str) -> Block:
        return Block(name, ())

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        return []
