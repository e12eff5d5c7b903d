"""A fit's frailty in a net. Each group draws its own in every run.

One who starts the run having survived a cumulative hazard H is likelier to be robust. With k = 1 / variance, its
frailty is gamma with shape k and mean k / (k + H), however many others share its group.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, ratio
from workbench.common.errors import listed, warn
from workbench.estimation.results.fit import Fit, model_of
from workbench.expressions.syntax import Node, parse
from workbench.model.net.traits import FRAILTY, GROUP, GROUP_DRAW, SURVIVED, property_name
from workbench.observations.time_scales import first_spells
from workbench.observations.unwatched import recurring_events

if TYPE_CHECKING:
    from workbench.model.net.net import Net

Assignments = dict[str, tuple[Node, str | None]]
TAKEN_FOR_ARRIVALS = (
    "On a calendar, elapsed sets only the date, so the tokens have the frailties of new arrivals. Survivors of an "
    "earlier release are more robust, and fewer of them would die: for those, run from the date of release."
)


def survived(fit: Fit, tokens: pd.DataFrame, states: Array, readings: Array) -> Array:
    """H for each token, at a frailty of 1, from when its clock read 0. An event that recurs weeds nobody out."""
    model, total = model_of(fit), np.zeros(len(tokens))
    recurring = recurring_events(model.dataset.spells)
    for pair, effects in model.effects.items():
        if pair in recurring:
            continue
        key = model.dataset.transition_of(pair)
        here = (states == key[0]) & (readings > 0)
        risks = effects.relative_risks(
            {name: tokens[property_name(name)][here] for name in effects.covariates}, here.sum()
        )
        total[here] += fit.hazards[key].cumulative_hazard(readings[here]) * risks
    return total


def warn_of_unknown_pasts(fit: Fit, states: Array, cumulative_hazards: Array) -> None:
    """On the forward clock, one who starts in a state that is reached from another has not been in it since time 0."""
    reached = [end for state, end in fit.hazards if end != state]
    matters = np.isin(states, reached) & (model_of(fit).frailty_variance * cumulative_hazards > 0.1)
    if model_of(fit).dataset.clock == "forward" and matters.sum() > 0.05 * len(states):
        warn(
            f"Tokens that start in {listed(sorted(set(states[matters])))} are given the frailty of one who has "
            "survived there since time 0. If they arrived later they are frailer, and their hazards may be too low by "
            "a third or more. For their true frailties, run from time 0 in the first state."
        )


def warn_of_late_date(fit: Fit, tokens: pd.DataFrame, states: Array, dates: Array) -> None:
    """On a calendar only the user knows whether those who start are new arrivals, or what is left of earlier ones."""
    usual_entry = np.minimum(dates, np.median(first_spells(model_of(fit).dataset).entry))
    since_entry = survived(fit, tokens, states, dates) - survived(fit, tokens, states, usual_entry)
    if (model_of(fit).frailty_variance * since_entry > 0.1).sum() > 0.05 * len(states):
        warn(TAKEN_FOR_ARRIVALS)


def assign_frailty(net: Net, fit: Fit, tokens: pd.DataFrame) -> None:
    alike_within_groups = (tokens.groupby(GROUP)[SURVIVED].nunique() <= 1).all()
    net._assigned |= _shared(fit) if alike_within_groups else _scaled_for_each(fit)


def _shared(fit: Fit) -> Assignments:
    shape = _shape(fit)
    return {FRAILTY: (parse(f"gamma({shape!r}, 1 / ({shape!r} + self.{SURVIVED}))"), GROUP)}


def _scaled_for_each(fit: Fit) -> Assignments:
    shape = _shape(fit)
    return {
        GROUP_DRAW: (parse(f"gamma({shape!r}, 1 / {shape!r})"), GROUP),
        FRAILTY: (parse(f"self.{GROUP_DRAW} * {shape!r} / ({shape!r} + self.{SURVIVED})"), None),
    }


def _shape(fit: Fit) -> float:
    return 1 / max(model_of(fit).frailty_variance, 1e-12)


def redraw_frailty(net: Net, fit: Fit, draw: Fit, readings: dict[str, tuple[str, Array]]) -> None:
    """Move what is still as `fit` made it to the parameters of `draw`.

    `readings` has, for each place, the fit's state that it stands for and what its tokens' clocks read.
    """
    for assignments in (_shared, _scaled_for_each):
        for name, as_fitted in assignments(fit).items():
            if net._assigned.get(name) == as_fitted:
                net._assigned[name] = assignments(draw)[name]

    tables = {place: net._places[place].table() for place in readings}
    tables = {place: table for place, table in tables.items() if SURVIVED in table and table[SURVIVED].any()}
    if not tables:
        return
    tokens = pd.concat(tables)
    places = tokens.index.get_level_values(0)
    states = places.map(lambda place: readings[place][0]).to_numpy()
    ages = np.concatenate([readings[place][1] for place in tables])
    sharing = np.arange(len(tokens)) if GROUP_DRAW in net._assigned else pd.factorize(tokens[GROUP], False, False)[0]
    before, after = (np.bincount(sharing, survived(one, tokens, states, ages))[sharing] for one in (fit, draw))
    change = np.where(before > 0, ratio(after, before), 1.0)
    for place, table in tables.items():
        properties = table.assign(**{SURVIVED: table[SURVIVED] * change[places == place]})
        net._places[place] = replace(net._places[place], properties=properties)
