"""`Observations`: what a field sheet and a simulated run both become, as the user sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed, one_of
from workbench.common.text import Block, Readable, counted
from workbench.observations.dataset import Dataset, Transition
from workbench.observations.exports import LAYOUTS
from workbench.observations.plots import draw_life_lines
from workbench.observations.recording.rules import Rounded
from workbench.observations.spells import CENSORED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LATER_SPELLS_COUNT_FROM = {"reset": "arrival in the state", "forward": "the same origin", "spell": "their own entry"}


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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a line for each individual while it was watched, dotted between visits, and return the axes."""
        return draw_life_lines(self._dataset, ax)

    def _blocks(self) -> list[Block]:
        dataset = self._dataset
        blocks: list[Block] = [
            _describe_size(dataset),
            _describe_columns(dataset),
            _describe_time(dataset),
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


def _describe_size(dataset: Dataset) -> str:
    spells = dataset.spells
    seen_in_earlier_cycle = pd.Index(dataset.ids[spells.individual[spells.first]]).duplicated()
    weights = spells.weight[spells.first][~seen_in_earlier_cycle]
    left_truncated = int((spells.entry > 0).sum())
    interval_censored = int(spells.between_visits.sum())

    sentences = [f"{counted(spells.size, 'spell')} of {counted(len(weights), 'individual')}, from {dataset.source}."]
    if (weights != 1).any():
        sentences.append(f"By their weights they stand for {weights.sum():,.10g}.")
    if left_truncated:
        sentences.append(f"{left_truncated:,} enter late.")
    if interval_censored and isinstance(dataset.recording, Rounded):
        sentences.append(f"{interval_censored:,} end within an interval.")
    elif interval_censored:
        sentences.append(f"{interval_censored:,} end between visits.")
    return " ".join(sentences)


def _describe_columns(dataset: Dataset) -> str:
    if not dataset.headers:
        return ""
    roles = ", ".join(f"{role} = {header!r}" for role, header in dataset.headers.items())
    return f"Columns: {roles}."


def _describe_time(dataset: Dataset) -> str:
    time = f"Time is in {dataset.unit or 'the unit of the data'}, from {dataset.time_zero}"
    if dataset.spells.first.all():
        return f"{time}."
    return f"{time}; later spells count from {LATER_SPELLS_COUNT_FROM[dataset.clock]}."


def _event_counts(dataset: Dataset) -> pd.DataFrame:
    lines = []
    for state, outcomes in dataset.outcomes.items():
        spells = dataset.spells.in_state(state)
        censored, *events = np.bincount(spells.outcome - CENSORED, spells.weight, minlength=len(dataset.labels) + 1)
        for outcome in outcomes:
            lines.append((dataset.labels[state], dataset.labels[outcome], events[outcome]))
        if censored:
            lines.append((dataset.labels[state], "(censored)", censored))
    return pd.DataFrame(lines, columns=["state", "outcome", "count"])


def reasons_table(excluded: pd.DataFrame) -> pd.DataFrame:
    """For each reason, how many rows were set aside, and the first few of them."""
    by_reason = excluded.groupby("reason", sort=False)["row"]
    lines = [(reason, len(numbers), listed(numbers, 5)) for reason, numbers in by_reason]
    return pd.DataFrame(lines, columns=["reason", "count", "rows"])
