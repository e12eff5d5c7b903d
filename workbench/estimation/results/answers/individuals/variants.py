"""`Variant`: the fit as it is, or with one thing moved a little, from which a derivative is taken."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import Parameters, Role
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Pair

NUDGE = 1e-5  # coordinates have no units, so one size serves all


class Variant(NamedTuple):
    """Predictors that hold through time keep their fitted coefficients. Their sum is moved, as `nudged` says."""

    parameters: Parameters
    baselines: Mapping[Pair, Sequence[Hazard]]  # for each stratum
    frailty_variance: float
    changed: Collection[Pair] = ()  # the transitions whose hazards may differ from the fit's
    nudged: Role | None = None

    @classmethod
    def of(cls, model: FittedModel, pairs: Iterable[Pair]) -> Variant:
        baselines = {}
        for pair in pairs:
            later_strata = _of_later_strata(model, model.transitions[pair], model.parameters)
            baselines[pair] = [model.centred_hazards[pair], *later_strata]
        return cls(model.parameters, baselines, model.frailty_variance)

    def with_nudged(self, model: FittedModel, likelihood: Likelihood, position: int, pairs: list[Pair]) -> Variant:
        """With one coordinate moved. It belongs to the likelihood, and bears on the hazards of `pairs`."""
        vector = self.parameters.vector.copy()
        vector[position] += NUDGE
        parameters = self.parameters.at(vector)

        baselines = dict(self.baselines)
        centred = likelihood.centred_hazards(parameters, model.sample, model.tail)
        for transition, hazard in zip(likelihood.transitions, centred):
            if transition.pair in pairs:
                baselines[transition.pair] = [model.recurring(hazard), *_of_later_strata(model, transition, parameters)]
        frailty = likelihood.frailty(parameters)
        return Variant(parameters, baselines, frailty.variance if frailty else 0.0, pairs)


def _of_later_strata(model: FittedModel, transition: TransitionModel, parameters: Parameters) -> list[Hazard]:
    likelihood = model.likelihood_of(transition)
    return [
        model.recurring(likelihood.centred_hazard(transition, parameters, model.sample, model.tail, stratum, 0.0))
        for stratum in range(1, len(transition.baseline_blocks))
    ]
