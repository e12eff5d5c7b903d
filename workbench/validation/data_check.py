"""The data check: does the model, watched as the field was, give data like the field's?"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, step_values
from workbench.common.progress import progress_bar
from workbench.common.text import arrow
from workbench.estimation import risk_sets
from workbench.estimation.law import Law
from workbench.hazards.piecewise import Empirical
from workbench.observations.observations import Observations
from workbench.observations.spells import Spells
from workbench.validation.check import Check
from workbench.validation.envelope import Envelope, deviation
from workbench.validation.study import Study

LEVEL, REPLICATES = 0.05, 199
QUESTION = "Does the simulation look like the field data?"


class Band(NamedTuple):
    times: Array
    lower: Array
    upper: Array


def check_data(
    obs: Observations, law: Law, refit: Callable[[Spells], Law] | None, rng: np.random.Generator
) -> tuple[Check, dict[tuple[int, int], Band]]:
    study = Study(obs._spells, obs.clock, law)
    grids = {state: _grid(obs._spells.in_state(state)) for state in obs._exits if law.outcomes(state)}
    rows: list = []
    with progress_bar(REPLICATES, "Repeating the study") as bar:
        for spells in itertools.chain([obs._spells], study.replicates(REPLICATES, rng)):
            rows.append(_curves(spells, refit(spells) if refit and rows else law, grids))
            bar.update(len(rows) > 1)
    exact = {pair for pair, hazard in law.hazards.items() if refit and isinstance(hazard, Empirical)}
    deviations = {
        key: deviation(
            np.array([row[key][0] - row[key][1] for row in rows]) * ((key[1], key[2]) not in exact and not exact),
            1.0 if key[0] == "events" else 1 / (obs._spells.state == key[1]).sum(),
        )
        for key in rows[0]
    }
    envelope = Envelope(list(deviations.values()))
    table, bands = [], {}
    for (kind, state, outcome), found in deviations.items():
        if kind == "events":
            continue
        centre, width = rows[0][kind, state, outcome][0] - found.excess, envelope.half_width(LEVEL) * found.scale
        bands[state, outcome] = Band(grids[state], centre - width, centre + width)
        score = max(found.scores[0], deviations.get(("events", state, outcome), found).scores[0])
        worst = np.abs(found.excess).argmax()
        name = arrow(obs._labels[state], obs._labels[outcome] if outcome >= 0 else "any")
        table.append((name, found.excess[worst], grids[state][worst], score, envelope.p_value(score)))
    frame = pd.DataFrame(table, columns=["transition", "gap", "at", "score", "p_value"])
    p_value, worst = float(frame.p_value.min()), frame.loc[frame.score.idxmax()]
    notes = (f"Furthest off is {worst.transition}, by {worst.gap:.3f} at time {worst['at']:g}.",)
    return Check(QUESTION, p_value > LEVEL, p_value, LEVEL, frame.assign(passed=frame.p_value > LEVEL), notes), bands


def _grid(spells: Spells) -> Array:
    return np.unique(np.quantile(spells.exit, np.linspace(0.01, 1, 60), method="nearest")) * (1 + 1e-9)


def _curves(spells: Spells, law: Law, grids: dict[int, Array]) -> dict[tuple[str, int, int], tuple[Array, Array]]:
    """Each curve as the data give it, and as the law does."""
    curves = {}
    for state, times in grids.items():
        here, outcomes = spells.in_state(state), law.outcomes(state)
        table = risk_sets.risk_table(here, outcomes)
        survival, incidence = law.stay_curves(state, here.entry.min(initial=times[0]), times)
        curves["survival", state, -1] = step_values(table.times, risk_sets.survival(table).value, times, 1.0), survival
        seen = step_values(table.times, risk_sets.incidences(table).value, times)
        counts = step_values(table.times, np.cumsum(table.events, axis=1), times)
        for row, outcome in enumerate(outcomes):
            curves["incidence", state, outcome] = seen[row], incidence[row]
            curves["events", state, outcome] = counts[row], law.expected_events((state, outcome), here, times)
    return curves
