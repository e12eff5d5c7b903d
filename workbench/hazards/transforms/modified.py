"""What `proportional`, `accelerated`, `incomplete` and `delayed` return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import finite, positive
from workbench.hazards.base import Hazard, require_hazard


@dataclass(frozen=True, repr=False)
class Transformed(Hazard):
    base: Hazard
    amount: float

    def __post_init__(self) -> None:
        self._set(base=require_hazard("The base", self.base), amount=self._checked(f"The argument of {self.kind}"))

    def _checked(self, what: str) -> float:
        return positive(what, self.amount)

    def _outer(self, ages: Any) -> Any:
        """This hazard's ages, from those of its base."""
        return ages

    @property
    def _total(self) -> float:
        return self.base.outline.total

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(map(self._outer, self.base.outline.breaks))

    @property
    def _atoms(self) -> tuple[float, ...]:
        return tuple(map(self._outer, self.base.outline.fixed_times))

    @property
    def _landmarks(self) -> Array:
        return self._outer(self.base.outline.landmarks)

    @property
    def _known_until(self) -> float:
        return self._outer(self.base.outline.known_until)

    @property
    def _reach(self) -> float:
        return self._outer(self.base.outline.reach)

    def __repr__(self) -> str:
        return f"{self.base!r}.{self.kind}({self.amount!r})"


class Proportional(Transformed, kind="proportional"):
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
    def _checked(self, what: str) -> float:
        return finite("The chance of never firing", self.amount, 0, 1)

    def _log_hazard(self, t: Array) -> Array:
        level = self.base._cumulative(t)
        share = np.log1p(-self.amount) - level + self._scaled(level)
        return np.where(np.isinf(level), -np.inf if self.amount else np.inf, self.base._log_hazard(t) + share)

    def _cumulative(self, t: Array) -> Array:
        return self._scaled(self.base._cumulative(t))

    def _scaled(self, level: Any) -> Any:
        fired = (1 - self.amount) * -np.expm1(-level)
        return np.where(
            fired < 0.5, -np.log1p(-fired), -np.logaddexp(np.log(self.amount), np.log1p(-self.amount) - level)
        )

    def _inverse(self, h: Array) -> Array:
        early = -np.log1p(np.maximum(np.expm1(-h) / (1 - self.amount), -1))
        late = h + np.log1p(-self.amount) - np.log1p(-np.minimum(np.exp(np.log(self.amount) + h), 1))
        return self.base.inverse_cumulative_hazard(np.where(h < 1, early, late))

    @property
    def _total(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._scaled(self.base.outline.total))


class Retimed(Transformed):
    def _inner(self, t: Array) -> Array:
        raise NotImplementedError

    def _base_ages(self, t: Array) -> Array:
        """The base's ages, kept on the right side of each fixed time whatever the rounding."""
        ages = self._inner(t)
        for atom in self.base.outline.fixed_times:
            ages = np.where(t >= self._outer(atom), np.maximum(ages, atom), np.minimum(ages, np.nextafter(atom, -1)))
        return ages

    def _cumulative(self, t: Array) -> Array:
        return self.base.cumulative_hazard(self._base_ages(t))

    def _inverse(self, h: Array) -> Array:
        return self._outer(self.base._inverse(h))


class Accelerated(Retimed, kind="accelerated"):
    def _inner(self, t: Array) -> Array:
        return t * self.amount

    def _outer(self, ages: Any) -> Any:
        return ages / self.amount

    def _log_hazard(self, t: Array) -> Array:
        return self.base.log_hazard(self._base_ages(t)) + math.log(self.amount)


class Delayed(Retimed, kind="delayed"):
    def _checked(self, what: str) -> float:
        return finite("The delay", self.amount, 0)

    def _inner(self, t: Array) -> Array:
        return t - self.amount

    def _outer(self, ages: Any) -> Any:
        return ages + self.amount

    def _log_hazard(self, t: Array) -> Array:
        return self.base.log_hazard(self._base_ages(t))

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.amount, *super()._breaks
