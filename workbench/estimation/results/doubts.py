"""What is doubtful in a fit that has reached its maximum."""

from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array
from workbench.common.text import arrow, counted
from workbench.estimation.individual_hazards import GROUP, MEMBER, Frailty
from workbench.estimation.results.later_stays import doubts_of_first_stays
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.term_doubts import doubts_of_terms
from workbench.observations.dataset import Dataset, covariate_doubts
from workbench.observations.spells import Spells
from workbench.observations.time_scales import first_spells, time_scale_of
from workbench.observations.unwatched import recurring_events, unwatched_before

SAMPLED = {
    MEMBER: (
        "Each late entrant is taken to have been found or missed by itself (truncation='member'). Where many groups "
        "were missed altogether, the hazards are those of the groups that were found, which are the more robust."
    ),
    GROUP: "A group is taken to be in the study only if all of it lived to be entered (truncation='group').",
}


def doubts(model: FittedModel) -> Iterator[str]:
    dataset = model.dataset
    if model.frailty:
        yield from _of_frailty(model, model.frailty)
    for pair, loss in model.too_tied.items():
        yield (
            f"So many events of {arrow(*dataset.transition_of(pair))} are tied that Breslow's baseline puts survival "
            f"up to {loss:.2f} too high. To simulate, {_remedy_for_ties(dataset)}."
        )
    for pair, transition in model.transitions.items():
        if transition.incomplete and dataset.period:
            yield (
                f"The hazard of {arrow(*dataset.transition_of(pair))} recurs, so 'never' is only the chance that it "
                "does not fire within one cycle, and in the end it does. "
                "For a share that truly never fires, fit on age."
            )
    if dataset.spells.zero.any():
        yield from doubts_of_first_stays(model)
    for transition in model.transitions.values():
        yield from doubts_of_terms(model, transition)
    for name in model.covariates:
        yield from covariate_doubts(dataset, name)


def _remedy_for_ties(dataset: Dataset) -> str:
    if dataset.reader_arguments.keys() & {"rounding", "inspected"}:
        return "fit family='piecewise', which uses the interval that each recorded time stands for"
    return (
        "read the sheet with rounding= if times went to the nearest step, or with inspected= if each event was found "
        "at the next visit, and fit family='piecewise'"
    )


def _of_frailty(model: FittedModel, frailty: Frailty) -> Iterator[str]:
    column = frailty.column
    if frailty.variance < 1e-6:
        yield f"The groups of {column!r} differ no more than chance, so the frailty variance is at its edge of 0."
    if time_scale_of(model.dataset).is_shared:  # entering on a later date is not having survived
        return
    if frailty.truncation == GROUP:
        yield from _of_later_states(model.dataset)
    else:
        yield from _of_equal_groups(model, column)


def _of_later_states(dataset: Dataset) -> Iterator[str]:
    spells = dataset.spells
    first = first_spells(dataset)
    reached = spells.outcome[spells.outcome != spells.state]
    may_have_moved = (dataset.clock == "forward") & (first.entry > 0) & np.isin(first.state, reached)
    has_moved = (dataset.clock == "reset") & (first.zero > 0)
    count = first.weight[has_moved | may_have_moved].sum()
    if count > 0.05 * first.weight.sum():
        yield (
            f"{counted(count, 'individual')} were first watched in a later state. What they lived through before "
            "it bears on their frailty and is left out, so the hazards may be off by a tenth or more. Compare "
            "with a fit to the others."
        )


def _of_equal_groups(model: FittedModel, column: str) -> Iterator[str]:
    """Members that are missed one by one leave groups of unequal size."""
    first = first_spells(model.dataset)
    members = np.bincount(model.sample.groups(column)[first.row], first.weight)
    survived = _survived(model, unwatched_before(first))
    chance_of_being_missed = -np.expm1(-survived)
    if np.ptp(members) == 0 and first.weight @ chance_of_being_missed > 5:
        yield (
            f"Members enter late, and were taken to be found or missed one by one, yet every group has {members[0]:g}. "
            "If a group was entered only when all of it was alive, the hazards are too low: give truncation='group'."
        )


def _survived(model: FittedModel, spans: Spells) -> Array:
    """The cumulative hazard, in each span, of the events that keep an individual out of the study."""
    recurring = recurring_events(model.dataset.spells)
    survived = np.zeros(spans.size)
    for pair, transition in model.transitions.items():
        here = (spans.state == pair[0]) & (spans.entry < spans.exit)
        if here.any() and pair not in recurring:
            own = spans.take(here)
            exposures = model.exposures(transition, own, np.stack([own.entry, own.exit]))
            survived[here] += 0.0 if exposures is None else exposures[0]
    return survived
