"""A fit as a document."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.documents import Heading, write_document
from workbench.common.errors import InputError, finite, one_of, positive, warn
from workbench.common.files import PathLike
from workbench.common.frozen import Frozen
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard, encode_hazard
from workbench.estimation.curves.empirical import TAILS
from workbench.estimation.families import FLEXIBLE, STEPWISE, Family, parametric_names
from workbench.estimation.predictors.covariates import Column, Design
from workbench.estimation.results.fit import Fit, model_of
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import COLUMNS, COMPARED
from workbench.estimation.terms import GROUP, HAZARD, HOLDING, MEMBER, PANEL, Data, Part, Term
from workbench.hazards.base import Hazard
from workbench.observations.storage import decode_observations, decode_table, encode_observations, encode_table


def save_fit(fit: Fit, path: PathLike) -> None:
    model, labels = model_of(fit), model_of(fit).dataset.labels
    parts = [
        {
            "form": p.form,
            "frailty": p.frailty,
            "truncation": p.truncation if p.frailty else None,
            "stayers": p.stayers or None,
            "terms": [_encode_term(t, labels) for t in p.terms],
        }
        for p in model.parts
    ]
    body = {
        "log_likelihood": fit.log_likelihood,
        "notes": list(fit.notes),
        "checksum": _checksum(model, fit.hazards, fit.summary),
        "hazards": [
            {"state": state, "outcome": end, "hazard": encode_hazard(hazard)}
            for (state, end), hazard in fit.hazards.items()
        ],
        "summary": encode_table(fit.summary),
        "comparison": encode_table(fit.comparison),
        "model": Heading(
            tail=model.tail,
            cluster=model.cluster,
            parts=parts,
            point=model.point,
            covariance=model.covariance.ravel(),
            influence=None if model.influence is None else model.influence.ravel(),
        ),
        # A drawn fit's stepwise baselines rest on weights of their own.
        "weights": None if model.data.spells is model_of(fit).dataset.spells else model.data.spells.weight,
        "observations": encode_observations(model_of(fit).dataset),
    }
    write_document(path, "fit", body)


def _checksum(model: FittedModel, hazards: Mapping[Any, Hazard], summary: pd.DataFrame) -> str:
    """Tells a file that was edited from one whose results a later release has corrected, which must still open."""
    numbers = [model.point, model.covariance, summary[COLUMNS[4:]].to_numpy(float)]
    content = [*(values.tolist() for values in numbers), *map(encode_hazard, hazards.values())]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _encode_term(term: Term, labels: tuple[str, ...]) -> dict[str, Any]:
    return {
        "state": labels[term.state],
        "outcome": labels[term.outcome],
        "family": term.family.name,
        "unit": term.family.unit,
        "knots": term.family.knots or None,
        "incomplete": term.incomplete or None,
        "columns": [column._asdict() for column in term.design.columns] or None,
        "references": dict(term.design.references) or None,
    }


def decode_fit(document: Section) -> Fit:
    dataset = decode_observations(document.inner("observations"))
    weights = np.array(document.take("weights"), float).reshape(len(dataset)) if "weights" in document else None
    with document.inner("model") as section:
        parts = tuple(_decode_part(inner, dataset.labels) for inner in section.each("parts"))
        size = sum(part.size for part in parts)
        point = np.array(section.take("point"), float).reshape(size)
        covariance = np.array(section.take("covariance"), float).reshape(size, size)
        if not np.isfinite(point + covariance).all():
            raise InputError("The point and its covariance must be finite.")
        data = Data(dataset, dataset.spells if weights is None else dataset.spells._replace(weight=weights))
        influence = (
            np.array(section.take("influence"), float).reshape(size, -1) if "influence" in section and size else None
        )
        tail = one_of("tail", section.take("tail"), TAILS)
        model = FittedModel(parts, point, covariance, data, tail, influence, section.take("cluster", None, str))
        if model.cluster is not None:
            clusters = data.groups(model.cluster).max() + 1
            if influence is not None and influence.shape[1] != clusters:
                raise InputError(f"influence must have a value for each of the {clusters:,} clusters.")
    hazards = {}
    for entry in document.each("hazards"):
        with entry:
            hazards[entry.take("state"), entry.take("outcome")] = decode_hazard(entry.inner("hazard"))
    with np.errstate(all="ignore"):
        implied, ages = Fit._of(model, None, np.nan, ()), np.quantile(dataset.spells.exit, [0.1, 0.5, 0.9])
        same = list(hazards) == list(implied.hazards) == dataset.transitions and all(
            np.allclose(hazards[key].cumulative_hazard(ages), hazard.cumulative_hazard(ages), 1e-6, 0)
            for key, hazard in implied.hazards.items()
        )
    summary, comparison = (
        decode_table(document.inner(name))[columns]
        for name, columns in (("summary", COLUMNS), ("comparison", COMPARED))
    )
    notes, checksum = tuple(map(str, document.take("notes", kind=list))), document.take("checksum", None, str)
    if not same or not _agrees(summary, implied.summary):
        if checksum != _checksum(model, hazards, summary) or list(hazards) != dataset.transitions:
            raise InputError(
                "Its hazards or its summary disagree with its parameters, so it has been edited. To change a hazard, "
                "edit a net made by Net.from_fit."
            )
        warn("The hazards and errors were worked out again from the saved parameters, and differ from those saved.")
        hazards, summary = dict(implied.hazards), implied.summary
    return Fit(Frozen(hazards), summary, comparison, float(document.take("log_likelihood")), notes, model)


def _agrees(saved: pd.DataFrame, implied: pd.DataFrame) -> bool:
    """An interval near 0 may end at a profile limit, which lies inside Wald's and is not worked out again."""
    numbers, expected = (table[COLUMNS[4:]].to_numpy(float) for table in (saved, implied))
    estimate, wald = expected[:, 0], expected[:, -1]
    has_an_edge = implied.parameter.isin(["frailty", "never", "rate"]).to_numpy()
    close, upper = np.isclose(numbers, expected, 1e-4, 0, equal_nan=True), numbers[:, -1]
    close[:, -1] |= has_an_edge & (estimate < upper) & (upper < wald)
    return bool(close.all())


def _decode_part(section: Section, labels: tuple[str, ...]) -> Part:
    with section:
        terms = tuple(_decode_term(inner, labels) for inner in section.each("terms"))
        form = one_of("form", section.take("form"), [HAZARD, HOLDING, PANEL, *STEPWISE])
        frailty = section.take("frailty", None, str)
        truncation = one_of("truncation", section.take("truncation"), [MEMBER, GROUP]) if frailty else MEMBER
        return Part(terms, form, frailty, section.take("stayers", False, bool), truncation)


def _decode_term(section: Section, labels: tuple[str, ...]) -> Term:
    with section:
        state, outcome = (labels.index(one_of("state", section.take(key), labels)) for key in ("state", "outcome"))
        name = one_of("family", section.take("family"), [*parametric_names(), *FLEXIBLE, *STEPWISE])
        family = Family(
            name,
            finite("unit", section.take("unit"), 0),
            tuple(finite("Each knot", k, 0) for k in section.take("knots", [])),
        )
        columns = []
        for column in section.each("columns") if "columns" in section else ():
            with column:
                numbers = finite("centre", column.take("centre")), positive("spread", column.take("spread"))
                columns.append(Column(column.take("covariate", kind=str), column.take("level", None, str), *numbers))
        design = Design(tuple(columns), tuple(section.take("references", {}, dict).items()))
        return Term(state, outcome, family, section.take("incomplete", False, bool), design)
