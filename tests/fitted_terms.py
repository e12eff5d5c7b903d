"""Fits with every kind of term, and their hazards from the fit's own columns and coefficients on a fine grid."""

import functools
import warnings

import numpy as np
import pandas as pd
from formula_sheets import CHANGES, environment, read, sheet
from scipy import special

import workbench as wb
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.fit import model_of

NAME = "alive -> 1"
FITS = {
    "interactions": ("weibull", {"formula": "sex * log(mass) + C(year) + I(depth > 0) + I(shore == 'east'):depth"}),
    "smooth": ("gompertz", {"formula": "s(depth) + s(log(mass))"}),
    "far from zero": ("lognormal", {"formula": "I(depth + 900)", "accelerated": "I(mass + 700)"}),
    "mixture": ("weibull", {"formula": "mass", "incomplete": "sex + depth", "strata": "shore"}),
    "strata": ("gamma", {"accelerated": "s(depth)", "strata": "sex", "incomplete": True}),
    "seasons": ("loglogistic", {"formula": "season(7)", "accelerated": "season(11) + sex"}),
    "environment": ("lognormal", {"formula": "s(rain) + sex:warmth + I(rain > 1)", "accelerated": "warmth"}),
    "cox": ("cox", {"formula": "warmth + s(depth) + season(7)", "strata": "sex"}),
    "groups": ("weibull", {"formula": "sex + (1|brood)"}),
}
INDIVIDUAL = {"mass": 1.3, "depth": 0.7, "sex": "m", "shore": "west", "brood": 3, "year": 2004}


@functools.cache
def fitted(kind):
    family, arguments = FITS[kind]
    if kind in ("environment", "cox"):
        arguments = {**arguments, "environment": environment()}
    with warnings.catch_warnings(action="ignore"):
        return wb.fit(read(sheet(causes=1)), family, **arguments)


def on_a_grid(fit, individual, born, ages):
    """The cumulative hazard of those who can fire, and the chance of never firing."""
    model = model_of(fit)
    (transition,) = model.transitions.values()
    edges = np.unique([*np.linspace(0, max(ages), 4001), *ages, *np.clip(CHANGES - born, 0, max(ages))])
    dates = born + (edges[1:] + edges[:-1]) / 2
    lines = environment().query("shore == @individual['shore']").iloc[np.searchsorted(CHANGES, dates) - 1]
    columns = lines.reset_index(drop=True).assign(**individual)
    table = Table(dict(columns.items()), len(dates), dates)

    linear = {role: np.zeros(len(dates)) for role in Role}
    for predictor in transition.predictors:
        coefficients = model.coefficients(transition, predictor)
        if predictor.contrasts is not None:
            coefficients = predictor.contrasts @ coefficients
        linear[predictor.role] += predictor.basis(table) @ coefficients

    stratum = transition.strata.positions(table)[0] if transition.strata else 0
    baseline = model.hazard_at(transition, stratum, {Role.HAZARD: 0.0, Role.SPEED: 0.0, Role.NEVER: -np.inf})
    clock = np.append(0, np.cumsum(np.exp(linear[Role.SPEED]) * np.diff(edges)))
    cumulative = np.append(0, np.cumsum(np.exp(linear[Role.HAZARD]) * np.diff(baseline.cumulative_hazard(clock))))
    never = 0.0
    if transition.is_a_mixture:
        never = special.expit(model.parameters[transition.never_blocks[stratum]][0] + linear[Role.NEVER][0])
    return np.interp(ages, edges, cumulative), never


def one_kind(kind, n, born=3.3, **changes):
    """A net of `n` copies of one individual."""
    date = {"date": born} if kind in ("seasons", "environment", "cox") else {}
    return wb.Net.from_fit(fitted(kind), n, individuals=pd.DataFrame([INDIVIDUAL | changes]), **date)
