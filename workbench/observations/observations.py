"""`Observations`: what a field sheet and a simulated run both become, as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed, one_of
from workbench.common.text import Block, Readable, counted
from workbench.observations.dataset import Dataset, Transition
from workbench.observations.exports import LAYOUTS
from workbench.observations.plots import draw_life_lines


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Readable):
    """Validated spells: stays of one individual in one state. Get them from `read_observations` or from a run.

    `len(obs)` counts spells.
    """

    _dataset: Dataset

    def __len__(self) -> int:
        return len(self._dataset)

    @property
    def states(self) -> list[str]:
        """The states in which someone was watched."""
        return self._dataset.states

    @property
    def transitions(self) -> list[Transition]:
        """Each `(state, outcome)` that was seen."""
        return self._dataset.transitions

    @property
    def clock(self) -> str:
        """What later spells count from: "reset", "forward" or "spell"."""
        return self._dataset.clock

    @property
    def unit(self) -> str | None:
        """Of time, where the sheet or the reader was given one."""
        return self._dataset.unit

    @property
    def excluded(self) -> pd.DataFrame:
        """The rows that were set aside, with the reason."""
        return self._dataset.excluded

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed."""
        return self._dataset.notes

    def to_frame(self, layout: str = "plain") -> pd.DataFrame:
        """The spells and their covariates, in the layout "plain", "lifelines" or "mstate".

        The first two have a row for each spell, with times on its own clock; in the plain one, that clock reads 0 at
        `clock_start`. The third has a row for each spell and possible outcome, with times since the origin.
        """
        return LAYOUTS[one_of("layout", layout, LAYOUTS)](self._dataset)

    def plot(self, ax: Any = None) -> Any:
        """Draw a line for each individual while it was watched, dotted between visits, and return the axes."""
        return draw_life_lines(self._dataset, ax)

    def _blocks(self) -> list[Block]:
        dataset = self._dataset
        spells = dataset.spells
        late, vague = int((spells.entry > 0).sum()), int(spells.between_visits.sum())
        later = {"reset": "arrival in the state", "forward": "the same origin", "spell": "their own entry"}[self.clock]
        seen_before = pd.Index(dataset.ids[spells.individual[spells.first]]).duplicated()  # in an earlier cycle
        weights = spells.weight[spells.first][~seen_before]
        blocks: list[Block] = [
            f"{counted(len(self), 'spell')} of {counted(len(weights), 'individual')}, from {dataset.source}."
            + (f" By their weights they stand for {weights.sum():,.10g}." if (weights != 1).any() else "")
            + (f" {late:,} enter late." if late else "")
            + (f" {vague:,} end between visits." if vague else ""),
            "Columns: " + ", ".join(f"{role} = {name!r}" for role, name in dataset.headers.items()) + "."
            if dataset.headers
            else "",
            f"Time is in {self.unit or 'the unit of the data'}, from {dataset.time_zero}"
            + ("." if spells.first.all() else f"; later spells count from {later}."),
            _event_counts(dataset),
        ]
        if len(self.excluded):
            blocks += [f"{counted(len(self.excluded), 'row')} set aside:", reasons_table(self.excluded)]
        return [*blocks, *self.notes]


def dataset_of(obs: object) -> Dataset:
    """Where a public function takes in the user's observations. All code behind it works on the dataset."""
    if not isinstance(obs, Observations):
        raise InputError(f"Expected observations, not a {type(obs).__name__}. Pass it to read_observations first.")
    return obs._dataset


def _event_counts(dataset: Dataset) -> pd.DataFrame:
    spells, rows = dataset.spells, []
    for state, ends in dataset.outcomes.items():
        here = spells.state == state
        totals = np.bincount(spells.outcome[here] + 1, spells.weight[here], len(dataset.labels) + 1)
        rows += [(dataset.labels[state], dataset.labels[end], totals[end + 1]) for end in ends]
        rows += [(dataset.labels[state], "(censored)", totals[0])] if totals[0] else []
    return pd.DataFrame(rows, columns=["state", "outcome", "count"])


def reasons_table(excluded: pd.DataFrame) -> pd.DataFrame:
    groups = excluded.groupby("reason", sort=False)["row"]
    rows = [(reason, len(numbers), listed(numbers, 5)) for reason, numbers in groups]
    return pd.DataFrame(rows, columns=["reason", "count", "rows"])
