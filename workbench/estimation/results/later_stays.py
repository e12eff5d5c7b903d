"""What an individual's later stays show that hazards of separate stays leave out."""

from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array, ends_of_runs
from workbench.common.errors import listed, warn
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells
from workbench.observations.time_scales import individuals_of, origin_column

SIGMAS = 4
NOTICEABLE = 0.1  # a relative excess of events


def warn_of_recurrence(dataset: Dataset) -> None:
    """An outcome that is not a state ends a history, even one such as breeding that the animals lived on after."""
    spells = dataset.spells
    not_a_move = spells.ended & ~np.isin(spells.outcome, spells.state)
    recurring = np.unique(spells.outcome[not_a_move & ~ends_of_runs(individuals_of(dataset))])
    final = np.setdiff1d(spells.outcome[not_a_move], recurring)
    if len(recurring) and len(final):
        names = [dataset.labels[code] for code in recurring]
        ends = [dataset.labels[code] for code in final]
        state = dataset.labels[spells.state[spells.outcome == recurring[0]][0]]
        warn(
            f"In the sheet, individuals go on after {listed(names)}, but here they stop at it, so too few reach "
            f"{listed(ends)}. To let them go on, read it as a move back, with fates={{{names[0]!r}: {state!r}}}. If "
            "only the first event matters, leave out id."
        )


def warn_of_mixed_start(dataset: Dataset) -> None:
    """Where the sheet does not reach back to an individual's first stage, its time 0 is the start of a later one."""
    spells = dataset.spells
    options = dataset.reader_arguments
    first = spells.take(spells.first & (spells.zero == 0))
    if not options or dataset.clock == "forward" or not first.size or not np.ptp(first.state):
        return
    later = np.isin(first.state, spells.outcome[spells.outcome != spells.state])
    if "stages" in options:
        why = "some have no time for the first stage"
    elif not options.keys() & {"id", "events"}:
        why = "without id each row is an individual"
    else:
        why = "the origin of some is their arrival in a later state"
        later &= (first.entry > 0) & bool(origin_column(dataset))
    if first.weight[later].sum() > 0.02 * first.weight.sum():
        warn(
            f"Individuals start in {listed(dataset.labels[code] for code in np.unique(first.state))}, since {why}. For "
            "the chances from the first stage, give it as start= to fit.occupancy or Net.from_fit."
        )


def warn_of_shortened_stays(model: FittedModel) -> None:
    """An event recorded on a day is spread over the day before it, and on the reset clock the half days add up."""
    dataset = model.dataset
    spells = dataset.spells
    if dataset.clock == "forward" or spells.between_visits.any():
        return
    for transition in model.stepwise_transitions:
        moved = spells.take((spells.state == transition.state) & (spells.outcome == transition.outcome))
        if not moved.size or not dataset.outcomes.get(transition.outcome):
            continue
        half_a_step = recording_unit(moved.exit) / 2
        length = np.average(moved.exit, weights=moved.weight)
        if half_a_step > 0.05 * length:
            warn(
                f"The {transition.family.name} family ends each stay in {dataset.labels[transition.state]!r} about "
                f"{half_a_step:g} before its recorded time, and over several stays that adds up, so later states come "
                "too soon. Fit a parametric family or 'spline'."
            )
            return


def doubts_of_first_stays(model: FittedModel) -> Iterator[str]:
    """A stay that was under way when watching began is timed as if it began then, which shows in how soon it ends.

    Of the D events in a state, such stays should have their share s of the cumulative hazard:

        z = (their events - s D) / sqrt(s (1 - s) D)
    """
    dataset = model.dataset
    spells = dataset.spells
    arguments = dataset.reader_arguments
    arrival_is_known = not arguments or arguments.keys() & {"stages", "events", "origin"}
    if dataset.clock != "reset" or arrival_is_known or model.frailty_variance or spells.between_visits.any():
        return

    individual = np.cumsum(spells.first) - 1
    watched_from_zero = (spells.entry[spells.first] == 0)[individual]
    is_first_stay = (spells.zero == 0) & watched_from_zero
    for state in sorted({state for state, _ in model.transitions}):
        here = spells.state == state
        ratio = _ratio_of_first_stays(spells.take(here), is_first_stay[here], model)
        if ratio is not None:
            yield (
                f"Stays in {dataset.labels[state]!r} at the start of watching end {ratio:.2f} times as "
                "often as the fit says. They were timed as if they began then. If they were already under way, the "
                "hazard's shape is wrong: leave them out, or give the arrival as origin. If they did begin then, give "
                "origin='entry'."
            )


def _ratio_of_first_stays(spells: Spells, is_first_stay: Array, model: FittedModel) -> float | None:
    """Of their events to those expected, if that is clearly not 1."""
    if not is_first_stay.any() or not spells.zero.any():
        return None
    exposure = spells.weight * _total_exposure(spells, model)
    if not exposure.any():
        return None
    events = spells.weight * spells.ended
    share = exposure[is_first_stay].sum() / exposure.sum()
    expected = share * events.sum()
    excess = events[is_first_stay].sum() - expected

    # Where stays recur, the quick have more of them, which by itself makes first stays look long.
    stays_recur = len(np.unique(spells.individual[spells.ended])) < spells.ended.sum()
    if excess < 0 and stays_recur:
        return None
    is_clear = abs(excess) > max(SIGMAS * np.sqrt(expected * (1 - share)), NOTICEABLE * expected)
    return 1 + excess / expected if is_clear else None


def _total_exposure(spells: Spells, model: FittedModel) -> Array:
    """Of one state's spells. It is 0 where it is not known, as under a stratified Cox model."""
    if not model.beyond_one_risk:
        return model.individual_hazards().total_exposure(spells)
    edges = np.stack([spells.entry, spells.exit])
    total = np.zeros(spells.size)
    for (state, _), transition in model.transitions.items():
        if state == spells.state[0]:
            exposures = model.exposures(transition, spells, edges)
            if exposures is None:
                return np.zeros(spells.size)
            total += exposures[0]
    return total
