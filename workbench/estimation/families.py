"""A family is the shape of a baseline hazard, with its derivatives in its own coordinates."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import sparse

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.parameters import IDENTITY, LOG, ROOT, Block, Reported
from workbench.hazards.base import Hazard, Parametrisation, kinds, parametrisation
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.piecewise import Piecewise
from workbench.hazards.families.smooth import Smooth
from workbench.hazards.families.spline import Spline
from workbench.hazards.numerics import splines
from workbench.hazards.numerics.chain_rule import Differentiable, Number, chain, linear_predictor, weighted_sum
from workbench.hazards.numerics.columns import Columns, picking, summing
from workbench.hazards.numerics.functions import HIGHEST_LOG, cumulative_from_log, log

FLEXIBLE = ("piecewise", "spline")
SMOOTH = "smooth"
COX, EMPIRICAL = STEPWISE = ("cox", "empirical")
STEP = 1e-4  # of the differences for a family that brings no derivatives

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


class SmoothFamily(Family):
    """The log hazard is a spline. Its coordinates are a level, a slope, and bends that are penalised."""

    @cached_property
    def _contrasts(self) -> Array:
        return splines.contrasts(self.knots, adaptive=True)

    def block(self, name: str) -> Block:
        bends = len(self.knots)
        return Block(name, ("level", "slope", *["bend"] * bends), bends=bends)

    def hazard(self, coordinates: Array) -> Hazard:
        return Smooth(self.knots, (self._contrasts @ coordinates - np.log(self.unit)).tolist())

    def log_hazard(self, times: Array) -> OfCoordinates:
        basis = splines.basis(self.knots, times.ravel())
        columns_of = cache(lambda block: Columns(block, basis, self._contrasts))

        def formula(coordinates: Differentiable) -> Differentiable:
            columns = columns_of(next(iter(coordinates.gradient), ""))
            if times.ndim == 1:
                return linear_predictor(columns, coordinates) - np.log(self.unit)
            return weighted_sum(coordinates, columns.dense.T.reshape(-1, *times.shape)) - np.log(self.unit)

        return formula

    def cumulative_hazard(self, times: Array) -> OfCoordinates:
        """H(t) = the integrals over the whole steps before t, and over the part of a step that is left."""
        distinct, which = np.unique(times, return_inverse=True)
        starts = splines.steps_of(self.knots)
        step = np.searchsorted(starts, distinct, side="right") - 1
        whole_steps = self._integrals(np.append(0.0, starts[:-1]), starts)
        remainders = self._integrals(starts[step], distinct)

        running = sparse.csr_array(np.tri(len(starts)))
        at_steps = picking(step, len(starts))
        at_times = picking(which.ravel(), len(distinct))

        def formula(coordinates: Differentiable) -> Differentiable:
            before = whole_steps(coordinates).regrouped(running).regrouped(at_steps)
            return (before + remainders(coordinates)).regrouped(at_times).reshaped(times.shape)

        return formula

    def _integrals(self, low: Array, high: Array) -> OfCoordinates:
        nodes, weights = splines.gauss_rule(low, high)
        log_hazard = self.log_hazard(nodes.ravel())
        to_intervals = summing(np.repeat(np.arange(len(low)), nodes.shape[1]), len(low), weights.ravel())
        return lambda coordinates: cumulative_from_log(log_hazard(coordinates)).regrouped(to_intervals)

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        return []


class StepwiseFamily(Family):
    """A baseline that comes from the risk sets, and has no parameters: Cox's, or the empirical one."""

    def block(self, name: str) -> Block:
        return Block(name, ())

    def reported(self, coordinates: Array, factor: float) -> list[Reported]:
        return []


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
