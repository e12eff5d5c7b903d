"""All the terms of a fitted transition, as the fields of a rule.

    risk = exp(x b) * frailty        speed = exp(y c)        never = 1 / (1 + exp(-(a + z d)))

Seasons are left out of those sums, and have fields of their own. A random effect is in them as a property.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.text import arrow
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.covariates import Covariates
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season, SmoothEffect
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.syntax import ONE, ZERO, Node, joined, own_property
from workbench.hazards.base import Hazard
from workbench.model.fitted.columns import FittedColumns
from workbench.model.fitted.risks import EffectWriter, Transition, signed
from workbench.model.net.rules import TRANSITION, Rule
from workbench.model.net.traits import FRAILTY, property_name
from workbench.model.terms.groups import Grouping
from workbench.model.terms.seasons import Cycle
from workbench.model.terms.strata import Baselines
from workbench.observations.time_scales import individuals_of

# A baseline holds at covariates of 0, unless its log hazard or log speed there is this far from that at their means.
FAR_FROM_ZERO = 20.0

ACTS_ON = {Role.HAZARD: "", Role.SPEED: "the speed of ", Role.NEVER: "never firing "}


class FittedTerms(NamedTuple):
    """The last two are the further columns of the environment that the expressions read, as in `EffectWriter`."""

    hazard: Hazard
    risk: Node
    speed: Node
    strata: Baselines | None
    never: Node | None
    seasons: tuple[Cycle, ...]
    speed_seasons: tuple[Cycle, ...]
    groupings: tuple[Grouping, ...]
    indicators: dict[str, tuple[str, str]]
    derived: dict[str, Node]

    @property
    def effects(self) -> list[Node]:
        """The expressions that hold its coefficients."""
        parts = [*self.risk.operands("*"), self.speed, self.never]
        return [part for part in parts if part is not None and part.args]

    @property
    def cycles(self) -> tuple[Cycle, ...]:
        return *self.seasons, *self.speed_seasons

    def as_rule(self) -> Rule:
        """It has no route, environment or date yet."""
        return Rule(
            TRANSITION,
            hazard=self.hazard,
            risk=self.risk,
            speed=self.speed,
            fitted_speed=self.speed,
            strata=self.strata,
            never=self.never,
            seasons=self.seasons,
            speed_seasons=self.speed_seasons,
            groupings=self.groupings,
        )


class Translator:
    """It settles the form of the expressions from a fit, so that those of its draws differ only in their numbers."""

    def __init__(self, fit: Fit) -> None:
        model = model_of(fit)
        self.columns = FittedColumns(model)
        self.centred = {pair: _roles_far_from_zero(model, one) for pair, one in model.transitions.items()}
        self.of_individuals = {
            effect
            for transition in model.transitions.values()
            for effect in transition.predictors
            if isinstance(effect, RandomEffect) and _groups_are_individuals(model, transition, effect)
        }

    def terms(self, fit: Fit, name: Transition) -> FittedTerms:
        """Of the fit, or of a draw from it."""
        model = model_of(fit)
        transition = model.transitions[model.dataset.pair_of(name)]
        writer = EffectWriter(self.columns)
        sums = {role: self._effects(model, transition, role, writer) for role in Role}

        factors = [_exp_of_sum(sums[Role.HAZARD]), own_property(FRAILTY) if model.frailty_column else ONE]
        hazards = self._baselines(fit, transition)
        effects = [one for one in transition.predictors if isinstance(one, RandomEffect)]
        return FittedTerms(
            hazard=hazards[0],
            risk=joined("*", factors),
            speed=_exp_of_sum(sums[Role.SPEED]),
            strata=self._strata(transition, hazards),
            never=_never(model, transition, sums[Role.NEVER], writer) if transition.is_a_mixture else None,
            seasons=_cycles(model, transition, Role.HAZARD),
            speed_seasons=_cycles(model, transition, Role.SPEED),
            groupings=tuple(self._grouping(model, transition, effect, writer) for effect in effects),
            indicators=writer.indicators,
            derived=writer.derived,
        )

    def _effects(self, model: FittedModel, transition: TransitionModel, role: Role, writer: EffectWriter) -> list[Node]:
        effects = []
        if role in self.centred[transition.pair]:
            effects.append(signed(-transition.offset(model.parameters, role)))
        for predictor in transition.predictors_on(role):
            if isinstance(predictor, Covariates):
                effects += writer.linear(predictor, model.coefficients(transition, predictor))
            elif isinstance(predictor, SmoothEffect):
                effects.append(writer.smooth(predictor, model.coefficients(transition, predictor)))
            elif isinstance(predictor, RandomEffect):
                effects.append(own_property(effect_name(model, transition, predictor)))
            else:
                assert isinstance(predictor, Season), predictor
        return effects

    def _baselines(self, fit: Fit, transition: TransitionModel) -> list[Hazard]:
        """For each stratum. In a mixture they are of those who can fire."""
        model = model_of(fit)
        centred = self.centred[transition.pair]
        if not (centred or transition.strata or transition.is_a_mixture):
            return [fit.hazards[model.dataset.transition_of(transition.pair)]]

        linear = {role: 0.0 if role in centred else -transition.offset(model.parameters, role) for role in Role}
        linear[Role.NEVER] = -np.inf
        return [model.hazard_at(transition, stratum, linear) for stratum in range(len(transition.baseline_blocks))]

    def _strata(self, transition: TransitionModel, hazards: list[Hazard]) -> Baselines | None:
        if transition.strata is None:
            return None
        column, levels = transition.strata
        return Baselines(property_name(column), tuple(self.columns.level(column, one) for one in levels), (*hazards,))

    def _grouping(
        self, model: FittedModel, transition: TransitionModel, effect: RandomEffect, writer: EffectWriter
    ) -> Grouping:
        (deviation,) = model.parameters[transition.predictor_blocks[effect]]
        return Grouping(
            name=effect_name(model, transition, effect),
            keys=tuple(map(writer.value, effect.grouping)),
            groups=effect.groups,
            effects=tuple(model.coefficients(transition, effect).tolist()),
            sd=abs(float(deviation)),
            is_individual=effect in self.of_individuals,
        )


def _roles_far_from_zero(model: FittedModel, transition: TransitionModel) -> set[Role]:
    """A transition whose effects are all plain columns keeps the baseline that the fit shows."""
    if not any(transition.beyond_plain_covariates()):
        return set()
    roles = (Role.HAZARD, Role.SPEED)
    return {role for role in roles if abs(transition.offset(model.parameters, role)) > FAR_FROM_ZERO}


def _exp_of_sum(effects: list[Node]) -> Node:
    return Node("exp", (joined("+", effects),)) if effects else ONE


def _never(model: FittedModel, transition: TransitionModel, effects: list[Node], writer: EffectWriter) -> Node:
    offset = transition.offset(model.parameters, Role.NEVER)
    intercepts = [signed(model.parameters[block][0] - offset) for block in transition.never_blocks]
    if transition.strata:
        column, levels = transition.strata
        intercepts = [Node("*", (own, writer.is_level(column, level))) for own, level in zip(intercepts, levels)]
    log_odds = joined("+", [*intercepts, *(effect for effect in effects if effect != ZERO)])
    return Node("/", (ONE, Node("+", (ONE, Node("exp", (Node("neg", (log_odds,)),))))))


def _cycles(model: FittedModel, transition: TransitionModel, role: Role) -> tuple[Cycle, ...]:
    return tuple(
        Cycle(one.period, one.start, tuple((one.contrasts @ model.coefficients(transition, one)).tolist()))
        for one in transition.predictors_on(role)
        if isinstance(one, Season)
    )


def effect_name(model: FittedModel, transition: TransitionModel, effect: RandomEffect) -> str:
    return f"effect of {effect.title} on {ACTS_ON[effect.role]}{arrow(*model.dataset.transition_of(transition.pair))}"


def _groups_are_individuals(model: FittedModel, transition: TransitionModel, effect: RandomEffect) -> bool:
    """No group holds more than one individual. A row with a weight stands for so many."""
    dataset = model.dataset
    in_state = dataset.spells.state == transition.state
    individuals = individuals_of(dataset)[in_state]
    if len(effect.groups) < len(np.unique(individuals)):
        return False

    members = pd.DataFrame(
        {
            "group": effect.positions(Table.of_spells(dataset, effect.names, in_state)),
            "individual": individuals,
            "weight": dataset.spells.weight[in_state],
        }
    ).drop_duplicates(["group", "individual"])
    return bool(members["group"].is_unique and (members["weight"] <= 1).all())
