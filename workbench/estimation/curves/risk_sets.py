"""Who was at risk and what happened, at each time; and the product-limit estimates that follow."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, previous, ratio
from workbench.observations.spells import Spells


class RiskTable(NamedTuple):
    times: Array  # each distinct exit, in order
    at_risk: Array
    events: Array  # a row for each outcome

    @property
    def total(self) -> Array:
        return self.events.sum(axis=0)

    def after(self, start: float) -> "RiskTable":
        kept = self.times > start if start else slice(None)
        return RiskTable(self.times[kept], self.at_risk[kept], self.events[:, kept])


class Estimate(NamedTuple):
    value: Array
    variance: Array


def risk_table(spells: Spells, outcomes: list[int]) -> RiskTable:
    """Count one state's spells."""
    times, slot = np.unique(spells.exit, return_inverse=True)
    events = np.zeros((len(outcomes), len(times)))
    for row, outcome in enumerate(outcomes):
        events[row] = np.bincount(slot, spells.weight * (spells.outcome == outcome), len(times))
    leaving = np.bincount(slot, spells.weight, len(times))
    staying = _not_yet_left(leaving) - _not_yet_entered(spells, times)
    # Sums of fractional weights leave dust where nobody stays.
    staying[staying < spells.weight.min(initial=1.0) / 2] = 0.0
    return RiskTable(times, leaving + staying, events)


def at_risk(spells: Spells, times: Array) -> Array:
    """The weight at risk at each of the ascending `times`."""
    leaving = np.bincount(np.searchsorted(times, spells.exit, side="right"), spells.weight, len(times) + 1)
    return np.maximum(_not_yet_left(leaving)[:-1] - _not_yet_entered(spells, times), 0.0)


def _not_yet_left(leaving: Array) -> Array:
    return np.append(np.cumsum(leaving[:0:-1])[::-1], 0.0)[: len(leaving)]


def _not_yet_entered(spells: Spells, times: Array) -> Array:
    """An entrant is not at risk at the time of entry, except that those watched from the start are at time 0."""
    late = spells.entry > 0
    slot = np.searchsorted(times, spells.entry[late], side="right")
    return _not_yet_left(np.bincount(slot, spells.weight[late], len(times) + 1))[:-1]


def cumulative_hazards(table: RiskTable) -> Estimate:
    """Nelson-Aalen, with Aalen's variance. Ties are not smoothed."""
    return Estimate(np.cumsum(table.events / table.at_risk, axis=1), np.cumsum(table.events / table.at_risk**2, axis=1))


def survival(table: RiskTable) -> Estimate:
    """Kaplan-Meier, with Greenwood's variance."""
    value = np.cumprod(_survivors(table) / table.at_risk)
    return Estimate(value, value**2 * np.cumsum(_greenwood(table)))


def incidences(table: RiskTable) -> Estimate:
    """Aalen-Johansen, with the delta method's variance, its double sums unrolled into running sums."""
    n, d = table.at_risk, table.events
    before = previous(survival(table).value, 1.0)
    value = np.cumsum(before * d / n, axis=1)
    greenwood, cross = _greenwood(table), before * d / n**2
    variance = (
        value**2 * np.cumsum(greenwood)
        - 2 * value * np.cumsum(value * greenwood + cross, axis=1)
        + np.cumsum(value**2 * greenwood + 2 * value * cross + before * cross * (n - d) / n, axis=1)
    )
    return Estimate(np.minimum(value, 1.0), np.maximum(variance, 0.0))


def _survivors(table: RiskTable) -> Array:
    left = table.at_risk - table.total
    return np.where(left > 1e-12 * table.at_risk, left, 0.0)


def _greenwood(table: RiskTable) -> Array:
    return ratio(table.total, table.at_risk * _survivors(table))


def gaps(spells: Spells) -> list[tuple[float, float]]:
    """Spans, after the first entry and before the last exit, in which nobody was at risk."""
    if not spells.entry.any():
        return []
    order = np.argsort(spells.entry)
    entries, covered = spells.entry[order][1:], np.maximum.accumulate(spells.exit[order])[:-1]
    empty = entries > covered
    return list(zip(covered[empty].tolist(), entries[empty].tolist()))
