"""Rounded and inspected events at their recorded times, with ties, for the methods that need only their order."""

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.common.text import counted
from workbench.observations.dataset import Dataset
from workbench.observations.recording.rules import Inspected, Rounded
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_when_found

SAME_TIME = 1e-6  # of a step, or of the gap between two inspections


def as_recorded(dataset: Dataset, what: str = "This analysis") -> Dataset:
    """Exact spells at the recorded times, for risk sets; or the dataset itself, if it has no `recording`.

    `what` names the method, in the refusal of times that do not tell the order of events.
    """
    if dataset.recording is None:
        return dataset
    require_order(dataset, what, instead="Fit a parametric family or 'spline', and compare fits by AIC.")

    spells = from_first_whole_step(dataset)
    spells = spells.take((spells.entry < spells.exit) | (spells.exit == 0))  # the others are in no risk set
    if not spells.ended.any() and dataset.spells.ended.any():
        raise InputError(
            f"{what} has no event to use: with {argument_of(dataset)}, each lies in the step of its entry."
        )
    if left_out := dataset.spells.ended.sum() - spells.ended.sum():
        warn(
            f"{what} leaves out the step in which a spell enters late, since with {argument_of(dataset)} it cannot "
            f"be compared with the others' whole step. That loses the events of {counted(left_out, 'spell')}."
        )
    return replace(dataset, spells=spells, recording=None)


def argument_of(dataset: Dataset) -> str:
    """The reader's argument that made the intervals."""
    return "rounding=" if isinstance(dataset.recording, Rounded) else "inspected="


def has_own_intervals(dataset: Dataset) -> bool:
    """Some event lies between visits by its last_seen, and not by rounding= or inspected=."""
    between_visits = dataset.spells.between_visits
    if dataset.recording is not None:
        between_visits = between_visits & dataset.recording.has_own_interval[dataset.spells.row]
    return bool(between_visits.any())


def require_order(dataset: Dataset, what: str, instead: str) -> None:
    """Rounding errs as often early as late. Inspections are always late, which is fair only if all share them."""
    if has_own_intervals(dataset):
        raise InputError(
            f"{what} needs recorded times, and beside those that {argument_of(dataset)} describes, some events have "
            f"an interval from last_seen. {instead}"
        )
    if states := _states_inspected_unevenly(dataset):
        raise InputError(
            f"{what} needs the order of events, and with inspected= that is unknown in {listed(states)}: individuals "
            f"were inspected at different times on that clock, so some events were found later than others. {instead}"
        )


def _states_inspected_unevenly(dataset: Dataset) -> list[str]:
    """Those in which one event is recorded within the interval of another."""
    if not isinstance(dataset.recording, Inspected):
        return []
    states = []
    for state in dataset.outcomes:
        events = dataset.spells.take(dataset.spells.ended & (dataset.spells.state == state))
        recorded = np.unique(events.exit)
        margin = SAME_TIME * (events.exit - events.last_seen)
        after_start = np.searchsorted(recorded, events.last_seen + margin, side="right")
        if (after_start < np.searchsorted(recorded, events.exit - margin)).any():
            states.append(dataset.labels[state])
    return states


def from_first_whole_step(dataset: Dataset) -> Spells:
    """The spells at their recorded times, with each late entrant at risk from the end of the step that it entered in.

    It was watched for only a part of that step, but would be counted for all of it or for none. Those who enter first
    are left as they are, since they share their part of a step with nobody who was there for longer.
    """
    spells = dated_when_found(dataset)
    if dataset.recording is None or _states_inspected_unevenly(dataset):
        return spells

    earliest = np.full(len(dataset.labels), np.inf)
    np.minimum.at(earliest, spells.state, spells.entry)
    enters_late = ~spells.follows & (spells.entry > earliest[spells.state])

    wait = np.where(enters_late, _until_next_step(dataset, spells), 0.0)
    ends_within_step = (wait > 0) & (spells.exit - spells.entry <= wait * (1 + SAME_TIME))
    entry = _tied_to_exits(spells.entry + wait, spells.exit, SAME_TIME * wait)
    return spells._replace(entry=entry).take(~ends_within_step)


def _until_next_step(dataset: Dataset, spells: Spells) -> Array:
    """From each entry. It is 0 where events were rounded to several units, so that there are no common steps."""
    rule = dataset.recording
    entry = dataset.zeros_on_time_line(spells) + spells.entry
    if isinstance(rule, Inspected):
        return np.where(rule.includes(entry), 0.0, np.minimum(rule.at_or_after(entry) - entry, spells.exit))

    assert rule is not None
    units = np.unique(rule.units[spells.row[spells.ended]])
    if len(units) != 1 or not units[0] > 0:
        return np.zeros(spells.size)
    steps = (entry - rule.steps_from[spells.row]) / units[0] + 0.5  # a whole number where one step meets the next
    return np.maximum(np.ceil(steps - SAME_TIME) - steps, 0.0) * units[0]


def _tied_to_exits(entries: Array, exits: Array, tolerance: Array) -> Array:
    """An entry that arithmetic left just before an exit would put its spell in that risk set."""
    times = np.append(np.unique(exits), np.inf)
    next_exit = times[np.searchsorted(times, entries)]
    return np.where(next_exit - entries <= tolerance, next_exit, entries)
