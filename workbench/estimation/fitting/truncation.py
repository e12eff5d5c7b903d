"""Who could enter a study late, which decides what late entry says of a group's frailty."""

from collections.abc import Iterator

import numpy as np

from workbench.common.errors import InputError, one_of
from workbench.common.text import counted
from workbench.estimation.individual_hazards import Law
from workbench.estimation.terms import GROUP, MEMBER, Data
from workbench.observations.time_scales import first_spells, time_scale_of
from workbench.observations.unwatched import recurring_events, unwatched_before

SAMPLED = {
    MEMBER: (
        "Each late entrant is taken to have been found or missed by itself (truncation='member'). Where many groups "
        "were missed altogether, the hazards are those of the groups that were found, which are the more robust."
    ),
    GROUP: "A group is taken to be in the study only if all of it lived to be entered (truncation='group').",
}


def settled_truncation(data: Data, frailty: str | None, truncation: str) -> str:
    """A group of one is in the study only if all of it lived to be entered, so for those the two are the same."""
    one_of("truncation", truncation, [MEMBER, GROUP])
    if frailty is None:
        if truncation == GROUP:
            raise InputError("truncation says how the groups of a frailty were sampled. Name those with frailty=.")
        return MEMBER
    # Entering on a later date is not having survived since the calendar began.
    if time_scale_of(data.dataset).is_shared:
        return truncation
    first = first_spells(data.dataset)
    members = np.bincount(data.groups(frailty)[first.row], first.weight)
    return GROUP if members.max() <= 1 else truncation


def truncation_doubts(data: Data, law: Law) -> Iterator[str]:
    if law.groups is None or time_scale_of(data.dataset).is_shared:
        return
    first = first_spells(data.dataset)
    if law.truncation == GROUP:
        reached = data.spells.outcome[data.spells.outcome != data.spells.state]
        may_have_moved = (data.dataset.clock == "forward") & (first.entry > 0) & np.isin(first.state, reached)
        has_moved = (data.dataset.clock == "reset") & (first.zero > 0)
        if (later := first.weight[has_moved | may_have_moved].sum()) > 0.05 * first.weight.sum():
            yield (
                f"{counted(later, 'individual')} were first watched in a later state. What they lived through before "
                "it bears on their frailty and is left out, so the hazards may be off by a tenth or more. Compare "
                "with a fit to the others."
            )
        return

    # Members that are missed one by one leave groups of unequal size.
    members = np.bincount(law.groups[first.row], first.weight)
    survived = law.total_exposure(unwatched_before(first), leaving_out=recurring_events(data.dataset.spells))
    chance_of_being_missed = -np.expm1(-survived)
    if np.ptp(members) == 0 and first.weight @ chance_of_being_missed > 5:
        yield (
            f"Members enter late, and were taken to be found or missed one by one, yet every group has {members[0]:g}. "
            "If a group was entered only when all of it was alive, the hazards are too low: give truncation='group'."
        )
