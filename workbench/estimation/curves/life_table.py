"""Rounded events, spread over their steps as a life table spreads them, so that they can be counted as exact.

Turnbull's estimate does not suit them. It would put the events that are recorded on the last day of a study after that
day's censoring, when nobody else is left, and so would end at a survival of 0.
"""

import numpy as np

from workbench.common.arrays import Array
from workbench.observations.recording.rules import Recording, Rounded
from workbench.observations.spells import Spells
from workbench.observations.time_scales import dated_at

PARTS = 10  # of a step
MIDDLE, END = 0.5, 1.0  # of a part
HEAVY_LOSS = 0.1  # a share of those still watched, censored at one time
LEAST_SHARE = 1e-6  # of an event


def spread_over_steps(spells: Spells, recording: Recording | None, turn: float, at: float = MIDDLE) -> Spells:
    """One state's spells, with each rounded event as several lighter ones, dated `at` a point in each part of its step.

    An event is recorded only while its individual is watched. So, with G the chance of not yet being censored,

        a part's share of the event is in proportion to  width * G(just before its date)
    """
    if not isinstance(recording, Rounded):
        return spells
    is_rounded = spells.between_visits & ~recording.has_own_interval[spells.row]
    if not is_rounded.any():
        return spells
    events = spells.take(is_rounded).pooled()
    loss_times, shares_lost = _losses(spells, turn)

    edges = _edges_of_parts(events, loss_times[shares_lost > HEAVY_LOSS])
    widths = np.diff(edges)
    dates = edges[:, 1:] - (1 - at) * widths

    log_watched = np.append(0.0, np.cumsum(np.log(np.maximum(1 - shares_lost, LEAST_SHARE**4))))
    at_dates = log_watched[np.searchsorted(loss_times, dates)]
    shares = widths * np.exp(at_dates - at_dates[:, :1])
    shares /= shares.sum(axis=1, keepdims=True)

    event, part = np.nonzero(shares > LEAST_SHARE)
    parts = events.take(event)._replace(weight=events.weight[event] * shares[event, part])
    dated = dated_at(parts, dates[event, part], turn)
    return Spells(*map(np.concatenate, zip(spells.take(~is_rounded), dated)))


def _losses(spells: Spells, turn: float) -> tuple[Array, Array]:
    """The times of censoring, and at each the share that is lost of those known to have been there."""
    goes_on = np.roll(spells.follows, -1) | (spells.exit >= turn)  # in another row, or in the next cycle
    lost = spells.take(~spells.ended & ~goes_on)
    times, position = np.unique(lost.exit, return_inverse=True)
    weight_lost = np.bincount(position, lost.weight, len(times))

    def weight_from(moments: Array) -> Array:
        """Of the spells whose moment is at each time or after it."""
        by_time = np.bincount(np.searchsorted(times, moments, side="right"), spells.weight, len(times) + 1)
        return np.cumsum(by_time[::-1])[::-1][1:]

    known_there = weight_from(spells.last_seen) - weight_from(spells.entry)
    return times, weight_lost / np.maximum(known_there, weight_lost)


def _edges_of_parts(events: Spells, heavy_losses: Array) -> Array:
    """A row for each event: even parts, with one more cut where many are censored, as at the end of a study."""
    even = np.linspace(events.last_seen, events.exit, PARTS + 1, axis=1)
    next_loss = np.append(heavy_losses, np.inf)[np.searchsorted(heavy_losses, events.last_seen, side="right")]
    return np.sort(np.column_stack([even, np.minimum(next_loss, events.exit)]))
