"""The families by name."""

from workbench.estimation.families.family import FLEXIBLE, SMOOTH, STEPWISE, Family, StepwiseFamily
from workbench.estimation.families.flexible import FlexibleFamily
from workbench.estimation.families.parametric import ParametricFamily, parametric_names
from workbench.estimation.families.smooth import SmoothFamily


def family_named(name: str, unit: float, knots: tuple[float, ...] = ()) -> Family:
    if name in STEPWISE:
        return StepwiseFamily(name, unit)
    if name == SMOOTH:
        return SmoothFamily(name, unit, knots)
    if knots:
        return FlexibleFamily(name, unit, knots)
    return ParametricFamily(name, unit)


def family_names() -> list[str]:
    return [*parametric_names(), *FLEXIBLE, SMOOTH, *STEPWISE]
