"""What the code that draws or tunes a kernel asks of it."""

from collections.abc import Hashable, Mapping
from typing import Protocol, TypeVar

from numpy.typing import ArrayLike

from workbench.common.arrays import Array
from workbench.hazards.base import Hazard

Outcome = TypeVar("Outcome", bound=Hashable)


class Stay(Protocol[Outcome]):
    """One stay in a state, in the terms of `Kernel`."""

    @property
    def outcomes(self) -> tuple[Outcome, ...]: ...

    @property
    def hazards(self) -> Mapping[Outcome, Hazard]: ...

    @property
    def probabilities(self) -> Mapping[Outcome, float]: ...

    @property
    def holding_times(self) -> Mapping[Outcome, Hazard]: ...

    @property
    def waiting_time(self) -> Hazard: ...

    def density(self, t: ArrayLike) -> Mapping[Outcome, Array]: ...

    def incidence(self, t: ArrayLike) -> Mapping[Outcome, Array]: ...

    def proportional(self, factors: Mapping[Outcome, float]) -> "Stay[Outcome]": ...
