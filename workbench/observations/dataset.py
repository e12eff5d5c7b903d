"""`Dataset`: the spells of a study, with their labels, covariates and time scale. Every estimator reads one."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, unknown, warn
from workbench.common.text import counted, label
from workbench.observations.files.cells import factorized
from workbench.observations.layouts.times import SECONDS
from workbench.observations.spells import CENSORED, Spells

Transition = tuple[str, str]  # a state and an outcome
Pair = tuple[int, int]  # the same, as positions among the labels


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Users hold one inside `Observations`. States and outcomes are positions in `labels`."""

    spells: Spells
    labels: tuple[str, ...]
    ids: Array
    covariates: pd.DataFrame
    clock: str = "reset"
    unit: str | None = None
    excluded: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"row": [], "reason": []}))
    notes: tuple[str, ...] = ()
    source: str = "a simulation"
    checksum: str = ""
    headers: Mapping[str, str] = field(default_factory=dict)
    time_zero: str = "time 0"
    reader_arguments: Mapping[str, Any] = field(default_factory=dict)  # the reader's arguments
    visit_to_visit: bool = False  # each spell runs from one visit to the next
    origins: Array | None = None  # each individual's origin, on a time line that all share
    changing_covariates: tuple[str, ...] = ()  # covariates that change within a spell, which has their first value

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
        return self.labels[pair[0]], self.labels[pair[1]]

    def pair_of(self, transition: Transition) -> Pair:
        return self.labels.index(transition[0]), self.labels.index(transition[1])

    @property
    def period(self) -> float | None:
        """Its length, where the time scale is a recurring year or another cycle."""
        if "period" in self.reader_arguments:
            return float(self.reader_arguments["period"])
        return SECONDS["years"] / SECONDS[str(self.unit)] if self.reader_arguments.get("year_starts") else None

    @cached_property
    def is_panel(self) -> bool:
        """Some stay that can end began at an unknown time between two visits."""
        spells = self.spells
        return bool(
            np.isin(spells.outcome[spells.between_visits], [s for s, ends in self.outcomes.items() if ends]).any()
        )

    @cached_property
    def outcomes(self) -> dict[int, list[int]]:
        """For each state, the outcomes seen from it."""
        spells, width = self.spells, len(self.labels) + 1
        exits: dict[int, list[int]] = {}
        for pair in np.sort(pd.unique(spells.state.astype(np.int64) * width + spells.outcome + 1)).tolist():
            exits.setdefault(pair // width, []).extend([pair % width - 1] if pair % width else [])
        return exits

    @cached_property
    def fingerprint(self) -> str:
        """Tells whether a fit was made from these very spells, in whatever order they were read."""
        spells = self.spells
        names = np.array([*self.labels, None], dtype=object)
        table = pd.DataFrame(
            {
                "state": names[spells.state],
                "outcome": names[spells.outcome],
                "entry": spells.entry,
                "last_seen": spells.last_seen,
                "exit": spells.exit,
                "weight": spells.weight,
            }
        )
        return hashlib.sha256(np.sort(pd.util.hash_pandas_object(table, index=False)).tobytes()).hexdigest()[:16]

    def column(self, name: str) -> pd.Series:
        """A covariate, or the id column, with a value for each spell and the sheet's row numbers as index."""
        names = {str(column).strip().casefold(): column for column in self.covariates}
        found = name if name in self.covariates else names.get(str(name).strip().casefold())
        if found is not None:
            return self.covariates[found].iloc[self.spells.row]
        if name in ("id", self.headers.get("id")):
            return pd.Series(self.ids[self.spells.individual], self.covariates.index[self.spells.row], name=name)
        if roles := [role for role, header in self.headers.items() if header == name]:
            raise InputError(f"Column {name!r} was read as {roles[0]}. To use it here too, copy it under another name.")
        raise unknown("covariate", name, self.covariates.columns)

    def levels(self, name: str) -> tuple[Array, list[Any]]:
        """Each spell's group, as a position in the sorted list of the column's values."""
        column = self.column(name)
        require_filled(column)
        codes, levels = pd.factorize(column, sort=True)
        return codes, list(levels)

    def split_by(self, by: str) -> Iterator[tuple[Any, Dataset]]:
        codes, levels = self.levels(by)
        for doubt in covariate_doubts(self, by):
            warn(doubt)
        for code, level in enumerate(levels):
            yield level, replace(self, spells=self.spells.take(codes == code))

    def with_labels_first(self, first: Iterable[str]) -> Dataset:
        """The same observations, with the labels in `first` at the head of the list."""
        labels = tuple(dict.fromkeys([*first, *self.labels]))
        codes = np.array([*map(labels.index, self.labels), CENSORED])
        spells = self.spells._replace(state=codes[self.spells.state], outcome=codes[self.spells.outcome])
        return replace(self, spells=spells, labels=labels)

    def time_axis(self, state: str | None = None) -> str:
        return time_axis(self.unit, state if self.clock != "forward" and len(self.outcomes) > 1 else None)


def time_axis(unit: str | None, state: str | None = None) -> str:
    return (f"Time in {state}" if state else "Time") + (f" ({unit})" if unit else "")


def require_filled(column: pd.Series) -> None:
    if column.dtype == object:
        factorized(column)  # refuses cells that hold lists
    missing = column.index[column.isna().to_numpy()]
    if len(missing):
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
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(sorted(set(map(label, column.dropna().unique()))), dtype=object)
        if len(alike := levels[levels.str.casefold().duplicated(keep=False)]):
            yield (
                f"In {column.name!r}, {listed(alike)} differ only in case, and were kept apart. Correct them, or make "
                "the column a pandas category if they do differ."
            )


def transition_key(key: Any) -> tuple[str, str]:
    if isinstance(key, str) and key.count("->") == 1:
        key = tuple(key.split("->"))
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"Name a transition as (state, outcome), such as ('alive', 'dead'), not {key!r}.")
    return label(key[0]), label(key[1])
