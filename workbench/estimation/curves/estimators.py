"""Nelson-Aalen, Kaplan-Meier and Aalen-Johansen curves of the stay in each state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, finite, warn
from workbench.estimation.curves import risk_sets
from workbench.estimation.curves.lengths import UnseenFalls, Watching
from workbench.estimation.curves.life_table import spread_over_steps
from workbench.estimation.curves.results import CUMULATIVE_HAZARD, INCIDENCE, SURVIVAL, Curve, Curves, grouped, named
from workbench.estimation.curves.turnbull.estimator import Turnbull
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.recording.recorded import has_own_intervals
from workbench.observations.recording.rules import Inspected, Recording, Rounded
from workbench.observations.spells import Spells
from workbench.observations.time_scales import turn_of_cycle

ESTIMATORS = {
    SURVIVAL: risk_sets.survival,
    INCIDENCE: risk_sets.incidences,
    CUMULATIVE_HAZARD: risk_sets.cumulative_hazards,
}
ANY_OUTCOME = "any"
RESAMPLES = 100
GAPS_LISTED = 3
FEWEST_ENTRANTS = 20  # on whom the start of Turnbull's curve may rest


def nelson_aalen(obs: Observations, by: str | None = None) -> Curves:
    """The cumulative hazard of each transition. `by` names a column of groups."""
    dataset = dataset_of(obs)
    return _estimate(dataset, by, 0.0, CUMULATIVE_HAZARD, "Nelson-Aalen")


def kaplan_meier(obs: Observations, by: str | None = None, *, start: float = 0.0) -> Curves:
    """The chance of still being in each state, all outcomes together, for those still there at `start`.

    The result also gives `.restricted_mean(time)` and `.quantile(q)`.
    """
    dataset = dataset_of(obs)
    return _estimate(dataset, by, start, SURVIVAL, "Kaplan-Meier")


def aalen_johansen(obs: Observations, by: str | None = None, *, start: float = 0.0) -> Curves:
    """The chance that a stay has ended in each outcome, for those still in the state at `start`."""
    dataset = dataset_of(obs)
    return _estimate(dataset, by, start, INCIDENCE, "Aalen-Johansen")


def _estimate(dataset: Dataset, by: str | None, start: float, quantity: str, method: str) -> Curves:
    start = finite("start", start, low=0)
    turn = turn_of_cycle(dataset)
    last_exit = 0.0
    curves = []
    for group, observed in grouped(dataset, by):
        for state, outcomes in dataset.outcomes.items():
            spells = spread_over_steps(observed.spells.in_state(state), dataset.recording, turn)
            last_exit = max(last_exit, spells.exit.max(initial=0.0))
            spells = _watched_after(spells, start)
            if not spells.size:
                continue
            keys = {**group, "state": dataset.labels[state]}
            _warn_of_empty_risk_sets(spells, start, keys, quantity)

            times, estimates, errors, unseen = state_curves(spells, outcomes, quantity, turn, start, dataset.recording)
            if isinstance(dataset.recording, Inspected):
                _warn_of_few_first_entrants(spells, times, estimates, keys, quantity)
            if quantity == SURVIVAL:
                watching = Watching(start, float(spells.entry.min()), unseen)
                curves.append(Curve({**keys, "outcome": ANY_OUTCOME}, times, estimates[0], errors[0], 1.0, watching))
            else:
                for outcome, estimate, error in zip(outcomes, estimates, errors):
                    curves.append(Curve({**keys, "outcome": dataset.labels[outcome]}, times, estimate, error))

    if start > 0 and start >= last_exit:
        raise InputError(f"Nobody was watched after start={start:g}; the last exit is at {last_exit:g}.")
    if dataset.is_panel:
        warn(
            "Arrivals lie between visits, so later stays are timed from when they were first seen, and look too short. "
            "Where one can leave and come back between two visits, they may look too long."
        )
    if isinstance(dataset.recording, Rounded) and not has_own_intervals(dataset):
        method += ", with rounded events spread over their steps"
    elif dataset.spells.between_visits.any():
        method = "Turnbull"
    return Curves(tuple(curves), quantity, method, dataset.time_axis("the state"))


class StateCurves(NamedTuple):
    times: Array
    estimates: Array  # a row for each curve
    errors: Array
    unseen: UnseenFalls | None  # of Turnbull's survival


def state_curves(
    spells: Spells,
    outcomes: list[int],
    quantity: str,
    turn: float,
    start: float = 0.0,
    recording: Recording | None = None,
) -> StateCurves:
    estimator = ESTIMATORS[quantity]
    if quantity == CUMULATIVE_HAZARD and recording is not None:
        estimator = risk_sets.untied_cumulative_hazards

    spells = spread_over_steps(spells, recording, turn)
    unseen = None
    if spells.between_visits.any():
        spells = spells.pooled()
        turnbull = Turnbull(spells, outcomes, turn)
        table = turnbull.table.after(start)
        value = estimator(table).value

        # Expected counts hide how little an interval says, so errors come from a bootstrap with a fixed seed.
        rng = np.random.default_rng(0)
        resamples = (turnbull.reweighted(rng.gamma(spells.weight)) for _ in range(RESAMPLES))
        resampled = np.array([estimator(resample.after(start)).value for resample in resamples])
        variance = np.var(resampled, axis=0, ddof=1)
        if quantity == SURVIVAL:
            unseen = UnseenFalls.of(spells, start, table.times, resampled)
    else:
        table = risk_sets.risk_table(spells, outcomes)
        value, variance = estimator(table)
    return StateCurves(table.times, np.atleast_2d(value), np.atleast_2d(np.sqrt(variance, out=variance)), unseen)


def _watched_after(spells: Spells, start: float) -> Spells:
    """An interval that holds `start` keeps its beginning, since its event may lie on either side."""
    if not start:
        return spells
    if spells.between_visits.any() and spells.exit.max() > start:
        return spells
    spells = spells.take(spells.exit > start)
    return spells._replace(entry=np.maximum(spells.entry, start))


def _warn_of_empty_risk_sets(spells: Spells, start: float, keys: dict[str, object], quantity: str) -> None:
    """Late entry can leave nobody at risk for a while, or end a curve before most of the study has begun."""
    if start:
        spells = spells.take(spells.exit > start)
    if not spells.entry.any():
        return
    where = named(keys)

    emptied = _times_emptied_by_events(spells)
    if len(emptied) and quantity != CUMULATIVE_HAZARD:
        next_entry = spells.entry[spells.entry >= emptied[-1]].min()
        warn(
            f"In {where}, survival reaches 0 at time {emptied[0]:g}, before others enter, so they cannot move the "
            f"curve. Start later, for example with start={next_entry:g} in kaplan_meier or aalen_johansen."
        )
        return

    gaps = risk_sets.gaps(spells)
    if gaps:
        spans = ", ".join(f"{low:g} to {high:g}" for low, high in gaps[:GAPS_LISTED])
        if len(gaps) > GAPS_LISTED:
            spans += " and more"
        warn(f"In {where}, there is a gap with nobody at risk, from {spans}. The curves take the hazard there as 0.")


def _warn_of_few_first_entrants(
    spells: Spells, times: Array, estimates: Array, keys: dict[str, object], quantity: str
) -> None:
    """Turnbull's estimate puts the first entrants' events before the others enter, where they weigh the most."""
    if spells.weight.sum() < 2 * FEWEST_ENTRANTS:
        return
    order = np.argsort(spells.entry)
    enough_entered = spells.entry[order][np.searchsorted(np.cumsum(spells.weight[order]), FEWEST_ENTRANTS)]
    initial = 1.0 if quantity == SURVIVAL else 0.0
    if (estimates[:, times <= enough_entered] != initial).any():
        where = named(keys)
        warn(
            f"In {where}, with inspected=, the curve up to time {enough_entered:g} rests on fewer than "
            f"{FEWEST_ENTRANTS} who entered first, and survival may be far too low from then on. Give a later start= "
            "in kaplan_meier or aalen_johansen, or fit a model."
        )


def _times_emptied_by_events(spells: Spells) -> Array:
    """Times, up to the last entry, at which everyone at risk had an event."""
    entries = np.sort(spells.entry)
    exits = np.sort(spells.exit)
    times = exits[exits <= entries[-1]]

    from_the_start = np.searchsorted(entries, 0, side="right")
    entered = np.maximum(np.searchsorted(entries, times), from_the_start)
    left = np.searchsorted(exits, times, side="right")
    return times[(entered == left) & ~np.isin(times, spells.exit[~spells.ended])]
