"""`TransitionModel`: one transition's family and predictors, and its hazard at particular parameters.

    h(t) = h0(A(t)) exp(y c) exp(x b),   where A(t), the integral of exp(y c) from 0, is the age that the clock reads

The baseline h0 is a member of the family, one for each stratum. x and y are the columns of the predictors of the hazard
and of the speed. A share may never fire:

    incomplete=True       h0 is that of a population with such a share, and x b multiplies all of it
    incomplete=formula    h is that of those who can fire, and the log odds of never firing are a + z d

`exposure/` turns this into the formulas of a likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.estimation.families.family import Family
from workbench.estimation.parameters import COUNT, LOGIT, ROOT_OF_ODDS, Block, Parameters, Reported, Role
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.predictors.effects import Effects
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.strata import Strata
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard
from workbench.hazards.numerics.columns import dense
from workbench.observations.dataset import Pair


@dataclass(frozen=True)
class TransitionModel:
    """`state` and `outcome` are positions among the dataset's labels."""

    state: int
    outcome: int
    family: Family
    incomplete: bool = False  # by either kind
    predictors: tuple[Predictor, ...] = ()
    strata: Strata | None = None
    formulas: tuple[tuple[Role, str], ...] = ()  # as the user wrote them

    @property
    def pair(self) -> Pair:
        return self.state, self.outcome

    @cached_property
    def is_a_mixture(self) -> bool:
        """The odds of never firing have a formula."""
        return Role.NEVER in dict(self.formulas)

    def predictors_on(self, role: Role) -> list[Predictor]:
        return [predictor for predictor in self.predictors if predictor.role == role]

    @property
    def names(self) -> list[str]:
        """Of the columns that it reads."""
        of_predictors = [name for predictor in self.predictors for name in predictor.names]
        return list(dict.fromkeys([*of_predictors, *([self.strata.column] if self.strata else [])]))

    def beyond_one_risk(self) -> Iterator[str]:
        """What keeps an individual's hazard from being one baseline times one relative risk."""
        if self.strata:
            yield "strata"
        if self.predictors_on(Role.SPEED):
            yield "accelerated effects"
        if self.is_a_mixture:
            yield "a formula for incomplete"
        yield from (predictor.name for predictor in self.predictors if predictor.follows_the_calendar)

    def beyond_plain_covariates(self) -> Iterator[str]:
        yield from self.beyond_one_risk()
        yield from (column.term for column in self.covariates.columns if not column.is_plain)
        yield from (predictor.name for predictor in self.predictors if not isinstance(predictor, Covariates))

    # Its parameters

    @property
    def _strata_names(self) -> list[str]:
        return [f"[{self.strata.name_of(index)}]" for index in range(len(self.strata.levels))] if self.strata else [""]

    @cached_property
    def baseline_blocks(self) -> list[Block]:
        """For each stratum."""
        return [self.family.block(f"baseline of {self.pair}").suffixed(stratum) for stratum in self._strata_names]

    @cached_property
    def never_blocks(self) -> list[Block]:
        """For each stratum: the log of the odds in a mixture, and otherwise their root, since that may be 0."""
        name = f"never of {self.pair}"
        block = Block(name, ("never",), start=0.5, link=ROOT_OF_ODDS)
        if self.is_a_mixture:
            block = Block(name, ("never",), start=-1.0, link=LOGIT)
        return [block.suffixed(stratum) for stratum in self._strata_names if self.incomplete]

    @cached_property
    def predictor_blocks(self) -> dict[Predictor, Block]:
        return {one: one.block(f"{one.name} in {one.role} of {self.pair}") for one in self.predictors}

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return *self.baseline_blocks, *self.never_blocks, *self.predictor_blocks.values()

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    # At particular parameters

    @property
    def covariates(self) -> Covariates:
        """Its linear effects on the hazard that hold through a spell."""
        linear = (one for one in self.predictors_on(Role.HAZARD) if isinstance(one, Covariates) and not one.environment)
        return next(linear, Covariates())

    def effects(self, parameters: Parameters) -> Effects:
        block = self.predictor_blocks.get(self.covariates)
        return Effects(self.covariates, np.zeros(0) if block is None else parameters[block])

    def offset(self, parameters: Parameters, role: Role = Role.HAZARD) -> float:
        """The linear predictor where the covariates are 0, negated."""
        return sum(one.offset(parameters[self.predictor_blocks[one]]) for one in self.predictors_on(role))

    def centred_hazard(self, parameters: Parameters, stratum: int = 0, log_speed: float = 0.0) -> Hazard:
        """h0, the hazard where the predictors' columns are 0. Centred covariates are then at their means."""
        family = self.family.at_speed(np.exp(log_speed)) if log_speed else self.family
        hazard = family.hazard(parameters[self.baseline_blocks[stratum]])
        if self.incomplete and not self.is_a_mixture:
            return hazard.incomplete(float(ROOT_OF_ODDS.back(parameters[self.never_blocks[stratum]][0])))
        return hazard

    def with_share_that_never_fires(
        self, hazard: Hazard, parameters: Parameters, stratum: int, of_predictors: float
    ) -> Hazard:
        """From that of those who can fire, in a mixture."""
        if not self.is_a_mixture:
            return hazard
        return hazard.incomplete(float(special.expit(parameters[self.never_blocks[stratum]][0] + of_predictors)))

    def matrix(self, sample: Sample, rows: Array) -> Array:
        """The columns of all its predictors, side by side. They must hold through a spell."""
        matrices = [dense(sample.matrix(self.state, predictor)[rows]) for predictor in self.predictors]
        return np.hstack([np.zeros((len(rows), 0)), *matrices])

    def reported(self, parameters: Parameters) -> list[Reported]:
        """The baselines are those at covariates of 0."""
        factor = np.exp(-self.offset(parameters))
        log_speed = -self.offset(parameters, Role.SPEED)
        family = self.family.at_speed(np.exp(log_speed)) if log_speed else self.family

        reported = []
        for stratum, (suffix, block) in enumerate(zip(self._strata_names, self.baseline_blocks)):
            own = family.reported(parameters[block], factor) + _effective(parameters, block, family.name, None)
            if self.incomplete:
                never = self.never_blocks[stratum]
                own.append(Reported("never", parameters[never][0] - self.offset(parameters, Role.NEVER), never.link))
            reported += [parameter._replace(name=parameter.name + suffix) for parameter in own]
        for predictor, block in self.predictor_blocks.items():
            reported += predictor.reported(parameters[block])
            reported += _effective(parameters, block, predictor.name, predictor.role)
        return reported


def _effective(parameters: Parameters, block: Block, name: str, role: Role | None) -> list[Reported]:
    """The effective number of parameters of a penalised term."""
    if block.name not in parameters.smoothing:
        return []
    return [Reported(f"edf({name})", parameters.smoothing_of(block).effective, COUNT, role)]


def predictors_of(covariates: Covariates) -> tuple[Predictor, ...]:
    return (covariates,) if covariates.columns else ()
