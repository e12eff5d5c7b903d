"""Who was at risk and what happened, at each time; and the product-limit estimates that follow."""

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, ratio, starts_of_runs
from workbench.observations.spells import Spells

ROUNDING = 1e-12  # as a share of those at risk: fewer survivors than this are none
BLOCK = 2**14  # times, whose variances are worked out together while they fit in the processor's cache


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
    order = np.argsort(spells.exit)
    exits = spells.exit[order]
    weights = spells.weight[order]
    ends_in = spells.outcome[order]

    is_new = starts_of_runs(exits)
    times = exits[is_new]
    position = np.cumsum(is_new) - 1
    leaving = np.bincount(position, weights, len(times))
    events = np.empty((len(outcomes), len(times)))
    for row, outcome in enumerate(outcomes):
        events[row] = np.bincount(position, weights * (ends_in == outcome), len(times))

    staying = _not_yet_left(leaving)
    if spells.entry.any():
        staying -= _not_yet_entered(spells, times)
        # Sums of fractional weights leave dust where nobody stays.
        staying[staying < spells.weight.min(initial=1.0) / 2] = 0.0
    return RiskTable(times, leaving + staying, events)


def at_risk(spells: Spells, times: Array) -> Array:
    """The weight at risk at each of the ascending `times`."""
    leaving = np.bincount(np.searchsorted(times, spells.exit, side="right"), spells.weight, len(times) + 1)
    return np.maximum(_not_yet_left(leaving)[:-1] - _not_yet_entered(spells, times), 0.0)


def _not_yet_left(leaving: Array) -> Array:
    """At each position, the sum of those after it."""
    later = np.zeros(len(leaving))
    np.cumsum(leaving[:0:-1], out=later[-2::-1])
    return later


def _not_yet_entered(spells: Spells, times: Array) -> Array:
    """An entrant is not at risk at the time of entry, except that those watched from the start are at time 0."""
    enters_late = spells.entry > 0
    first_at_risk = np.searchsorted(times, spells.entry[enters_late], side="right")
    return _not_yet_left(np.bincount(first_at_risk, spells.weight[enters_late], len(times) + 1))[:-1]


def cumulative_hazards(table: RiskTable) -> Estimate:
    """Nelson-Aalen, with Aalen's variance. Ties are not smoothed. With d events among n at risk,

    H = sum of d / n        var H = sum of d / n^2
    """
    value = np.cumsum(table.events / table.at_risk, axis=1)
    variance = np.cumsum(table.events / table.at_risk**2, axis=1)
    return Estimate(value, variance)


def survival(table: RiskTable) -> Estimate:
    """Kaplan-Meier, with Greenwood's variance.

    S = product of (n - d) / n        var S = S^2 sum of d / (n (n - d))
    """
    surviving, greenwood = _survival_terms(table.at_risk, table.total)
    value = np.cumprod(surviving)
    return Estimate(value, value**2 * np.cumsum(greenwood))


def incidences(table: RiskTable) -> Estimate:
    """Aalen-Johansen, with the delta method's variance. With d events of the outcome, and S the survival just before,

        F(t) = sum of S d / n
        var F(t) = sum of [F(t) - F]^2 g - 2 [F(t) - F] c + c S (n - d) / n

    where g is Greenwood's term for all outcomes together, and c = S d / n^2. Multiplied out in powers of F(t), the
    variance takes three running sums.
    """
    value = np.empty(table.events.shape)
    variance = np.empty(table.events.shape)
    survival_so_far = 1.0
    incidence_sum, square_sum, linear_sum, constant_sum = (_RunningSum() for _ in range(4))

    for start in range(0, len(table.times), BLOCK):
        block = slice(start, start + BLOCK)
        n = table.at_risk[block]
        d = table.events[:, block]
        surviving, greenwood = _survival_terms(n, d.sum(axis=0))
        survivals = np.cumprod(np.append(survival_so_far, surviving))
        before = survivals[:-1]
        survival_so_far = survivals[-1]

        gains = before * d / n
        cross = gains / n
        incidence = incidence_sum.through(gains)
        linear_terms = incidence * greenwood + cross
        constant_terms = incidence * (linear_terms + cross) + cross * (before - gains)

        square = square_sum.through(greenwood)
        linear = linear_sum.through(linear_terms)
        constant = constant_sum.through(constant_terms)
        np.minimum(incidence, 1.0, out=value[:, block])
        np.maximum(incidence * (incidence * square - 2 * linear) + constant, 0.0, out=variance[:, block])
    return Estimate(value, variance)


class _RunningSum:
    """A cumulative sum along the last axis, carried on from block to block."""

    def __init__(self) -> None:
        self._so_far: Array | float = 0.0

    def through(self, terms: Array) -> Array:
        sums = np.cumsum(terms, axis=-1)
        sums += self._so_far
        self._so_far = sums[..., -1:]
        return sums


def _survival_terms(n: Array, d: Array) -> tuple[Array, Array]:
    """The share who survive each time, and Greenwood's term there."""
    survivors = n - d
    survivors[survivors <= ROUNDING * n] = 0.0
    return survivors / n, ratio(d, n * survivors)


def gaps(spells: Spells) -> list[tuple[float, float]]:
    """Spans, after the first entry and before the last exit, in which nobody was at risk."""
    if not spells.entry.any():
        return []
    order = np.argsort(spells.entry)
    entries = spells.entry[order][1:]
    covered_until = np.maximum.accumulate(spells.exit[order])[:-1]
    is_gap = entries > covered_until
    return list(zip(covered_until[is_gap].tolist(), entries[is_gap].tolist()))
