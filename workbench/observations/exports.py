"""Observations in the layouts that other packages take."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.observations.dataset import Dataset
from workbench.observations.recording.recorded import require_order
from workbench.observations.spells import CENSORED, Spells
from workbench.observations.time_scales import dated_when_found


def plain(dataset: Dataset) -> pd.DataFrame:
    spells = dataset.spells
    columns = {
        "state": dataset.names_of(spells.state),
        "entry": spells.entry,
        "last_seen": spells.last_seen,
        "exit": spells.exit,
        "outcome": dataset.names_of(spells.outcome),
        "weight": spells.weight,
        "clock_start": spells.zero,
    }
    return _with_ids_and_covariates(dataset, spells, columns)


def for_lifelines(dataset: Dataset) -> pd.DataFrame:
    spells = dataset.spells
    if spells.between_visits.any():  # a duration would pass the time of finding off as that of the event
        ending = {"lower_bound": spells.last_seen, "upper_bound": np.where(spells.ended, spells.exit, np.inf)}
    else:
        ending = {"duration": spells.exit, "event": spells.ended.astype(int)}

    causes = np.unique(np.append(spells.outcome, CENSORED))  # lifelines numbers them from 1, with 0 for censored
    columns = {
        "state": dataset.names_of(spells.state),
        "entry": spells.entry,
        **ending,
        "cause": np.searchsorted(causes, spells.outcome),
        "outcome": dataset.names_of(spells.outcome),
        "weight": spells.weight,
    }
    return _with_ids_and_covariates(dataset, spells, columns)


def for_mstate(dataset: Dataset) -> pd.DataFrame:
    """A row for each spell and each way out of its state. States and transitions are numbered from 1, as in R."""
    if dataset.recording is not None:
        require_order(dataset, "The mstate layout", instead="Use the plain layout.")
        dataset = replace(dataset, spells=dated_when_found(dataset), recording=None)
    if dataset.spells.between_visits.any():
        raise InputError("mstate has no layout for events that lie between visits. Use the plain layout.")

    transitions = pd.DataFrame(dataset.pairs, columns=["state", "to"], dtype=int)
    transitions["trans"] = np.arange(len(transitions)) + 1
    at_risk = pd.DataFrame({"spell": np.arange(len(dataset)), "state": dataset.spells.state})
    ways_out = at_risk.merge(transitions).sort_values(["spell", "trans"])

    spells = dataset.spells.take(ways_out["spell"].to_numpy())
    target = ways_out["to"].to_numpy()
    columns = {
        "from": spells.state + 1,
        "to": target + 1,
        "trans": ways_out["trans"].to_numpy(),
        "Tstart": spells.zero + spells.entry,
        "Tstop": spells.zero + spells.exit,
        "time": spells.exit - spells.entry,
        "status": (spells.outcome == target).astype(int),
        "from_name": dataset.names_of(spells.state),
        "to_name": dataset.names_of(target),
        "weight": spells.weight,
    }
    return _with_ids_and_covariates(dataset, spells, columns)


def _with_ids_and_covariates(dataset: Dataset, spells: Spells, columns: Mapping[str, Array]) -> pd.DataFrame:
    table = pd.DataFrame({"id": dataset.ids[spells.individual], **columns})
    covariates = dataset.covariates.iloc[spells.row].reset_index(drop=True)
    clashing = {name: f"{name}_covariate" for name in table}
    return table.join(covariates.rename(columns=clashing))


LAYOUTS = {"plain": plain, "lifelines": for_lifelines, "mstate": for_mstate}
