"""A model to be checked, whether a fit or plain hazards, matched to the observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from workbench.common.errors import InputError, listed, unknown
from workbench.estimation.designs.design import Design
from workbench.estimation.fitting.plan import likelihood_kind
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.fit import Fit, model_of, with_model
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard, require_hazard
from workbench.model.fitted.building import add_fit, add_study
from workbench.model.net.net import Net, definition_of
from workbench.observations.dataset import Dataset, Pair, Transition, transition_key
from workbench.observations.spells import Spells
from workbench.validation.matching import matched
from workbench.validation.replicates.extending import extended, with_values_for_every_state

PlainHazards: TypeAlias = Mapping[Transition, Hazard] | Mapping[str, Hazard]


@dataclass(frozen=True, eq=False)
class Candidate:
    """`dataset` has the model's labels first, so that one set of codes serves both."""

    dataset: Dataset
    baselines: Mapping[Transition, Hazard]
    fit: Fit | None
    is_own_fit: bool = False  # the fit was made from these very spells

    @classmethod
    def of(cls, dataset: Dataset, model: object) -> Candidate:
        if isinstance(model, Fit):
            dataset, is_own_fit = matched(dataset, model_of(model))
            return cls(dataset.with_labels_first(model_of(model).dataset.labels), model.hazards, model, is_own_fit)

        if not isinstance(model, Mapping) or not model:
            raise InputError(
                f"The model must be a fit, or a dictionary from (state, outcome) to a hazard, not {model!r}."
            )
        given = {transition_key(key): require_hazard(f"The hazard of {key}", hazard) for key, hazard in model.items()}
        states = [state for state, _ in given]
        if not set(states) & set(dataset.states):
            raise unknown("watched state", states[0], dataset.states)
        labels = [*dataset.labels, *(name for transition in given for name in transition)]
        return cls(dataset.with_labels_first(labels), given, None)

    @cached_property
    def model(self) -> FittedModel | None:
        """The fit's, with a hazard for every history that a replicate may have."""
        return None if self.fit is None else extended(model_of(self.fit), self.dataset)

    @property
    def own_model(self) -> FittedModel | None:
        """The model, if it was fitted to these very spells."""
        return self.model if self.is_own_fit else None

    @property
    def uncovered(self) -> list[Transition]:
        return [transition for transition in self.dataset.transitions if transition not in self.baselines]

    def require_complete(self) -> None:
        if self.uncovered:
            raise InputError(
                f"The data have events of {listed(self.uncovered)}, but the model has only {listed(self.baselines)}. "
                "Give it those hazards, or censor those fates."
            )

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.dataset, self.dataset.spells, groups_in_any_state=True)

    @property
    def covariates(self) -> list[str]:
        """The columns of the sheet that it reads, but for those that only name the groups of a random effect."""
        if self.model is None:
            return []
        fixed = {name for predictor in self.model.predictors if not predictor.is_random for name in predictor.names}
        fixed |= {one.strata.column for one in self.model.transitions.values() if one.strata}
        return [name for name in self.model.covariates if name in fixed]

    @cached_property
    def hazards(self) -> IndividualHazards:
        """In other data than the fit's own, the groups of a random effect are taken to be new."""
        if self.model:
            return self.model.individual_hazards(self.sample, at_median=not self.is_own_fit)
        by_pair = {self.dataset.pair_of(transition): hazard for transition, hazard in self.baselines.items()}
        return IndividualHazards({pair: by_pair[pair] for pair in sorted(by_pair)})

    @property
    def design(self) -> type[Design]:
        """It simulates the way in which these data were watched."""
        if self.own_model:
            return self.own_model.design
        return likelihood_kind(self.dataset, has_frailty=self.hazards.frailty is not None).design

    @property
    def stepwise(self) -> set[Pair]:
        """The transitions whose pooled curves were made to equal these very data's."""
        if self.own_model is None:
            return set()
        return {transition.pair for transition in self.own_model.stepwise_transitions} - set(self.own_model.too_tied)

    def refitted(self, spells: Spells) -> IndividualHazards:
        """The hazards that a replicate would have led to, as the field's spells led to these."""
        if self.own_model is None:
            return self.hazards
        return self.own_model.refitted(self.sample.using(spells)).individual_hazards()

    def possible_truth(self, rng: np.random.Generator) -> IndividualHazards:
        """A fit to other data is not the truth, only near it."""
        if self.fit is None or self.model is None:
            return self.hazards
        drawn = model_of(self.fit.draw(rng))
        at_drawn = replace(self.model, parameters=drawn.parameters, sample=drawn.sample)
        return at_drawn.individual_hazards(self.sample, at_median=True)

    def as_net(self, size: int) -> Net:
        """So many individuals, who start as the observed ones did when watching began."""
        net = Net()
        if self.fit is None or self.model is None:
            add_study(definition_of(net), self.dataset, self.baselines, size)
        else:
            fit = with_model(self.fit, extended(model_of(self.fit)))
            like = with_values_for_every_state(self.dataset, self.model)
            add_fit(definition_of(net), fit, size, start=None, individuals=None, elapsed="entry", like=like)
        return net
