"""A draw from a fit, put into a net that was made from the fit and may have been changed since."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.common.text import arrow
from workbench.estimation.results.fit import Fit, model_of
from workbench.expressions.syntax import Node
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.fitted.frailty import Past, redraw_frailty
from workbench.model.fitted.risks import Transition, risk_of
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net, definition_of
from workbench.model.net.rules import Rule

REMEDY = "Scale a fitted hazard with factor=, or pass a function that builds the net from a fit."


def warn_of_what_is_not_drawn(net: Net, fit: Fit) -> None:
    definition = definition_of(net)
    drawn = _still_as_fitted(definition, fit)
    others = [name for name in definition.transitions if name not in drawn]
    changed = [name for name in others if any(_is_named_for(name, transition) for transition in fit.hazards)]
    if changed:
        warn(
            f"{listed(changed)} no longer has its fitted hazard, or has another fit's, so its uncertainty is left "
            f"out. {REMEDY}"
        )


def apply_draw(net: Net, fit: Fit, draw: Fit) -> None:
    """Give the fit's transitions the hazards and relative risks of a draw from it. The user's own changes stay."""
    definition = definition_of(net)
    risks = _risks(draw)
    pasts = {}
    for name, transition in _still_as_fitted(definition, fit).items():
        options = {"hazard": draw.hazards[transition], "risk": risks[transition]}
        rule = definition.transitions[name].changed(name, options)
        definition.transitions[name] = rule

        state, _ = transition
        for place in rule.route.sources:
            if place in definition.places:
                pasts[place] = Past(state, _readings(rule, definition.places[place]))
    if model_of(fit).frailty_column:
        redraw_frailty(definition, fit, draw, pasts)


def _still_as_fitted(definition: Definition, fit: Fit) -> dict[str, Transition]:
    """The net's transitions that have a hazard and risk of the fit, under whatever name composition gave them."""
    risks = _risks(fit)
    found = {}
    for name, rule in definition.transitions.items():
        alike = [key for key, hazard in fit.hazards.items() if rule.hazard == hazard and rule.risk == risks[key]]
        namesakes = [key for key in alike if _is_named_for(name, key)]
        if namesakes:
            found[name] = max(namesakes, key=lambda key: len(arrow(*key)))
        elif len(alike) == 1 and rule.watched:
            found[name] = alike[0]
    if not found:
        raise InputError(
            f"No transition of this net has the fit's name and hazard, so there is nothing to draw. {REMEDY}"
        )
    return found


def _risks(fit: Fit) -> dict[Transition, Node]:
    model = model_of(fit)
    return {transition: risk_of(model, transition) for transition in fit.hazards}


def _is_named_for(name: str, transition: Transition) -> bool:
    """As is "north.egg -> hatched.3", with its name space and its patch."""
    return f".{arrow(*transition)}." in f".{name}."


def _readings(rule: Rule, marking: Marking) -> Array:
    """Of each starting token's clock."""
    readings = marking.ages() if str(rule.clock) == FROM_BIRTH else marking.elapsed
    return np.broadcast_to(readings, marking.size)
