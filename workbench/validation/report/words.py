"""A round trip in words: its verdict, its sections, a paragraph of methods, and what repeats it."""

from __future__ import annotations

import platform
from importlib import metadata

from workbench.common.text import Block, blocks_of, jsonable
from workbench.estimation.results.doubts import SAMPLED
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations
from workbench.observations.recording.rules import Rounded
from workbench.validation.candidate import Candidate
from workbench.validation.checks.check import verdict_of
from workbench.validation.evidence import Evidence

PACKAGES = ("llcp-workbench", "numpy", "scipy", "pandas", "numba", "lifelines", "statsmodels", "matplotlib")
ADVICE = "What to try next"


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
        "The semi-Markov assumption (no part of the verdict)": [verdict_of(semi_markov), *semi_markov.notes],
        ADVICE: list(evidence.advice.words),
    }


def methods(evidence: Evidence) -> str:
    candidate = evidence.candidate
    treatment = ""
    if candidate.is_own_fit:
        treatment = ", and each replicate was refitted"
    elif candidate.fit:
        treatment = ", each from parameters drawn from the fit"
    return (
        f"{_how_fitted(candidate)} The model was simulated exactly as a long-lived competing process, giving "
        f"{len(evidence.simulated):,} stays, and the level and shape of each simulated hazard were tested by time "
        "rescaling and against lifelines' Kaplan-Meier estimate, at an overall level of "
        f"{evidence.simulation_check.level:g}. The field study was then repeated "
        f"{evidence.check_arguments.replicates} times on the model, with the same entries and covariates and with "
        f"{_how_watched(evidence.field)}{treatment}. Survival, cumulative incidence, event "
        "counts and, with several states, occupancy were compared by their largest studentised deviation, which gives "
        f"one p-value and simultaneous bands at level {evidence.data_check.level:g}. The software was llcp-workbench "
        f"{_version(PACKAGES[0])}, with seed {evidence.seed}."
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
    if candidate.covariates:
        sentence += f", with proportional effects of {', '.join(candidate.covariates)}"
    if candidate.model.frailty:
        sentence += ", and a shared gamma frailty"
    sampling = [note for note in candidate.fit.notes if note in SAMPLED.values()]
    return " ".join([f"{sentence}.", *sampling])


def provenance(evidence: Evidence) -> dict[str, object]:
    field = evidence.field
    return {
        "seed": evidence.seed,
        "input": {"name": field.source, "sha256": field.checksum or None, "spells_sha256": field.fingerprint},
        "read_observations": jsonable(field.reader_arguments),
        "roundtrip": jsonable({**evidence.fit_arguments, **evidence.check_arguments._asdict()}),
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}},
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
