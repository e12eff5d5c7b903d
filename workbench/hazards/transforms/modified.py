"""What `proportional`, `accelerated`, `incomplete` and `delayed` return.

The ages that reach these are already checked, so they go straight to the formulas of the base. The public
methods would check them again, which slows a single draw by a half.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from workbench.common.arrays import Array, FloatOrArray
from workbench.common.errors import finite, positive
from workbench.hazards.base import Hazard, require_hazard


@dataclass(frozen=True, repr=False)
class Transformed(Hazard):
    """A base hazard, changed by one number."""

    base: Hazard
    amount: float

    def __post_init__(self) -> None:
        self._set(base=require_hazard("The base", self.base), amount=self._checked(f"The argument of {self.kind}"))

    def _checked(self, what: str) -> float:
        return positive(what, self.amount)

    def _from_base(self, ages: FloatOrArray) -> FloatOrArray:
        """This hazard's ages, from those of its base."""
        return ages

    @property
    def _total(self) -> float:
        return self.base.outline.total

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(map(self._from_base, self.base.outline.breaks))

    @property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(map(self._from_base, self.base.outline.fixed_times))

    @property
    def _landmarks(self) -> Array:
        return self._from_base(self.base.outline.landmarks)

    @property
    def _known_until(self) -> float:
        return self._from_base(self.base.outline.known_until)

    @property
    def _reach(self) -> float:
        return self._from_base(self.base.outline.reach)

    def __repr__(self) -> str:
        return f"{self.base!r}.{self.kind}({self.amount!r})"


class Proportional(Transformed, kind="proportional"):
    """H(t) = amount H_base(t)"""

    def _log_hazard(self, t: Array) -> Array:
        return self.base._log_hazard(t) + math.log(self.amount)

    def _cumulative(self, t: Array) -> Array:
        return self.amount * self.base._cumulative(t)

    def _inverse(self, h: Array) -> Array:
        return self.base.inverse_cumulative_hazard(h / self.amount)

    def _times(self, factor: float) -> Hazard:
        return Proportional(self.base, self.amount * factor)

    @property
    def _total(self) -> float:
        return self.amount * self.base.outline.total

    @property
    def _landmarks(self) -> Array:
        return np.concatenate([self.base.outline.landmarks, self.outline.quantiles])


class Incomplete(Transformed, kind="incomplete"):
    """S(t) = amount + (1 - amount) S_base(t)"""

    def _checked(self, what: str) -> float:
        return finite("The chance of never firing", self.amount, 0, 1)

    def _log_hazard(self, t: Array) -> Array:
        """The base's hazard, times the share of the survivors who can fire: (1 - amount) S_base / S."""
        of_base = self.base._cumulative(t)
        log_share = np.log1p(-self.amount) - of_base + self._scaled(of_base)
        once_spent = -np.inf if self.amount else np.inf
        return np.where(np.isinf(of_base), once_spent, self.base._log_hazard(t) + log_share)

    def _cumulative(self, t: Array) -> Array:
        return self._scaled(self.base._cumulative(t))

    def _scaled(self, of_base: Array | float) -> Array:
        """This cumulative hazard from the base's, in whichever of two forms keeps more digits."""
        fired = (1 - self.amount) * -np.expm1(-of_base)
        log_survival = np.logaddexp(np.log(self.amount), np.log1p(-self.amount) - of_base)
        return np.where(fired < 0.5, -np.log1p(-fired), -log_survival)

    def _inverse(self, h: Array) -> Array:
        """H_base = -log[(exp(-h) - amount) / (1 - amount)], likewise in two forms."""
        if_small = -np.log1p(np.maximum(np.expm1(-h) / (1 - self.amount), -1))
        share_that_never_fires = np.minimum(np.exp(np.log(self.amount) + h), 1)
        if_large = h + np.log1p(-self.amount) - np.log1p(-share_that_never_fires)
        return self.base.inverse_cumulative_hazard(np.where(h < 1, if_small, if_large))

    @property
    def _total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._scaled(self.base.outline.total))


class Retimed(Transformed):
    """The base, read at other ages."""

    def _to_base(self, t: Array) -> Array:
        raise NotImplementedError

    def _base_ages(self, t: Array) -> Array:
        """The base's ages, kept on the right side of each fixed time whatever the rounding."""
        ages = self._to_base(t)
        for fixed_time in self.base.outline.fixed_times:
            just_before = np.nextafter(fixed_time, -1)
            has_passed = t >= self._from_base(fixed_time)
            ages = np.where(has_passed, np.maximum(ages, fixed_time), np.minimum(ages, just_before))
        return ages

    def _cumulative(self, t: Array) -> Array:
        return self.base.cumulative_hazard(self._base_ages(t))

    def _inverse(self, h: Array) -> Array:
        return self._from_base(self.base._inverse(h))


class Accelerated(Retimed, kind="accelerated"):
    """H(t) = H_base(amount t)"""

    def _to_base(self, t: Array) -> Array:
        return t * self.amount

    def _from_base(self, ages: FloatOrArray) -> FloatOrArray:
        return ages / self.amount

    def _log_hazard(self, t: Array) -> Array:
        return self.base.log_hazard(self._base_ages(t)) + math.log(self.amount)


class Delayed(Retimed, kind="delayed"):
    """H(t) = H_base(t - amount)"""

    def _checked(self, what: str) -> float:
        return finite("The delay", self.amount, 0)

    def _to_base(self, t: Array) -> Array:
        return t - self.amount

    def _from_base(self, ages: FloatOrArray) -> FloatOrArray:
        return ages + self.amount

    def _log_hazard(self, t: Array) -> Array:
        return self.base.log_hazard(self._base_ages(t))

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.amount, *super()._breaks
