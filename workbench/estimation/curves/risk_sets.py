"""Who was at risk and what happened, at each time; and the product-limit estimates that follow."""

from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array, previous, ratio
from workbench.observations.spells import Spells

ROUNDING = 1e-12  # as a share of those at risk: fewer survivors than this are none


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
    count = _unweighted_counts if (spells.weight == 1).all() else _weighted_counts
    times, leaving, events = count(spells, outcomes)

    staying = _not_yet_left(leaving)
    if spells.entry.any():
        staying -= _not_yet_entered(spells, times)
        # Sums of fractional weights leave dust where nobody stays.
        staying[staying < spells.weight.min(initial=1.0) / 2] = 0.0
    return RiskTable(times, leaving + staying, events)


def _weighted_counts(spells: Spells, outcomes: list[int]) -> tuple[Array, Array, Array]:
    """The distinct exits, the weight that leaves at each, and that of each outcome's events."""
    times, position = np.unique(spells.exit, return_inverse=True)
    events = np.empty((len(outcomes), len(times)))
    for row, outcome in enumerate(outcomes):
        events[row] = np.bincount(position, spells.weight * (spells.outcome == outcome), len(times))
    return times, np.bincount(position, spells.weight, len(times)), events


def _unweighted_counts(spells: Spells, outcomes: list[int]) -> tuple[Array, Array, Array]:
    """The same where each spell counts once. Times can then be sorted by themselves, which is quicker."""
    times, leaving = np.unique(spells.exit, return_counts=True)
    events = np.empty((len(outcomes), len(times)))
    for row, outcome in enumerate(outcomes):
        own = np.sort(np.compress(spells.outcome == outcome, spells.exit))
        events[row] = np.bincount(np.searchsorted(times, own), minlength=len(times))
    return times, leaving.astype(float), events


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


def untied_cumulative_hazards(table: RiskTable) -> Estimate:
    """Nelson-Aalen for events that tie only in the record, and so came one by one. With d of them among n at risk,

        jump = 1/n + 1/(n - 1) + ... + 1/(n - d + 1)        its variance v = 1/n^2 + ... + 1/(n - d + 1)^2

    An outcome with the share p of those events takes p of the jump, with the variance p^2 v + p (1 - p) jump^2 / d.
    """
    survivors = np.maximum(table.at_risk - table.total, 0)
    jumps = special.digamma(table.at_risk + 1) - special.digamma(survivors + 1)
    of_jumps = special.polygamma(1, survivors + 1) - special.polygamma(1, table.at_risk + 1)
    shares = ratio(table.events, table.total)
    variances = shares**2 * of_jumps + shares * (1 - shares) * ratio(jumps**2, table.total)
    return Estimate(np.cumsum(shares * jumps, axis=1), np.cumsum(variances, axis=1))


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

    where g is Greenwood's term for all outcomes together, and c = S d / n^2.
    """
    surviving, greenwood = _survival_terms(table.at_risk, table.total)
    survival_before = previous(np.cumprod(surviving), 1.0)
    greenwood_before = previous(np.cumsum(greenwood), 0.0)

    value = np.empty(table.events.shape)
    variance = np.empty(table.events.shape)
    for row, events in enumerate(table.events):
        # Both stand still between the outcome's own events.
        has_events = events > 0
        jumps = np.flatnonzero(has_events)
        at_jumps = _incidence(events[jumps], table.at_risk[jumps], survival_before[jumps], greenwood_before[jumps])
        jumps_so_far = np.cumsum(has_events)
        np.append(0.0, at_jumps.value).take(jumps_so_far, out=value[row], mode="clip")
        np.append(0.0, at_jumps.variance).take(jumps_so_far, out=variance[row], mode="clip")
    return Estimate(value, variance)


def _incidence(d: Array, n: Array, survival_before: Array, greenwood_before: Array) -> Estimate:
    """At one outcome's events. Multiplied out in powers of F(t), the variance takes three running sums."""
    gains = survival_before * d / n
    c = gains / n
    incidence = np.cumsum(gains)

    # Since the event before, F stood at its earlier value while the terms g added up.
    earlier = previous(incidence, 0.0)
    g = np.diff(greenwood_before, prepend=0.0)
    linear = np.cumsum(earlier * g + c)
    constant = np.cumsum(earlier**2 * g + c * (2 * incidence + survival_before - gains))
    variance = incidence**2 * greenwood_before - 2 * incidence * linear + constant
    return Estimate(np.minimum(incidence, 1.0), np.maximum(variance, 0.0))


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
