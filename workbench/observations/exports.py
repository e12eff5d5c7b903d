"""Observations in the layouts that other packages take."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError
from workbench.observations.spells import CENSORED

if TYPE_CHECKING:
    from workbench.observations.dataset import Dataset


def plain(dataset: Dataset) -> pd.DataFrame:
    spells, names = dataset.spells, np.array([*dataset.labels, None], dtype=object)
    columns = {"state": names[spells.state], "entry": spells.entry, "last_seen": spells.last_seen, "exit": spells.exit}
    columns |= {"outcome": names[spells.outcome], "weight": spells.weight, "clock_start": spells.zero}
    return _framed(dataset, columns, slice(None))


def for_lifelines(dataset: Dataset) -> pd.DataFrame:
    spells, table = dataset.spells, plain(dataset)
    columns = {"state": table.state.to_numpy(), "entry": spells.entry}
    if spells.between_visits.any():  # a duration would pass the time of finding off as that of the event
        columns |= {"lower_bound": spells.last_seen, "upper_bound": np.where(spells.ended, spells.exit, np.inf)}
    else:
        columns |= {"duration": spells.exit, "event": spells.ended.astype(int)}
    cause = np.searchsorted(np.unique(np.append(spells.outcome, CENSORED)), spells.outcome)
    return _framed(
        dataset, columns | {"cause": cause, "outcome": table.outcome.to_numpy(), "weight": spells.weight}, slice(None)
    )


def for_mstate(dataset: Dataset) -> pd.DataFrame:
    if dataset.spells.between_visits.any():
        raise InputError("mstate has no layout for events that lie between visits. Use the plain layout.")
    pairs = [(state, end) for state, ends in dataset.outcomes.items() for end in ends]
    moves = pd.DataFrame(pairs, columns=["state", "to"], dtype=int).assign(trans=np.arange(len(pairs)) + 1)
    rows = pd.DataFrame({"state": dataset.spells.state}).reset_index().merge(moves).sort_values(["index", "trans"])
    which, target, names = rows["index"].to_numpy(), rows.to.to_numpy(), np.array(dataset.labels, dtype=object)
    spells = dataset.spells.take(which)
    columns = {"from": spells.state + 1, "to": target + 1, "trans": rows.trans.to_numpy()}
    columns |= {"Tstart": spells.zero + spells.entry, "Tstop": spells.zero + spells.exit}
    columns |= {"time": spells.exit - spells.entry, "status": (spells.outcome == target).astype(int)}
    return _framed(
        dataset, columns | {"from_name": names[spells.state], "to_name": names[target], "weight": spells.weight}, which
    )


def _framed(dataset: Dataset, columns: dict[str, Any], which: Any) -> pd.DataFrame:
    table = pd.DataFrame({"id": dataset.ids[dataset.spells.individual[which]], **columns})
    others = dataset.covariates.iloc[dataset.spells.row[which]].reset_index(drop=True)
    return table.join(others.rename(columns={name: f"{name}_covariate" for name in table}))


LAYOUTS = {"plain": plain, "lifelines": for_lifelines, "mstate": for_mstate}
