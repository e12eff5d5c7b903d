"""What a fit predicts with no simulation: the kernel of a stay, and the share in each state over time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from workbench.common.arrays import Array, as_times
from workbench.common.errors import InputError, finite, listed, unknown, warn
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import exact_occupancy, forward_occupancy, starting_shares
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.later_stays import warn_of_mixed_start, warn_of_recurrence, warn_of_shortened_stays
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.starting_states import shares_among, starters, warn_if_few, warn_if_pooled
from workbench.estimation.results.watched import warn_of_unwatched_start
from workbench.estimation.transition_model import TransitionModel
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset, Transition

TOLERANCE = 1e-3  # of a mean over frailty


def kernels_at(
    model: FittedModel, baselines: Mapping[Transition, Hazard], states: Sequence[str], at: Mapping[str, object]
) -> dict[str, Kernel]:
    """For covariates `at`, and a frailty of 1. A random effect is 0, unless `at` names a group."""
    known = [*model.covariates, *(model.environment.names if model.environment else [])]
    for name in at:
        if name not in known:
            raise unknown("covariate", name, known)

    kernels = {}
    for state in states:
        hazards = {}
        for source, outcome in baselines:
            if source == state:
                transition = model.transitions[model.dataset.pair_of((source, outcome))]
                is_for_all = not transition.predictors and not transition.strata
                hazards[outcome] = baselines[source, outcome] if is_for_all else _hazard_at(model, transition, at)
        kernels[state] = model.kernels.get(model.dataset.labels.index(state)) or Kernel.from_hazards(hazards)
    return kernels


def _hazard_at(model: FittedModel, transition: TransitionModel, at: Mapping[str, object]) -> Hazard:
    """A value of the environment is taken to hold."""
    if seasons := [predictor.name for predictor in transition.predictors if predictor.cycle]:
        raise InputError(f"With {listed(seasons)} a stay depends on the date when it begins, so it has no one kernel.")
    predictors = [one for one in transition.predictors if not one.is_random or set(one.names) <= set(at)]
    needed = [name for predictor in predictors for name in predictor.names]
    needed += [transition.strata.column] if transition.strata else []
    if missing := [name for name in dict.fromkeys(needed) if name not in at]:
        raise InputError(f"The hazards depend on {listed(missing)}. Give a value for each, as at={{name: value}}.")

    table = Table({name: pd.Series([at[name]], name=name) for name in needed}, 1)
    linear = dict.fromkeys(Role, 0.0)
    for predictor in predictors:
        if isinstance(predictor, RandomEffect) and predictor.positions(table)[0] < 0:
            raise InputError(f"The fit never saw that {predictor.title}. For a typical group, leave it out of at.")
        (term,) = predictor.columns_at(table).times(model.coefficients(transition, predictor))
        linear[predictor.role] += float(term)
    finite("The relative risk", float(np.exp(linear[Role.HAZARD])))
    stratum = int(transition.strata.positions(table)[0]) if transition.strata else 0
    return model.hazard_at(transition, stratum, linear)


def occupancy_of(
    model: FittedModel,
    baselines: Mapping[Transition, Hazard],
    times: ArrayLike,
    start: object,
    at: Mapping[str, object],
) -> pd.DataFrame:
    dataset = model.dataset
    kernels = kernels_at(model, baselines, list(dict.fromkeys(state for state, _ in baselines)), at)
    if typical := [one.name for one in model.predictors if one.is_random and not set(one.names) <= set(at)]:
        warn(
            f"These shares are those of a median group of {listed(dict.fromkeys(typical))}, and not a mean over groups."
        )
    warn_of_recurrence(dataset)
    warn_of_shortened_stays(model)
    if start is None:
        start = _observed_start(dataset, at)
    for state, share in starting_shares(kernels, start).items():
        if share:
            warn_of_unwatched_start(dataset, state)

    solve = forward_occupancy if dataset.clock == "forward" else exact_occupancy
    if model.frailty_variance < 1e-6:
        return solve(kernels, times, start)

    def at_frailty(z: float) -> pd.DataFrame:
        scaled = {state: kernel.proportional(dict.fromkeys(kernel.outcomes, z)) for state, kernel in kernels.items()}
        return solve(scaled, times, start)

    latest = as_times(times).max(initial=0.0)
    highest = max(kernel.waiting_time.cumulative_hazard(latest) for kernel in kernels.values())
    frailties, weights = _frailty_nodes(model.frailty_variance, highest)
    return sum(weight * at_frailty(z) for z, weight in zip(frailties, weights))


def _observed_start(dataset: Dataset, at: Mapping[str, object]) -> dict[str, float]:
    """The shares at time 0, in the states that some transition touches."""
    warn_of_mixed_start(dataset)
    seen = starters(dataset)
    warn_if_few(dataset, seen)
    warn_if_pooled(dataset, seen, at)
    touched = {name for transition in dataset.transitions for name in transition}
    return {state: share for state, share in shares_among(dataset, seen).items() if state in touched}


def _frailty_nodes(variance: float, highest_cumulative_hazard: float) -> tuple[Array, Array]:
    """Values of a gamma frailty, and their weights in a mean. They are tried on the mean survival:

    E[exp(-z H)] = (1 + variance H) ** (-1 / variance)
    """
    highest = float(np.clip(highest_cumulative_hazard, 1e-3, 1e12))
    frailties, weights = _at_normal_scores(variance)
    cumulative_hazards = np.geomspace(1e-3, highest, 50)
    by_nodes = weights @ np.exp(-np.outer(frailties, cumulative_hazards))
    exact = np.exp(-np.log1p(variance * cumulative_hazards) / variance)
    if np.abs(by_nodes - exact).max() < TOLERANCE:
        return frailties, weights
    return _evenly_in_logs(variance, highest)


def _at_normal_scores(variance: float) -> tuple[Array, Array]:
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    kept = weights > 1e-6
    frailties = variance * special.gammainccinv(1 / variance, special.ndtr(scores[kept]))
    return frailties, weights[kept] / weights.sum()


def _evenly_in_logs(variance: float, highest: float) -> tuple[Array, Array]:
    """A large variance spreads frailty over many powers of ten. All that is too small to act is put at 0."""
    shape = 1 / variance
    step = 0.8
    logs = np.arange(np.log(1e-4 / highest), np.log(variance * special.gammainccinv(shape, 1e-7)), step)
    weights = step * np.exp(shape * (np.log(shape) + logs - np.exp(logs)) - special.gammaln(shape))
    return np.append(0.0, np.exp(logs)), np.append(max(1 - weights.sum(), 0.0), weights)
