"""A model to be checked, whether a fit or plain hazards, matched to the observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed, unknown
from workbench.estimation.draws import drawn
from workbench.estimation.fit import Fit
from workbench.estimation.law import Law
from workbench.estimation.terms import COX, EMPIRICAL, Data
from workbench.hazards.base import Hazard, require_hazard
from workbench.model.traits import FRAILTY, property_name
from workbench.observations.observations import Observations, require_observations, transition_key
from workbench.observations.spells import Spells


@dataclass(frozen=True, eq=False)
class Candidate:
    """`obs` has the model's labels first, so that one set of codes serves both."""

    obs: Observations
    hazards: Mapping[tuple[str, str], Hazard]
    fit: Fit | None
    is_own_fit: bool = False  # the fit was made from these very spells

    @classmethod
    def of(cls, obs: Observations, model: Any) -> Candidate:
        require_observations(obs)
        if isinstance(model, Fit):
            if obs.clock != model._obs.clock or (obs.unit and model._obs.unit and obs.unit != model._obs.unit):
                raise InputError("The fit and the observations differ in their clock or their unit. Read both alike.")
            return cls(
                obs._relabelled(model._obs._labels), model.hazards, model, model._obs._fingerprint == obs._fingerprint
            )
        if not isinstance(model, Mapping) or not model:
            raise InputError(
                f"The model must be a fit, or a dictionary from (state, outcome) to a hazard, not {model!r}."
            )
        given = {transition_key(key): require_hazard(f"The hazard of {key}", hazard) for key, hazard in model.items()}
        if not any(state in obs.states for state, _ in given):
            raise unknown("watched state", next(iter(given))[0], obs.states)
        return cls(obs._relabelled([*obs._labels, *(name for key in given for name in key)]), given, None)

    @property
    def uncovered(self) -> list[tuple[str, str]]:
        return [key for key in self.obs.transitions if key not in self.hazards]

    def require_complete(self) -> None:
        if self.uncovered:
            raise InputError(
                f"The data have events of {listed(self.uncovered)}, but the model has only {listed(self.hazards)}. "
                "Give it those hazards, or censor those fates."
            )

    @cached_property
    def data(self) -> Data:
        return Data(self.obs, self.obs._spells)

    @property
    def covariates(self) -> list[str]:
        return self.fit._model.covariates if self.fit else []

    @cached_property
    def law(self) -> Law:
        if self.fit:
            return self.fit._model.law(self.data)
        code = self.obs._labels.index
        return Law(dict(sorted(((code(state), code(end)), hazard) for (state, end), hazard in self.hazards.items())))

    @property
    def stepwise(self) -> set[tuple[int, int]]:
        """The transitions whose pooled curves were made to equal these very data's."""
        parts = self.fit._model.parts if self.fit and self.is_own_fit else ()
        copied = {part.terms[0].pair for part in parts if part.form in (COX, EMPIRICAL)}
        return copied - set(self.fit._model.too_tied if self.fit else ())

    def refitted(self, spells: Spells) -> Law:
        return self.fit._model.refitted(self.data.using(spells)).law() if self.fit and self.is_own_fit else self.law

    def possible_truth(self, rng: np.random.Generator) -> Law:
        """A fit to other data is not the truth, only near it."""
        assert self.fit is not None
        return drawn(self.fit._model, rng).law(self.data)

    def over_simulation(self, simulated: Observations) -> tuple[Observations, Law]:
        """The law of a run's spells. Each token's frailty is known there, so it is one more relative risk."""
        table = simulated._covariates
        renamed = pd.DataFrame({name: table[property_name(name)] for name in self.covariates}, table.index)
        obs = replace(simulated._relabelled(self.obs._labels), _covariates=renamed)
        if self.fit is None:
            return obs, self.law
        model, data = self.fit._model, Data(obs, obs._spells)
        frailties = table[FRAILTY].to_numpy() if model.frailty[0] else None
        risks = model.risks(data)
        return obs, Law(
            model.centred,
            risks if frailties is None else {pair: risks.get(pair, 1.0) * frailties for pair in model.centred},
        )
