"""`Fit`: fitted hazards, with their parameters and uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Seed, as_times, generator
from workbench.common.errors import one_of, unknown, warn
from workbench.common.files import PathLike
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable, label
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import exact_occupancy, forward_occupancy, starting_shares
from workbench.estimation.results import plots as fit_plots
from workbench.estimation.results.frailty_means import frailty_nodes
from workbench.estimation.results.later_stays import warn_of_mixed_start, warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.score_tests import proportionality_table
from workbench.estimation.results.starting_states import shares_among, starters, warn_if_few, warn_if_pooled
from workbench.estimation.results.summary import summary_table
from workbench.estimation.results.uncertainty.draws import Uncertainty
from workbench.estimation.results.watched import warn_of_unwatched_start
from workbench.estimation.terms import HOLDING
from workbench.hazards.base import Hazard
from workbench.observations.time_scales import time_scale_of


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Readable):
    """What `fit` returns.

    hazards: by `(state, outcome)`; with covariates, the baseline at zero and the reference levels, at a frailty of 1.
    summary: each parameter with its standard error and 95% interval.
    comparison: each family that was tried, with its AIC. One with no maximum has none.
    log_likelihood: NaN for the Cox and empirical families, whose likelihoods compare with no other.
    """

    hazards: Mapping[tuple[str, str], Hazard]
    summary: pd.DataFrame
    comparison: pd.DataFrame
    log_likelihood: float
    notes: tuple[str, ...]
    _model: FittedModel

    @classmethod
    def _of(cls, model: FittedModel, comparison: pd.DataFrame, log_likelihood: float, notes: tuple[str, ...]) -> Fit:
        labels = model.dataset.labels
        hazards = {(labels[state], labels[end]): hazard for (state, end), hazard in model.baselines().items()}
        return cls(Frozen(hazards), summary_table(model), comparison, log_likelihood, notes, model)

    @property
    def aic(self) -> float:
        """Akaike's information criterion: lower is better."""
        return 2 * len(self._model.point) - 2 * self.log_likelihood

    @property
    def time_scale(self) -> str:
        """What the hazards' time measures: "age", "stay", "calendar" or "cycle". Scenarios run on it."""
        return time_scale_of(self._model.dataset).value

    def kernel(self, state: Any = None, at: Mapping[str, Any] | None = None) -> Kernel:
        """The outcomes and lengths of stays in `state`, by default the first, at covariates `at` and a frailty of 1.

        They begin at time 0 of the fit's time scale, which on a cycle is its first day.
        """
        states = list(dict.fromkeys(source for source, _ in self.hazards))
        state = states[0] if state is None else one_of("state", label(state), states)
        if self._model.dataset.clock == "forward" and any(end == state for _, end in self.hazards):
            warn(
                f"On the forward clock this kernel holds only for a stay in {state!r} that begins at time 0. For "
                "shares over time, use fit.occupancy."
            )
        else:
            warn_of_unwatched_start(self._model.dataset, state)
        return self._kernel(state, at)

    def _kernel(self, state: str, at: Mapping[str, Any] | None) -> Kernel:
        labels, code = self._model.dataset.labels, self._model.dataset.labels.index(state)
        for name in at or {}:
            if name not in self._model.covariates:
                raise unknown("covariate", name, self._model.covariates)
        hazards = {
            labels[term.outcome]: self.hazards[labels[code], labels[term.outcome]].proportional(
                term.design.risk_at(slopes, at or {})
            )
            for term, slopes in map(self._model.terms_and_slopes.__getitem__, sorted(self._model.terms_and_slopes))
            if term.state == code
        }
        return self._model.kernels.get(code) or Kernel.from_hazards(hazards)

    def occupancy(self, times: ArrayLike, start: Any = None, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The share in each state at `times`, with no simulation. It averages over any frailty, to about 1e-3.

        `start` is a state or shares by state; by default, as observed at time 0.
        """
        kernels = {state: self._kernel(state, at) for state in dict.fromkeys(source for source, _ in self.hazards)}
        warn_of_recurrence(self._model.dataset)
        warn_of_shortened_stays(self._model)
        if start is None:
            warn_of_mixed_start(self._model.dataset)
            seen = starters(self._model.dataset)
            warn_if_few(self._model.dataset, seen)
            warn_if_pooled(self._model.dataset, seen, at or {})
            shares = shares_among(self._model.dataset, seen)
            start = {state: share for state, share in shares.items() if any(state in key for key in self.hazards)}
        for state, share in starting_shares(kernels, start).items():
            if share:
                warn_of_unwatched_start(self._model.dataset, state)
        solve = forward_occupancy if self._model.dataset.clock == "forward" else exact_occupancy
        variance = self._model.frailty_variance
        if variance < 1e-6:
            return solve(kernels, times, start)
        latest = as_times(times).max(initial=0.0)
        highest = max(kernel.waiting_time.cumulative_hazard(latest) for kernel in kernels.values())
        return sum(
            weight * solve({s: k.proportional(dict.fromkeys(k.outcomes, z)) for s, k in kernels.items()}, times, start)
            for z, weight in zip(*frailty_nodes(variance, highest))
        )

    def proportionality(self) -> pd.DataFrame:
        """For each covariate, Grambsch and Therneau's test of whether its effect drifts over the stay."""
        return proportionality_table(self._model)

    def draw(self, seed: Seed = None) -> Fit:
        """This fit at parameters drawn from its uncertainty."""
        note = "The parameters were drawn from the uncertainty of a fit."
        return self._of(self._uncertainty.draw(generator(seed)), self.comparison[:0], np.nan, (note,))

    def plot(self) -> Any:
        """A figure of each fitted cumulative hazard over the Nelson-Aalen estimate."""
        return fit_plots.draw_fit(self._model)

    def diagram(self) -> Any:
        """A figure of the states as compartments, with the family and the events of each transition."""
        return fit_plots.draw_compartments(self._model)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` opens. The observations are saved with it."""
        from workbench.estimation.results.storage import save_fit

        save_fit(self, path)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._model)

    def _blocks(self) -> list[Block]:
        labels, model = self._model.dataset.labels, self._model
        noun = "Holding times" if model.parts[0].form == HOLDING else "Hazards"
        families = ", ".join(
            f"{labels[a]} -> {labels[b]} {model.terms_and_slopes[a, b][0].family.name}"
            for a, b in sorted(model.terms_and_slopes)
        )
        scores = f" Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}." if np.isfinite(self.aic) else ""
        blocks: list[Block] = [
            f"{noun} fitted: {families}. The time scale is {self.time_scale!r}.{scores}",
            self.summary,
        ]
        best = self.comparison.groupby(["state", "outcome", "family"], sort=False).delta_aic.min()
        if len(best) > len(self.hazards):
            table = best.unstack(sort=False).round(1).reset_index().rename_axis(columns=None)
            blocks += ["AIC above that of the chosen family (blank: not tried, or no maximum):", table]
        return [*blocks, *self.notes]


def model_of(fit: Fit) -> FittedModel:
    """Where other layers take in the user's fit. All code behind it works on the model."""
    return fit._model
