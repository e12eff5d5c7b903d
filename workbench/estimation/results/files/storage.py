"""A saved fit, read back and checked against its own parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.common.errors import InputError, finite, one_of, warn
from workbench.common.frozen import Frozen
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.individual_hazards import GROUP, MEMBER
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.frailty import FrailtyLikelihood
from workbench.estimation.likelihoods.holding import HoldingLikelihood
from workbench.estimation.likelihoods.panel import PanelLikelihood
from workbench.estimation.likelihoods.stays import StayLikelihood
from workbench.estimation.likelihoods.stepwise import CoxLikelihood, EmpiricalLikelihood
from workbench.estimation.parameters import Parameters, Smoothing
from workbench.estimation.results.files.saving import checksum_of, penalised_blocks
from workbench.estimation.results.files.transitions import decode_transition
from workbench.estimation.results.fit import Fit
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import COLUMNS, COLUMNS_WITH_ROLES, COMPARED, NUMBERS, summary_table
from workbench.estimation.sample import Sample
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Dataset, Transition
from workbench.observations.environment.series import Environment
from workbench.observations.environment.storage import decode_environment
from workbench.observations.storage import decode_observations, decode_table

KINDS: list[type[Likelihood]] = [StayLikelihood, HoldingLikelihood, PanelLikelihood, CoxLikelihood, EmpiricalLikelihood]
FORMS = {kind.form: kind for kind in KINDS}


def decode_fit(document: Section) -> Fit:
    dataset = decode_observations(document.inner("observations"))
    sample = Sample.of(dataset)
    if "weights" in document:
        weights = np.array(document.take("weights"), float).reshape(len(dataset))
        sample = sample.using(dataset.spells._replace(weight=weights))
    environment = decode_environment(document.inner("environment")) if "environment" in document else None
    model = _decode_model(document.inner("model"), sample, environment)

    hazards = {}
    for entry in document.each("hazards"):
        with entry:
            hazards[entry.take("state"), entry.take("outcome")] = decode_hazard(entry.inner("hazard"))
    summary = decode_table(document.inner("summary"))
    summary = summary[COLUMNS_WITH_ROLES if "acts_on" in summary else COLUMNS]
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
    has_an_edge = implied.parameter.str.match(r"(frailty|never|rate)($|\[)|sd\(").astype(bool)
    close[:, -1] |= (has_an_edge & (implied.estimate < upper) & (upper < implied.upper)).to_numpy()
    return bool(close.all())


def _decode_model(section: Section, sample: Sample, environment: Environment | None) -> FittedModel:
    with section:
        likelihoods = tuple(_decode_likelihood(inner, sample.dataset, environment) for inner in section.each("parts"))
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
        parameters = Parameters(blocks, point, _decode_smoothing(section, likelihoods))
        model = FittedModel(likelihoods, parameters, covariance, sample, tail, influence, cluster)
        return _with_drawn_groups(model, section) if "drawn_groups" in section else model


def _with_drawn_groups(model: FittedModel, section: Section) -> FittedModel:
    ends = np.cumsum([0, *(len(predictor.groups) for predictor in model.random_blocks.values())])
    effects = np.array(section.take("drawn_groups"), float)
    if effects.shape != (ends[-1],) or not np.isfinite(effects).all():
        raise InputError(f"drawn_groups must have a finite number for each of the {ends[-1]:,} groups.")
    return replace(model, drawn_groups=dict(zip(model.random_blocks, np.split(effects, ends[1:-1]))))


def _decode_smoothing(section: Section, likelihoods: Sequence[Likelihood]) -> dict[str, Smoothing]:
    blocks = penalised_blocks(likelihoods)
    smoothing = {}
    for block, entry in zip(blocks, section.each("smoothing") if blocks else [], strict=True):
        with entry:
            smoothing[block.name] = Smoothing(*(finite(key, entry.take(key), low=-1e-6) for key in Smoothing._fields))
    return smoothing


def _decode_likelihood(section: Section, dataset: Dataset, environment: Environment | None) -> Likelihood:
    with section:
        transitions = tuple(decode_transition(inner, dataset, environment) for inner in section.each("terms"))
        form = one_of("form", section.take("form"), FORMS)
        if column := section.take("frailty", None, str):
            truncation = one_of("truncation", section.take("truncation"), [MEMBER, GROUP])
            return FrailtyLikelihood(transitions, column, truncation)
        if section.take("stayers", False, bool):
            return HoldingLikelihood(transitions, stayers=True)
        return FORMS[form](transitions)
