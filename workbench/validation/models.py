"""A model to be checked, whether a fit or plain hazards, matched to the observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed, unknown, warn
from workbench.estimation.designs.design import Design
from workbench.estimation.fitting.plan import likelihood_kind
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard, require_hazard
from workbench.model.net.traits import FRAILTY, property_name
from workbench.observations.dataset import Dataset, transition_key
from workbench.observations.spells import Spells
from workbench.observations.time_scales import has_later_stays, time_scale_of


@dataclass(frozen=True, eq=False)
class Candidate:
    """`obs` has the model's labels first, so that one set of codes serves both."""

    dataset: Dataset
    hazards: Mapping[tuple[str, str], Hazard]
    fit: Fit | None
    is_own_fit: bool = False  # the fit was made from these very spells

    @classmethod
    def of(cls, dataset: Dataset, model: Any) -> Candidate:
        if isinstance(model, Fit):
            _require_alike(dataset, model_of(model).dataset)
            return cls(
                dataset.with_labels_first(model_of(model).dataset.labels),
                model.hazards,
                model,
                model_of(model).dataset.fingerprint == dataset.fingerprint,
            )
        if not isinstance(model, Mapping) or not model:
            raise InputError(
                f"The model must be a fit, or a dictionary from (state, outcome) to a hazard, not {model!r}."
            )
        given = {transition_key(key): require_hazard(f"The hazard of {key}", hazard) for key, hazard in model.items()}
        if not any(state in dataset.states for state, _ in given):
            raise unknown("watched state", next(iter(given))[0], dataset.states)
        return cls(dataset.with_labels_first([*dataset.labels, *(name for key in given for name in key)]), given, None)

    @property
    def uncovered(self) -> list[tuple[str, str]]:
        return [key for key in self.dataset.transitions if key not in self.hazards]

    def require_complete(self) -> None:
        if self.uncovered:
            raise InputError(
                f"The data have events of {listed(self.uncovered)}, but the model has only {listed(self.hazards)}. "
                "Give it those hazards, or censor those fates."
            )

    @cached_property
    def data(self) -> Sample:
        return Sample.of(self.dataset)

    @property
    def covariates(self) -> list[str]:
        return model_of(self.fit).covariates if self.fit else []

    @cached_property
    def law(self) -> IndividualHazards:
        if self.fit:
            return model_of(self.fit).individual_hazards(self.data)
        code = self.dataset.labels.index
        return IndividualHazards(
            dict(sorted(((code(state), code(end)), hazard) for (state, end), hazard in self.hazards.items()))
        )

    @property
    def design(self) -> type[Design]:
        """It simulates the way in which these data were watched."""
        if self.fit and self.is_own_fit:
            return model_of(self.fit).design
        return likelihood_kind(self.dataset, has_frailty=self.law.frailty is not None).design

    @property
    def stepwise(self) -> set[tuple[int, int]]:
        """The transitions whose pooled curves were made to equal these very data's."""
        if not (self.fit and self.is_own_fit):
            return set()
        model = model_of(self.fit)
        return {transition.pair for transition in model.stepwise_transitions} - set(model.too_tied)

    def refitted(self, spells: Spells) -> IndividualHazards:
        return (
            model_of(self.fit).refitted(self.data.using(spells)).individual_hazards()
            if self.fit and self.is_own_fit
            else self.law
        )

    def possible_truth(self, rng: np.random.Generator) -> IndividualHazards:
        """A fit to other data is not the truth, only near it."""
        assert self.fit is not None
        return model_of(self.fit.draw(rng)).individual_hazards(self.data)

    def over_simulation(self, simulated: Dataset) -> tuple[Dataset, IndividualHazards]:
        """The law of a run's spells. Each token's frailty is known there, so it is one more relative risk."""
        table = simulated.covariates
        renamed = pd.DataFrame({name: table[property_name(name)] for name in self.covariates}, table.index)
        dataset = replace(simulated.with_labels_first(self.dataset.labels), covariates=renamed)
        if self.fit is None:
            return dataset, self.law
        model, data = model_of(self.fit), Sample.of(dataset)
        frailties = table[FRAILTY].to_numpy() if model.frailty_column else None
        risks = model.relative_risks(data)
        return dataset, IndividualHazards(
            model.centred_hazards,
            risks if frailties is None else {pair: risks.get(pair, 1.0) * frailties for pair in model.centred_hazards},
        )


def _require_alike(dataset: Dataset, fitted: Dataset) -> None:
    """A fit's hazards mean something only on its own time scale."""
    clocks_differ = (dataset.clock == "forward") != (fitted.clock == "forward")
    units_differ = dataset.unit and fitted.unit and dataset.unit != fitted.unit
    if units_differ or (clocks_differ and (has_later_stays(fitted) or has_later_stays(dataset))):
        raise InputError("The fit and the observations differ in their clock or their unit. Read both alike.")
    is_a_run = not dataset.reader_arguments
    if not is_a_run and (here := _time_zero(dataset)) != (there := _time_zero(fitted)) and fitted.reader_arguments:
        warn(
            f"The fit's time counts from {there}, and that of these observations from {here}. They were compared as if "
            "the two were one. If they are not, read both with the same origin, period or year_starts."
        )


def _time_zero(dataset: Dataset) -> str:
    scale = time_scale_of(dataset)
    if scale.is_shared:
        return dataset.time_zero
    return "each individual's origin"
