"""`check_hazards`: are the hazards that came out of a simulation those that went in?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, listed
from workbench.common.text import arrow
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.results.fit import Fit, model_of
from workbench.model.net.net import Net
from workbench.model.process import Process
from workbench.observations.dataset import Dataset, transition_key
from workbench.observations.observations import Observations, dataset_of
from workbench.simulation.results.exposure import exposure
from workbench.simulation.results.run import Run
from workbench.validation.checks.check import Check
from workbench.validation.checks.event_tables import from_events
from workbench.validation.checks.mistakes import diagnoses
from workbench.validation.checks.rescaling import SHARES, Rescaled, Sample
from workbench.validation.models import Candidate

LEVEL = 0.001
QUESTION = "Are the hazards that came out of the simulation those that went in?"
MOST_WORK = 2e7


def check_hazards(
    obs: Observations | Run | pd.DataFrame,
    hazards: Any = None,
    *,
    until: float | None = None,
    start: Mapping[Any, int] | None = None,
) -> Check:
    """Test the level and the shape of hazards against a simulation's output, at level 0.001.

    `check_hazards(run)` tests every transition of the run's own model, or of another given as `hazards`.
    `check_hazards(obs, {(state, outcome): hazard})` tests anyone's simulator; a fit can stand for the hazards.
    In place of `obs` it takes an event table with the columns time, token, source and target. If that run was cut
    short, `until` says when, and `start` how many tokens began in each state.
    """
    if isinstance(obs, Run) and isinstance(hazards, Net | Process | None):
        return _of_run(obs, hazards)
    if isinstance(obs, pd.DataFrame) and isinstance(hazards, Mapping | Fit):
        keys = hazards.hazards if isinstance(hazards, Fit) else hazards
        obs = from_events(obs, {transition_key(key)[0] for key in keys}, until, start)
    elif until is not None or start is not None:
        raise InputError("until and start describe an event table. Observations and runs know their own end.")
    if isinstance(obs, Run) and isinstance(hazards, Fit):
        return check_law(
            *Candidate.of(model_of(hazards).dataset, hazards).over_simulation(dataset_of(obs.observations()))
        )
    candidate = Candidate.of(dataset_of(obs.observations() if isinstance(obs, Run) else obs), hazards)
    if candidate.dataset.spells.between_visits.any() or (candidate.fit and model_of(candidate.fit).frailty_column):
        raise InputError(
            "This check needs a simulator's exact times, and no unseen frailty. For field data, use roundtrip."
        )
    notes = (
        [f"No hazard was given for {listed(candidate.uncovered)}, which was not tested."] if candidate.uncovered else []
    )
    return check_law(candidate.dataset, candidate.law, notes)


def check_law(dataset: Dataset, law: IndividualHazards, notes: list[str] | None = None) -> Check:
    names = {pair: arrow(dataset.labels[pair[0]], dataset.labels[pair[1]]) for pair in law.baselines}
    table = _table({name: Sample.of_spells(dataset.spells, law, pair) for pair, name in names.items()})
    failed = [pair for pair, p_value in zip(names, table.p_value) if p_value <= LEVEL]
    return Check._of(QUESTION, LEVEL, table, [*(diagnoses(dataset, law, failed) if failed else ()), *(notes or ())])


def _of_run(run: Run, model: Any) -> Check:
    risks = run._risks if model is None else run._risks_under(model)
    samples = {
        name: Sample.of_exposure(exposure(pieces, risks.shared[name], MOST_WORK))
        for name, pieces in risks.pieces.items()
    }
    for name in set(risks.impossible):
        samples[name] = samples[name]._replace(impossible=risks.impossible.count(name))
    notes = [
        f"{name!r} fired where it could not, or failed to where it must, {one.impossible:,} times."
        for name, one in samples.items()
        if one.impossible
    ]
    return Check._of(QUESTION, LEVEL, _table(samples), notes)


def _table(samples: Mapping[Any, Sample]) -> pd.DataFrame:
    """Each row's p-value is Bonferroni's, over its three tests and over the rows."""
    rows = []
    for name, sample in samples.items():
        test = Rescaled(sample)
        second = test.lifelines_p()
        p_value = min(1.0, len(samples) * np.fmin(test.p_value, second / SHARES["lifelines"]))
        rows.append(
            (name, test.observed, test.expected, test.furthest_age, test.level_p, test.shape_p, second, p_value)
        )
    columns = ["transition", "events", "expected", "furthest_at", "p_level", "p_shape", "p_lifelines", "p_value"]
    return pd.DataFrame(rows, columns=columns)
