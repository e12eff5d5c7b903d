"""Observations and tables as parts of a document."""

import json

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.documents import Heading
from workbench.common.errors import InputError, one_of
from workbench.common.sections import Section
from workbench.common.text import jsonable
from workbench.observations.dataset import Dataset
from workbench.observations.files.date_columns import iso_has_zone
from workbench.observations.recording.rules import Inspected, Recording, Rounded
from workbench.observations.spells import CENSORED, CLOCKS, Spells
from workbench.observations.units import SECONDS

INTEGER_COLUMNS = ("individual", "state", "outcome", "row")  # of `Spells`
# Each type of saved column, and the type of the array that its values are read into.
COLUMN_TYPES = {
    "float": float,
    "integer": np.int64,
    "boolean": bool,
    "category": np.int64,
    "object": object,
    "datetime": object,
}


def encode_observations(dataset: Dataset) -> Heading:
    spells = {name: column.astype(_type_of_spells(name)) for name, column in dataset.spells._asdict().items()}
    return Heading(
        source=dataset.source,
        checksum=dataset.checksum,
        read_with=json.dumps(jsonable(dataset.reader_arguments)),
        columns={str(role): str(header) for role, header in dataset.headers.items()},
        clock=dataset.clock,
        unit=dataset.unit,
        time_zero=dataset.time_zero,
        visits=dataset.visit_to_visit,
        notes=list(dataset.notes),
        labels=list(dataset.labels),
        ids=_encode_column(dataset.ids),
        origins=dataset.origins,
        epoch=False if dataset.epoch is None else dataset.epoch,
        in_utc=dataset.in_utc or None,
        unread_changes=list(dataset.changing_covariates) or None,
        rows=_encode_column(dataset.covariates.index.to_flat_index()),
        spells=Heading(spells),
        recording=_encode_recording(dataset.recording),
        covariates=encode_table(dataset.covariates),
        excluded=encode_table(dataset.excluded),
    )


def decode_observations(section: Section) -> Dataset:
    with section:
        with section.inner("spells") as columns:
            spells = Spells(*(np.array(columns.take(name), _type_of_spells(name)) for name in Spells._fields))
        labels = tuple(map(str, section.take("labels", kind=list)))
        row_numbers = pd.Index(_decode_column(section.inner("rows")))
        ids = np.asarray(_decode_column(section.inner("ids")))
        covariates = decode_table(section.inner("covariates", {}))
        origins = section.take("origins", None)
        _require_sound(spells, individuals=len(ids), labels=len(labels), rows=len(row_numbers))

        return Dataset(
            spells,
            labels,
            ids,
            covariates.set_axis(row_numbers) if covariates.shape[1] else pd.DataFrame(index=row_numbers),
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
            epoch=_decode_epoch(section),
            in_utc=section.take("in_utc", False, bool),
            recording=_decode_recording(section, len(row_numbers)),
        )


def _decode_epoch(section: Section) -> float | None:
    """It is false for numbers. Format 1 does not have it, and there any times with a unit may have been dates."""
    unsaid = np.nan if section.take("unit", None) in SECONDS else False
    epoch = section.take("epoch", unsaid, float | int)
    return None if epoch is False else float(epoch)


def _encode_recording(recording: Recording | None) -> Heading | None:
    if recording is None:
        return None
    own = recording.has_own_interval.astype(np.int64)
    if isinstance(recording, Inspected):
        return Heading(has_own_interval=own, inspected=recording.times)
    return Heading(
        has_own_interval=own, rounding=recording.units, steps_from=recording.steps_from, of_lengths=recording.of_lengths
    )


def _decode_recording(observations: Section, rows: int) -> Recording | None:
    if "recording" not in observations:
        return None
    with observations.inner("recording") as section:
        own = np.array(section.take("has_own_interval"), bool).reshape(rows)
        if "inspected" in section:
            times = np.array(section.take("inspected"), float).ravel()
            if not (len(times) and np.isfinite(times).all() and (np.diff(times) > 0).all()):
                raise InputError("inspected must be a list of times in order.")
            return Inspected(own, times)

        units = np.array(section.take("rounding"), float).reshape(rows)
        steps_from = np.array(section.take("steps_from"), float).reshape(rows)
        if (units < 0).any() or np.isinf(units).any() or not np.isfinite(steps_from).all():
            raise InputError("rounding must hold numbers from 0 up, and steps_from must hold times.")
        return Rounded(own, units, steps_from, section.take("of_lengths", kind=bool))


def _type_of_spells(column: str) -> type:
    return np.int64 if column in INTEGER_COLUMNS else float


def _require_sound(spells: Spells, individuals: int, labels: int, rows: int) -> None:
    """The numbers are the lengths of the lists that the spells point into."""
    if {column.shape for column in spells} != {(spells.size,)} or not spells.size:
        raise InputError("The columns of the spells must be lists of one length.")

    positions_exist = (
        _within(spells.individual, 0, individuals)
        and _within(spells.state, 0, labels)
        and _within(spells.outcome, CENSORED, labels)
        and _within(spells.row, 0, rows)
    )
    times_in_order = (spells.entry >= 0) & (spells.entry <= spells.last_seen) & (spells.last_seen <= spells.exit)
    numbers_usable = np.isfinite(spells.exit + spells.zero + spells.weight) & (spells.weight > 0)
    individuals_together = spells.first.sum() == len(np.unique(spells.individual))
    if not (positions_exist and times_in_order.all() and numbers_usable.all() and individuals_together):
        raise InputError("The spells contradict themselves, so the file has been changed or damaged.")


def _within(positions: Array, start: int, stop: int) -> bool:
    return bool(start <= positions.min() and positions.max() < stop)


def encode_table(table: pd.DataFrame) -> Heading:
    return Heading({str(name): _encode_column(cells) for name, cells in table.items()})


def decode_table(section: Section) -> pd.DataFrame:
    with section:
        return pd.DataFrame({name: _decode_column(section.inner(name)) for name in section.rest()})


def _encode_column(values: Array | pd.Series | pd.Index) -> dict[str, object]:
    """A missing value is `nan`, so whole numbers and flags with one are saved as floats."""
    cells = pd.Series(values)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return {
            "type": "category",
            "levels": _encode_column(cells.cat.categories),
            "ordered": bool(cells.cat.ordered),
            "values": cells.cat.codes.to_numpy(np.int64),
        }

    kind = cells.dtype.kind
    if kind in "iub" and not cells.isna().any():
        return {"type": "boolean" if kind == "b" else "integer", "values": cells.to_numpy(np.int64)}
    if kind in "iubf":
        return {"type": "float", "values": cells.to_numpy(float, na_value=np.nan)}

    items = [np.nan if missing else _as_toml(cell) for cell, missing in zip(cells.tolist(), cells.isna())]
    return {"type": "datetime" if kind == "M" else "object", "values": np.array(items, dtype=object)}


def _as_toml(cell: object) -> object:
    """Objects that TOML cannot hold become text."""
    return cell if type(cell) in (str, int, float, bool) else str(cell)


def _decode_column(section: Section) -> Array | pd.Categorical | pd.DatetimeIndex:
    with section:
        kind = one_of("type", section.take("type"), COLUMN_TYPES)
        values = np.array(section.take("values", kind=list | np.ndarray), dtype=COLUMN_TYPES[kind])
        if values.ndim != 1:
            raise InputError("values must be a flat list.")

        if kind == "category":
            levels = _decode_column(section.inner("levels"))
            return pd.Categorical.from_codes(values, levels, section.take("ordered", kind=bool))
        if kind == "datetime":
            has_zones = any(iso_has_zone(str(value)) for value in values)
            return pd.to_datetime(values, format="ISO8601", utc=has_zones)
        if kind == "object":
            values[pd.isna(values)] = None
        return values
