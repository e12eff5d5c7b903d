"""A net's run as observations: each token's stays in places."""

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
from workbench.simulation.results.trace import Trace


def stays_of(trace: Trace, end: float) -> Observations:
    plan, start = trace.plan, trace.plan.tokens(trace.key)
    token, event, source, state = trace.arrivals()
    rule = np.append(trace.rules, NOWHERE)[event]
    acted = np.append(trace.firings["token"], NOWHERE)[event] == token
    kept = (source != state) | (acted & _renewals(plan)[rule, source])
    token, event, state, rule = token[kept], event[kept], state[kept], rule[kept]
    first, last = starts_of_runs(token), ends_of_runs(token)
    begin = np.append(trace.times, 0.0)[event]
    stop = np.where(last, end, np.roll(begin, -1))
    # A removal leads to no place, so it takes the name of its transition.
    labels = list(
        dict.fromkeys([*plan.places, *(plan.steps[index].name for index in np.unique(rule[state == NOWHERE]))])
    )
    codes = {name: code for code, name in enumerate(labels)}
    reached = np.where(state == NOWHERE, np.array([codes.get(step.name, 0) for step in plan.steps] + [0])[rule], state)
    outcome = np.where(last, CENSORED, np.roll(reached, -1))

    properties, zero = trace.properties(token, event), begin.copy()
    zero[event < 0] -= start.elapsed[np.searchsorted(start.ids, token[event < 0])]
    forward = (clock := lifelong_origin(plan)) is not None
    if clock is not None:
        zero = np.fmin(for_each_token(clock, properties), begin)
    entry, exit, origin = begin - zero, stop - zero, carry_forward(zero, first)
    left = [source for step in plan.steps for source, _ in step.moves() if source != NOWHERE]
    watched = np.isin(state, left) & ((exit > entry) | ((exit == 0) & (outcome != CENSORED)))
    rows = np.arange(watched.sum())
    columns = (np.cumsum(first) - 1, state, outcome, entry, exit, exit, zero - origin, np.ones(len(token)))
    spells = Spells._make([*(column[watched] for column in columns), rows])
    table = property_table(plan, properties[watched]).drop(columns="born")
    if property_name("age") in table:  # so that a run can be fitted with the covariates of the fit that made it
        table["age"] = table[property_name("age")]
    dataset = Dataset(
        spells, tuple(labels), token[first], table, "forward" if forward else "reset", origins=origin[first]
    )
    return Observations(dataset)


def _renewals(plan: Blueprint) -> Array:
    """By rule and place: whether a firing that stays there restarts every clock of the place, and so ends the stay."""
    renews = np.zeros((len(plan.steps) + 1, len(plan.places) + 1), dtype=bool)
    for place, rivals in rivals_by_place(plan).items():
        all_have_stated_origins = all(plan.steps[index].clock is not None for index in rivals)
        for index in rivals:
            renews[index, place] = all_have_stated_origins or not clocks_left_running(plan, index, rivals)
    return renews


def property_table(plan: Blueprint, values: Array) -> pd.DataFrame:
    texts = np.array([*plan.words.texts, None], dtype=object)
    columns = zip(plan.words.properties, values.T)
    return pd.DataFrame(
        {
            name: texts[np.nan_to_num(own, nan=-1).astype(int)] if name in plan.words.textual else own
            for name, own in columns
        }
    )
