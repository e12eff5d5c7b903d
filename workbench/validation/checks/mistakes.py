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
from workbench.validation.checks.rescaling import Rescaled, Sample

FITS = 0.001


def diagnoses(dataset: Dataset, law: IndividualHazards, failed: list[Pair]) -> Iterator[str]:
    spells = dataset.spells
    unit = recording_unit((spells.zero + spells.exit)[spells.ended]) or recording_unit(spells.exit[spells.ended])
    if unit and not any(law.baselines[pair].outline.fixed_times for pair in failed):
        yield f"The events fall on multiples of {unit:g}: the simulator takes a time step, or its times were rounded."
        return
    explained: set[Pair] = set()
    for state in dict.fromkeys(state for state, _ in failed):
        rivals = [(state, outcome) for outcome in law.outcomes(state)]
        if len(rivals) > 1 and not law.relative_risks:
            raced = IndividualHazards(Kernel.from_hazards({pair: law.baselines[pair] for pair in rivals}).holding_times)
            if all(_fits(spells, raced, pair) for pair in rivals):
                explained.update(rivals)
                yield (
                    f"In {dataset.labels[state]!r}, the holding times were raced as clocks. Convert them with "
                    "Kernel.from_holding_times."
                )
    for pair in (pair for pair in failed if pair not in explained):
        name, test = (
            arrow(dataset.labels[pair[0]], dataset.labels[pair[1]]),
            Rescaled(Sample.of_spells(spells, law, pair)),
        )
        if spells.entry.any() and _fits(
            spells._replace(entry=0 * spells.entry, exit=spells.exit - spells.entry), law, pair
        ):
            yield f"The clock of {name} was restarted at each entry, where it should have kept its age."
        elif test.shape_p > FITS and test.observed and not test.sample.impossible:
            yield f"{name} has the right shape, but {test.observed / test.expected:.3g} times the level."
        elif _stops_ageing(spells, law, pair):
            yield (
                f"The hazard of {name} levels off where it should change with age, as when its clock is restarted by "
                "other events."
            )


def _fits(spells: Spells, law: IndividualHazards, pair: Pair) -> bool:
    return Rescaled(Sample.of_spells(spells, law, pair)).p_value > FITS


def _stops_ageing(spells: Spells, law: IndividualHazards, pair: Pair) -> bool:
    """A clock that is restarted at random soon has a constant hazard, whatever its own."""
    here = spells.in_state(pair[0])
    if (here.outcome == pair[1]).sum() < 50:
        return False
    start = np.median(here.exit[here.outcome == pair[1]])
    late = here.take(here.exit > start)
    late = late._replace(entry=np.maximum(late.entry, start))
    constant = replace(law, baselines={pair: Exponential(1)})
    flat, own = (Rescaled(Sample.of_spells(late, one, pair)).shape_p for one in (constant, law))
    return own < FITS < flat
