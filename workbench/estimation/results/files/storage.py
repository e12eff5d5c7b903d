"""A saved fit, read back and checked against its own parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, finite, one_of, positive, warn
from workbench.common.frozen import Frozen
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.families import FLEXIBLE, STEPWISE, family_named, parametric_names
from workbench.estimation.individual_hazards import GROUP, MEMBER
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.frailty import FrailtyLikelihood
from workbench.estimation.likelihoods.holding import HoldingLikelihood
from workbench.estimation.likelihoods.panel import PanelLikelihood
from workbench.estimation.likelihoods.stays import StayLikelihood
from workbench.estimation.likelihoods.stepwise import CoxLikelihood, EmpiricalLikelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.predictors.covariates import Column, Covariates
from workbench.estimation.results.fit import Fit
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.saving import checksum_of
from workbench.estimation.results.summary import COLUMNS, COMPARED, NUMBERS, summary_table
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel, predictors_of
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset, Transition
from workbench.observations.storage import decode_observations, decode_table

KINDS: list[type[Likelihood]] = [StayLikelihood, HoldingLikelihood, PanelLikelihood, CoxLikelihood, EmpiricalLikelihood]
FORMS = {kind.form: kind for kind in KINDS}


def decode_fit(document: Section) -> Fit:
    dataset = decode_observations(document.inner("observations"))
    sample = Sample.of(dataset)
    if "weights" in document:
        weights = np.array(document.take("weights"), float).reshape(len(dataset))
        sample = sample.using(dataset.spells._replace(weight=weights))
    model = _decode_model(document.inner("model"), sample)

    hazards = {}
    for entry in document.each("hazards"):
        with entry:
            hazards[entry.take("state"), entry.take("outcome")] = decode_hazard(entry.inner("hazard"))
    summary = decode_table(document.inner("summary"))[COLUMNS]
    comparison = decode_table(document.inner("comparison"))[COMPARED]
    notes = tuple(map(str, document.take("notes", kind=list)))
    checksum = document.take("checksum", None, str)

    with np.errstate(all="ignore"):
        implied_hazards = model.baselines()
        implied_summary = summary_table(model)
        agrees = _hazards_agree(hazards, implied_hazards, dataset) and _summaries_agree(summary, implied_summary)
    if not agrees:
        if checksum != checksum_of(model, hazards, summary) or list(hazards) != dataset.transitions:
            raise InputError(
                "Its hazards or its summary disagree with its parameters, so it has been edited. To change a hazard, "
                "edit a net made by Net.from_fit."
            )
        warn("The hazards and errors were worked out again from the saved parameters, and differ from those saved.")
        hazards = implied_hazards
        summary = implied_summary
    return Fit(Frozen(hazards), summary, comparison, float(document.take("log_likelihood")), notes, model)


def _hazards_agree(saved: Mapping[Transition, Hazard], implied: Mapping[Transition, Hazard], dataset: Dataset) -> bool:
    if not list(saved) == list(implied) == dataset.transitions:
        return False
    ages = np.quantile(dataset.spells.exit, [0.1, 0.5, 0.9])
    return all(
        np.allclose(saved[key].cumulative_hazard(ages), implied[key].cumulative_hazard(ages), rtol=1e-6, atol=0)
        for key in saved
    )


def _summaries_agree(saved: pd.DataFrame, implied: pd.DataFrame) -> bool:
    """An interval near 0 may end at a profile limit, which lies inside Wald's and is not worked out again."""
    numbers = saved[NUMBERS].to_numpy(float)
    close = np.isclose(numbers, implied[NUMBERS].to_numpy(float), rtol=1e-4, atol=0, equal_nan=True)
    upper = numbers[:, -1]
    has_an_edge = implied.parameter.isin(["frailty", "never", "rate"])
    close[:, -1] |= (has_an_edge & (implied.estimate < upper) & (upper < implied.upper)).to_numpy()
    return bool(close.all())


def _decode_model(section: Section, sample: Sample) -> FittedModel:
    with section:
        likelihoods = tuple(_decode_likelihood(inner, sample.dataset.labels) for inner in section.each("parts"))
        blocks = tuple(block for likelihood in likelihoods for block in likelihood.blocks)
        size = sum(block.size for block in blocks)
        point = np.array(section.take("point"), float).reshape(size)
        covariance = np.array(section.take("covariance"), float).reshape(size, size)
        if not np.isfinite(point + covariance).all():
            raise InputError("The point and its covariance must be finite.")

        influence = None
        if "influence" in section and size:
            influence = np.array(section.take("influence"), float).reshape(size, -1)
        tail = one_of("tail", section.take("tail"), TAILS)
        cluster = section.take("cluster", None, str)
        if cluster is not None:
            clusters = sample.groups(cluster).max() + 1
            if influence is not None and influence.shape[1] != clusters:
                raise InputError(f"influence must have a value for each of the {clusters:,} clusters.")
        return FittedModel(likelihoods, Parameters(blocks, point), covariance, sample, tail, influence, cluster)


def _decode_likelihood(section: Section, labels: Sequence[str]) -> Likelihood:
    with section:
        transitions = tuple(_decode_transition(inner, labels) for inner in section.each("terms"))
        form = one_of("form", section.take("form"), FORMS)
        if column := section.take("frailty", None, str):
            truncation = one_of("truncation", section.take("truncation"), [MEMBER, GROUP])
            return FrailtyLikelihood(transitions, column, truncation)
        if section.take("stayers", False, bool):
            return HoldingLikelihood(transitions, stayers=True)
        return FORMS[form](transitions)


def _decode_transition(section: Section, labels: Sequence[str]) -> TransitionModel:
    with section:
        state = labels.index(one_of("state", section.take("state"), labels))
        outcome = labels.index(one_of("state", section.take("outcome"), labels))
        name = one_of("family", section.take("family"), [*parametric_names(), *FLEXIBLE, *STEPWISE])
        unit = finite("unit", section.take("unit"), 0)
        knots = tuple(finite("Each knot", knot, 0) for knot in section.take("knots", []))

        columns = tuple(map(_decode_column, section.each("columns"))) if "columns" in section else ()
        covariates = Covariates(columns, tuple(section.take("references", {}, dict).items()))
        incomplete = section.take("incomplete", False, bool)
        return TransitionModel(state, outcome, family_named(name, unit, knots), incomplete, predictors_of(covariates))


def _decode_column(section: Section) -> Column:
    with section:
        centre = finite("centre", section.take("centre"))
        spread = positive("spread", section.take("spread"))
        return Column(section.take("covariate", kind=str), section.take("level", None, str), centre, spread)
