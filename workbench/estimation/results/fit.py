"""`Fit`: fitted hazards, with their parameters and uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Seed, generator
from workbench.common.errors import one_of, warn
from workbench.common.files import PathLike
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable, arrow, label
from workbench.conversion.kernel import Kernel
from workbench.estimation.results.answers.conditions import checked_conditions
from workbench.estimation.results.answers.predict import predict
from workbench.estimation.results.answers.prediction import Prediction
from workbench.estimation.results.answers.question import checked_question
from workbench.estimation.results.figures import effects, fitted
from workbench.estimation.results.files.saving import FitContents, save_fit
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.predictions import kernels_at, occupancy_of
from workbench.estimation.results.ratios import ratios_table
from workbench.estimation.results.score_tests import proportionality_table
from workbench.estimation.results.summary import summary_table
from workbench.estimation.results.uncertainty.draws import Uncertainty
from workbench.estimation.results.watched import warn_of_unwatched_start
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Transition
from workbench.observations.time_scales import time_scale_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWN = "The parameters were drawn from the uncertainty of a fit."


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Readable):
    """What `fit` returns.

    hazards: by `(state, outcome)`; with covariates, the baseline at zero and the reference levels, at a frailty of 1.
        It is the first stratum's, with smooths, seasons and random effects at their means.
    summary: each parameter with its standard error and 95% interval, and each penalised term's effective parameters.
    comparison: each family that was tried, with its AIC. One with no maximum has none.
    log_likelihood: NaN for the Cox and empirical families, whose likelihoods compare with no other. Random effects are
        integrated out of it.
    """

    hazards: Mapping[Transition, Hazard]
    summary: pd.DataFrame
    comparison: pd.DataFrame
    log_likelihood: float
    notes: tuple[str, ...]
    _model: FittedModel

    @property
    def aic(self) -> float:
        """Akaike's information criterion: lower is better. A smooth term counts by its effective parameters."""
        return 2 * self._model.parameters.effective - 2 * self.log_likelihood

    @property
    def time_scale(self) -> str:
        """What the hazards' time measures: "age", "stay", "calendar" or "cycle". Scenarios run on it."""
        return time_scale_of(self._model.dataset).value

    @property
    def ratios(self) -> pd.DataFrame:
        """Each linear effect as a ratio of hazards, speeds or odds of never firing, with its interval and p-value.

        It is for one more of a number's own units, or for a level against the reference.
        """
        return ratios_table(self._model)

    def predict(
        self,
        what: str,
        times: ArrayLike | None = None,
        *,
        at: Mapping[str, object] | pd.DataFrame | None = None,
        step: float | None = None,
        start: float | str | Mapping[str, float] = 0,
        factors: Mapping[Transition, float] | None = None,
        state: object = None,
    ) -> Prediction:
        """An answer with its 95% interval, and no simulation.

        what: "survival", "incidence", "hazard", "cumulative_hazard", "median" or "mean" of a stay; or "occupancy".
        times: by default, the range that was watched. A mean is restricted to them, if they are given.
        at: covariates, as lists that are crossed or as a frame. What it leaves out is averaged over the study's
            individuals. A group of None is a new one, and "origin" is the date on which the clock reads 0.
        step: asks about the next step after each time, given survival until then. `step=1` gives daily survival.
        start: the time until which all have survived. The mean is then the time that is left.
        factors: multiply hazards, as in `{("nest", "eaten"): 0.5}`.
        state: that of the stay; by default, each in turn. For occupancy it is where all start, or shares by state.

        >>> import workbench as wb
        >>> fit = wb.fit(wb.examples.fruit_flies(), "weibull")
        >>> fit.predict("median").table.columns.tolist()
        ['state', 'outcome', 'time', 'estimate', 'se', 'lower', 'upper']
        """
        question = checked_question(self._model.dataset, what, times, step, start, state, factors)
        return predict(self._model, question, checked_conditions(self._model, at))

    def kernel(self, state: object = None, at: Mapping[str, object] | None = None) -> Kernel:
        """The outcomes and lengths of stays in `state`, by default the first, at covariates `at` and a frailty of 1.

        They begin at time 0 of the fit's time scale, which on a cycle is its first day.
        """
        dataset = self._model.dataset
        states = list(dict.fromkeys(source for source, _ in self.hazards))
        name = states[0] if state is None else one_of("state", label(state), states)
        if dataset.clock == "forward" and any(outcome == name for _, outcome in self.hazards):
            warn(
                f"On the forward clock this kernel holds only for a stay in {name!r} that begins at time 0. For "
                "shares over time, use fit.occupancy."
            )
        else:
            warn_of_unwatched_start(dataset, name)
        return kernels_at(self._model, self.hazards, [name], at or {})[name]

    def occupancy(self, times: ArrayLike, start: object = None, at: Mapping[str, object] | None = None) -> pd.DataFrame:
        """The share in each state at `times`, with no simulation. It averages over any frailty, to about 1e-3.

        `start` is a state or shares by state; by default, as observed at time 0.
        """
        return occupancy_of(self._model, self.hazards, times, start, at or {})

    def proportionality(self) -> pd.DataFrame:
        """For each covariate, Grambsch and Therneau's test of whether its effect drifts over the stay."""
        return proportionality_table(self._model)

    def draw(self, seed: Seed = None) -> Fit:
        """This fit at parameters drawn from its uncertainty."""
        drawn = self._uncertainty.draw(generator(seed))
        return fit_of(drawn, summary_table(drawn), self.comparison[:0], np.nan, (DRAWN,))

    def plot(self) -> Figure:
        """A figure of each fitted cumulative hazard over the Nelson-Aalen estimate."""
        return fitted.draw_fit(self._model)

    def plot_effects(self) -> Figure:
        """A figure of each smooth, season and set of random effects, with pointwise 95% intervals."""
        return effects.draw_effects(self._model)

    def diagram(self) -> Figure:
        """A figure of the states as compartments, with the family and the events of each transition."""
        return fitted.draw_compartments(self._model)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` opens. The observations are saved with it."""
        contents = FitContents(
            self.hazards, self.summary, self.comparison, self.log_likelihood, self.notes, self._model
        )
        save_fit(contents, path)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self._model)

    def _blocks(self) -> list[Block]:
        model = self._model
        families = ", ".join(f"{arrow(*transition)} {model.families[transition]}" for transition in self.hazards)
        heading = f"{model.likelihoods[0].title} fitted: {families}. The time scale is {self.time_scale!r}."
        if np.isfinite(self.aic):
            heading += f" Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}."

        blocks: list[Block] = [heading, self.summary]
        best_of_each = self.comparison.groupby(["state", "outcome", "family"], sort=False).delta_aic.min()
        if len(best_of_each) > len(self.hazards):
            table = best_of_each.unstack(sort=False).round(1).reset_index().rename_axis(columns=None)
            blocks += ["AIC above that of the chosen family (blank: not tried, or no maximum):", table]
        return [*blocks, *self.notes]


def fit_of(
    model: FittedModel, summary: pd.DataFrame, comparison: pd.DataFrame, log_likelihood: float, notes: tuple[str, ...]
) -> Fit:
    return Fit(Frozen(model.baselines()), summary, comparison, log_likelihood, notes, model)


def model_of(fit: Fit) -> FittedModel:
    """Where other layers take in the user's fit. All code behind it works on the model."""
    return fit._model


def with_model(fit: Fit, model: FittedModel) -> Fit:
    """The same estimates, of a model that differs only where the data say nothing."""
    return Fit(fit.hazards, fit.summary, fit.comparison, fit.log_likelihood, fit.notes, model)
