"""Covariates as the columns of a design matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, refuse_dates
from workbench.common.errors import InputError, finite, listed
from workbench.common.text import label
from workbench.observations.dataset import Dataset, require_filled
from workbench.observations.files.dates import written

MOST_LEVELS = 50


class Column(NamedTuple):
    """A numeric covariate, or the indicator of one `level` of a categorical one. The fit works in `spread`s."""

    covariate: str
    level: str | None
    centre: float
    spread: float

    @property
    def name(self) -> str:
        return self.covariate if self.level is None else f"{self.covariate}={self.level}"


@dataclass(frozen=True)
class Design:
    columns: tuple[Column, ...] = ()
    references: tuple[tuple[str, str], ...] = ()  # each categorical covariate, with the level that has no column

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(column.covariate for column in self.columns))

    def slopes(self, free: Array) -> Array:
        return free / [column.spread for column in self.columns]

    def offset(self, free: Array) -> float:
        """The log of the factor from the baseline at zero to the hazard at the centre."""
        return float(self.slopes(free) @ [column.centre for column in self.columns])

    def matrix(self, dataset: Dataset, used: Array) -> Array:
        """Standardised values for each row of the covariate table. Only the spells in `used` need have them."""
        matrix = np.full((len(dataset.covariates), len(self.columns)), np.nan)
        values = self.values({name: dataset.column(name)[used] for name in self.covariates})
        for index, column in enumerate(self.columns):
            matrix[dataset.spells.row[used], index] = (values[index] - column.centre) / column.spread
        return matrix

    def values(self, table: Mapping[str, pd.Series]) -> list[Array]:
        """Each column's raw values. A level that the fit never saw has no known effect, and is refused."""
        known, values = dict(self.references), []
        for name in self.covariates:
            require_filled(table[name])
            own = [column for column in self.columns if column.covariate == name]
            if name not in known:
                values.append(_numbers(table[name]))
                continue
            codes, found = pd.factorize(table[name])
            levels = np.array([label(level) for level in found], dtype=object)
            seen = [known[name], *(column.level for column in own)]
            if strange := sorted(set(levels) - set(seen)):
                raise InputError(f"The fit never saw {name} = {listed(strange)}. It has effects for {listed(seen)}.")
            values += [(levels == column.level)[codes].astype(float) for column in own]
        return values

    def risk_at(self, free: Array, at: Mapping[str, Any]) -> float:
        """The factor on the baseline for one individual."""
        if missing := [name for name in self.covariates if name not in at]:
            raise InputError(f"The hazards depend on {listed(missing)}. Give a value for each, as at={{name: value}}.")
        values = self.values({name: pd.Series([at[name]], name=name) for name in self.covariates})
        return finite("The relative risk", float(np.exp(self.slopes(free) @ np.ravel(values))))


def design_for(dataset: Dataset, names: Sequence[str], used: Array, events: Array, centred: bool, where: str) -> Design:
    """The design of one transition. `used` marks its state's spells, and `events` its events among them."""
    columns, references, table = [], [], []
    for name in dict.fromkeys(names):
        cells = dataset.column(name)[used]
        require_filled(cells)
        if cells.nunique() < 2:
            raise InputError(f"Covariate {name!r} is constant in the spells of {where}. {_per_transition(name)}")
        parts: dict[str | None, Array]
        if cells.dtype.kind in "biuf":
            parts = {None: _numbers(cells)}
        else:
            parts = dict(_indicators(cells, events, where))
            references.append((str(cells.name), str(next(iter(parts)))))
            del parts[next(iter(parts))]
        for level, values in parts.items():
            usual = _without_far_values(values) if level is None else values
            spread = usual.std() if centred else np.sqrt(np.mean(usual**2))
            columns.append(Column(str(cells.name), level, float(usual.mean()) * centred, float(spread)))
            table.append((values - values.mean()) / values.std())
    if table:
        strength = np.abs(np.diag(np.linalg.qr(np.transpose(table), mode="r"))) / np.sqrt(used.sum())
        if len(strength) < len(table) or strength.min() < 1e-6:
            name = columns[
                int(np.append(strength, 0).argmin() if len(strength) < len(table) else np.argmax(strength < 1e-6))
            ].name
            raise InputError(
                f"In {where}, covariate {name!r} is collinear with those before it. Leave one of them out."
            )
    return Design(tuple(columns), tuple(references))


def _without_far_values(values: Array) -> Array:
    """A few far values would set a scale on which the effect of all the others looks infinite."""
    low, high = np.quantile(values, [0.05, 0.95])
    middle = values[(low <= values) & (values <= high)]
    return middle if 0 < 10 * middle.std() < values.std() else values


def _numbers(cells: pd.Series) -> Array:
    refuse_dates(f"The values of covariate {cells.name!r}", cells)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        raise InputError(
            f"Covariate {cells.name!r} must be a finite number (rows {listed(cells.index[~np.isfinite(values)], 5)})."
        )
    return values


def _indicators(cells: pd.Series, events: Array, where: str) -> list[tuple[str, Array]]:
    """The first level is the reference: the first of a pandas category, or else the first in the alphabet."""
    name = cells.name
    ordered = isinstance(cells.dtype, pd.CategoricalDtype)
    codes, levels = pd.factorize(cells if ordered else cells.map(label), sort=True)
    if cells.dtype.kind in "Mm" or (not ordered and len(levels) > 5 and all(map(written, levels[:20]))):
        raise InputError(f"Covariate {name!r} holds dates. Make a number of it, such as the day of the year.")
    numeric = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().to_numpy()
    if not ordered and len(levels) > 5 and numeric.mean() > 0.7:
        odd = f"{listed(levels[~numeric], 3)} is not a number" if not numeric.all() else "they are stored as text"
        raise InputError(
            f"Covariate {name!r} looks like numbers, but {odd}. Correct it, or make the column a pandas category."
        )
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"Covariate {name!r} has {len(levels):,} levels, and the limit is {MOST_LEVELS}. Pool them, or use it as "
            "frailty."
        )
    if empty := [label(level) for code, level in enumerate(levels) if not events[codes == code].any()]:
        raise InputError(
            f"{where} has no event where {name} is {listed(empty)}, so the likelihood has no maximum. "
            f"Pool that level with another. {_per_transition(name)}"
        )
    return [(label(level), (codes == code).astype(float)) for code, level in enumerate(levels)]


def _per_transition(name: Any) -> str:
    return f"To leave {name!r} out of this transition alone, give covariates as {{(state, outcome): [names]}}."
