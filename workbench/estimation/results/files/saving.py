"""A fit as a document. `storage` reads it back."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.arrays import Array
from workbench.common.documents import Heading, write_document
from workbench.common.files import PathLike
from workbench.conversion.storage import encode_hazard
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.parameters import SIZE, Block
from workbench.estimation.results.files.transitions import encode_transition
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import NUMBERS
from workbench.hazards.base import Hazard
from workbench.observations.dataset import Transition
from workbench.observations.environment.storage import encode_environment
from workbench.observations.storage import encode_observations, encode_table


class FitContents(NamedTuple):
    hazards: Mapping[Transition, Hazard]
    summary: pd.DataFrame
    comparison: pd.DataFrame
    log_likelihood: float
    notes: tuple[str, ...]
    model: FittedModel


def save_fit(fit: FitContents, path: PathLike) -> None:
    model = fit.model
    dataset = model.dataset
    hazards = [
        {"state": state, "outcome": outcome, "hazard": encode_hazard(hazard)}
        for (state, outcome), hazard in fit.hazards.items()
    ]
    body = {
        "log_likelihood": fit.log_likelihood,
        "notes": list(fit.notes),
        "checksum": checksum_of(model, fit.hazards, fit.summary),
        "hazards": hazards,
        "summary": encode_table(fit.summary),
        "comparison": encode_table(fit.comparison),
        "model": Heading(
            tail=model.tail,
            cluster=model.cluster,
            parts=[_encode_likelihood(likelihood, dataset.labels) for likelihood in model.likelihoods],
            point=model.parameters.vector,
            covariance=model.covariance.ravel(),
            influence=None if model.influence is None else model.influence.ravel(),
            smoothing=[model.parameters.smoothing_of(block)._asdict() for block in penalised_blocks(model.likelihoods)]
            or None,
            drawn_groups=_drawn_groups(model),
        ),
        "environment": encode_environment(model.environment) if model.environment else None,
        # A drawn fit's stepwise baselines rest on weights of their own.
        "weights": None if model.sample.spells is dataset.spells else model.sample.spells.weight,
        "observations": encode_observations(dataset),
    }
    write_document(path, "fit", body)


def checksum_of(model: FittedModel, hazards: Mapping[Transition, Hazard], summary: pd.DataFrame) -> str:
    """Tells a file that was edited from one whose results a later release has corrected, which must still open."""
    numbers = [model.parameters.vector, model.covariance, summary[NUMBERS].to_numpy(float)]
    content = [*(values.tolist() for values in numbers), *map(encode_hazard, hazards.values())]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def penalised_blocks(likelihoods: Sequence[Likelihood]) -> list[Block]:
    """Those of smooths and random effects, in the order in which a file gives their smoothing."""
    return [block for likelihood in likelihoods for block in likelihood.blocks if block.bends or block.link == SIZE]


def _drawn_groups(model: FittedModel) -> Array | None:
    if model.drawn_groups is None:
        return None
    return np.concatenate([model.drawn_groups[name] for name in model.random_blocks])


def _encode_likelihood(likelihood: Likelihood, labels: Sequence[str]) -> dict[str, object]:
    transitions = [encode_transition(transition, labels) for transition in likelihood.transitions]
    return {"form": likelihood.form, **likelihood.saved_fields(), "terms": transitions}
