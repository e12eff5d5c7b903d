"""Whom an answer is about: the study's individuals, with whatever `at` leaves out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, starts_of_runs
from workbench.common.errors import listed, warn
from workbench.estimation.predictors.missing import with_unknown_values_filled
from workbench.estimation.results.answers.conditions import Conditions
from workbench.estimation.results.answers.individuals.lines import Cohort
from workbench.estimation.results.answers.question import Question
from workbench.estimation.results.later_stays import warn_of_mixed_start
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.starting_states import starters, warn_if_few, warn_if_pooled, watched_at
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.dataset import Dataset
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import Spells
from workbench.observations.time_scales import first_spells, individuals_of

ROUNDING = 1e-12


def cohort_in_state(model: FittedModel, state: int, conditions: Conditions) -> Cohort:
    """Those who were watched in the state, each as it was when first seen there."""
    dataset = model.dataset
    transitions = [one for one in model.transitions.values() if one.state == state]
    here = np.flatnonzero(dataset.spells.state == state)
    individuals = individuals_of(dataset)[here]
    first = dataset.spells.take(here[starts_of_runs(individuals)])

    columns = _columns(dataset, _left_out(model, transitions, conditions)).iloc[here]
    return _cohort(dataset, first, _first_values(columns, individuals), _needs_dates(transitions, conditions))


def cohort_of_histories(model: FittedModel, question: Question, conditions: Conditions) -> Cohort:
    """For occupancy. Unless the starting states are given, each starts where the sheet has it."""
    dataset = model.dataset
    transitions = list(model.transitions.values())
    spells = first_spells(dataset) if question.shares else _at_start(dataset, question.start, conditions)

    individuals = individuals_of(dataset)
    values = _first_values(_columns(dataset, _left_out(model, transitions, conditions)), individuals)
    own = individuals[np.searchsorted(dataset.spells.individual, spells.individual)]
    cohort = _cohort(
        dataset, spells, with_unknown_values_filled(values).loc[own], _needs_dates(transitions, conditions)
    )
    return cohort.starting_in(question.shares) if question.shares else cohort


def _at_start(dataset: Dataset, start: float, conditions: Conditions) -> Spells:
    """Those seen at the start give only the shares of the states, unless they are the survivors to some age."""
    warn_of_mixed_start(dataset)
    watched = watched_at(dataset.spells, start)
    has_stages = dataset.clock == "forward" and not dataset.period and len(dataset.states) > 1
    are_survivors = bool(start and has_stages and watched.size)
    seen = watched if are_survivors else starters(dataset, start)
    warn_if_few(dataset, seen)
    warn_if_pooled(dataset, seen, [name for name in conditions.values if name in dataset.covariates])

    spells = seen if are_survivors else _moved_into_shares_of(seen, first_spells(dataset))
    touched = [code for pair in dataset.pairs for code in pair]
    return spells.take(np.isin(spells.state, touched))


def _moved_into_shares_of(seen: Spells, first: Spells) -> Spells:
    """As in `Net.from_fit`, the earliest to enter a state keep it. The rest are shared among the states that lack."""
    total = first.weight.sum()
    wanted = np.bincount(seen.state, seen.weight, first.state.max() + 1) * total / seen.weight.sum()

    entrants = pd.DataFrame({"state": first.state, "time": first.zero + first.entry, "weight": first.weight})
    together = entrants.groupby(["state", "time"]).weight.sum()
    earlier = together.groupby("state").cumsum() - together
    room = wanted[together.index.get_level_values("state")] - earlier
    share_kept = (room / together).clip(0, 1)
    kept = first.weight * share_kept.reindex(pd.MultiIndex.from_frame(entrants[["state", "time"]])).to_numpy()

    lacking = np.maximum(wanted - np.bincount(first.state, kept, len(wanted)), 0.0)
    parts = [first._replace(weight=kept)]
    for state in np.flatnonzero(lacking > ROUNDING * total):
        moved = (first.weight - kept) * lacking[state] / lacking.sum()
        parts.append(first._replace(state=np.full(first.size, state), weight=moved))
    spells = Spells(*map(np.concatenate, zip(*parts)))
    return spells.take(spells.weight > 0)


def _left_out(model: FittedModel, transitions: Sequence[TransitionModel], conditions: Conditions) -> list[str]:
    """The columns of the sheet that the hazards read, and that `at` does not set."""
    names = [name for transition in transitions for name in transition.names if name not in conditions.values]
    environment = model.environment
    if environment and set(names) & set(environment.names):
        keys = [key for key in environment.keys if key not in conditions.values]
        names = [name for name in names if name not in environment.names] + keys
    return list(dict.fromkeys(names))


def _needs_dates(transitions: Sequence[TransitionModel], conditions: Conditions) -> bool:
    predictors = [predictor for transition in transitions for predictor in transition.predictors]
    return conditions.dates is None and any(one.changes_despite(conditions.values) for one in predictors)


def _columns(dataset: Dataset, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: dataset.column(name).array for name in names}, index=range(len(dataset)))


def _first_values(columns: pd.DataFrame, individuals: Array) -> pd.DataFrame:
    """By individual, the first that were recorded."""
    if columns.columns.empty:
        return pd.DataFrame(index=individuals[starts_of_runs(individuals)])
    by_individual = columns.groupby(individuals, sort=False)
    if changing := [name for name in columns if by_individual[name].nunique().max() > 1]:
        warn(
            f"{listed(changing)} changes between an individual's spells, but here each keeps its first value. To "
            "choose the value, give it in at."
        )
    return by_individual.first()


def _cohort(dataset: Dataset, spells: Spells, values: pd.DataFrame, with_dates: bool) -> Cohort:
    dates = clock_zeros(dataset, spells) if with_dates else np.zeros(spells.size)
    return Cohort(values.reset_index(drop=True), spells.weight, dates, spells.state).pooled()
