"""`check_hazards`: are the hazards that came out of a simulation those that went in?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.text import arrow
from workbench.estimation.law import Law
from workbench.hazards.base import Hazard
from workbench.observations.observations import Observations
from workbench.validation.check import Check
from workbench.validation.models import lay_over
from workbench.validation.rescaling import Rescaled

LEVEL = 0.001
QUESTION = "Are the hazards that came out of the simulation those that went in?"


def check_hazards(obs: Observations, hazards: Mapping[Any, Hazard]) -> Check:
    """Test the level and the shape of each `(state, outcome)` hazard against simulated spells."""
    obs, law = lay_over(obs, hazards)
    tests = {arrow(obs._labels[pair[0]], obs._labels[pair[1]]): _rescale(obs, law, pair) for pair in law.hazards}
    rows = [
        (name, test.observed, test.expected, test.furthest_age, min(1.0, test.p_value * len(tests)))
        for name, test in tests.items()
    ]
    table = pd.DataFrame(rows, columns=["transition", "events", "expected", "furthest_at", "p_value"])
    p_value = float(table.p_value.min())
    return Check(QUESTION, p_value >= LEVEL, p_value, LEVEL, table.assign(passed=table.p_value >= LEVEL))


def _rescale(obs: Observations, law: Law, pair: tuple[int, int]) -> Rescaled:
    spells = obs._spells.in_state(pair[0])
    events = spells.take(spells.outcome == pair[1])
    events = events.take(np.argsort(events.exit))
    positions = law.expected_events(pair, spells, np.append(events.exit, spells.exit.max(initial=0)))
    return Rescaled(events.exit, positions[:-1], events.weight, float(positions[-1]))
