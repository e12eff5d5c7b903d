"""The contract of a design: a study's own individuals, watched again as they were, under given hazards."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells

MOST_INDIVIDUALS = 20_000_000


class Design(ABC):
    whole_histories = True  # individuals are followed from state to state, and not spell by spell
    recording_unit = 0.0  # to which times are rounded
    borrows_frailties = False  # replicates have the field's own, so no frailty can be fitted to them

    @abstractmethod
    def __init__(self, dataset: Dataset, hazards: IndividualHazards, strata: Array, fitted: bool) -> None:
        """Learn how `dataset` was watched. `strata` gives each row's group, whose dropout is its own.

        `hazards` are those to be checked, and `fitted` says whether they come from a fit.
        """

    @classmethod
    def as_replicated(cls, dataset: Dataset) -> Dataset:
        """The field's spells, laid out as a replicate's are."""
        return dataset

    @abstractmethod
    def replicates(self, hazards: IndividualHazards, count: int, rng: np.random.Generator) -> Iterator[Spells]:
        """Each has random effects of its own, where whole lives are repeated."""

    def for_refitting(self, spells: Spells) -> Spells:
        """A replicate, with whatever else its likelihood must read."""
        return spells


def one_each(spells: Spells) -> Spells:
    """A row that counts several individuals becomes that many, each with a fate of its own."""
    copies = np.ceil(spells.weight * (1 - 1e-12)).astype(int)
    if copies.sum() > MOST_INDIVIDUALS:
        raise InputError(
            f"The weights count {copies.sum():,} individuals, and a study of over {MOST_INDIVIDUALS:,} cannot be "
            "repeated."
        )
    return spells._replace(weight=spells.weight / copies).take(np.repeat(np.arange(spells.size), copies))
