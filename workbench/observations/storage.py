"""Observations and tables as parts of a document."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.documents import Heading
from workbench.common.errors import InputError, one_of
from workbench.common.sections import Section
from workbench.common.text import jsonable
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, CLOCKS, Spells

CODES = ("individual", "state", "outcome", "row")


def encode_column(values: Any) -> dict[str, Any]:
    """A missing value is `nan`. Objects that TOML cannot hold become text."""
    cells = pd.Series(values)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = encode_column(cells.cat.categories)
        return {
            "type": "category",
            "levels": levels,
            "ordered": bool(cells.cat.ordered),
            "values": cells.cat.codes.to_numpy(np.int64),
        }
    kind = {"f": "float", "i": "integer", "u": "integer", "b": "boolean", "M": "datetime"}.get(
        cells.dtype.kind, "object"
    )
    if kind in ("float", "integer", "boolean"):
        exact = kind != "float" and not cells.isna().any()
        return {
            "type": kind if exact else "float",
            "values": cells.to_numpy(np.int64) if exact else cells.to_numpy(float, na_value=np.nan),
        }
    items = [
        np.nan if missing else cell if type(cell) in (str, int, float, bool) else str(cell)
        for cell, missing in zip(cells.tolist(), cells.isna())
    ]
    return {"type": kind, "values": np.array(items, dtype=object)}


def decode_column(section: Section) -> Any:
    with section:
        kinds = {
            "float": float,
            "integer": np.int64,
            "boolean": bool,
            "category": np.int64,
            "object": object,
            "datetime": object,
        }
        kind = one_of("type", section.take("type"), kinds)
        values = np.array(section.take("values", kind=list | np.ndarray), dtype=kinds[kind])
        if values.ndim != 1:
            raise InputError("values must be a flat list.")
        if kind == "category":
            return pd.Categorical.from_codes(
                values, decode_column(section.inner("levels")), section.take("ordered", kind=bool)
            )
        if kind == "datetime":
            return pd.to_datetime(
                values, format="ISO8601", utc=any("+" in str(v) or "-" in str(v)[10:] for v in values)
            )
        if kind == "object":
            values[pd.isna(values)] = None
        return values


def encode_table(table: pd.DataFrame) -> Heading:
    return Heading({str(name): encode_column(cells) for name, cells in table.items()})


def decode_table(section: Section) -> pd.DataFrame:
    with section:
        return pd.DataFrame({name: decode_column(section.inner(name)) for name in section.rest()})


def encode_observations(dataset: Dataset) -> Heading:
    return Heading(
        source=dataset.source,
        checksum=dataset.checksum,
        read_with=json.dumps(jsonable(dataset.reader_arguments)),
        columns={str(role): str(name) for role, name in dataset.headers.items()},
        clock=dataset.clock,
        unit=dataset.unit,
        time_zero=dataset.time_zero,
        visits=dataset.visit_to_visit,
        notes=list(dataset.notes),
        labels=list(dataset.labels),
        ids=encode_column(dataset.ids),
        origins=dataset.origins,
        unread_changes=list(dataset.changing_covariates) or None,
        rows=encode_column(dataset.covariates.index.to_flat_index()),
        spells=Heading(
            {
                name: column.astype(np.int64 if name in CODES else float)
                for name, column in dataset.spells._asdict().items()
            }
        ),
        covariates=encode_table(dataset.covariates),
        excluded=encode_table(dataset.excluded),
    )


def decode_observations(section: Section) -> Dataset:
    with section:
        with section.inner("spells") as columns:
            spells = Spells(
                *(np.array(columns.take(name), np.int64 if name in CODES else float) for name in Spells._fields)
            )
        labels = tuple(map(str, section.take("labels", kind=list)))
        rows = pd.Index(decode_column(section.inner("rows")))
        ids, covariates = np.asarray(decode_column(section.inner("ids"))), decode_table(section.inner("covariates", {}))
        origins = section.take("origins", None)
        _require_sound(spells, {"individual": len(ids), "state": len(labels), "outcome": len(labels), "row": len(rows)})
        return Dataset(
            spells,
            labels,
            ids,
            covariates.set_axis(rows) if covariates.shape[1] else pd.DataFrame(index=rows),
            clock=one_of("clock", section.take("clock"), CLOCKS),
            unit=section.take("unit", None, str),
            excluded=decode_table(section.inner("excluded"))[["row", "reason"]],
            notes=tuple(map(str, section.take("notes", kind=list))),
            source=section.take("source", kind=str),
            checksum=section.take("checksum", kind=str),
            headers=section.take("columns", kind=dict),
            time_zero=section.take("time_zero", kind=str),
            reader_arguments=dict(json.loads(section.take("read_with"))),
            visit_to_visit=section.take("visits", kind=bool),
            origins=None if origins is None else np.array(origins, float).reshape(len(ids)),
            changing_covariates=tuple(map(str, section.take("unread_changes", [], list))),
        )


def _require_sound(spells: Spells, sizes: dict[str, int]) -> None:
    if {column.shape for column in spells} != {(spells.size,)} or not spells.size:
        raise InputError("The columns of the spells must be lists of one length.")
    known = all(
        CENSORED * (name == "outcome") <= getattr(spells, name).min() and getattr(spells, name).max() < size
        for name, size in sizes.items()
    )
    ordered = (
        (spells.entry >= 0)
        & (spells.entry <= spells.last_seen)
        & (spells.last_seen <= spells.exit)
        & (spells.weight > 0)
    )
    together = spells.first.sum() == len(np.unique(spells.individual))
    if not (known and together and ordered.all() and np.isfinite(spells.exit + spells.zero + spells.weight).all()):
        raise InputError("The spells contradict themselves, so the file has been changed or damaged.")
