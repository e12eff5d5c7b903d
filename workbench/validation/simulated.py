"""The simulation of a candidate on the engine, and the hazards that it should show.

They are worked out from the fit, and not from the net that was run. Only who each token is comes from the run: its
covariates, its date, and what was drawn for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.errors import InputError, quietly
from workbench.estimation.individual_hazards import IndividualHazards
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.results.fit import model_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.sample import Sample
from workbench.model.fitted.terms import effect_name
from workbench.model.net.traits import FRAILTY, START_DATE, property_name
from workbench.observations.dataset import Dataset, Pair
from workbench.observations.observations import dataset_of
from workbench.simulation.results.run import NetRun, Run, trace_of
from workbench.simulation.simulate import simulate
from workbench.validation.candidate import Candidate
from workbench.validation.replicates.extending import extended

EVENTS, PILOT, MOST_INDIVIDUALS = 150_000, 200, 100_000  # the size of the simulation
MOST_CELLS = 10_000_000  # of the calendar, over which its hazards are integrated
NO_GROUP = "\N{EMPTY SET}"  # stands for a token's blank, so that it is in none of the fitted groups


def run_of(candidate: Candidate, rng: np.random.Generator) -> Run:
    """Many individuals like the observed, on the compiled engine, for as long as the longest was watched."""
    spells = candidate.dataset.spells
    end = float((spells.zero + spells.exit).max())
    with quietly():  # of a late entrant outliving the data, which the figures do not show
        # A wrong model may make far more events than the field saw, so the end is approached in steps.
        small = candidate.as_net(PILOT)
        for share in (1e-6, 1e-4, 1e-2, 1):
            pilot = simulate(small, end * share, rng)
            if len(pilot.events) > EVENTS / 10:
                break
        copies = min(EVENTS / max(len(pilot.events), 1), MOST_CELLS / _cells_in(pilot, candidate))
        size = int(np.clip(PILOT * copies + 1e-6, PILOT, MOST_INDIVIDUALS))
        return simulate(candidate.as_net(size), pilot.end, rng)


def _cells_in(run: Run, candidate: Candidate) -> int:
    if not candidate.hazards.follow_the_calendar:
        return 1
    dataset, hazards = with_its_hazards(run, candidate)
    cells = 1
    for (state, _), hazard in hazards.nonproportional.items():
        spells = dataset.spells.in_state(state)
        cells += hazard.count_cells(spells, spells.entry, spells.exit).sum()
    return cells


def with_its_hazards(run: Run, candidate: Candidate) -> tuple[Dataset, IndividualHazards]:
    """A run's spells in the model's codes, and their hazards. There a frailty is known, and is one more risk."""
    with quietly():
        simulated = dataset_of(run.observations()).with_labels_first(candidate.dataset.labels)
    properties = simulated.covariates
    if candidate.fit is None:
        return replace(simulated, covariates=properties[[]]), candidate.hazards

    model = extended(model_of(candidate.fit))
    dataset = replace(simulated, covariates=_covariates(properties, candidate, model))
    if any(predictor.follows_the_calendar for predictor in model.predictors):
        dataset = replace(dataset, origins=_origins(run, simulated))

    hazards = model.hazards_given_frailty(Sample.of(dataset))
    return dataset, hazards.shifted(_drawn_in_the_run(properties, model, hazards))


def _covariates(properties: pd.DataFrame, candidate: Candidate, model: FittedModel) -> pd.DataFrame:
    """Under the sheet's names, and of its types."""
    keys = model.environment.keys if model.environment else ()
    columns = {}
    for name in dict.fromkeys([*model.covariates, *keys]):
        only_names_groups = name not in [*candidate.covariates, *keys]
        cells = properties.get(property_name(name))
        if cells is None and not only_names_groups:
            raise InputError(f"The fit reads {name!r}, but the run's tokens have no such property.")
        if cells is None:
            cells = pd.Series(np.nan, properties.index)

        if cells.dtype == float and model.dataset.column(name).dtype.kind == "b" and cells.notna().all():
            cells = cells.astype(bool)
        if only_names_groups and cells.isna().any():
            cells = cells.astype(object).where(cells.notna(), NO_GROUP)
        columns[name] = cells
    return pd.DataFrame(columns, properties.index)


def _origins(run: Run, simulated: Dataset) -> Array:
    """Each token's, in calendar time. The net holds the date at time 0 as a property, or as one number for all."""
    if not isinstance(run, NetRun) or simulated.origins is None:
        raise InputError("The fit follows the calendar, so it can be checked only against a run of tokens.")
    dates = np.zeros(len(simulated.origins))
    if START_DATE in simulated.covariates:
        dates[simulated.spells.individual] = simulated.column(START_DATE)
    else:
        stated = [step.date.value for step in trace_of(run).plan.steps if step.date.op == "constant"]
        dates += max(stated, key=abs, default=0.0)
    return dates + simulated.origins


def _drawn_in_the_run(
    properties: pd.DataFrame, model: FittedModel, hazards: IndividualHazards
) -> Iterator[tuple[Pair, Role, Array]]:
    """Each frailty, and the effects of groups that the fit never saw."""
    if model.frailty:
        with np.errstate(divide="ignore"):
            log_frailties = np.log(properties[FRAILTY].to_numpy())
        yield from ((pair, Role.HAZARD, log_frailties) for pair in hazards.baselines)

    transitions = model.transitions.values()
    effects = [(one, effect) for one in transitions for effect in one.predictors if isinstance(effect, RandomEffect)]
    for (transition, effect), term in zip(effects, hazards.random_terms, strict=True):
        if (drawn := properties.get(effect_name(model, transition, effect))) is not None:
            is_new = term.groups.sum(axis=1) == 0
            yield term.pair, term.role, np.where(is_new, drawn, 0.0)
