"""A net's run as observations: each token's stays in places."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, carry_forward, ends_of_runs, starts_of_runs
from workbench.model.net.blueprint import NOWHERE, Blueprint
from workbench.model.net.traits import property_name
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations
from workbench.observations.spells import CENSORED, Spells
from workbench.simulation.origins import for_each_token, lifelong_origin
from workbench.simulation.renewals import clocks_left_running, rivals_by_place
from workbench.simulation.results.trace import AT_THE_START, Trace


class Stays(NamedTuple):
    """How each stay began, by token and then in order. A token that is removed has a last stay, NOWHERE."""

    token: Array
    event: Array
    rule: Array  # that fired; -1 at the start
    place: Array


def stays_of(trace: Trace, end: float) -> Observations:
    plan = trace.plan
    stays = _stays(trace)
    is_first = starts_of_runs(stays.token)
    is_last = ends_of_runs(stays.token)
    properties = trace.properties(stays.token, stays.event)

    # Each stay ends as the token's next one begins.
    labels, arrived_in = _states(plan, stays)
    outcome = np.where(is_last, CENSORED, np.roll(arrived_in, -1))
    start = _of_events(trace.times, stays.event, at_the_start=0.0)
    stop = np.where(is_last, end, np.roll(start, -1))

    # `zero` is the time at which a stay's clock read 0, and `origin` is that of the token's first stay.
    lifelong_clock = lifelong_origin(plan)
    if lifelong_clock is None:
        zero = start - _starting_ages(trace, stays)
    else:
        zero = np.fmin(for_each_token(lifelong_clock, properties), start)
    origin = carry_forward(zero, is_first)
    entry = start - zero
    exit = stop - zero

    ended_at_once = (exit == 0) & (outcome != CENSORED)
    at_risk = np.isin(stays.place, _places_with_a_way_out(plan)) & ((exit > entry) | ended_at_once)
    spells = Spells(
        individual=(np.cumsum(is_first) - 1)[at_risk],
        state=stays.place[at_risk],
        outcome=outcome[at_risk],
        entry=entry[at_risk],
        last_seen=exit[at_risk],
        exit=exit[at_risk],
        zero=(zero - origin)[at_risk],
        weight=np.ones(at_risk.sum()),
        row=np.arange(at_risk.sum()),
    )
    covariates = _covariates(plan, properties[at_risk])
    clock = "reset" if lifelong_clock is None else "forward"
    return Observations(Dataset(spells, labels, stays.token[is_first], covariates, clock, origins=origin[is_first]))


def _stays(trace: Trace) -> Stays:
    """A stay begins when a token changes place, or when its own firing is a renewal."""
    token, event, source, target = trace.arrivals()
    rule = _of_events(trace.rules, event, at_the_start=NOWHERE)
    is_own_firing = _of_events(trace.firings["token"], event, at_the_start=NOWHERE) == token
    begins = (source != target) | (is_own_firing & _ends_the_stay(trace.plan)[rule, source])
    return Stays(token[begins], event[begins], rule[begins], target[begins])


def _of_events(values: Array, events: Array, at_the_start: float) -> Array:
    return np.append(values, at_the_start)[events]  # AT_THE_START is -1, and so takes the last


def _ends_the_stay(plan: Blueprint) -> Array:
    """By rule and place: whether a firing that leaves its token there is a renewal. -1 indexes False for either.

    It is if it restarts every clock of the place, or if they all count from stated origins and not from arrival.
    """
    renews = np.zeros((len(plan.steps) + 1, len(plan.places) + 1), dtype=bool)
    for place, rivals in rivals_by_place(plan).items():
        all_have_stated_origins = all(plan.steps[index].clock is not None for index in rivals)
        for index in rivals:
            renews[index, place] = all_have_stated_origins or not clocks_left_running(plan, index, rivals)
    return renews


def _states(plan: Blueprint, stays: Stays) -> tuple[tuple[str, ...], Array]:
    """The labels of the states, and the code of each stay's. A removal takes the name of its transition."""
    is_removed = stays.place == NOWHERE
    removals = [plan.steps[index].name for index in np.unique(stays.rule[is_removed])]
    labels = tuple(dict.fromkeys([*plan.places, *removals]))
    codes = {label: code for code, label in enumerate(labels)}
    code_of_rule = np.array([*(codes.get(step.name, 0) for step in plan.steps), 0])
    return labels, np.where(is_removed, code_of_rule[stays.rule], stays.place)


def _starting_ages(trace: Trace, stays: Stays) -> Array:
    """`elapsed`, for a stay that was under way at the start of the run, and otherwise 0."""
    tokens = trace.plan.tokens(trace.key)
    under_way = stays.event == AT_THE_START
    ages = np.zeros(len(under_way))
    ages[under_way] = tokens.elapsed[np.searchsorted(tokens.ids, stays.token[under_way])]
    return ages


def _places_with_a_way_out(plan: Blueprint) -> list[int]:
    return [source for step in plan.steps for source, _ in step.moves() if source != NOWHERE]


def _covariates(plan: Blueprint, properties: Array) -> pd.DataFrame:
    table = property_table(plan, properties).drop(columns="born")
    if property_name("age") in table:  # so that a run can be fitted with the covariates of the fit that made it
        table["age"] = table[property_name("age")]
    return table


def property_table(plan: Blueprint, properties: Array) -> pd.DataFrame:
    """Tokens' properties under their names, with texts in place of their codes."""
    texts = np.array([*plan.words.texts, None], dtype=object)
    columns = {}
    for name, values in zip(plan.words.properties, properties.T):
        if name in plan.words.textual:
            columns[name] = texts[np.nan_to_num(values, nan=-1).astype(int)]  # a missing one takes the last, None
        else:
            columns[name] = values
    return pd.DataFrame(columns)
