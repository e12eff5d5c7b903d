"""A transition's model as a table of a document, and back.

A formula is kept as text, and is parsed again when the file is opened. What the data settled, such as levels, centres
and knots, is kept beside it, so that a later release need not choose alike. Plain `covariates=` keep format 1's keys.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from workbench.common.errors import InputError, finite, one_of, positive
from workbench.common.sections import Section
from workbench.estimation.families.named import family_named, family_names
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.building import environment_read_by, with_headers
from workbench.estimation.predictors.covariates import Column, Covariates, Factor
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season, SmoothEffect
from workbench.estimation.predictors.strata import Strata
from workbench.estimation.transition_model import TransitionModel
from workbench.expressions.term_parser import parse_formula
from workbench.expressions.terms import Kind, ModelFormula, Term, Variable
from workbench.observations.dataset import Dataset
from workbench.observations.environment.series import Environment

Entries = dict[str, object]
EDITED = "Its formula disagrees with its terms, so it has been edited. To change a formula, fit again."


def encode_transition(transition: TransitionModel, labels: Sequence[str]) -> Entries:
    formulas = dict(transition.formulas)
    plain = Covariates() if Role.HAZARD in formulas else transition.covariates
    columns = [
        {"covariate": factor.variable.name, "level": factor.level, "centre": centre, "spread": spread}
        for (factor,), centre, spread in plain.columns
    ]
    strata = transition.strata
    return {
        "state": labels[transition.state],
        "outcome": labels[transition.outcome],
        "family": transition.family.name,
        "unit": transition.family.unit,
        "knots": transition.family.knots or None,
        "incomplete": transition.incomplete or None,
        "columns": columns or None,
        "references": {variable.name: level for variable, level in plain.references} or None,
        "strata": strata and {"column": strata.column, "levels": list(strata.levels)},
        "formulas": {str(role): text for role, text in formulas.items()} or None,
        "predictors": [_encode_predictor(one) for one in transition.predictors if one != plain] or None,
    }


def _encode_predictor(predictor: Predictor) -> Entries:
    entries: Entries = {"of": str(predictor.role)}
    if isinstance(predictor, Covariates):
        columns = [
            {"factors": [_encode_factor(factor) for factor in factors], "centre": centre, "spread": spread}
            for factors, centre, spread in predictor.columns
        ]
        references = [_encode_factor(factor) for factor in predictor.references]
        return entries | {"kind": "linear", "columns": columns, "references": references}
    if isinstance(predictor, SmoothEffect):
        variable = predictor.variable.source
        return entries | {"kind": "smooth", "variable": variable, "knots": predictor.knots, "means": predictor.means}
    if isinstance(predictor, Season):
        return entries | {
            "kind": "season",
            "period": predictor.period,
            "start": predictor.start,
            "means": predictor.means,
        }
    assert isinstance(predictor, RandomEffect)
    grouping = [variable.source for variable in predictor.grouping]
    return entries | {"kind": "random", "grouping": grouping, "groups": [list(group) for group in predictor.groups]}


def _encode_factor(factor: Factor) -> Entries:
    return {"variable": factor.variable.source, "level": factor.level}


def decode_transition(section: Section, dataset: Dataset, environment: Environment | None) -> TransitionModel:
    labels = dataset.labels
    with section:
        state = labels.index(one_of("state", section.take("state"), labels))
        outcome = labels.index(one_of("state", section.take("outcome"), labels))
        name = one_of("family", section.take("family"), family_names())
        unit = finite("unit", section.take("unit"), 0)
        knots = tuple(finite("Each knot", knot, 0) for knot in section.take("knots", []))
        incomplete = section.take("incomplete", False, bool)
        strata = _decode_strata(section.inner("strata")) if "strata" in section else None

        texts = tuple((Role(role), text) for role, text in section.take("formulas", {}, dict).items())
        formulas = {role: with_headers(parse_formula(text, role), dataset, environment) for role, text in texts}
        entries = section.each("predictors") if "predictors" in section else []
        predictors = [*_decode_plain(section), *(_decode_predictor(one, formulas, environment) for one in entries)]
        _require_every_term(formulas, predictors)
        return TransitionModel(
            state, outcome, family_named(name, unit, knots), incomplete, tuple(predictors), strata, texts
        )


def _decode_strata(section: Section) -> Strata:
    with section:
        return Strata(section.take("column", kind=str), tuple(map(str, section.take("levels", kind=list))))


def _decode_plain(section: Section) -> list[Covariates]:
    def factors(column: Section) -> list[Factor]:
        return [Factor(Variable.of_column(column.take("covariate", kind=str)), column.take("level", None, str))]

    references = section.take("references", {}, dict)
    if "columns" not in section:
        return []
    columns = tuple(_decode_column(column, factors) for column in section.each("columns"))
    return [Covariates(columns, tuple(Factor(Variable.of_column(name), level) for name, level in references.items()))]


def _decode_column(section: Section, factors: Callable[[Section], list[Factor]]) -> Column:
    with section:
        centre = finite("centre", section.take("centre"))
        return Column(tuple(factors(section)), centre, positive("spread", section.take("spread")))


def _decode_predictor(
    section: Section, formulas: Mapping[Role, ModelFormula], environment: Environment | None
) -> Predictor:
    with section:
        role = Role(section.take("of"))
        formula = formulas.get(role)
        kind = one_of("kind", section.take("kind"), ["linear", "smooth", "season", "random"])
        if kind == "linear":
            return _decode_linear(section, role, formula, environment)
        if kind == "random":
            term = _term(formula, Kind.RANDOM, section.take("grouping", kind=list))
            groups = tuple(tuple(map(str, group)) for group in section.take("groups", kind=list))
            return RandomEffect(term.variables, groups, role=role)

        means = tuple(finite("Each mean", mean) for mean in section.take("means"))
        if kind == "season":
            term = _term(formula, Kind.SEASON, [], section.take("period"))
            start = finite("start", section.take("start"))
            return Season(
                title=term.place.text, means=means, period=term.period, start=start, knot_count=len(means), role=role
            )

        term = _term(formula, Kind.SMOOTH, [section.take("variable")])
        knots = tuple(finite("Each knot", knot) for knot in section.take("knots"))
        if len(means) != len(knots) + 2 or not (np.diff(knots) > 0).all():
            raise InputError("A smooth needs increasing knots, and two more means.")
        read = environment_read_by(term.variables, environment)
        return SmoothEffect(
            title=term.place.text, means=means, variable=term.variables[0], knots=knots, role=role, environment=read
        )


def _decode_linear(
    section: Section, role: Role, formula: ModelFormula | None, environment: Environment | None
) -> Covariates:
    """With no formula they are `covariates=` that the environment gives."""
    plain = map(Variable.of_column, environment.names if environment else [])
    variables = {variable.source: variable for variable in (formula.variables if formula else plain)}

    def factor(entry: Section) -> Factor:
        with entry:
            source = entry.take("variable", kind=str)
            if source not in variables:
                raise InputError(EDITED)
            return Factor(variables[source], entry.take("level", None, str))

    columns = [
        _decode_column(one, lambda own: list(map(factor, own.each("factors")))) for one in section.each("columns")
    ]
    read = environment_read_by([one.variable for column in columns for one in column.factors], environment)
    return Covariates(tuple(columns), tuple(map(factor, section.each("references"))), role=role, environment=read)


def _term(formula: ModelFormula | None, kind: Kind, sources: list[str], period: float = 0.0) -> Term:
    for term in formula.of_kind(kind) if formula else []:
        if [variable.source for variable in term.variables] == sources and term.period == period:
            return term
    raise InputError(EDITED)


def _require_every_term(formulas: Mapping[Role, ModelFormula], predictors: Sequence[Predictor]) -> None:
    for role, formula in formulas.items():
        own = [predictor for predictor in predictors if predictor.role == role]
        columns = [column for one in own if isinstance(one, Covariates) for column in one.columns]
        linear = {frozenset(factor.variable for factor in column.factors) for column in columns}
        others = sum(not isinstance(one, Covariates) for one in own)
        asked = {frozenset(term.variables) for term in formula.of_kind(Kind.LINEAR)}
        if linear != asked or len(linear) + others != len(formula.terms):
            raise InputError(EDITED)
