"""The ages at which anyone was watched in a state. Elsewhere a fitted hazard is an assumption."""

import numpy as np

from workbench.common.errors import warn
from workbench.estimation.curves.risk_sets import gaps
from workbench.observations.dataset import Dataset
from workbench.observations.spells import Spells

SLIGHT = 0.02  # of the oldest age: a gap this short is not kept
FAR_IN = 0.1  # of the oldest age: a first entry after this leaves too much unknown


def spans_not_covered(spells: Spells, period: float | None) -> list[tuple[float, float]]:
    """In order. The last runs from the last exit to the end of the cycle, or for ever."""
    oldest = float(spells.exit.max())
    spans = [(0.0, float(spells.entry.min())), *gaps(spells), (oldest, period or np.inf)]
    return [(start, end) for start, end in spans if end - start > SLIGHT * oldest]


def warn_of_unwatched_start(dataset: Dataset, state: str) -> None:
    """For a prediction of a stay in `state` that begins at time 0."""
    spells = dataset.spells.in_state(dataset.labels.index(state))
    if spells.size and (youngest := spells.entry.min()) > FAR_IN * spells.exit.max():
        warn(
            f"This starts at time 0, but nobody was watched in {state!r} before {youngest:g}. An empirical or Cox "
            "hazard is 0 until then, so too many survive; any other is extrapolated. To start where watching did, "
            "simulate Net.from_fit(fit, elapsed='entry')."
        )
