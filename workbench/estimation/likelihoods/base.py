"""The contract of a likelihood: one way of watching, and the transitions that it ties together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from workbench.common.arrays import Array
from workbench.conversion.kernel import Kernel
from workbench.estimation import condensing
from workbench.estimation.designs.design import Design
from workbench.estimation.designs.stays import StayDesign
from workbench.estimation.exposure.hazard_formulas import HazardFormulas
from workbench.estimation.individual_hazards import Frailty
from workbench.estimation.likelihoods.laplace.integrated import Integrated, RandomTerm
from workbench.estimation.likelihoods.log_likelihood import LogLikelihood, SumOfTerms
from workbench.estimation.parameters import Block, Parameters, Reported, Role, Variables
from workbench.estimation.request import FitArguments
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Pair
from workbench.observations.spells import Spells

ALL = "any"  # stands for the state or the outcome of a parameter that several share
WARM_UP_SPELLS = 20_000


class SummaryRow(NamedTuple):
    state: str
    outcome: str
    family: str
    parameter: Reported


@dataclass(frozen=True)
class Likelihood(ABC):
    """A new kind gives `by_unit`, and its `design` if the study was not one of stays. The rest have defaults."""

    transitions: tuple[TransitionModel, ...]

    form: ClassVar[str]  # its name in a saved fit
    design: ClassVar[type[Design]] = StayDesign  # simulates a study that is watched in this way
    title: ClassVar[str] = "Hazards"  # of what is fitted
    is_stepwise: ClassVar[bool] = False  # its baselines copy the data's own curves, so it compares with no other by AIC
    unfixed: ClassVar[str] = ""  # what its own blocks stand for, and what to do if the data do not fix them

    # Its parameters

    @property
    def own_blocks(self) -> tuple[Block, ...]:
        """Those that belong to no single transition."""
        return ()

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return *(block for transition in self.transitions for block in transition.blocks), *self.own_blocks

    @property
    def has_random_effects(self) -> bool:
        return any(predictor.is_random for transition in self.transitions for predictor in transition.predictors)

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def with_transition(self, new: TransitionModel) -> Self:
        """With another model of one of its transitions."""
        return replace(self, transitions=tuple(new if old.pair == new.pair else old for old in self.transitions))

    def without_random_effects(self) -> Self:
        def fixed(transition: TransitionModel) -> TransitionModel:
            return replace(transition, predictors=tuple(one for one in transition.predictors if not one.is_random))

        return replace(self, transitions=tuple(map(fixed, self.transitions)))

    # On spells

    @abstractmethod
    def by_unit(self, sample: Sample) -> LogLikelihood:
        """The log-likelihood, with a term for each independent unit of the sample."""

    def integrated(self, sample: Sample) -> LogLikelihood:
        """The same, with any random effects integrated out."""
        log_likelihood = self.by_unit(sample)
        terms = [
            RandomTerm(block, sample.matrix(transition.state, predictor))
            for transition in self.transitions
            for predictor, block in transition.predictor_blocks.items()
            if predictor.is_random
        ]
        if not terms:
            return log_likelihood
        assert isinstance(log_likelihood, SumOfTerms)
        return Integrated.of(log_likelihood, terms)

    def on(self, sample: Sample) -> LogLikelihood:
        """The same sum, in which spells that are alike may be counted together. Rounded times often repeat."""
        first_exits = sample.spells.exit[:2000]
        repeat = len(set(first_exits.tolist())) < len(first_exits) / 4
        if repeat and self.reads_only_times(sample):
            sample = sample.using(sample.widened.spells.pooled())
        return self.integrated(sample)

    def reads_only_times(self, sample: Sample) -> bool:
        """A spell's term depends on its state, outcome and times, and not on whose it is."""
        return not any(transition.predictors or transition.strata for transition in self.transitions)

    def condensed(self, sample: Sample) -> Sample | None:
        """For large data, a small stand-in with nearly the same likelihood, if that is smooth in the times."""
        is_smooth = self.reads_only_times(sample) and not any(one.family.knots for one in self.transitions)
        if is_smooth and sample.spells.size >= condensing.CONDENSED_FROM:
            return sample.condensed(self.transitions[0].state)
        return None

    def subsample(self, sample: Sample) -> Sample | None:
        """For large data, some of the individuals, on whom most of the climb can be made."""
        spells = sample.widened.spells
        if spells.size <= 3 * WARM_UP_SPELLS or self.has_random_effects:
            return None
        chosen: Array = spells.individual % (spells.size // WARM_UP_SPELLS) == 0
        return sample.using(spells.take(chosen)) if chosen.sum() <= 3 * WARM_UP_SPELLS else None

    def fewest_events(self, sample: Sample) -> float:
        """Those of its rarest transition. They set the size that the information should have."""
        spells = sample.spells
        counts = [
            spells.weight[(spells.state == transition.state) & (spells.outcome == transition.outcome)].sum()
            for transition in self.transitions
        ]
        return float(min(counts)) or 1.0

    @property
    def is_nearly_concave(self) -> bool:
        """As it is for a complete family that stays itself under a factor. Others may have a curved ridge.

        So may a smooth baseline, at ages with no events: the data bound its log hazard only from above.
        """
        return all(
            transition.family.takes_factors
            and not transition.incomplete
            and not transition.predictors_on(Role.SPEED)
            and not transition.baseline_blocks[0].bends
            for transition in self.transitions
        )

    # What it says at particular parameters

    def centred_hazards(self, parameters: Parameters, sample: Sample, tail: str) -> list[Hazard]:
        """Each transition's hazard where its predictors' columns are 0. A stepwise one comes from the sample."""
        return self.family_members(parameters)

    def centred_hazard(
        self, transition: TransitionModel, parameters: Parameters, sample: Sample, tail: str, stratum: int, speed: float
    ) -> Hazard:
        """The same for one transition, in any stratum and at any log speed."""
        return transition.centred_hazard(parameters, stratum, speed)

    def family_members(self, parameters: Parameters) -> list[Hazard]:
        return [transition.centred_hazard(parameters) for transition in self.transitions]

    def exposures(
        self, transition: TransitionModel, variables: Variables, sample: Sample, spells: Spells, edges: Array
    ) -> Array | None:
        """Each spell's hazard, integrated between each row of `edges` and the next. None where there is no formula."""
        with np.errstate(all="ignore"):
            return HazardFormulas(transition, sample).increments(spells, edges)(variables).value

    def kernels(self, parameters: Parameters, labels: Sequence[str]) -> dict[int, Kernel]:
        """By state, where it is kernels that were fitted and not hazards."""
        return {}

    def frailty(self, parameters: Parameters) -> Frailty | None:
        return None

    def losses_to_ties(self, parameters: Parameters, sample: Sample) -> dict[Pair, float]:
        """How much too high tied times put survival."""
        return {}

    def summary_rows(self, parameters: Parameters, labels: Sequence[str]) -> list[SummaryRow]:
        rows = []
        for transition in self.transitions:
            state, outcome, family = labels[transition.state], labels[transition.outcome], transition.family.name
            rows += [SummaryRow(state, outcome, family, parameter) for parameter in transition.reported(parameters)]
        return rows

    # How it was asked for

    def is_incomplete(self, transition: TransitionModel) -> bool:
        return transition.incomplete

    def fit_arguments(self) -> FitArguments:
        """Those of `fit` that choose this kind."""
        return {"frailty": None, "form": "hazard"}

    def saved_fields(self) -> dict[str, str | bool]:
        """What a file must hold of it, beside its form and its transitions."""
        return {}
