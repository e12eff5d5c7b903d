"""`check_hazards`: are the hazards that came out of a simulation those that went in?"""

from collections.abc import Hashable, Mapping, Sequence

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
from workbench.simulation.results.run import Run, risks_of
from workbench.validation.candidate import Candidate, PlainHazards
from workbench.validation.checks.check import Check, check_from_table
from workbench.validation.checks.event_tables import from_events
from workbench.validation.checks.mistakes import diagnoses
from workbench.validation.checks.rescaling import SHARES, Rescaled, RiskSpells
from workbench.validation.simulated import with_its_hazards

LEVEL = 0.001
QUESTION = "Are the hazards that came out of the simulation those that went in?"
MOST_WORK = 2e7  # in integrating a factor that many clocks share


def check_hazards(
    obs: Observations | Run | pd.DataFrame,
    hazards: PlainHazards | Fit | Net | Process | None = None,
    *,
    until: float | None = None,
    start: Mapping[str, int] | None = None,
) -> Check:
    """Test the level and the shape of hazards against a simulation's output, at level 0.001.

    `check_hazards(run)` tests every transition of the run's own model, or of another given as `hazards`.
    `check_hazards(obs, {(state, outcome): hazard})` tests anyone's simulator; a fit can stand for the hazards.
    In place of `obs` it takes an event table with the columns time, token, source and target. If that run was cut
    short, `until` says when, and `start` how many tokens began in each state.
    """
    if isinstance(obs, Run) and isinstance(hazards, Net | Process | None):
        return _check_run(obs, hazards)
    if isinstance(obs, pd.DataFrame) and isinstance(hazards, Mapping | Fit):
        transitions = hazards.hazards if isinstance(hazards, Fit) else hazards
        obs = from_events(obs, {transition_key(key)[0] for key in transitions}, until, start)
    elif until is not None or start is not None:
        raise InputError("until and start describe an event table. Observations and runs know their own end.")

    if isinstance(obs, Run) and isinstance(hazards, Fit):
        return check_spells(*with_its_hazards(obs, Candidate.of(model_of(hazards).dataset, hazards)))

    dataset = dataset_of(obs.observations() if isinstance(obs, Run) else obs)
    candidate = Candidate.of(dataset, hazards)
    if dataset.spells.between_visits.any() or candidate.hazards.frailty or candidate.hazards.random_terms:
        raise InputError(
            "This check needs a simulator's exact times, and no unseen frailty or random effect. For field data, use "
            "roundtrip."
        )
    notes = []
    if candidate.uncovered:
        notes.append(f"No hazard was given for {listed(candidate.uncovered)}, which was not tested.")
    return check_spells(candidate.dataset, candidate.hazards, notes)


def check_spells(dataset: Dataset, hazards: IndividualHazards, notes: Sequence[str] = ()) -> Check:
    pairs = list(hazards.baselines)
    names = [arrow(*dataset.transition_of(pair)) for pair in pairs]
    table = _table({name: RiskSpells.of_spells(dataset.spells, hazards, pair) for name, pair in zip(names, pairs)})
    failed = [pair for pair, p_value in zip(pairs, table.p_value) if p_value <= LEVEL]
    mistakes = list(diagnoses(dataset, hazards, failed)) if failed else []
    return check_from_table(QUESTION, LEVEL, table, [*mistakes, *notes])


def _check_run(run: Run, model: Net | Process | None) -> Check:
    risks = risks_of(run, model)
    by_transition: dict[Hashable, RiskSpells] = {}
    notes = []
    for name, pieces in risks.pieces.items():
        spells = RiskSpells.of_exposure(exposure(pieces, risks.shared[name], MOST_WORK))
        if name in risks.impossible:
            spells = spells._replace(impossible=risks.impossible.count(name))
        if spells.impossible:
            notes.append(f"{name!r} fired where it could not, or failed to where it must, {spells.impossible:,} times.")
        by_transition[name] = spells
    return check_from_table(QUESTION, LEVEL, _table(by_transition), notes)


def _table(by_transition: Mapping[Hashable, RiskSpells]) -> pd.DataFrame:
    """Each row's p-value is Bonferroni's, over its three tests and over the rows."""
    rows = []
    for name, spells in by_transition.items():
        test = Rescaled(spells)
        by_lifelines = test.lifelines_p()
        of_the_row = np.fmin(test.p_value, by_lifelines / SHARES["lifelines"])
        p_values = test.level_p, test.shape_p, by_lifelines, min(1.0, len(by_transition) * of_the_row)
        rows.append((name, test.observed, test.expected, test.furthest_age, *p_values))
    columns = ["transition", "events", "expected", "furthest_at", "p_level", "p_shape", "p_lifelines", "p_value"]
    return pd.DataFrame(rows, columns=columns)
