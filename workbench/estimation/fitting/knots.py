"""The sets of knots that a flexible family is tried with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, as_list, finite, listed
from workbench.observations.spells import Spells
from workbench.observations.time_scales import runs_into_next_cycle

# The knots tried for a flexible family, as quantiles of the event times: even ones, and ones that resolve the ends.
CUTS = [(), (0.5,), (1 / 3, 2 / 3), (0.1, 0.5), (0.1, 0.5, 0.9), (0.2, 0.4, 0.6, 0.8), (0.05, 0.2, 0.5, 0.8, 0.95)]
CUTS += [(0.03, 0.1, 0.25, 0.5, 0.75, 0.85, 0.9, 0.97)]
EVENTS_PER_PIECE = 4


def knot_sets(
    name: str, spells: Spells, hit: Array, given: Sequence[float] | None, period: float | None
) -> list[tuple[float, ...]]:
    """The user's inner knots, or sets of several sizes at quantiles of the event times."""
    start, end = float(spells.entry.min()), float(spells.exit.max())
    times = spells.exit[hit]
    if period and runs_into_next_cycle(spells, period).any():
        start, end = 0.0, period
        times = np.where(times > period, times % period, times)
    ends = ([start], [end]) if name == "spline" else ([0.0], [])
    if given is not None:
        inner = sorted({finite("Each knot", knot, 0) for knot in as_list(given)} - {0.0})
        if outside := [knot for knot in inner if not start < knot < end]:
            raise InputError(
                f"Knots must lie within the times watched, {start:g} to {end:g}, unlike {listed(outside)}."
            )
        sets = [inner]
    else:
        weights = spells.weight[hit]
        onset = float(spells.last_seen[hit].min()) * (1 - 1e-6)
        sets = []
        for shares in (c for c in CUTS if not c or (len(c) + 1) * EVENTS_PER_PIECE <= weights.sum()):
            cuts = np.quantile(times, np.array(shares), method="inverted_cdf", weights=weights)
            inner = [cut for cut in np.unique(cuts).tolist() if start < cut < times.max()]
            # A hazard that sets in late, such as hatching, needs a knot there in order to be 0 before.
            sets += [inner, [onset, *inner]] if inner and onset - start > (end - onset) / 10 else [inner]
    # An event at the end of a piece belongs to that piece.
    nudge = 1 + 1e-12 * (name == "piecewise")
    return list(dict.fromkeys((*ends[0], *(knot * nudge for knot in inner), *ends[1]) for inner in sets))
