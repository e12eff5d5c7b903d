"""A fit's frailty in a net. Each group draws its own in every run.

One who starts the run having survived a cumulative hazard H is likelier to be robust. With k = 1 / variance, its
frailty is gamma with shape k and mean k / (k + H), however many others share its group.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, ratio
from workbench.common.errors import listed, warn
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.model import FittedModel
from workbench.expressions.syntax import parse
from workbench.model.fitted.clocks import Clocks
from workbench.model.fitted.pasts import hazard_survived, start_dates
from workbench.model.fitted.population import Sample
from workbench.model.fitted.risks import Transition
from workbench.model.net.definition import Assignment, Definition
from workbench.model.net.rules import Rule
from workbench.model.net.traits import FRAILTY, GROUP, GROUP_DRAW, SURVIVED, property_name
from workbench.observations.dataset import require_filled
from workbench.observations.time_scales import first_spells
from workbench.observations.unwatched import recurring_events

Rules: TypeAlias = Mapping[Transition, Rule]  # as the fit makes them

SMALLEST_VARIANCE = 1e-12  # keeps the shape finite

# The mean frailty of survivors is 1 / (1 + variance * H). Their past is worth a warning if that product is this
# large, for this share of the tokens.
NOTICEABLE_SELECTION = 0.1
NOTICEABLE_SHARE = 0.05

TAKEN_FOR_ARRIVALS = (
    "On a calendar, elapsed sets only the date, so the tokens have the frailties of new arrivals. Survivors of an "
    "earlier release are more robust, and fewer of them would die: for those, run from the date of release."
)


def add_groups(tokens: pd.DataFrame, model: FittedModel, sample: Sample, read: list[str]) -> None:
    """Each copy of a group is a new one. Without the frailty's column, each token is a group. Rules need `read`."""
    column = str(model.frailty_column)
    if column in sample.table:
        require_filled(sample.table[column])
        copy_count = sample.copy_numbers.max(initial=0) + 1
        groups = pd.factorize(sample.table[column])[0] * copy_count + sample.copy_numbers
    else:
        groups = np.arange(len(tokens))
    tokens[GROUP] = groups

    names_the_groups = column in tokens and not sample.copy_numbers.any()
    if column not in read and not names_the_groups:
        tokens[property_name(column)] = groups  # so that a run can be fitted with the same arguments


def survived_at_start(
    fit: Fit, rules: Rules, tokens: pd.DataFrame, states: Array, clocks: Clocks, start_as_watched: bool
) -> Array:
    """The H that bears on each token's frailty."""
    own = _survived(fit, rules, tokens, states, clocks.readings)
    if start_as_watched and model_of(fit).whole_groups_entered:  # the study's own groups, all of which lived to enter
        return _summed_within(tokens[GROUP].to_numpy(), own)
    if clocks.are_on_the_calendar:  # a later date is not a longer life
        return np.zeros(len(tokens))
    return own


def _survived(
    fit: Fit, rules: Rules, tokens: pd.DataFrame, states: Array, readings: Array, earlier: Array | float = 0.0
) -> Array:
    """H for each token, at a frailty of 1, from when its clock read 0 until so much `earlier` than the start.

    An event that recurs weeds nobody out.
    """
    dataset = model_of(fit).dataset
    recurring = recurring_events(dataset.spells)
    lived = readings - earlier
    total = np.zeros(len(tokens))
    for transition, rule in rules.items():
        state, _ = transition
        here = (states == state) & (lived > 0)
        if here.any() and dataset.pair_of(transition) not in recurring:
            zeros = start_dates(rule, tokens[here]) - readings[here]
            total[here] += hazard_survived(rule, tokens[here], zeros, lived[here])
    return total


def _summed_within(groups: Array, values: Array) -> Array:
    """For each token, the sum over its group."""
    return np.bincount(groups, values)[groups]


def warn_of_unknown_pasts(fit: Fit, states: Array, survived: Array) -> None:
    """On the forward clock, one who starts in a state that is reached from another has not been in it since time 0."""
    model = model_of(fit)
    later_states = [outcome for state, outcome in fit.hazards if outcome != state]
    in_doubt = np.isin(states, later_states) & (model.frailty_variance * survived > NOTICEABLE_SELECTION)
    if model.dataset.clock == "forward" and in_doubt.sum() > NOTICEABLE_SHARE * len(states):
        warn(
            f"Tokens that start in {listed(sorted(set(states[in_doubt])))} are given the frailty of one who has "
            "survived there since time 0. If they arrived later they are frailer, and their hazards may be too low by "
            "a third or more. For their true frailties, run from time 0 in the first state."
        )


def warn_of_late_date(fit: Fit, rules: Rules, tokens: pd.DataFrame, states: Array, dates: Array) -> None:
    """On a calendar only the user knows whether those who start are new arrivals, or what is left of earlier ones."""
    model = model_of(fit)
    usual_entry = np.minimum(dates, np.median(first_spells(model.dataset).entry))
    until_entry = _survived(fit, rules, tokens, states, dates, earlier=dates - usual_entry)
    since_entry = _survived(fit, rules, tokens, states, dates) - until_entry
    in_doubt = model.frailty_variance * since_entry > NOTICEABLE_SELECTION
    if in_doubt.sum() > NOTICEABLE_SHARE * len(states):
        warn(TAKEN_FOR_ARRIVALS)


def assignments_for(tokens: pd.DataFrame, model: FittedModel) -> dict[str, Assignment]:
    """How a run draws the frailties of these tokens."""
    pasts_are_alike = (tokens.groupby(GROUP)[SURVIVED].nunique() <= 1).all()
    return _one_for_the_group(model) if pasts_are_alike else _scaled_for_each(model)


def _one_for_the_group(model: FittedModel) -> dict[str, Assignment]:
    """frailty ~ gamma(k, 1 / (k + H))."""
    k = _shape(model)
    return {FRAILTY: Assignment(parse(f"gamma({k!r}, 1 / ({k!r} + self.{SURVIVED}))"), by=GROUP)}


def _scaled_for_each(model: FittedModel) -> dict[str, Assignment]:
    """The group draws Z ~ gamma(k, 1 / k), and each member's frailty is Z * k / (k + H)."""
    k = _shape(model)
    return {
        GROUP_DRAW: Assignment(parse(f"gamma({k!r}, 1 / {k!r})"), by=GROUP),
        FRAILTY: Assignment(parse(f"self.{GROUP_DRAW} * {k!r} / ({k!r} + self.{SURVIVED})")),
    }


def _shape(model: FittedModel) -> float:
    return 1 / max(model.frailty_variance, SMALLEST_VARIANCE)


class Past(NamedTuple):
    """Of the starting tokens of one place."""

    state: str  # of the fit, for which the place stands
    readings: Array  # of their clocks
    as_fitted: dict[Transition, Rule]  # the ways out, without the user's changes
    as_drawn: dict[Transition, Rule]


def redraw_frailty(definition: Definition, fit: Fit, draw: Fit, pasts: Mapping[str, Past]) -> None:
    """Move what is still as `fit` made it to the parameters of `draw`. `pasts` is by place."""
    for assignments_of in (_one_for_the_group, _scaled_for_each):
        for name, as_fitted in assignments_of(model_of(fit)).items():
            if definition.assignments.get(name) == as_fitted:
                definition.assignments[name] = assignments_of(model_of(draw))[name]
    _rescale_survived(definition, fit, pasts)


def _rescale_survived(definition: Definition, fit: Fit, pasts: Mapping[str, Past]) -> None:
    """Multiply each token's H by H_draw / H_fit. Where a group has one frailty, both are sums over the group."""
    tables = {}
    for place in pasts:
        marking = definition.places[place]
        if marking.has(SURVIVED) and marking.table()[SURVIVED].any():
            tables[place] = marking.table()
    if not tables:
        return

    tokens = pd.concat(tables)
    places = tokens.index.get_level_values(0)
    if GROUP_DRAW in definition.assignments:
        groups = np.arange(len(tokens))
    else:
        groups, _ = pd.factorize(tokens[GROUP], use_na_sentinel=False)

    of_fit, of_draw = [], []
    for place, table in tables.items():
        past = pasts[place]
        states = np.full(len(table), past.state, dtype=object)
        of_fit.append(_survived(fit, past.as_fitted, table, states, past.readings))
        of_draw.append(_survived(fit, past.as_drawn, table, states, past.readings))
    under_fit = _summed_within(groups, np.concatenate(of_fit))
    under_draw = _summed_within(groups, np.concatenate(of_draw))
    scale = np.where(under_fit > 0, ratio(under_draw, under_fit), 1.0)
    for place, table in tables.items():
        properties = table.assign(**{SURVIVED: table[SURVIVED] * scale[places == place]})
        definition.places[place] = replace(definition.places[place], properties=properties)
