"""Every term of a fit in a net, against the fit's own columns and coefficients summed on a fine grid."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from formula_sheets import CHANGES, environment, read, sheet
from scipy import special, stats

import workbench as wb
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.tables import Table
from workbench.estimation.results.fit import model_of
from workbench.model.fitted.pasts import hazard_survived
from workbench.model.fitted.risks import of_tokens
from workbench.model.net.net import definition_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(nobody was watched|last observation|were watched|was watched)")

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
    date = {"date": born} if kind in ("seasons", "environment", "cox") else {}
    return wb.Net.from_fit(fitted(kind), n, individuals=pd.DataFrame([INDIVIDUAL | changes]), **date)


@pytest.mark.parametrize("kind", [kind for kind in FITS if kind != "groups"])
def test_the_rule_has_the_fitted_hazard_exactly(kind):
    ages = np.array([0.5, 3, 9])
    for changes in ({}, {"depth": -2.4, "sex": "f", "mass": 0.8, "shore": "east"}, {"depth": 2.3, "year": 2001}):
        definition = definition_of(one_kind(kind, len(ages), **changes))
        rule, tokens = definition.transitions[NAME], definition.places["alive"].table()
        cumulative, never = on_a_grid(fitted(kind), INDIVIDUAL | changes, 3.3, ages)
        tolerance = 1e-3 if rule.seasons else 1e-9  # both sides step through a season
        assert hazard_survived(rule, tokens, np.full(len(ages), 3.3), ages) == pytest.approx(cumulative, rel=tolerance)
        assert (of_tokens(rule.never, tokens) if rule.never else 0.0) == pytest.approx(never, rel=1e-9)


@pytest.mark.parametrize("kind", FITS)
def test_a_saved_net_runs_as_the_fit_says(kind, tmp_path):
    net = one_kind(kind, 20_000)
    net.save(tmp_path / "net.toml")
    loaded = wb.load(tmp_path / "net.toml")
    assert not wb.diff(net, loaded)
    assert definition_of(loaded).transitions == definition_of(net).transitions

    ages = np.array([2, 4, 7, 11])
    cumulative, never = on_a_grid(fitted(kind), INDIVIDUAL, 3.3, ages)
    chances = -np.diff([1, *(never + (1 - never) * np.exp(-cumulative)), 0])
    alive = wb.simulate(loaded, 11, seed=1).counts(ages).alive
    assert stats.chisquare(-np.diff([20_000, *alive, 0]), 20_000 * chances).pvalue > 1e-3
