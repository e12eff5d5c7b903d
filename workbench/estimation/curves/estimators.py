"""Nelson-Aalen, Kaplan-Meier and Aalen-Johansen curves of the stay in each state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Z95, Array, as_times, ratio, step_values
from workbench.common.errors import InputError, finite, warn
from workbench.common.text import Block, Readable
from workbench.estimation.curves import plots, risk_sets
from workbench.estimation.curves.turnbull.estimator import Turnbull
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of
from workbench.observations.spells import Spells
from workbench.observations.time_scales import turn_of_cycle

ANY_OUTCOME = "any"
VALUES = ["estimate", "se", "lower", "upper"]
SURVIVAL, INCIDENCE, CUMULATIVE_HAZARD = "Survival", "Cumulative incidence", "Cumulative hazard"
SMOOTH_HAZARD = "Hazard"
RESAMPLES = 100


@dataclass(frozen=True)
class Curve:
    """One step function with its standard error."""

    keys: dict[str, Any]
    times: Array
    estimate: Array
    se: Array
    initial: float = 0.0

    def values(self, probability: bool) -> Array:
        """Rows of estimate, error and 95% limits: on the log-log scale for a probability, else on the log scale."""
        value = self.estimate
        with np.errstate(all="ignore"):
            if probability:
                level = -np.log(value) if self.initial else -np.log1p(-value)
                spread = np.exp(Z95 * ratio(self.se, level * np.exp(-level)))
                limits = np.exp(-level * np.stack([spread, 1 / spread]))
                limits = limits if self.initial else 1 - limits[::-1]
            else:
                spread = np.exp(Z95 * ratio(self.se, value))
                limits = value * np.stack([1 / spread, spread])
        return np.stack([value, self.se, *np.where(self.se == 0, value, limits)])


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Readable):
    """Estimated step functions, with standard errors and pointwise 95% intervals."""

    _curves: tuple[Curve, ...]
    _quantity: str
    _method: str
    _axis: str

    @property
    def table(self) -> pd.DataFrame:
        """A row for each curve and each time at which a spell ended."""
        return self._frame((curve, curve.times, self._values(curve)) for curve in self._curves)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The table at chosen times. Past the last observation a curve keeps its last value."""
        asked = as_times(times)

        def lookup(curve: Curve) -> Array:
            # The nudge finds a step at 0.1 + 0.2 when asked for 0.3.
            rows = zip(self._values(curve), [curve.initial, 0.0, curve.initial, curve.initial])
            return np.stack([step_values(curve.times, row, asked * (1 + 1e-12), before) for row, before in rows])

        return self._frame((curve, asked, lookup(curve)) for curve in self._curves)

    def plot(self, ax: Any = None) -> Any:
        """Draw every curve with its band, and return the axes."""
        series = [(curve.keys, curve.times, self._values(curve), curve.initial) for curve in self._curves]
        return plots.draw_curves(series, self._axis, self._quantity, ax, smooth=self._quantity == SMOOTH_HAZARD)

    def _values(self, curve: Curve) -> Array:
        return curve.values(probability=self._quantity not in (CUMULATIVE_HAZARD, SMOOTH_HAZARD))

    def _frame(self, parts: Iterator[tuple[Curve, Array, Array]]) -> pd.DataFrame:
        frames = [
            pd.DataFrame({**curve.keys, "time": times, **dict(zip(VALUES, rows))}) for curve, times, rows in parts
        ]
        empty = pd.DataFrame(columns=["state", "outcome", "time", *VALUES])
        return pd.concat(frames, ignore_index=True) if frames else empty

    def _blocks(self) -> list[Block]:
        last = self._frame((curve, curve.times[-1:], self._values(curve)[:, -1:]) for curve in self._curves)
        return [f"{self._quantity} by {self._method}, at the last observation. See .table, .at() and .plot().", last]


def nelson_aalen(obs: Observations, by: str | None = None) -> Curves:
    """The cumulative hazard of each transition. `by` names a column of groups."""
    dataset = dataset_of(obs)
    return _estimate(dataset, by, 0.0, CUMULATIVE_HAZARD, "Nelson-Aalen")


def kaplan_meier(obs: Observations, by: str | None = None, *, start: float = 0.0) -> Curves:
    """The chance of still being in each state, all outcomes together, for those still there at `start`."""
    dataset = dataset_of(obs)
    return _estimate(dataset, by, start, SURVIVAL, "Kaplan-Meier")


def aalen_johansen(obs: Observations, by: str | None = None, *, start: float = 0.0) -> Curves:
    """The chance that a stay has ended in each outcome, for those still in the state at `start`."""
    dataset = dataset_of(obs)
    return _estimate(dataset, by, start, INCIDENCE, "Aalen-Johansen")


def grouped(dataset: Dataset, by: str | None) -> Iterator[tuple[dict[str, Any], Dataset]]:
    """Each group's observations, with the leading column that names it in a table."""
    if by is None:
        yield {}, dataset
        return
    column = "group" if by in ("state", "outcome", "time", *VALUES) else by
    for level, part in dataset.split_by(by):
        yield {column: level}, part


def _estimate(dataset: Dataset, by: str | None, start: float, quantity: str, method: str) -> Curves:
    curves, start = [], finite("start", start, low=0)
    for group, part in grouped(dataset, by):
        for state, outcomes in dataset.outcomes.items():
            spells, keys = _from(part.spells.in_state(state), start), {**group, "state": dataset.labels[state]}
            if not spells.size:
                continue
            warn_of_holes(
                spells.take(spells.exit > start) if start else spells,
                ", ".join(f"{key} {value!r}" for key, value in keys.items()),
                quantity,
            )
            times, values, errors = state_curves(spells, outcomes, quantity, turn_of_cycle(dataset), start)
            names = [ANY_OUTCOME] if quantity == SURVIVAL else [dataset.labels[outcome] for outcome in outcomes]
            for name, value, error in zip(names, values, errors):
                curves.append(Curve({**keys, "outcome": name}, times, value, error, float(quantity == SURVIVAL)))
    if start >= dataset.spells.exit.max() and start > 0:
        raise InputError(
            f"Nobody was watched after start={start:g}; the last exit is at {dataset.spells.exit.max():g}."
        )
    if dataset.is_panel:
        warn(
            "Arrivals lie between visits, so later stays are timed from when they were first seen, and look too short. "
            "Where one can leave and come back between two visits, they may look too long."
        )
    method = "Turnbull" if dataset.spells.between_visits.any() else method
    return Curves(tuple(curves), quantity, method, dataset.time_axis("the state"))


def state_curves(
    spells: Spells, outcomes: list[int], quantity: str, turn: float, start: float = 0.0
) -> tuple[Array, Array, Array]:
    """Times, then estimates and standard errors with a row for each curve."""
    estimators = {SURVIVAL: risk_sets.survival, INCIDENCE: risk_sets.incidences}
    estimator = estimators.get(quantity, risk_sets.cumulative_hazards)
    if spells.between_visits.any():
        # Expected counts hide how little an interval says, so errors come from a bootstrap with a fixed seed.
        spells, rng = spells.pooled(), np.random.default_rng(0)
        turnbull = Turnbull(spells, outcomes, turn)
        table = turnbull.table.after(start)
        resampled = [
            estimator(turnbull.reweighted(rng.gamma(spells.weight)).after(start)).value for _ in range(RESAMPLES)
        ]
        value, variance = estimator(table).value, np.var(resampled, axis=0, ddof=1)
    else:
        table = risk_sets.risk_table(spells, outcomes)
        value, variance = estimator(table)
    return table.times, np.atleast_2d(value), np.sqrt(np.atleast_2d(variance))


def _from(spells: Spells, start: float) -> Spells:
    """An interval that holds `start` keeps its beginning, since its event may lie on either side."""
    if not start:
        return spells
    if spells.between_visits.any() and spells.exit.max() > start:
        return spells
    spells = spells.take(spells.exit > start)
    return spells._replace(entry=np.maximum(spells.entry, start))


def warn_of_holes(spells: Spells, where: str, quantity: str) -> None:
    """Late entry can leave nobody at risk for a while, or end a curve before most of the study has begun."""
    if not spells.entry.any():
        return
    late = np.sort(spells.entry)
    censored = np.sort(spells.exit[~spells.ended])
    exits = np.sort(spells.exit)
    times = exits[exits <= late[-1]]
    inside = np.maximum(np.searchsorted(late, times), np.searchsorted(late, 0, side="right"))
    emptied = times[(inside == np.searchsorted(exits, times, side="right")) & ~np.isin(times, censored)]
    if len(emptied) and quantity != CUMULATIVE_HAZARD:
        resume = late[np.searchsorted(late, emptied[-1])]
        warn(
            f"In {where}, survival reaches 0 at time {emptied[0]:g}, before others enter, so they cannot move the "
            f"curve. Start later, for example with start={resume:g} in kaplan_meier or aalen_johansen."
        )
    elif holes := risk_sets.gaps(spells):
        spans = ", ".join(f"{low:g} to {high:g}" for low, high in holes[:3]) + (" and more" if len(holes) > 3 else "")
        warn(f"In {where}, there is a gap with nobody at risk, from {spans}. The curves take the hazard there as 0.")
