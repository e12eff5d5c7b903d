"""The event table of any simulator, as observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, finite, listed, whole
from workbench.common.text import label
from workbench.observations.observations import Observations
from workbench.observations.reader import read_observations

HEADERS = {
    "time": ("time", "t"),
    "token": ("token", "id", "individual"),
    "source": ("source", "from"),
    "target": ("target", "to"),
}
REMOVED = "removed"


def from_events(
    events: pd.DataFrame, states: set[str], until: float | None, start: Mapping[Any, int] | None
) -> Observations:
    """`states` are those that can be left. Every token is taken to start its first stay at time 0."""
    headers = {str(name).strip().casefold(): name for name in events}
    found = {role: next((headers[name] for name in names if name in headers), None) for role, names in HEADERS.items()}
    if None in found.values():
        raise InputError(
            f"An event table needs the columns {listed(HEADERS)}, and this has {listed(events.columns)}. For a table "
            "of spells, use read_observations first."
        )
    table = pd.DataFrame({role: events[name].to_numpy(object) for role, name in found.items()})
    table = table.assign(time=pd.to_numeric(table.time, errors="coerce"), token=pd.factorize(table.token)[0])
    if table.time.isna().any() or table.source.isna().any() or (table.token < 0).any():
        raise InputError(
            "Every event needs a time, a token and a source. Give births and the like as spells, through "
            "read_observations."
        )
    table = table.assign(source=table.source.map(label), target=table.target.fillna(REMOVED).map(label)).sort_values(
        "time", kind="stable"
    )
    last = table.drop_duplicates("token", keep="last")
    unfinished = last[last.target.isin(states)]
    if (until is None and len(unfinished)) or (until is not None and start is None):
        raise InputError(
            "The run was cut short, so those who had not moved count too. Give until, and start as {state: number of "
            "tokens}."
        )
    end = table.time.max() if until is None else finite("until", until, table.time.max())
    rows = [
        table.assign(n=1),
        unfinished.assign(time=end, source=unfinished.target, target=None, n=1)[unfinished.time < end],
    ]
    moved = table.drop_duplicates("token").source.value_counts()
    for index, (state, count) in enumerate((start or {}).items()):
        idle = whole(f"The number that start in {state!r}", count, int(moved.get(label(state), 0))) - moved.get(
            label(state), 0
        )
        rows.append(
            pd.DataFrame(
                {"time": [end], "token": -1 - index, "source": label(state), "target": np.array([None]), "n": idle}
            )
        )
    columns = {"id": "token", "state": "source", "exit": "time", "outcome": "target", "weight": "n"}
    return read_observations(pd.concat([part for part in rows if len(part)], ignore_index=True), **columns, strict=True)  # type: ignore[arg-type]
