"""The arguments of `read_observations`, checked as far as they can be without the sheet."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, as_list, one_of, positive
from workbench.observations.files.cells import Header
from workbench.observations.spells import CLOCKS

Label: TypeAlias = Hashable  # a state or a fate as the user wrote it, such as "dead" or 2
Time: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta  # text may also name a column
# The arguments that were given, by name, as a dataset and its file keep them.
GivenArguments: TypeAlias = Mapping[str, Time | bool | Sequence[Label] | Mapping[Label, Label | Sequence[Header]]]

# The arguments that name one column each. That is the column's role.
ROLES = ("state", "entry", "exit", "duration", "outcome", "event", "last_seen", "weight", "time", "survivors")
COLUMN_OR_CONSTANT = ("origin", "end")


@dataclass(frozen=True)
class ReaderArguments:
    """`read_observations` says what each means. One that was not given is None, or empty."""

    given: GivenArguments
    columns: Mapping[str, Header]  # the user's name for the column of each of the `ROLES` that was given
    clock: str
    clock_was_chosen: bool
    id: Header | Sequence[Header] | None = None
    origin: Time | None = None
    end: Time | None = None
    rounding: str | float | None = None
    inspected: Sequence[Time] = ()
    censored: Sequence[Label] = ()
    final: Sequence[Label] = ()
    fates: Mapping[Label, Label] | None = None
    stages: Mapping[Label, Header] | None = None
    events: Mapping[Label, tuple[Header, Header]] | None = None
    visits: bool | None = None
    strict: bool = False
    unit: str | None = None
    year_starts: str | None = None
    period: float | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    @classmethod
    def checked(cls, passed: Mapping[str, Any]) -> ReaderArguments:
        """From all that the caller passed, but for the source."""
        passed = {**passed, "censored": as_list(passed["censored"]), "final": as_list(passed["final"])}
        if passed["inspected"] is not None:
            passed["inspected"] = _inspections(passed["inspected"])
        given = {name: value for name, value in passed.items() if _says_something(value)}
        for name in (*ROLES, *COLUMN_OR_CONSTANT, "rounding"):
            _require_single(name, given.get(name))
        if not isinstance(given.get("rounding"), str | None):
            given["rounding"] = _rounding_unit(given["rounding"])

        clock_was_chosen = "clock" in given
        given["clock"] = one_of("clock", given.get("clock", "reset"), CLOCKS)
        if "period" in given:
            given["period"] = positive("period", given["period"])
        if not given.get("year_starts"):
            given.pop("year_starts", None)

        columns = {role: given[role] for role in ROLES if role in given}
        others = {name: value for name, value in given.items() if name not in ROLES}
        return cls(given, columns, clock_was_chosen=clock_was_chosen, **others)

    def has_any(self, *names: str) -> bool:
        return any(name in self.given for name in names)

    @property
    def id_columns(self) -> Sequence[Header]:
        return as_list(self.id)

    @property
    def stage_columns(self) -> list[Header]:
        return list((self.stages or {}).values())

    @property
    def event_time_columns(self) -> list[Header]:
        return [time for time, _ in (self.events or {}).values()]

    @property
    def event_status_columns(self) -> list[Header]:
        return [status for _, status in (self.events or {}).values()]


def _says_something(value: object) -> bool:
    if isinstance(value, list):
        return len(value) > 0
    return value is not None


def _rounding_unit(rounding: object) -> float:
    if isinstance(rounding, bool | datetime.timedelta | np.timedelta64):
        raise InputError(
            f"rounding takes a column, or a number in the unit of the times, such as 1 for days, not {rounding!r}."
        )
    return positive("rounding", rounding)


def _inspections(inspected: object) -> list[Time]:
    """As Python's own numbers, dates or text, which a file can keep."""
    times = as_list(inspected)
    is_flat = not isinstance(inspected, Mapping | pd.DataFrame) and all(map(pd.api.types.is_scalar, times))
    if not times or not is_flat or any(isinstance(time, bool | np.bool_) for time in times):
        raise InputError(
            "inspected takes a list of the times or dates on which the study looked, with at least one in it. If each "
            "individual had visits of its own, name last_seen instead."
        )
    return list(pd.Series(times).tolist())


def _require_single(name: str, value: object) -> None:
    if isinstance(value, list | dict | set | np.ndarray | pd.Series):
        raise InputError(
            f"{name} takes one name or value, not a {type(value).__name__}. Put values that differ by row "
            "in a column, and give its name."
        )
