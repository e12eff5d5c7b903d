"""Families of a few parameters, each of which is a class of hazard."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.families.family import (
    Family,
    OfCoordinates,
)
from workbench.estimation.parameters import IDENTITY, LOG, Block, Reported
from workbench.hazards.base import Hazard, Parametrisation, kinds, parametrisation
from workbench.hazards.numerics.chain_rule import Differentiable, Number, chain
from workbench.hazards.numerics.functions import HIGHEST_LOG

STEP = 1e-4  # of the differences for a family that brings no derivatives


class ParametricFamily(Family):
    """Any class in hazards/families that says how to be fitted, such as the Weibull."""

    @cached_property
    def _kind(self) -> Parametrisation:
        kind = _parametrisations()[self.name]
        _require_consistent(self.name, kind)
        return kind

    @property
    def takes_factors(self) -> bool:
        return self._kind.takes_factors

    def block(self, name: str) -> Block:
        return Block(name, _parameter_of_each_coordinate(self._kind))

    def hazard(self, coordinates: Array) -> Hazard:
        return self._kind.member(coordinates, self.unit)

    def log_hazard(self, times: Array) -> OfCoordinates:
        formula = self._kind.log_hazard
        if formula is None:
            return _by_differences(lambda coordinates: self.hazard(coordinates).log_hazard(times))
        log_times = np.log(times / self.unit)
        return lambda coordinates: formula(coordinates, log_times) - np.log(self.unit)

    def cumulative_hazard(self, times: Array) -> OfCoordinates:
        formula = self._kind.cumulative_hazard
        if formula is None:
            highest = np.exp(HIGHEST_LOG)
            return _by_differences(lambda at: np.minimum(self.hazard(at).cumulative_hazard(times), highest))
        has_begun = times > 0
        log_times = np.log(np.where(has_begun, times, times.max(initial=0.0) or self.unit) / self.unit)
        if has_begun.all():
            return lambda coordinates: formula(coordinates, log_times)
        return lambda coordinates: formula(coordinates, log_times) * has_begun  # H(0) = 0, whose log no formula takes

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        return _parameters_of(self.hazard(coordinates).proportional(factor), self._kind)


def parametric_names() -> list[str]:
    """Simplest first."""
    found = _parametrisations()
    return sorted(found, key=lambda name: (len(found[name].parameters), name != "weibull", name))


def _parametrisations() -> dict[str, Parametrisation]:
    return {name: found for name, kind in kinds().items() if (found := parametrisation(kind))}


def _parameters_of(hazard: Hazard, kind: Parametrisation) -> list[Reported]:
    reported = []
    for name in kind.parameters:
        value = getattr(hazard, name)
        reported.append(Reported(name, value, IDENTITY) if name in kind.signed else Reported(name, np.log(value), LOG))
    return reported


@cache
def _require_consistent(name: str, kind: Parametrisation) -> None:
    """A family's formulas each say what its hazard is. A slip in one would give a wrong fit with no other sign."""
    coordinates = np.linspace(0.2, -0.1, len(kind.parameters))
    times = np.array([0.37, 1.3])
    member = kind.member(coordinates, 1.0)
    slope = (member.cumulative_hazard(times + STEP) - member.cumulative_hazard(times - STEP)) / (2 * STEP)
    pairs = {"_log_hazard is not the log of the slope of _cumulative": (member.hazard(times), slope)}

    with np.errstate(all="ignore"):
        if kind.log_hazard:
            fitted = kind.log_hazard(Differentiable(coordinates), np.log(times)).value
            pairs["_fitted_log_hazard differs from _log_hazard"] = np.exp(fitted), member.hazard(times)
        if kind.cumulative_hazard:
            fitted = kind.cumulative_hazard(Differentiable(coordinates), np.log(times)).value
            pairs["_fitted_cumulative differs from _cumulative"] = fitted, member.cumulative_hazard(times)

    for fault, (one, other) in pairs.items():
        is_finite = np.isfinite(other)
        if not np.allclose(one[is_finite], other[is_finite], rtol=1e-3):
            raise InputError(f"Family {name!r} cannot be fitted: for {member!r}, its {fault}.")


@cache
def _parameter_of_each_coordinate(kind: Parametrisation) -> tuple[str, ...]:
    """From the last coordinate back, each is named after the remaining parameter that it moves most."""

    def linked(coordinates: Array) -> Array:
        return np.array([parameter.linked for parameter in _parameters_of(kind.member(coordinates, 1.0), kind)])

    steps = STEP * np.eye(len(kind.parameters))
    names: list[str] = []
    for step in steps[::-1]:
        moved = dict(zip(kind.parameters, np.abs(linked(step) - linked(-step))))
        remaining = [name for name in kind.parameters if name not in names]
        names.insert(0, max(remaining, key=moved.__getitem__))
    return tuple(names)


def _by_differences(function: Callable[[Array], Array]) -> OfCoordinates:
    """Central differences in the family's own few coordinates. Covariates and the rest stay exact."""

    def differentiated(coordinates: Differentiable) -> Differentiable:
        point = coordinates.value
        value = function(point)
        if not coordinates.gradient:
            return Differentiable(value)

        steps = STEP * np.eye(len(point))
        above = np.array([function(point + step) for step in steps])
        below = np.array([function(point - step) for step in steps])
        bends = above - 2 * value + below
        second: dict[tuple[int, int], Number] = {(i, i): bend / STEP**2 for i, bend in enumerate(bends)}
        for i, j in itertools.combinations(range(len(point)), 2):
            diagonal = steps[i] + steps[j]
            bend = function(point + diagonal) - 2 * value + function(point - diagonal)
            second[i, j] = (bend - bends[i] - bends[j]) / (2 * STEP**2)
        return chain(value, list(coordinates), list((above - below) / (2 * STEP)), second)

    return differentiated
