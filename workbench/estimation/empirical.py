"""The empirical family: product-limit jumps spread into hazards that can be simulated."""

import numpy as np

from workbench.common.arrays import Array, ratio
from workbench.estimation.risk_sets import risk_table
from workbench.hazards.piecewise import Empirical
from workbench.observations.spells import Spells

CERTAIN = 36.0  # stands for an infinite jump, where all at risk leave: exp(-36) is below rounding error
TAILS = ("constant", "never")


def empirical_hazards(spells: Spells, outcomes: list[int], tail: str) -> list[Empirical]:
    """Hazards whose race equals Kaplan-Meier and Aalen-Johansen at every recorded time.

    A jump of `d` among `n` becomes `-log(1 - d/n)` of hazard, spread over the span since the previous recorded
    entry or exit and shared among the outcomes as their events are.
    """
    table = risk_table(spells, outcomes)
    with np.errstate(divide="ignore"):
        jumps = np.minimum(-np.log1p(-np.minimum(table.total / table.at_risk, 1.0)), CERTAIN)
    exposure = float(spells.weight @ (spells.exit - spells.entry))
    tails = ratio(table.events.sum(axis=1), exposure) * (tail == "constant")
    return spread(table.times, jumps * ratio(table.events, table.total), spells.entry, tails)


def spread(times: Array, jumps: Array, entries: Array, tails: Array) -> list[Empirical]:
    """A hazard for each row of `jumps`, which rises by each jump over the span that ends at its time."""
    recorded = np.unique(np.concatenate([[0.0], entries, times]))
    if times[0] == 0:
        # Events at time 0 have no span before them, so they take a sliver after it.
        sliver = 1e-9 * (recorded[1] if len(recorded) > 1 else 1.0)
        recorded, times = np.insert(recorded, 1, sliver), np.concatenate([[sliver], times[1:]])
    rates = np.zeros((len(jumps), len(recorded)))
    span = np.searchsorted(recorded, times) - 1
    rates[:, span], rates[:, -1] = jumps / np.diff(recorded)[span], tails
    hazards = []
    for row in rates:
        changes = np.concatenate([[True], row[1:-1] != row[:-2], [True]])
        hazards.append(Empirical(recorded[changes].tolist(), row[changes].tolist()))
    return hazards
