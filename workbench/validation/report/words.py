"""A round trip in words: its verdict, its sections, a paragraph of methods, and what repeats it."""

from __future__ import annotations

import hashlib
import os
import platform
from importlib import metadata

import pandas as pd

from workbench.common.text import Block, arrow, blocks_of, jsonable
from workbench.estimation.parameters import Role
from workbench.estimation.results.doubts import SAMPLED
from workbench.estimation.results.fit import model_of
from workbench.estimation.results.model import FittedModel
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations
from workbench.observations.recording.rules import Rounded
from workbench.validation.candidate import Candidate
from workbench.validation.checks.check import verdict_of
from workbench.validation.evidence import Evidence

PACKAGES = ("llcp-workbench", "numpy", "scipy", "pandas", "numba", "lifelines", "statsmodels", "matplotlib")
ADVICE = "What to try next"
ACTS_ON = {
    Role.HAZARD: "the log hazard",
    Role.SPEED: "the log speed of the clock",
    Role.NEVER: "the log odds of never firing",
}


def headline(evidence: Evidence) -> str:
    data = evidence.data_check
    if not evidence.simulation_check.passed:
        return (
            "FAILED. The simulation did not reproduce the hazards that went in. If another seed fails too, do not use "
            "it."
        )
    if not data.passed:
        return "FAILED. The simulation reproduces the model, but the model does not match the field data."
    if data.table.p_value.isna().all():
        return "PASSED. The simulation reproduces the model, which copies the field data's curves by construction."
    passed = "PASSED. The simulation reproduces the model, and no mismatch with the field data was found."
    if any("too small" in note for note in data.notes):
        return f"{passed} But the study is too small to tell much."
    return passed


def sections(evidence: Evidence) -> dict[str, list[Block]]:
    candidate = evidence.candidate
    model: list[Block]
    if candidate.fit:
        model = blocks_of(candidate.fit)
    else:
        model = [f"{state} -> {outcome}: {hazard!r}" for (state, outcome), hazard in candidate.baselines.items()]
    semi_markov = evidence.semi_markov_check
    return {
        "What was read": blocks_of(Observations(evidence.field)),
        "The model": model,
        "The simulation check": blocks_of(evidence.simulation_check),
        "The data check": blocks_of(evidence.data_check),
        "The semi-Markov assumption (no part of the verdict)": [
            verdict_of(semi_markov),
            *semi_markov.notes,
            *_already_allowed_for(evidence),
        ],
        ADVICE: list(evidence.advice.words),
    }


def _already_allowed_for(evidence: Evidence) -> list[str]:
    hazards = evidence.candidate.hazards
    if evidence.semi_markov_check.passed or not (hazards.nonproportional or hazards.random_terms):
        return []
    return ["These tests hold only plain covariates, so they may have found what the model's other terms allow for."]


def methods(evidence: Evidence) -> str:
    candidate = evidence.candidate
    treatment = ""
    if candidate.is_own_fit:
        treatment = ", and each replicate was refitted"
    elif candidate.fit:
        treatment = ", each from parameters drawn from the fit"
    if candidate.hazards.random_terms:
        treatment = f", with random effects drawn afresh{treatment}"
    counts = "event counts by age and by date" if evidence.comparison.calendar else "event counts"
    return (
        f"{_how_fitted(candidate)} The model was simulated exactly as a long-lived competing process, giving "
        f"{len(evidence.simulated):,} stays, and the level and shape of each simulated hazard were tested by time "
        "rescaling and against lifelines' Kaplan-Meier estimate, at an overall level of "
        f"{evidence.simulation_check.level:g}. The field study was then repeated "
        f"{evidence.check_arguments.replicates} times on the model, with the same entries and covariates and with "
        f"{_how_watched(evidence.field)}{treatment}. Survival, cumulative incidence, "
        f"{counts} and, with several states, occupancy were compared by their largest studentised deviation, which "
        f"gives one p-value and simultaneous bands at level {evidence.data_check.level:g}. The software was "
        f"llcp-workbench {_version(PACKAGES[0])}, with seed {evidence.seed}."
    )


def _how_watched(field: Dataset) -> str:
    if field.recording is None:
        return "dropout, rounding and visits estimated from the data"
    stated = "rounding" if isinstance(field.recording, Rounded) else "inspections"
    return f"the field's own {stated}, and dropout estimated from the data"


def _how_fitted(candidate: Candidate) -> str:
    if candidate.fit is None or candidate.model is None:
        return "The hazards were given, not fitted."
    families = ", ".join(sorted(set(candidate.model.families.values())))
    source = "these" if candidate.is_own_fit else "other"
    sentence = f"Cause-specific hazards ({families}) were estimated from {source} data"
    sentence += ", allowing for late entry and censoring"
    if effects := _effects(candidate.model):
        sentence += f", with {'; '.join(effects)}"
    if candidate.model.frailty:
        sentence += ", and a shared gamma frailty"
    sampling = [note for note in candidate.fit.notes if note in SAMPLED.values()]
    return " ".join([f"{sentence}.", *sampling])


def _effects(model: FittedModel) -> list[str]:
    transitions = model.transitions.values()
    effects = []
    plain = [name for one in transitions if Role.HAZARD not in dict(one.formulas) for name in one.covariates.names]
    if plain:
        effects.append(f"proportional effects of {', '.join(dict.fromkeys(plain))}")

    having: dict[tuple[Role, str], list[str]] = {}
    for transition in transitions:
        for formula in transition.formulas:
            having.setdefault(formula, []).append(arrow(*model.dataset.transition_of(transition.pair)))
    for (role, text), names in having.items():
        whose = "" if len(names) == len(transitions) else f" of {' and '.join(names)}"
        effects.append(f"{text} for {ACTS_ON[role]}{whose}")
    return [*effects, *{f"a baseline for each {one.strata.column}" for one in transitions if one.strata}]


def _arguments(evidence: Evidence) -> dict[str, object]:
    """An environment that came as a frame is told by its columns and its checksum. The saved model holds it."""
    arguments: dict[str, object] = {**evidence.fit_arguments, **evidence.check_arguments._asdict()}
    given = arguments.get("environment")
    if given is not None and not isinstance(given, str | os.PathLike) and (fit := evidence.candidate.fit):
        model = model_of(fit)
        frame = model.environment.as_frame(model.dataset) if model.environment else pd.DataFrame()
        checksum = hashlib.sha256(frame.to_csv(index=False).encode()).hexdigest()
        arguments["environment"] = f"{len(frame):,} rows of {', '.join(frame.columns)}, with SHA-256 {checksum}"
    return arguments


def provenance(evidence: Evidence) -> dict[str, object]:
    field = evidence.field
    return {
        "seed": evidence.seed,
        "input": {"name": field.source, "sha256": field.checksum or None, "spells_sha256": field.fingerprint},
        "read_observations": jsonable(field.reader_arguments),
        "roundtrip": jsonable(_arguments(evidence)),
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}},
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
