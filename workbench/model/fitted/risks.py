"""A fit's covariates and frailty, as the expression that multiplies a token's hazard."""

from typing import TypeAlias

from workbench.estimation.results.model import FittedModel
from workbench.expressions.syntax import Node, joined, number, own_property
from workbench.model.net.traits import FRAILTY, property_name

Transition: TypeAlias = tuple[str, str]  # a state and an outcome


def risk_of(model: FittedModel, transition: Transition) -> Node:
    """exp(b1 * x1 + b2 * x2 + ...) * frailty. For a level of a factor, x is `self.name == level`."""
    terms = []
    for name, level, coefficient in model.effects[model.dataset.pair_of(transition)].coefficients:
        covariate = own_property(property_name(name))
        if level is not None:
            covariate = Node("==", (covariate, Node("text", (), level)))
        terms.append(Node("*", (number(coefficient), covariate)))

    factors = []
    if terms:
        factors.append(Node("exp", (joined("+", terms),)))
    if model.frailty_column:
        factors.append(own_property(FRAILTY))
    return joined("*", factors)
