"""The curves of a study that is seen only at visits, as found and as expected."""

from collections.abc import Mapping

from workbench.common.arrays import Array
from workbench.estimation.designs.panel import PanelDesign
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.observations.spells import CENSORED, Spells
from workbench.validation.replicates.curves import (
    POOLED,
    Compared,
    Curves,
    Grids,
    counted_moves,
    occupancy_curves,
    stay_curves,
    stay_keys,
)


def compare_sightings(
    design: PanelDesign, spells: Spells, hazards: IndividualHazards, grids: Grids, groups: Mapping[str, Array]
) -> Curves:
    """Moves are dated at the visit that finds them, in the field's curves and in the expected ones alike."""
    possible = design.expected(spells, hazards)
    curves = Curves()
    for group, members in groups.items():
        seen = spells.take(members[spells.row])
        expected = possible.take(members[possible.row])
        for state, times in grids.stays.items():
            # By unseen moves, any other state may be the next that is found.
            others = [other for other in range(grids.labels) if other != state]
            seen_curves = stay_curves(seen.in_state(state), others, times)
            expected_curves = stay_curves(expected.in_state(state), others, times)
            for key, compared in zip(stay_keys(state, others, group), map(Compared, seen_curves, expected_curves)):
                if key.outcome in (CENSORED, *hazards.outcomes(state)):
                    curves[key] = compared

        if grids.since_origin is not None and group == POOLED:
            seen_moves = counted_moves(seen, grids.since_origin, grids.labels)
            expected_moves = counted_moves(expected, grids.since_origin, grids.labels)
            curves |= occupancy_curves(spells, seen_moves, expected_moves, grids.since_origin)
    return curves
