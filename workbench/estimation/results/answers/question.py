"""`Question`: the arguments of `fit.predict`, checked. `conditions` does the same for `at`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, as_times
from workbench.common.errors import InputError, finite, one_of, positive, unknown
from workbench.common.text import arrow, label
from workbench.conversion.renewal import shares_of
from workbench.observations.dataset import Dataset, Pair, transition_key

OVER_A_STEP = ("survival", "incidence", "hazard", "cumulative_hazard")
ANSWERS = (*OVER_A_STEP, "occupancy", "median", "mean")
IN_THE_END = ("survival", "incidence")  # these have a limit at an infinite time


class Question(NamedTuple):
    what: str
    times: Array | None
    step: float | None
    start: float
    shares: Mapping[int, float] | None  # of the states that were named
    factors: Mapping[Pair, float]


def checked_question(
    dataset: Dataset, what: object, times: ArrayLike | None, step: object, start: object, state: object, factors: object
) -> Question:
    what = one_of("prediction", what, ANSWERS)
    if isinstance(start, str | Mapping):  # as in `fit.occupancy`
        if state is not None:
            raise InputError(f"start={start!r} and state={state!r} both name a state. Give start a time.")
        start, state = 0.0, start
    if isinstance(start, bool) or not isinstance(start, Real):
        raise InputError(f"start must be a number, the time up to which all have survived, not {start!r}.")
    from_time = finite("start", start, 0)

    if step is not None and what not in OVER_A_STEP:
        raise InputError(f"The {what} has no step. That is for survival, incidence, hazard and cumulative_hazard.")
    return Question(
        what=what,
        times=None if times is None or what == "median" else _times(times, what, from_time, step is not None),
        step=None if step is None else positive("step", step),
        start=from_time,
        shares=None if state is None else _shares(dataset, state, what),
        factors=_factors(dataset, factors),
    )


def _times(given: ArrayLike, what: str, start: float, has_step: bool) -> Array:
    times = as_times(given)
    if not len(times):
        raise InputError("times is empty. Give one or more, or leave it out.")
    if times.min() < start:
        raise InputError(f"times count from 0, and cannot be before start={start:g}, as {times.min():g} is.")
    if np.isinf(times).any() and (has_step or what not in IN_THE_END):
        remedy = " For the mean of whole stays, leave times out." if what == "mean" else ""
        raise InputError(f"times must be finite here. Only survival and incidence, with no step, have a limit.{remedy}")
    return times


def _shares(dataset: Dataset, state: object, what: str) -> dict[int, float]:
    if what == "occupancy":
        states = list(dict.fromkeys(name for transition in dataset.transitions for name in transition))
        return {dataset.labels.index(name): share for name, share in shares_of(state, states).items() if share}
    if isinstance(state, Mapping):
        raise InputError(f"The {what} is that of a stay in one state. Shares of states are for occupancy.")
    with_exits = list(dict.fromkeys(source for source, _ in dataset.transitions))
    return {dataset.labels.index(one_of("state with fitted exits", label(state), with_exits)): 1.0}


def _factors(dataset: Dataset, factors: object) -> dict[Pair, float]:
    if factors is None:
        return {}
    if not isinstance(factors, Mapping):
        raise InputError(f"factors must be a dictionary, as {{{dataset.transitions[0]!r}: 0.5}}, not {factors!r}.")
    checked = {}
    for key, factor in factors.items():
        transition = transition_key(key)
        if transition not in dataset.transitions:
            raise unknown("transition", transition, dataset.transitions)
        if dataset.pair_of(transition) in checked:
            raise InputError(f"factors names {arrow(*transition)} twice.")
        checked[dataset.pair_of(transition)] = finite(f"The factor on {arrow(*transition)}", factor, 0)
    return checked
