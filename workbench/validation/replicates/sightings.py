"""The curves of a study that is seen only at visits, as found and as expected."""

from collections.abc import Mapping

from workbench.common.arrays import Array
from workbench.estimation.designs.panel import PanelDesign
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.observations.spells import CENSORED, Spells
from workbench.validation.replicates.summaries import (
    OCCUPANCY,
    POOLED,
    Grids,
    Key,
    Pairs,
    counted_moves,
    shares_from,
    stay_curves,
    stay_keys,
)


def compare_sightings(
    design: PanelDesign, spells: Spells, law: IndividualHazards, grids: Grids, groups: Mapping[str, Array], labels: int
) -> Pairs:
    """Moves are dated at the visit that finds them, in the field's curves and in the expected ones alike."""
    expected = design.expected(spells, law)
    pairs = Pairs()
    for group, members in groups.items():
        both = [one.take(members[one.row]) for one in (spells, expected)]
        for state, times in grids.stays.items():
            outcomes = [end for end in range(labels) if end != state]
            curves = zip(
                stay_keys(state, outcomes, group),
                *(stay_curves(one.in_state(state), outcomes, times) for one in both),
            )
            pairs |= {key: (seen, due) for key, seen, due in curves if key.outcome in (CENSORED, *law.outcomes(state))}
        if grids.since_origin is not None and group == POOLED:
            seen, due = (
                shares_from(spells, counted_moves(one, grids.since_origin, labels), grids.since_origin) for one in both
            )
            pairs |= {Key(OCCUPANCY, state): (seen[state], due[state]) for state in range(labels)}
    return pairs
