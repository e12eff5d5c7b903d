"""The empirical family: product-limit jumps spread into hazards that can be simulated."""

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.curves.life_table import END, spread_over_steps
from workbench.estimation.curves.turnbull.estimator import counts_of
from workbench.hazards.families.piecewise import CERTAIN, Empirical, spread
from workbench.observations.recording.rules import Recording
from workbench.observations.spells import Spells

TAILS = ("constant", "never")


def empirical_hazards(
    spells: Spells, outcomes: list[int], tail: str, turn: float, recording: Recording | None = None
) -> list[Empirical]:
    """Hazards whose race equals Kaplan-Meier and Aalen-Johansen at every recorded time.

    A jump of `d` among `n` becomes `-log(1 - d/n)` of hazard, spread over the span since the previous recorded
    entry or exit and shared among the outcomes as their events are.
    """
    span_starts = spells.entry
    if recording is not None:  # no event came before its own interval
        span_starts = np.append(spells.entry, spells.last_seen[spells.last_seen < turn])
    spells = spread_over_steps(spells, recording, turn, at=END)

    table = counts_of(spells, outcomes, turn)
    with np.errstate(divide="ignore"):
        jumps = np.minimum(-np.log1p(-np.minimum(table.total / table.at_risk, 1.0)), CERTAIN)
    if recording is not None:  # the time at risk ends within an interval, not at its end
        spells = spells._replace(exit=(spells.last_seen + spells.exit) / 2)
    tails = tail_rates(table.events.sum(axis=1), spells, tail)
    return spread(table.times, jumps * ratio(table.events, table.total), span_starts, tails)


def tail_rates(events: Array, spells: Spells, tail: str) -> Array:
    """The hazards past the last observation: their means over the study, or none."""
    if tail != "constant":
        return np.zeros(np.shape(events))
    return ratio(events, spells.weight @ (spells.exit - spells.entry))
