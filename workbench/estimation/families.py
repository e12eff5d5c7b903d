"""The families that can be fitted: each maps unconstrained coordinates to a hazard."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard, kinds
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.piecewise import Piecewise
from workbench.hazards.families.spline import Spline

FLEXIBLE = ("piecewise", "spline")
STEPWISE = ("cox", "empirical")  # their baselines come from the risk sets, and have no parameters


class Link(NamedTuple):
    """From the scale on which a parameter's interval is symmetric, back to the parameter."""

    back: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    even: bool = False


IDENTITY = Link(lambda v: v, lambda v: 1.0)
LOG = Link(np.exp, np.exp)
LOGIT = Link(special.expit, lambda v: special.expit(v) * special.expit(-v))
# A parameter that may truly be 0 is the square of its coordinate. The edge is then an ordinary maximum.
SQUARE = Link(np.square, lambda v: 2 * v, even=True)
SQUARE_ODDS = Link(lambda v: v * v / (1 + v * v), lambda v: 2 * v / (1 + v * v) ** 2, even=True)
AT_EDGE = 1e-3  # standard errors from 0, within which such a coordinate is 0


class Parameter(NamedTuple):
    name: str
    linked: float
    link: Link


def parametric_names() -> list[str]:
    """The hazard classes that say how to be fitted, simplest first."""
    names = [name for name, kind in kinds().items() if "_from_free" in vars(kind)]
    return sorted(names, key=lambda name: (len(_fields(name)), name != "weibull", name))


@cache
def _fields(name: str) -> list[str]:
    return [field.name for field in fields(kinds()[name])]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Family:
    """A family, scaled by `unit` to one transition's data so that a fit does not depend on the unit of time.

    One with `knots` is a sum of fixed shapes with weights from 0 up. An exponential whose rate may be 0 is one too.
    """

    name: str
    unit: float
    knots: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        if self.knots:
            return len(self.knots) + (self.name == "spline")
        return 0 if self.name in STEPWISE else len(_fields(self.name))

    @property
    def takes_factors(self) -> bool:
        """Whether a multiple of a member is a member."""
        return bool(self.knots) or self.name in STEPWISE or kinds()[self.name]._times is not Hazard._times

    def start(self) -> Array:
        return np.full(self.size, float(bool(self.knots)))

    def hazard(self, free: Array) -> Hazard:
        if not self.knots:
            return kinds()[self.name]._from_free(free, self.unit)
        rates = (free**2 / self.unit).tolist()
        return (
            Exponential(*rates)
            if self.name == "exponential"
            else (Spline if self.name == "spline" else Piecewise)(self.knots, rates)
        )

    def parameters(self, free: Array, factor: float) -> list[Parameter]:
        """Those of the member at `free`, multiplied by `factor`."""
        if self.knots:
            names = {"exponential": ["rate"], "piecewise": [f"rate from {start:.6g}" for start in self.knots]}
            numbered = [f"weight {index + 1}" for index in range(self.size)]
            roots = free * np.sqrt(factor / self.unit)
            return [Parameter(name, root, SQUARE) for name, root in zip(names.get(self.name, numbered), roots)]
        if not self.size:
            return []
        hazard = self.hazard(free).proportional(factor)
        values = {name: getattr(hazard, name) for name in _fields(self.name)}
        return [
            Parameter(n, v, IDENTITY) if n in hazard._signed else Parameter(n, np.log(v), LOG)
            for n, v in values.items()
        ]
