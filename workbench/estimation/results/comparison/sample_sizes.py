"""The n of AICc. With censoring, nobody agrees on what it counts, so the table always says which it used."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import starts_of_runs
from workbench.common.errors import one_of, positive
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import individuals_of


class SampleSize(NamedTuple):
    value: float
    meaning: str


def sample_size_of(dataset: Dataset, asked: str | float) -> SampleSize:
    if not isinstance(asked, str):
        return SampleSize(positive("sample_size", asked), "as given")
    rules = {"events": _events, "individuals": _individuals, "exposure": _exposure}
    return rules[one_of("sample_size", asked, rules)](dataset)


def _events(dataset: Dataset) -> SampleSize:
    """What is known of a hazard grows with these, and they do not depend on the unit of time or on how rows are cut."""
    spells = dataset.spells
    return SampleSize(float(spells.weight[spells.ended].sum()), "the number of events")


def _individuals(dataset: Dataset) -> SampleSize:
    """A weighted row counts as that many."""
    firsts = np.flatnonzero(starts_of_runs(individuals_of(dataset)))
    return SampleSize(float(np.maximum.reduceat(dataset.spells.weight, firsts).sum()), "the number of individuals")


def _exposure(dataset: Dataset) -> SampleSize:
    """As MARK has it for nests: each day known to be survived is a trial, and so is each interval that ends in failure.

    Rotella, Dinsmore and Shaffer (2004), Animal Biodiversity and Conservation 27:187.
    """
    spells = dataset.spells
    trials = spells.weight @ (spells.last_seen - spells.entry + spells.ended)
    return SampleSize(float(trials), f"the {dataset.unit or 'units of time'} known to be survived, plus the events")
