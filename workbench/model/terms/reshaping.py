"""Finding a fit's hazard or effect inside what the user has made of it, so that another can take its place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.expressions.syntax import Node
from workbench.hazards.base import Hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.modified import Proportional, Transformed

PROBED_AGES = 2.0 ** np.arange(-30, 40)  # at which hazards are compared; they span any unit of time
ROUNDING = 1e-9


class Reshaping(NamedTuple):
    """A multiple of a hazard, and then transforms of that, innermost first. Their own bases do not count."""

    multiple: float = 1.0
    transforms: tuple[Transformed, ...] = ()

    def of(self, hazard: Hazard) -> Hazard:
        hazard = hazard.proportional(self.multiple)
        for transform in self.transforms:
            hazard = replace(transform, base=hazard)
        return hazard

    @property
    def rescales(self) -> bool:
        return self.multiple != 1 or any(isinstance(transform, Proportional) for transform in self.transforms)


def reshaping_of(hazard: Hazard, fitted: Hazard) -> Reshaping | None:
    """What makes `hazard` of `fitted`, if anything does. Any two constant hazards are multiples, and so say nothing."""
    if hazard == fitted:
        return Reshaping()
    if isinstance(hazard, Transformed) and (inner := reshaping_of(hazard.base, fitted)):
        return inner._replace(transforms=(*inner.transforms, hazard))

    multiple = _multiple(hazard, fitted)
    if multiple is not None and abs(multiple - 1) < ROUNDING:
        return Reshaping()
    if multiple is None or isinstance(fitted, Exponential):
        return None
    return Reshaping(multiple)


def _multiple(hazard: Hazard, fitted: Hazard) -> float | None:
    if type(hazard) is not type(fitted):
        return None
    with np.errstate(all="ignore"):
        ratios = hazard.cumulative_hazard(PROBED_AGES) / fitted.cumulative_hazard(PROBED_AGES)
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if len(ratios) > 2 and np.allclose(ratios, ratios[0], rtol=ROUNDING, atol=0):
        return float(np.median(ratios))
    return None


def substituted(expression: Node, parts: Mapping[Node, Node]) -> Node:
    """With each of these parts replaced, wherever it stands."""
    for old, new in parts.items():
        if expression == old:
            return new
    if not (parts and expression.args):
        return expression
    return expression._replace(args=tuple(substituted(arg, parts) for arg in expression.args))
