"""The families that can be fitted: each maps unconstrained coordinates to a hazard."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards import exponential, gamma, gompertz, loglogistic, lognormal, weibull  # noqa: F401  (defining a family registers it)
from workbench.hazards.base import KINDS, Hazard

FEWEST_EVENTS = 3  # below this an automatic fit tries only the exponential


class Parameter(NamedTuple):
    """A reported parameter, and the scale on which its interval is symmetric."""

    name: str
    value: float
    link: str = "log"


LINKS: dict[str, tuple[Any, Any, Any]] = {  # to the scale, back from it, and the slope of the way back
    "identity": (lambda value: value, lambda value: value, lambda value: 1.0),
    "log": (np.log, np.exp, lambda value: value),
    "logit": (special.logit, special.expit, lambda value: value * (1 - value)),
}


def parametric_names() -> list[str]:
    """The hazard classes that say how to be fitted, simplest first."""
    names = [name for name, kind in KINDS.items() if "_from_free" in vars(kind)]
    return sorted(names, key=lambda name: (len(_fields(name)), name != "weibull", name))


def _fields(name: str) -> list[str]:
    return [field.name for field in fields(KINDS[name])]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Family:
    """A family, scaled to one transition's data so that a fit does not depend on the unit of time."""

    name: str
    unit: float

    @property
    def size(self) -> int:
        return len(_fields(self.name))

    def start(self) -> Array:
        return np.zeros(self.size)

    def hazard(self, free: Array) -> Hazard:
        return KINDS[self.name]._from_free(free, self.unit)

    def parameters(self, hazard: Hazard) -> list[Parameter]:
        return [
            Parameter(name, getattr(hazard, name), "identity" if name in hazard._signed else "log")
            for name in _fields(self.name)
        ]
