"""A draw from a fit, put into a net that was made from the fit and may have been changed since."""

from __future__ import annotations

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.common.text import arrow
from workbench.estimation.results.fit import Fit, model_of
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.fitted.frailty import redraw_frailty
from workbench.model.fitted.from_fit import risk_of
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net
from workbench.model.net.rules import Rule

Transition = tuple[str, str]
REMEDY = "Scale a fitted hazard with factor=, or pass a function that builds the net from a fit."


def still_as_fitted(net: Net, fit: Fit) -> dict[str, Transition]:
    """The net's transitions that have a hazard and risk of the fit, under whatever name composition gave them."""
    risks = {key: risk_of(fit, key) for key in fit.hazards}
    found = {}
    for name, rule in net._rules.items():
        alike = [key for key, hazard in fit.hazards.items() if rule.hazard == hazard and rule.risk == risks[key]]
        if named := [key for key in alike if _is_named_for(name, key)]:
            found[name] = max(named, key=lambda key: len(arrow(*key)))
        elif len(alike) == 1 and rule.watched:
            found[name] = alike[0]
    if not found:
        raise InputError(
            f"No transition of this net has the fit's name and hazard, so there is nothing to draw. {REMEDY}"
        )
    return found


def _is_named_for(name: str, key: Transition) -> bool:
    """As is "north.egg -> hatched.3", with its name space and its patch."""
    return f".{arrow(*key)}." in f".{name}."


def warn_of_what_is_not_drawn(net: Net, fit: Fit) -> None:
    drawn = still_as_fitted(net, fit)
    others = [name for name in net._rules if name not in drawn]
    if changed := [name for name in others if any(_is_named_for(name, key) for key in fit.hazards)]:
        warn(
            f"{listed(changed)} no longer has its fitted hazard, or has another fit's, so its uncertainty is left "
            f"out. {REMEDY}"
        )


def apply_draw(net: Net, fit: Fit, draw: Fit) -> None:
    """Give the fit's transitions the hazards and relative risks of a draw from it. The user's own changes stay."""
    risks = {key: risk_of(draw, key) for key in fit.hazards}
    readings = {}
    for name, key in still_as_fitted(net, fit).items():
        rule = net._rules[name] = net._rules[name].changed(name, {"hazard": draw.hazards[key], "risk": risks[key]})
        for place in rule.route.sources:
            if place in net._places:
                readings[place] = key[0], _readings(rule, net._places[place])
    if model_of(fit).frailty_column:
        redraw_frailty(net, fit, draw, readings)


def _readings(rule: Rule, marking: Marking) -> Array:
    """Of each starting token's clock."""
    from_birth = str(rule.clock) == FROM_BIRTH and "born" in marking.table()
    return np.broadcast_to(-marking.table()["born"].to_numpy() if from_birth else marking.elapsed, marking.size)
