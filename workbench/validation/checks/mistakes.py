"""Which classic mistake a failed simulation check looks like. One is named only if the spells fit it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from workbench.common.text import arrow
from workbench.conversion.kernel import Kernel
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.hazards.families.exponential import Exponential
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.rounding import recording_unit
from workbench.observations.spells import Spells
from workbench.validation.checks.rescaling import rescaled

FITS = 0.001  # a p-value above which the spells are taken to fit
FEWEST_EVENTS = 50  # to tell whether a hazard levels off


def diagnoses(dataset: Dataset, hazards: IndividualHazards, failed: list[Pair]) -> Iterator[str]:
    spells = dataset.spells
    events = spells.take(spells.ended)
    unit = recording_unit(events.zero + events.exit) or recording_unit(events.exit)
    if unit and not any(hazards.baselines[pair].outline.fixed_times for pair in failed):
        yield f"The events fall on multiples of {unit:g}: the simulator takes a time step, or its times were rounded."
        return

    failed_states = dict.fromkeys(state for state, _ in failed)
    raced = [state for state in failed_states if _raced_holding_times(spells, hazards, state)]
    for state in raced:
        yield (
            f"In {dataset.labels[state]!r}, the holding times were raced as clocks. Convert them with "
            "Kernel.from_holding_times."
        )
    for pair in failed:
        if pair[0] not in raced:
            yield from _of_one_clock(spells, hazards, pair, arrow(*dataset.transition_of(pair)))


def _raced_holding_times(spells: Spells, hazards: IndividualHazards, state: int) -> bool:
    rivals = {pair: baseline for pair, baseline in hazards.baselines.items() if pair[0] == state}
    if len(rivals) < 2 or hazards.differ_by_row:
        return False
    mistaken = IndividualHazards(Kernel.from_hazards(rivals).holding_times)
    return all(rescaled(spells, mistaken, pair).p_value > FITS for pair in rivals)


def _of_one_clock(spells: Spells, hazards: IndividualHazards, pair: Pair, name: str) -> Iterator[str]:
    test = rescaled(spells, hazards, pair)
    restarted = spells._replace(entry=np.zeros(spells.size), exit=spells.exit - spells.entry)
    if spells.entry.any() and rescaled(restarted, hazards, pair).p_value > FITS:
        yield f"The clock of {name} was restarted at each entry, where it should have kept its age."
    elif test.shape_p > FITS and test.observed and not test.at_risk.impossible:
        yield f"{name} has the right shape, but {test.observed / test.expected:.3g} times the level."
    elif _stops_ageing(spells, hazards, pair):
        yield (
            f"The hazard of {name} levels off where it should change with age, as when its clock is restarted by "
            "other events."
        )


def _stops_ageing(spells: Spells, hazards: IndividualHazards, pair: Pair) -> bool:
    """A clock that is restarted at random soon has a constant hazard, whatever its own."""
    here = spells.in_state(pair[0])
    event_times = here.exit[here.outcome == pair[1]]
    if len(event_times) < FEWEST_EVENTS or pair in hazards.nonproportional:
        return False

    median = np.median(event_times)
    older = here.take(here.exit > median)
    older = older._replace(entry=np.maximum(older.entry, median))
    constant = replace(hazards, baselines={pair: Exponential(1)})
    return rescaled(older, hazards, pair).shape_p < FITS < rescaled(older, constant, pair).shape_p
