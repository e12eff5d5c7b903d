"""`Kernel`: what happens next in one state, and when."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, as_numbers
from workbench.common.errors import InputError, finite, unknown
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable
from workbench.conversion import plots
from workbench.conversion.splits import ByHazards, ByHoldingTimes, ByShares, Split, chance_at
from workbench.conversion.targets import solve_factors
from workbench.conversion.views import ConvertedHazard, HoldingTime
from workbench.hazards.base import Hazard, require_hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.transforms.combined import Earliest, Mixture

NEVER = Exponential(0)


@dataclass(frozen=True, repr=False)
class Kernel(Readable):
    """The joint law of a stay's outcome and its length, which can be stated in three ways and read in all three.

    `q_j(t) = probabilities[j] * holding_times[j].density(t) = waiting_time.density(t) * probabilities_at(t)[j]
    = hazards[j].hazard(t) * waiting_time.survival(t)`. Only `hazards` belong in a simulation.
    """

    outcomes: tuple[Any, ...]
    _split: Split

    @classmethod
    def from_holding_times(cls, outcomes: Mapping[Any, tuple[float, Hazard]]) -> Kernel:
        """From each outcome's probability and the time it takes when it happens.

        If the probabilities sum to less than 1, the rest never leave.
        """
        chances, holdings = [], []
        for name, pair in _by_outcome(outcomes, "(probability, holding time)").items():
            if not isinstance(pair, Sequence) or len(pair) != 2:
                raise InputError(f"Give outcome {name!r} as (probability, holding time), not {pair!r}.")
            chances.append(finite(f"The probability of {name!r}", pair[0], 0, 1))
            holdings.append(require_hazard(f"The holding time of {name!r}", pair[1]))
        rest = 1 - math.fsum(chances)
        if rest < -1e-9:
            raise InputError(f"The probabilities of the outcomes sum to {1 - rest:.10g}, which is more than 1.")
        return cls(tuple(outcomes), ByHoldingTimes(Mixture([*holdings, NEVER], [*chances, rest * (rest > 1e-12)])))

    @classmethod
    def from_waiting_time(cls, waiting: Hazard, shares: Mapping[Any, Callable[[Any], Any] | float]) -> Kernel:
        """From the time to any outcome, and each outcome's share of those who leave at time `t`."""
        split = ByShares(require_hazard("The waiting time", waiting), tuple(_by_outcome(shares, "share").values()))
        _ = split.hazard_integral, split.atoms  # bad shares are reported now, and not at first use
        return cls(tuple(shares), split)

    @classmethod
    def from_hazards(cls, hazards: Mapping[Any, Hazard]) -> Kernel:
        """From clocks that race."""
        clocks = [require_hazard(f"The hazard of {name!r}", h) for name, h in _by_outcome(hazards, "hazard").items()]
        return cls(tuple(hazards), ByHazards(Earliest(clocks)))

    @property
    def hazards(self) -> Mapping[Any, Hazard]:
        """The clock of each outcome. One can be incomplete even where everyone leaves."""
        return self._named(self._hazards)

    @property
    def probabilities(self) -> Mapping[Any, float]:
        """The chance that a stay ends in each outcome."""
        return self._named([chance for chance, _ in self._holdings])

    @property
    def holding_times(self) -> Mapping[Any, Hazard]:
        """The length of the stays that end in each outcome."""
        return self._named([holding for _, holding in self._holdings])

    @property
    def waiting_time(self) -> Hazard:
        """The length of a stay, whatever its outcome. Its `mean` is the mean stay; its `never`, the share who stay."""
        return self._split.waiting

    def probabilities_at(self, t: ArrayLike) -> Mapping[Any, Any]:
        """Each outcome's share of the stays that end at `t`; NaN where none do."""
        shares, ages = self._evaluated(self._split.log_shares, t, np.nan), np.asarray(t)
        for age in self.waiting_time.outline.fixed_times:
            if chance_at(self.waiting_time, age):
                shares[:, ages == age] = self._split.atom_shares(age)[:, None]
        return self._named(list(shares))

    def density(self, t: ArrayLike) -> Mapping[Any, Any]:
        """The kernel itself, `q_j(t)`: the density of ending at `t` in each outcome."""
        return self._named(list(self._evaluated(self._split.log_densities, t, 0.0)))

    def incidence(self, t: ArrayLike) -> Mapping[Any, Any]:
        """The chance of having ended by `t` in each outcome."""
        return self._named([chance * -np.expm1(-holding.cumulative_hazard(t)) for chance, holding in self._holdings])

    def proportional(self, factors: Mapping[Any, float]) -> Kernel:
        """The kernel with the named outcomes' hazards multiplied."""
        if not hasattr(factors, "get"):
            raise InputError(f"Give the factors as a dictionary from outcomes to numbers, not {factors!r}.")
        self._require(factors)
        return Kernel.from_hazards({name: h.proportional(factors.get(name, 1)) for name, h in self.hazards.items()})

    def factors_for(
        self,
        probabilities: Mapping[Any, float] | None = None,
        mean_stay: float | None = None,
        vary: Sequence[Any] | None = None,
    ) -> dict[Any, float]:
        """The factors for `proportional` that bring outcomes' probabilities, or the mean stay, to targets.

        `vary` names the hazards that may change: by default those with a target, or all if `mean_stay` is given.
        Where many sets of factors would do, they are kept near 1. Where none would, the error says why.
        """
        targets = dict(probabilities or {})
        default = self.outcomes if mean_stay is not None else targets
        varied = [vary] if isinstance(vary, str) else list(default if vary is None else vary)
        self._require([*targets, *varied])
        return solve_factors(self, targets, mean_stay, varied)

    def compare_with_raced(self) -> RacedComparison:
        """What goes wrong if the holding times are raced as if they were the clocks."""
        return RacedComparison(self, Kernel.from_hazards(self.holding_times))

    def plot(self) -> Any:
        """A figure of the three densities side by side, and of the hazards."""
        return plots.draw_kernel(self)

    @cached_property
    def _hazards(self) -> Sequence[Hazard]:
        if isinstance(self._split, ByHazards):
            return self._split.waiting.hazards
        if len(self.outcomes) == 1:
            return [self.waiting_time]
        return [ConvertedHazard(self._split, row) for row in range(len(self.outcomes))]

    @cached_property
    def _holdings(self) -> list[tuple[float, Hazard]]:
        if isinstance(self._split, ByHoldingTimes):
            given = list(zip(self._split.waiting.weights, self._split.waiting.hazards))[:-1]
            if not any(holding.never for _, holding in given):
                return given
        views = [HoldingTime(self._split, row) for row in range(len(self.outcomes))]
        return [(min(math.exp(view._log_mass), 1.0), view if view._log_mass > -700 else NEVER) for view in views]

    def _named(self, values: Sequence[Any]) -> Mapping[Any, Any]:
        return Frozen(zip(self.outcomes, values))

    def _evaluated(self, logs: Callable[[Array], Array], t: ArrayLike, before: float) -> Array:
        ages = as_numbers("Times", t)
        if not ages.size:
            return np.empty((len(self.outcomes), *ages.shape))
        with np.errstate(all="ignore"):
            values = np.exp(logs(np.clip(np.nan_to_num(ages.ravel()), 0, 1e300))).reshape(-1, *ages.shape)
        return np.where(ages >= 0, values, np.where(ages < 0, before, np.nan))

    def _require(self, names: Any) -> None:
        for name in names:
            if name not in self.outcomes:
                raise unknown("outcome", name, self.outcomes)

    def _blocks(self) -> list[Block]:
        rows = [(name, p, h.mean, self.hazards[name].never) for name, (p, h) in zip(self.outcomes, self._holdings)]
        stay = self.waiting_time
        return [
            f"A kernel in which {stay.never:.4g} never leave."
            if stay.never
            else f"A kernel of mean stay {stay.mean:.6g}.",
            pd.DataFrame(rows, columns=["outcome", "probability", "mean holding time", "hazard never fires"]),
        ]


@dataclass(frozen=True, repr=False)
class RacedComparison(Readable):
    """A kernel beside the one that results from racing its holding times as clocks."""

    right: Kernel
    raced: Kernel

    @property
    def table(self) -> pd.DataFrame:
        """Each outcome's probability and mean holding time, and the mean stay, both ways."""
        both = self.right, self.raced
        rows = [("probability", name, *(k.probabilities[name] for k in both)) for name in self.right.outcomes]
        rows += [("mean holding time", name, *(k.holding_times[name].mean for k in both)) for name in both[0].outcomes]
        rows += [("mean stay", "any", *(k.waiting_time.mean for k in both))]
        return pd.DataFrame(rows, columns=["quantity", "outcome", "right", "raced"])

    def plot(self) -> Any:
        """A figure of survival and incidence, both ways."""
        return plots.draw_raced(self.right, self.raced)

    def _blocks(self) -> list[Block]:
        return ["Converted hazards (right), and holding times raced as clocks (raced):", self.table]


def _by_outcome(values: Any, what: str) -> Mapping[Any, Any]:
    if not isinstance(values, Mapping) or not values:
        raise InputError(f"A kernel needs a dictionary from each outcome to its {what}, not {values!r}.")
    return values
