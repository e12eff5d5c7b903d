"""`Kernel`: what happens next in one state, and when."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, as_numbers
from workbench.common.errors import InputError, finite, unknown
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable
from workbench.conversion import plots
from workbench.conversion.splits import ByHazards, ByHoldingTimes, ByShares, Split, chance_at
from workbench.conversion.stay import Outcome
from workbench.conversion.targets import solve_factors
from workbench.conversion.views import ConvertedHazard, HoldingTime, masses_of
from workbench.hazards.base import Hazard, require_hazard
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.function import AgeFunction
from workbench.hazards.transforms.combined import Earliest, Mixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Value = TypeVar("Value")

NEVER = Exponential(0)
LEAST_LOG_CHANCE = -700  # an outcome any rarer has no holding time that floats could describe


@dataclass(frozen=True, repr=False)
class Kernel(Readable, Generic[Outcome]):
    """The joint law of a stay's outcome and its length, which can be stated in three ways and read in all three.

    `q_j(t) = probabilities[j] * holding_times[j].density(t) = waiting_time.density(t) * probabilities_at(t)[j]
    = hazards[j].hazard(t) * waiting_time.survival(t)`. Only `hazards` belong in a simulation.
    """

    outcomes: tuple[Outcome, ...]
    _split: Split

    @classmethod
    def from_holding_times(cls, outcomes: Mapping[Outcome, tuple[float, Hazard]]) -> Kernel[Outcome]:
        """From each outcome's probability and the time it takes when it happens.

        If the probabilities sum to less than 1, the rest never leave.
        """
        chances = []
        holdings = []
        for name, pair in _by_outcome(outcomes, "(probability, holding time)").items():
            if not isinstance(pair, Sequence) or len(pair) != 2:
                raise InputError(f"Give outcome {name!r} as (probability, holding time), not {pair!r}.")
            chances.append(finite(f"The probability of {name!r}", pair[0], 0, 1))
            holdings.append(require_hazard(f"The holding time of {name!r}", pair[1]))

        rest = 1 - math.fsum(chances)
        if rest < -1e-9:
            raise InputError(f"The probabilities of the outcomes sum to {1 - rest:.10g}, which is more than 1.")
        if rest <= 1e-12:  # only rounding
            rest = 0.0
        return cls(tuple(outcomes), ByHoldingTimes(Mixture([*holdings, NEVER], [*chances, rest])))

    @classmethod
    def from_waiting_time(cls, waiting: Hazard, shares: Mapping[Outcome, AgeFunction | float]) -> Kernel[Outcome]:
        """From the time to any outcome, and each outcome's share of those who leave at time `t`."""
        split = ByShares(require_hazard("The waiting time", waiting), tuple(_by_outcome(shares, "share").values()))
        _ = split.hazard_integral, split.jumps  # bad shares are reported now, and not at first use
        return cls(tuple(shares), split)

    @classmethod
    def from_hazards(cls, hazards: Mapping[Outcome, Hazard]) -> Kernel[Outcome]:
        """From clocks that race."""
        clocks = [require_hazard(f"The hazard of {name!r}", h) for name, h in _by_outcome(hazards, "hazard").items()]
        return cls(tuple(hazards), ByHazards(Earliest(clocks)))

    @property
    def hazards(self) -> Mapping[Outcome, Hazard]:
        """The clock of each outcome. One can be incomplete even where everyone leaves."""
        return self._named(self._hazards)

    @property
    def probabilities(self) -> Mapping[Outcome, float]:
        """The chance that a stay ends in each outcome."""
        return self._named([chance for chance, _ in self._holdings])

    @property
    def holding_times(self) -> Mapping[Outcome, Hazard]:
        """The length of the stays that end in each outcome."""
        return self._named([holding for _, holding in self._holdings])

    @property
    def waiting_time(self) -> Hazard:
        """The length of a stay, whatever its outcome. Its `mean` is the mean stay; its `never`, the share who stay."""
        return self._split.waiting

    def probabilities_at(self, t: ArrayLike) -> Mapping[Outcome, Array]:
        """Each outcome's share of the stays that end at `t`; NaN where none do."""
        shares = self._evaluated(self._split.log_shares, t, before=np.nan)
        ages = np.asarray(t)
        for age in self.waiting_time.outline.fixed_times:
            if chance_at(self.waiting_time, age):
                shares[:, ages == age] = self._split.shares_at_fixed_time(age)[:, None]
        return self._named(list(shares))

    def density(self, t: ArrayLike) -> Mapping[Outcome, Array]:
        """The kernel itself, `q_j(t)`: the density of ending at `t` in each outcome."""
        return self._named(list(self._evaluated(self._split.log_densities, t, before=0.0)))

    def incidence(self, t: ArrayLike) -> Mapping[Outcome, Array]:
        """The chance of having ended by `t` in each outcome."""
        return self._named([chance * -np.expm1(-holding.cumulative_hazard(t)) for chance, holding in self._holdings])

    def proportional(self, factors: Mapping[Outcome, float]) -> Kernel[Outcome]:
        """The kernel with the named outcomes' hazards multiplied."""
        if not hasattr(factors, "get"):
            raise InputError(f"Give the factors as a dictionary from outcomes to numbers, not {factors!r}.")
        self._require(factors)
        return Kernel.from_hazards({name: h.proportional(factors.get(name, 1)) for name, h in self.hazards.items()})

    def factors_for(
        self,
        probabilities: Mapping[Outcome, float] | None = None,
        mean_stay: float | None = None,
        vary: Sequence[Outcome] | None = None,
    ) -> dict[Outcome, float]:
        """The factors for `proportional` that bring outcomes' probabilities, or the mean stay, to targets.

        `vary` names the hazards that may change: by default those with a target, or all if `mean_stay` is given.
        Where many sets of factors would do, they are kept near 1. Where none would, the error says why.
        """
        targets = dict(probabilities or {})
        varied: list[Outcome]
        if vary is None:
            varied = list(targets if mean_stay is None else self.outcomes)
        elif isinstance(vary, str):
            varied = [cast(Outcome, vary)]  # one name, and not its letters
        else:
            varied = list(vary)
        self._require([*targets, *varied])
        return solve_factors(self, targets, mean_stay, varied)

    def compare_with_raced(self) -> RacedComparison[Outcome]:
        """What goes wrong if the holding times are raced as if they were the clocks."""
        return RacedComparison(self, Kernel.from_hazards(self.holding_times))

    def plot(self) -> Figure:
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
        """Each outcome's probability and holding time."""
        if isinstance(self._split, ByHoldingTimes):
            given = self._split.given
            if not any(holding.never for _, holding in given):
                return given

        holdings: list[tuple[float, Hazard]] = []
        for row in range(len(self.outcomes)):
            log_chance = masses_of(self._split, row).log_total
            holding = HoldingTime(self._split, row) if log_chance > LEAST_LOG_CHANCE else NEVER
            holdings.append((min(math.exp(log_chance), 1.0), holding))
        return holdings

    def _named(self, values: Sequence[Value]) -> Mapping[Outcome, Value]:
        return Frozen(zip(self.outcomes, values))

    def _evaluated(self, logs: Callable[[Array], Array], t: ArrayLike, before: float) -> Array:
        """A row for each outcome, in the shape of `t`. Negative times give `before`."""
        ages = as_numbers("Times", t)
        if not ages.size:
            return np.empty((len(self.outcomes), *ages.shape))

        ordinary_ages = np.clip(np.nan_to_num(ages.ravel()), 0, 1e300)
        with np.errstate(all="ignore"):
            values = np.exp(logs(ordinary_ages)).reshape(-1, *ages.shape)
        values = np.where(ages < 0, before, values)
        return np.where(np.isnan(ages), np.nan, values)

    def _require(self, names: Iterable[Outcome]) -> None:
        for name in names:
            if name not in self.outcomes:
                raise unknown("outcome", name, self.outcomes)

    def _blocks(self) -> list[Block]:
        rows = [
            (name, chance, holding.mean, self.hazards[name].never)
            for name, (chance, holding) in zip(self.outcomes, self._holdings)
        ]
        table = pd.DataFrame(rows, columns=["outcome", "probability", "mean holding time", "hazard never fires"])
        if self.waiting_time.never:
            return [f"A kernel in which {self.waiting_time.never:.4g} never leave.", table]
        return [f"A kernel of mean stay {self.waiting_time.mean:.6g}.", table]


@dataclass(frozen=True, repr=False)
class RacedComparison(Readable, Generic[Outcome]):
    """A kernel beside the one that results from racing its holding times as clocks."""

    right: Kernel[Outcome]
    raced: Kernel[Outcome]

    @property
    def table(self) -> pd.DataFrame:
        """Each outcome's probability and mean holding time, and the mean stay, both ways."""
        right, raced = self.right, self.raced
        rows: list[tuple[str, object, float, float]] = []
        for name in right.outcomes:
            rows.append(("probability", name, right.probabilities[name], raced.probabilities[name]))
        for name in right.outcomes:
            rows.append(("mean holding time", name, right.holding_times[name].mean, raced.holding_times[name].mean))
        rows.append(("mean stay", "any", right.waiting_time.mean, raced.waiting_time.mean))
        return pd.DataFrame(rows, columns=["quantity", "outcome", "right", "raced"])

    def plot(self) -> Figure:
        """A figure of survival and incidence, both ways."""
        return plots.draw_raced(self.right, self.raced)

    def _blocks(self) -> list[Block]:
        return ["Converted hazards (right), and holding times raced as clocks (raced):", self.table]


def _by_outcome(values: Mapping[Outcome, Value], what: str) -> Mapping[Outcome, Value]:
    if not isinstance(values, Mapping) or not values:
        raise InputError(f"A kernel needs a dictionary from each outcome to its {what}, not {values!r}.")
    return values
