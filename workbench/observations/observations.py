"""`Observations`: what a field sheet and a simulated run both become."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, one_of, unknown, warn
from workbench.common.text import Block, Readable, counted, label
from workbench.observations.exports import LAYOUTS
from workbench.observations.files.cells import factorized
from workbench.observations.layouts.times import SECONDS
from workbench.observations.plots import draw_life_lines
from workbench.observations.spells import CENSORED, Spells


@dataclass(frozen=True, eq=False, repr=False)
class Observations(Readable):
    """Validated spells: stays of one individual in one state. Get them from `read_observations` or from a run.

    `len(obs)` counts spells. `excluded` lists the rows set aside, with the reason; `notes` says what was assumed.
    """

    _spells: Spells
    _labels: tuple[str, ...]
    _ids: Array
    _covariates: pd.DataFrame
    clock: str = "reset"
    unit: str | None = None
    excluded: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"row": [], "reason": []}))
    notes: tuple[str, ...] = ()
    _source: str = "a simulation"
    _checksum: str = ""
    _columns: Mapping[str, str] = field(default_factory=dict)
    _scale: str = "time 0"
    _options: Mapping[str, Any] = field(default_factory=dict)  # the reader's arguments
    _visits: bool = False  # each spell runs from one visit to the next
    _calendar: Array | None = None  # each individual's origin, on a time line that all share
    _unread_changes: tuple[str, ...] = ()  # covariates that change within a spell, which has their first value

    def __len__(self) -> int:
        return self._spells.size

    @property
    def states(self) -> list[str]:
        """The states in which someone was watched."""
        return [self._labels[state] for state in self._exits]

    @property
    def transitions(self) -> list[tuple[str, str]]:
        """Each `(state, outcome)` that was seen."""
        return [(self._labels[state], self._labels[end]) for state, ends in self._exits.items() for end in ends]

    def to_frame(self, layout: str = "plain") -> pd.DataFrame:
        """The spells and their covariates, in the layout "plain", "lifelines" or "mstate".

        The first two have a row for each spell, with times on its own clock; in the plain one, that clock reads 0 at
        `clock_start`. The third has a row for each spell and possible outcome, with times since the origin.
        """
        return LAYOUTS[one_of("layout", layout, LAYOUTS)](self)

    def plot(self, ax: Any = None) -> Any:
        """Draw a line for each individual while it was watched, dotted between visits, and return the axes."""
        return draw_life_lines(self, ax)

    @property
    def _year(self) -> float | None:
        """Its length, where the time scale is a recurring year or another cycle."""
        if "period" in self._options:
            return float(self._options["period"])
        return SECONDS["years"] / SECONDS[str(self.unit)] if self._options.get("year_starts") else None

    @cached_property
    def _arrivals_unseen(self) -> bool:
        """Some stay that can end began at an unknown time between two visits."""
        spells = self._spells
        return bool(
            np.isin(spells.outcome[spells.between_visits], [s for s, ends in self._exits.items() if ends]).any()
        )

    @cached_property
    def _exits(self) -> dict[int, list[int]]:
        """For each state, the outcomes seen from it."""
        spells, width = self._spells, len(self._labels) + 1
        exits: dict[int, list[int]] = {}
        for pair in np.sort(pd.unique(spells.state.astype(np.int64) * width + spells.outcome + 1)).tolist():
            exits.setdefault(pair // width, []).extend([pair % width - 1] if pair % width else [])
        return exits

    @cached_property
    def _fingerprint(self) -> str:
        """Tells whether a fit was made from these very spells, in whatever order they were read."""
        table = self.to_frame()[["state", "outcome", "entry", "last_seen", "exit", "weight"]]
        return hashlib.sha256(np.sort(pd.util.hash_pandas_object(table, index=False)).tobytes()).hexdigest()[:16]

    def _column(self, name: str) -> pd.Series:
        """A covariate, or the id column, with a value for each spell and the sheet's row numbers as index."""
        names = {str(column).strip().casefold(): column for column in self._covariates}
        found = name if name in self._covariates else names.get(str(name).strip().casefold())
        if found is not None:
            return self._covariates[found].iloc[self._spells.row]
        if name in ("id", self._columns.get("id")):
            return pd.Series(self._ids[self._spells.individual], self._covariates.index[self._spells.row], name=name)
        if roles := [role for role, header in self._columns.items() if header == name]:
            raise InputError(f"Column {name!r} was read as {roles[0]}. To use it here too, copy it under another name.")
        raise unknown("covariate", name, self._covariates.columns)

    def _levels(self, name: str) -> tuple[Array, list[Any]]:
        """Each spell's group, as a position in the sorted list of the column's values."""
        column = self._column(name)
        require_filled(column)
        codes, levels = pd.factorize(column, sort=True)
        return codes, list(levels)

    def _groups(self, by: str) -> Iterator[tuple[Any, Observations]]:
        codes, levels = self._levels(by)
        for doubt in covariate_doubts(self, by):
            warn(doubt)
        for code, level in enumerate(levels):
            yield level, replace(self, _spells=self._spells.take(codes == code))

    def _relabelled(self, first: Iterable[str]) -> Observations:
        """The same observations, with the labels in `first` at the head of the list."""
        labels = tuple(dict.fromkeys([*first, *self._labels]))
        codes = np.array([*map(labels.index, self._labels), CENSORED])
        spells = self._spells._replace(state=codes[self._spells.state], outcome=codes[self._spells.outcome])
        return replace(self, _spells=spells, _labels=labels)

    def _axis(self, state: str | None = None) -> str:
        return time_axis(self.unit, state if self.clock != "forward" and len(self._exits) > 1 else None)

    def _event_counts(self) -> pd.DataFrame:
        spells, rows = self._spells, []
        for state, ends in self._exits.items():
            here = spells.state == state
            totals = np.bincount(spells.outcome[here] + 1, spells.weight[here], len(self._labels) + 1)
            rows += [(self._labels[state], self._labels[end], totals[end + 1]) for end in ends]
            rows += [(self._labels[state], "(censored)", totals[0])] if totals[0] else []
        return pd.DataFrame(rows, columns=["state", "outcome", "count"])

    def _blocks(self) -> list[Block]:
        spells = self._spells
        late, vague = int((spells.entry > 0).sum()), int(spells.between_visits.sum())
        later = {"reset": "arrival in the state", "forward": "the same origin", "spell": "their own entry"}[self.clock]
        seen_before = pd.Index(self._ids[spells.individual[spells.first]]).duplicated()  # in an earlier cycle
        weights = spells.weight[spells.first][~seen_before]
        blocks: list[Block] = [
            f"{counted(len(self), 'spell')} of {counted(len(weights), 'individual')}, from {self._source}."
            + (f" By their weights they stand for {weights.sum():,.10g}." if (weights != 1).any() else "")
            + (f" {late:,} enter late." if late else "")
            + (f" {vague:,} end between visits." if vague else ""),
            "Columns: " + ", ".join(f"{role} = {name!r}" for role, name in self._columns.items()) + "."
            if self._columns
            else "",
            f"Time is in {self.unit or 'the unit of the data'}, from {self._scale}"
            + ("." if spells.first.all() else f"; later spells count from {later}."),
            self._event_counts(),
        ]
        if len(self.excluded):
            blocks += [f"{counted(len(self.excluded), 'row')} set aside:", reasons_table(self.excluded)]
        return [*blocks, *self.notes]


def time_axis(unit: str | None, state: str | None = None) -> str:
    return (f"Time in {state}" if state else "Time") + (f" ({unit})" if unit else "")


def reasons_table(excluded: pd.DataFrame) -> pd.DataFrame:
    groups = excluded.groupby("reason", sort=False)["row"]
    rows = [(reason, len(numbers), listed(numbers, 5)) for reason, numbers in groups]
    return pd.DataFrame(rows, columns=["reason", "count", "rows"])


def require_observations(value: Any) -> Observations:
    if not isinstance(value, Observations):
        raise InputError(f"Expected observations, not a {type(value).__name__}. Pass it to read_observations first.")
    return value


def require_filled(column: pd.Series) -> None:
    if column.dtype == object:
        factorized(column)  # refuses cells that hold lists
    missing = column.index[column.isna().to_numpy()]
    if len(missing):
        raise InputError(
            f"Column {column.name!r} is missing for {counted(len(missing), 'spell')} (rows {listed(missing, 5)}). "
            "Fill those cells, leave those rows out, or do without the column."
        )


def covariate_doubts(obs: Observations, name: str) -> Iterator[str]:
    """These are told only when the column is used."""
    column = obs._column(name)
    yield from _spelling_doubts(column)
    if str(column.name) in obs._unread_changes:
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
