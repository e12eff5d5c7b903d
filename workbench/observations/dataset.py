"""`Dataset`: the spells of a study, with their labels, covariates and time scale. Every estimator reads one."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown, warn
from workbench.common.text import counted, label
from workbench.observations.arguments import GivenArguments
from workbench.observations.files.cells import factorized
from workbench.observations.recording.rules import Recording
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.units import SECONDS, YEAR

Transition = tuple[str, str]  # a state and an outcome
Pair = tuple[int, int]  # the same, as positions among the labels


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Users hold one inside `Observations`. States and outcomes are positions in `labels`."""

    spells: Spells
    labels: tuple[str, ...]  # the names of the states and outcomes
    ids: Array  # of each individual; on a cycle, of each individual-cycle
    covariates: pd.DataFrame  # a line for each row of the sheet, indexed by the row's number
    clock: str = "reset"  # what later spells count from: one of `CLOCKS`
    unit: str | None = None  # of time, if it is known
    # The number of each row that was set aside, and the reason.
    excluded: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"row": [], "reason": []}))
    notes: tuple[str, ...] = ()  # what the reader assumed, with its warnings
    source: str = "a simulation"  # where the spells came from, such as the name of a file
    checksum: str = ""  # the SHA-256 of that file
    headers: Mapping[str, str] = field(default_factory=dict)  # the column of each role, such as "exit"
    time_zero: str = "time 0"  # what time counts from, in words
    reader_arguments: GivenArguments = field(default_factory=dict)  # empty for a simulation
    visit_to_visit: bool = False  # each spell runs from one visit to the next
    origins: Array | None = None  # each individual's origin, on a time line that all share
    changing_covariates: tuple[str, ...] = ()  # those that change within a spell, which has their first value
    # Where times are dates: 0 on that time line, in seconds since 1970. NaN if it was saved without saying.
    epoch: float | None = None
    in_utc: bool = False  # the dates had time zones. Otherwise they are in the sheet's own local time.
    recording: Recording | None = None  # how event times were rounded or inspected, where the user said so

    def __len__(self) -> int:
        return self.spells.size

    @property
    def states(self) -> list[str]:
        """The states in which someone was watched."""
        return [self.labels[state] for state in self.outcomes]

    @property
    def transitions(self) -> list[Transition]:
        """Each `(state, outcome)` that was seen."""
        return [self.transition_of(pair) for pair in self.pairs]

    @property
    def pairs(self) -> list[Pair]:
        """The same, as positions in `labels`."""
        return [(state, outcome) for state, outcomes in self.outcomes.items() for outcome in outcomes]

    def transition_of(self, pair: Pair) -> Transition:
        state, outcome = pair
        return self.labels[state], self.labels[outcome]

    def pair_of(self, transition: Transition) -> Pair:
        state, outcome = transition
        return self.labels.index(state), self.labels.index(outcome)

    def names_of(self, codes: Array) -> Array:
        """The labels at these positions, with None for `CENSORED`."""
        return np.array([*self.labels, None], dtype=object)[codes]

    @property
    def period(self) -> float | None:
        """Its length, where the time scale is a recurring year or another cycle."""
        if "period" in self.reader_arguments:
            return float(cast(float, self.reader_arguments["period"]))
        if self.reader_arguments.get("year_starts"):
            return YEAR / SECONDS[str(self.unit)]
        return None

    @cached_property
    def is_panel(self) -> bool:
        """Some stay that can end began at an unknown time between two visits."""
        if self.recording is not None:  # the reader has given each such stay a start
            return False
        can_be_left = [state for state, outcomes in self.outcomes.items() if outcomes]
        reached_unseen = self.spells.outcome[self.spells.between_visits]
        return bool(np.isin(reached_unseen, can_be_left).any())

    @cached_property
    def outcomes(self) -> dict[int, list[int]]:
        """For each state, the outcomes seen from it."""
        # Each state and outcome as one number, since the distinct ones are then quick to find.
        width = len(self.labels) + 1
        numbers = self.spells.state.astype(np.int64) * width + (self.spells.outcome - CENSORED)

        outcomes: dict[int, list[int]] = {}
        for number in np.sort(pd.unique(numbers)).tolist():
            state = number // width
            outcome = number % width + CENSORED
            outcomes.setdefault(state, [])
            if outcome != CENSORED:
                outcomes[state].append(outcome)
        return outcomes

    @cached_property
    def fingerprint(self) -> str:
        """Tells whether a fit was made from these very spells, in whatever order they were read."""
        spells = self.spells
        table = pd.DataFrame(
            {
                "state": self.names_of(spells.state),
                "outcome": self.names_of(spells.outcome),
                "entry": spells.entry,
                "last_seen": spells.last_seen,
                "exit": spells.exit,
                "weight": spells.weight,
            }
        )
        hashes = np.sort(pd.util.hash_pandas_object(table, index=False))
        return hashlib.sha256(hashes.tobytes()).hexdigest()[:16]

    def column(self, name: str) -> pd.Series:
        """A covariate, or the id column, with a value for each spell and the sheet's row numbers as index."""
        header = name if name in self.covariates else self._folded_headers.get(str(name).strip().casefold())
        if header is not None:
            cells = self.covariates[header]
            return cells if self._has_a_row_for_each_spell else cells.iloc[self.spells.row]
        if name in ("id", self.headers.get("id")):
            return pd.Series(self.ids[self.spells.individual], self.covariates.index[self.spells.row], name=name)

        for role, header in self.headers.items():
            if header == name:
                raise InputError(f"Column {name!r} was read as {role}. To use it here too, copy it under another name.")
        raise unknown("covariate", name, self.covariates.columns)

    @cached_property
    def _folded_headers(self) -> dict[str, Hashable]:
        return {str(header).strip().casefold(): header for header in self.covariates}

    @cached_property
    def _has_a_row_for_each_spell(self) -> bool:
        return np.array_equal(self.spells.row, np.arange(len(self.covariates)))

    @cached_property
    def spell_of_row(self) -> Array:
        """For each row of the covariate table, one of its spells, by which to read a `column` by rows."""
        spells = np.zeros(len(self.covariates), int)
        spells[self.spells.row] = np.arange(len(self))
        return spells

    def zeros_on_time_line(self, spells: Spells) -> Array:
        """When each spell's clock reads 0, on the line that all individuals share.

        A replicate numbers its individuals on past the last, so that the remainder is the one that each copies.
        """
        if self.origins is None:
            return spells.zero
        return self.origins[spells.individual % len(self.origins)] + spells.zero

    def levels(self, name: str) -> tuple[Array, list[Hashable]]:
        """Each spell's group, as a position in the sorted list of the column's values; and that list."""
        column = self.column(name)
        require_filled(column)
        codes, levels = pd.factorize(column, sort=True)
        return codes, list(levels)

    def split_by(self, by: str) -> Iterator[tuple[Hashable, Dataset]]:
        """Each value of a column, with the spells that have it."""
        codes, levels = self.levels(by)
        for doubt in covariate_doubts(self, by):
            warn(doubt)
        for code, level in enumerate(levels):
            yield level, replace(self, spells=self.spells.take(codes == code))

    def with_labels_first(self, first: Iterable[str]) -> Dataset:
        """The same observations, with the labels in `first` at the head of the list."""
        labels = tuple(dict.fromkeys([*first, *self.labels]))
        new_codes = np.array([labels.index(name) for name in self.labels], dtype=int)
        return replace(self, spells=self.spells.recoded(new_codes), labels=labels)

    def time_axis(self, state: str | None = None) -> str:
        """The title of a figure's time axis. It names the state only where each has a clock of its own."""
        has_own_clock = self.clock != "forward" and len(self.outcomes) > 1
        title = f"Time in {state}" if state and has_own_clock else "Time"
        return f"{title} ({self.unit})" if self.unit else title


def require_filled(column: pd.Series) -> None:
    if column.dtype == object:
        factorized(column)  # refuses cells that hold lists
    is_missing = pd.isna(column.array)
    if is_missing.any():
        missing = column.index[is_missing]
        raise InputError(
            f"Column {column.name!r} is missing for {counted(len(missing), 'spell')} (rows {listed(missing, 5)}). "
            "Fill those cells, leave those rows out, or do without the column."
        )


def covariate_doubts(dataset: Dataset, name: str) -> Iterator[str]:
    """These are told only when the column is used."""
    column = dataset.column(name)
    yield from _spelling_doubts(column)
    if str(column.name) in dataset.changing_covariates:
        yield (
            f"{column.name!r} changes between sightings, but each stay has its first value throughout, so its "
            "effect may look too small. To follow it, write a row for each span between sightings, with entry "
            "and exit."
        )


def _spelling_doubts(column: pd.Series) -> Iterator[str]:
    """Unlike fates, groups are not merged by case, since genotypes differ in just that."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    levels = pd.Series(sorted({label(value) for value in column.dropna().unique()}), dtype=object)
    alike = levels[levels.str.casefold().duplicated(keep=False)]
    if len(alike):
        yield (
            f"In {column.name!r}, {listed(alike)} differ only in case, and were kept apart. Correct them, or make "
            "the column a pandas category if they do differ."
        )


def transition_key(key: object) -> Transition:
    """From the user's `(state, outcome)` or "state -> outcome"."""
    if isinstance(key, str) and key.count("->") == 1:
        key = tuple(key.split("->"))
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"Name a transition as (state, outcome), such as ('alive', 'dead'), not {key!r}.")
    state, outcome = key
    return label(state), label(outcome)
