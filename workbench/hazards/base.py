"""The interface that every hazard shares."""

from __future__ import annotations

import importlib
import math
import pkgutil
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, Seed, as_numbers, generator
from workbench.common.errors import InputError, finite, positive, whole
from workbench.hazards.numerics.chain_rule import Differentiable
from workbench.hazards.numerics.inversion import LADDER, invert
from workbench.hazards.numerics.table import AGE_ERROR, USUAL, WIDE, Span, Table, raised, tabulate

KINDS: dict[str, type[Hazard]] = {}


class Hazard:
    """The risk of firing per unit time, as a function of the time since enabling.

    Hazards are immutable. Methods take a number or an array, and return the same shape.

    A family is a frozen dataclass that names itself (`class Weibull(Hazard, kind="weibull")`) and defines
    `_log_hazard` and `_cumulative` for flat arrays of finite times from 0 up. It can then be sampled, converted,
    simulated and saved. With `_from_free` it can also be fitted. The other underscored members are optional.
    """

    kind: ClassVar[str]
    _signed: ClassVar[tuple[str, ...]] = ()  # parameters that may be negative
    _grain: ClassVar[float] = AGE_ERROR  # the relative width of ages that is resolved at the end of a bounded support

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls.kind = kind
            KINDS[kind] = cls

    def hazard(self, t: ArrayLike) -> Any:
        """The rate of firing at age `t`, given no firing before."""
        with np.errstate(over="ignore"):
            return np.exp(self.log_hazard(t))

    def log_hazard(self, t: ArrayLike) -> Any:
        """The logarithm of `hazard`, which neither underflows nor overflows."""
        return _on_ages(self._log_hazard, t, -np.inf, lambda: self._log_hazard(LADDER[-1:])[0])

    def cumulative_hazard(self, t: ArrayLike) -> Any:
        """The hazard integrated from 0 to `t`."""
        return _on_ages(self._cumulative, t, 0.0, lambda: self._total)

    def survival(self, t: ArrayLike) -> Any:
        """The chance of not having fired by `t`, with no competitor."""
        return np.exp(-self.cumulative_hazard(t))

    def density(self, t: ArrayLike) -> Any:
        """The density of the firing time, with no competitor."""
        cumulative = self.cumulative_hazard(t)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(cumulative), 0.0, np.exp(self.log_hazard(t) - cumulative))[()]

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Any:
        """The first age at which the cumulative hazard reaches `h`; infinite if it never does."""
        cumulative = as_numbers("Cumulative hazards", h)
        ages = np.where(cumulative > 0, np.inf, np.where(cumulative == 0, 0.0, np.nan))
        reached = (cumulative > 0) & (cumulative <= self._total)
        with np.errstate(all="ignore"):
            ages[reached] = self._inverse(cumulative[reached])
        return ages[()]

    def sample(self, n: int, seed: Seed = None, age: ArrayLike = 0.0) -> Array:
        """Draw `n` ages at firing, given no firing by `age`. They count from 0, not from `age`.

        A clock that never fires gives infinity.
        """
        ages = as_numbers("Ages", age)
        count = whole("n", n)
        if not np.all((ages >= 0) & (ages < np.inf)) or ages.shape not in ((), (count,)):
            raise InputError(f"age must be a finite number from 0 up, or {count} of them, not {age!r}.")
        cumulative = np.where(ages > 0, self.cumulative_hazard(ages), 0.0)
        if np.isinf(cumulative).any():
            raise InputError(f"{self!r} has always fired by age {ages.max():g}, so it cannot be sampled from there.")
        goals = raised(cumulative, generator(seed).standard_exponential(count))
        return np.maximum(self.inverse_cumulative_hazard(goals), ages)

    @property
    def never(self) -> float:
        """The chance of never firing, even with no competitor."""
        return math.exp(-self._total)

    @cached_property
    def mean(self) -> float:
        """The mean firing time, with no competitor. It is infinite if the clock may never fire."""
        from workbench.hazards.numerics.moments import mean_time

        return mean_time(self)

    @cached_property
    def outline(self) -> Outline:
        """Where the hazard jumps, bends and ends, for code that integrates or simulates it."""
        return Outline(self)

    def proportional(self, c: float) -> Hazard:
        """The hazard times `c` at every age. This is not `incomplete`: a clock that was sure to fire still is."""
        from workbench.hazards.families.exponential import Exponential

        c = finite("The factor on a hazard", c, low=0)
        if c == 0:
            return Exponential(0)
        return self if c == 1 else self._times(c)

    def accelerated(self, c: float) -> Hazard:
        """The same clock running `c` times as fast."""
        from workbench.hazards.transforms.modified import Accelerated

        return self if _is(c, 1) else Accelerated(self, c)

    def incomplete(self, never: float) -> Hazard:
        """The distribution scaled down, so that a share `never` of clocks do not fire at all."""
        from workbench.hazards.transforms.modified import Incomplete

        return self if _is(never, 0) else Incomplete(self, never)

    def delayed(self, d: float) -> Hazard:
        """The same clock started after a wait of `d`."""
        from workbench.hazards.transforms.modified import Delayed

        return self if _is(d, 0) else Delayed(self, d)

    def _times(self, factor: float) -> Hazard:
        """Families that stay themselves under a factor say so by overriding this."""
        from workbench.hazards.transforms.modified import Proportional

        return Proportional(self, factor)

    def _log_hazard(self, t: Array) -> Array:
        raise NotImplementedError

    def _cumulative(self, t: Array) -> Array:
        raise NotImplementedError

    def _inverse(self, h: Array) -> Array:
        return invert(self, h)

    @classmethod
    def _from_free(cls, coordinates: Array, unit: float) -> Hazard:
        """The member at coordinates that are free of bounds and of units. At zeros its typical time is about `unit`."""
        raise NotImplementedError

    @staticmethod
    def _fitted_log_hazard(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """The log hazard of `_from_free(coordinates, 1)`, as a formula that brings its own derivatives."""
        raise NotImplementedError

    @staticmethod
    def _fitted_cumulative(coordinates: Differentiable, log_time: Array) -> Differentiable:
        """Its cumulative hazard. A family without these two is differentiated by differences in its coordinates."""
        raise NotImplementedError

    @property
    def _total(self) -> float:
        """The cumulative hazard at infinity."""
        return math.inf

    @property
    def _breaks(self) -> tuple[float, ...]:
        """Ages at which the hazard is not smooth."""
        return ()

    @property
    def _atoms(self) -> tuple[float, ...]:
        """Ages at which the cumulative hazard jumps: fixed times."""
        return ()

    @property
    def _known_until(self) -> float:
        """The age past which the hazard is an assumption."""
        return math.inf

    @property
    def _reach(self) -> float:
        """The age past which a numerical cumulative hazard is extrapolated."""
        return math.inf

    @property
    def _landmarks(self) -> Array:
        """Ages that outline the distribution, so that an integral does not step over a narrow peak."""
        return self.outline.quantiles

    def _tabulated(self, span: Span) -> Table:
        return tabulate(self, span)

    def _set(self, **values: object) -> None:
        """Store checked fields on a frozen dataclass, from its `__post_init__`."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _check_parameters(self, *names: str) -> None:
        for name in names:
            check = finite if name in self._signed else positive
            object.__setattr__(self, name, check(f"The {name} of {type(self).__name__}", getattr(self, name)))


class Outline:
    """What integrals and samplers must know of a hazard's course. Each part is worked out once, when first asked for.

    A family states what is special about it through the underscored members of `Hazard`. Other code asks here.
    """

    def __init__(self, hazard: Hazard) -> None:
        self.hazard = hazard
        self.grain = hazard._grain

    @cached_property
    def total(self) -> float:
        """The cumulative hazard at infinity."""
        return self.hazard._total

    @cached_property
    def breaks(self) -> tuple[float, ...]:
        """Ages at which the hazard is not smooth."""
        return self.hazard._breaks

    @cached_property
    def fixed_times(self) -> tuple[float, ...]:
        """Ages at which the cumulative hazard jumps."""
        return self.hazard._atoms

    @cached_property
    def end(self) -> float:
        """The age before which it is sure to have fired, as for a Uniform. Infinite if it ends with a fixed time."""
        ages = np.array([*self.breaks, *self.fixed_times])
        just_after = ages * (1 + 1e-15)  # a delay can round a break down
        has_fired = np.isinf(self.hazard.cumulative_hazard(just_after))
        end = float(ages[has_fired].min(initial=math.inf))
        return math.inf if end in self.fixed_times else end

    @cached_property
    def is_abrupt(self) -> bool:
        """It has a fixed time, or is sure to have fired by some age."""
        return bool(self.fixed_times) or self.end < math.inf

    @cached_property
    def known_until(self) -> float:
        """The age past which the hazard is an assumption."""
        return self.hazard._known_until

    @cached_property
    def reach(self) -> float:
        """The age past which a numerical cumulative hazard is extrapolated."""
        return self.hazard._reach

    @cached_property
    def landmarks(self) -> Array:
        """Ages that an integral must stop at, so as not to step over a narrow peak."""
        return self.hazard._landmarks

    @cached_property
    def quantiles(self) -> Array:
        """Ages from far in the early tail to far in the late one."""
        ages = self.hazard.inverse_cumulative_hazard([1e-12, 1e-6, 1e-3, 0.05, 0.7, 3, 10, 30])
        return ages[np.isfinite(ages)]

    @cached_property
    def ladder(self) -> Array:
        """The cumulative hazard at every power of two, which locates a hazard of any time scale."""
        return np.fmax.accumulate(self.hazard.cumulative_hazard(LADDER))

    @cached_property
    def table(self) -> Table:
        """The cumulative hazard as a spline with a closed inverse."""
        return self.hazard._tabulated(USUAL)

    @cached_property
    def wide_table(self) -> Table:
        """The same for factors from 1e-100 to 1e100, which costs more to make."""
        return self.hazard._tabulated(WIDE)


@cache
def _import_families() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)


def kinds() -> dict[str, type[Hazard]]:
    """Every family by name. A new file in this folder is found without being listed anywhere."""
    _import_families()
    return KINDS


HazardFormula = Callable[[Differentiable, Array], Differentiable]  # of the coordinates and the log of the time


class Parametrisation(NamedTuple):
    """What a fit needs of a family."""

    parameters: tuple[str, ...]
    signed: tuple[str, ...]  # those that may be negative
    member: Callable[[Array, float], Hazard]  # at coordinates, and for a unit of time
    takes_factors: bool  # a multiple of a member is a member
    log_hazard: HazardFormula | None
    cumulative_hazard: HazardFormula | None


def parametrisation(kind: type[Hazard]) -> Parametrisation | None:
    """None for a class that does not itself say how to be fitted. What it inherits may be another family's."""
    own = vars(kind)
    if "_from_free" not in own or not is_dataclass(kind):
        return None
    return Parametrisation(
        parameters=tuple(field.name for field in fields(kind)),
        signed=kind._signed,
        member=kind._from_free,
        takes_factors=kind._times is not Hazard._times,
        log_hazard=kind._fitted_log_hazard if "_fitted_log_hazard" in own else None,
        cumulative_hazard=kind._fitted_cumulative if "_fitted_cumulative" in own else None,
    )


def require_hazard(what: str, value: Any) -> Hazard:
    if not isinstance(value, Hazard):
        raise InputError(f"{what} must be a hazard, such as Exponential(0.1) or Weibull(2, 10), not {value!r}.")
    return value


def _is(amount: float, value: float) -> bool:
    """An array is left for the transform to refuse by name."""
    return np.size(amount) == 1 and bool(amount == value)


def _on_ages(function: Callable[[Array], Array], t: ArrayLike, before: float, limit: Callable[[], float]) -> Any:
    """Apply a family's formula, which sees only finite ages from 0 up."""
    ages = as_numbers("Ages", t)
    flat = ages.ravel()
    with np.errstate(all="ignore"):
        if flat.size and flat.min() >= 0 and flat.max() < np.inf:
            return function(flat).reshape(ages.shape)[()]
        values = np.where(flat < 0, before, np.nan)
        ordinary = (flat >= 0) & (flat < np.inf)
        if ordinary.any():
            values[ordinary] = function(flat[ordinary])
        if (flat == np.inf).any():
            values[flat == np.inf] = limit()
    return values.reshape(ages.shape)[()]
