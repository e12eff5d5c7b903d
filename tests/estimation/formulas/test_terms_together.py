"""Every kind of term in every way of watching: exact derivatives, the likelihood that is claimed, and whole files."""

import numpy as np
import pandas as pd
import pytest
from formula_sheets import CHANGES, environment, read, sheet, slow_log_likelihood
from scipy import stats
from support import quietly

import workbench as wb
from workbench.estimation.fitting.plan import Plan
from workbench.estimation.parameters import Parameters
from workbench.estimation.predictors.tables import Table
from workbench.estimation.request import checked_request
from workbench.estimation.results.fit import model_of
from workbench.estimation.sample import Sample
from workbench.observations.observations import dataset_of

WEATHER = {"environment": environment()}
TERMS = {
    "linear": {"formula": "sex * log(mass) + I(depth > 0)"},
    "smooth": {"formula": "s(depth) + sex"},
    "season": {"formula": "season(7) + mass"},
    "environment": {"formula": "warmth * sex + s(rain)", **WEATHER},
    "speed": {"accelerated": "depth + sex"},
    "changing speed": {"accelerated": "warmth + season(7) + sex", **WEATHER},
    "speed and season": {"accelerated": "warmth + depth", "formula": "season(7)", **WEATHER},
    "mixture": {"incomplete": "sex + depth", "formula": "mass"},
    "changing mixture": {"incomplete": "sex", "formula": "rain", "accelerated": "warmth", **WEATHER},
    "strata": {"strata": "sex", "formula": "depth + season(7)", "incomplete": True},
    "strata and speed": {"strata": "sex", "accelerated": "depth", "incomplete": "mass"},
    "random": {"formula": "sex + (1|brood) + (1|year)"},
    "random with a season": {"formula": "season(7) + (1|brood)", "incomplete": True},
    "random everywhere": {"accelerated": "warmth + (1|brood)", "incomplete": "(1|year)", **WEATHER},
    "frailty": {"formula": "s(depth) + warmth", "accelerated": "sex", "frailty": "brood", **WEATHER},
}


@pytest.mark.parametrize("visits", [False, True])
@pytest.mark.parametrize("family", ["weibull", "gamma", "smooth"])
@pytest.mark.parametrize("name", TERMS)
def test_derivatives(name, family, visits):
    """Along a random direction, against differences of the value and of the score."""
    if (name, family) == ("random everywhere", "gamma"):
        family = "lognormal"  # the Gamma's shape is by differences already, and three more leave only noise
    dataset = dataset_of(read(sheet(50, visits=visits)))
    sample = Sample.of(dataset)
    likelihood = Plan(checked_request(dataset, {"family": family, **TERMS[name]}), sample).problems[0].likelihood
    log_likelihood = likelihood.on(sample).with_exact_information()
    start = Parameters.starting(likelihood.blocks)
    rng = np.random.default_rng(1)
    size = np.where(start.precisions > 0, 0.003, 0.1)
    point = start.vector + size * rng.normal(size=len(start))
    step = (5e-3 if likelihood.has_random_effects else 1e-3) * size * rng.normal(size=len(start))  # above the noise

    # Exact information by differences is slow, so it is asked for only once.
    here = log_likelihood.derivatives(start.at(point))
    above, below = (likelihood.on(sample).derivatives(start.at(point + side * step)) for side in (1, -1))
    assert here.score @ step == pytest.approx((above.value - below.value) / 2, rel=1e-4)
    change = (below.score - above.score) / 2
    tolerance = 5e-3 if likelihood.has_random_effects else 1e-4  # those are differences of differences
    np.testing.assert_allclose(here.information @ step, change, atol=tolerance * np.abs(change).max())

    unpenalised = here.score + start.precisions * point
    by_unit = log_likelihood.unit_scores(start.at(point)) @ log_likelihood.weights
    np.testing.assert_allclose(by_unit, unpenalised, atol=1e-6 * np.abs(unpenalised).max())


def test_batches_change_nothing(monkeypatch):
    obs = read(sheet(80, visits=True))
    at_once = wb.fit(obs, "weibull", **TERMS["speed and season"])
    monkeypatch.setattr("workbench.estimation.exposure.integrals.CELLS_AT_ONCE", 700)
    pd.testing.assert_frame_equal(wb.fit(obs, "weibull", **TERMS["speed and season"]).summary, at_once.summary)


def in_force(column, row, calendar):
    lines = WEATHER["environment"].query("shore == @row.shore")
    return lines[column].to_numpy()[np.searchsorted(CHANGES, calendar) - 1]


def estimates(fit, outcome):
    rows = fit.summary[fit.summary.outcome == str(outcome)]
    return dict(zip(zip(rows.get("acts_on", rows.outcome), rows.parameter), rows.estimate))


@pytest.mark.parametrize("visits", [False, True])
def test_all_roles_at_once_give_the_likelihood_that_the_summary_claims(visits):
    table = sheet(300, visits=visits)
    formulas = {"formula": "rain + depth", "accelerated": "warmth + log(mass)", "incomplete": "depth"}
    fit = wb.fit(read(table), "weibull", strata="sex", **formulas, **WEATHER)

    def hazard(b):
        def of_one(row, calendar):
            shape, scale, never = (b["baseline", f"{name}[sex={row.sex}]"] for name in ("shape", "scale", "never"))
            log_speed = b["speed", "warmth"] * in_force("warmth", row, calendar)
            log_speed += b["speed", "log(mass)"] * np.log(row.mass)
            log_factor = b["hazard", "rain"] * in_force("rain", row, calendar) + b["hazard", "depth"] * row.depth
            log_odds = np.log(never / (1 - never)) + b["never", "depth"] * row.depth
            return np.exp(log_speed), np.exp(log_factor), lambda ages: (ages / scale) ** shape, log_odds

        return of_one

    slow = slow_log_likelihood(table, {fate: hazard(estimates(fit, fate)) for fate in (1, 2)})
    assert fit.log_likelihood == pytest.approx(slow, abs=0.01)


@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "piecewise", "smooth"])
@pytest.mark.parametrize("visits", [False, True])
def test_a_season_is_integrated_closely(family, visits):
    """Births come at one time of the cycle, so the season is strong, and is entangled with age."""
    table = sheet(200, visits=visits, causes=1)
    shift = 7 * np.round(table.born / 7) + table.born % 1 - table.born
    table[["born", "found", "seen", "ended"]] = table[["born", "found", "seen", "ended"]].add(shift, axis=0)
    fit = wb.fit(read(table), family, formula="season(7)")
    model = model_of(fit)
    (transition,) = model.transitions.values()
    (season,) = transition.predictors

    def of_one(row, calendar):
        curve = season.columns_at(Table({}, len(calendar), calendar)).times(model.coefficients(transition, season))
        return 1.0, np.exp(curve), fit.hazards["alive", "1"].cumulative_hazard, -np.inf

    assert fit.log_likelihood == pytest.approx(slow_log_likelihood(table, {1: of_one}), abs=0.05)


def test_a_stay_cut_into_rows_keeps_the_age_that_its_clock_has_reached():
    """The same warmth, joined by hand: each row then has its own, and the rows before it count."""
    table = sheet(150, causes=1).assign(found=lambda table: table.born).rename_axis("id").reset_index()
    pieces = table.merge(WEATHER["environment"], on="shore")
    pieces = pieces[(pieces.time + 2 > pieces.found) & (pieces.time < pieces.ended)]
    pieces = pieces.assign(
        fate=pieces.fate * (pieces.ended <= pieces.time + 2),
        found=np.maximum(pieces.found, pieces.time),
        ended=np.minimum(pieces.ended, pieces.time + 2),
        seen=np.minimum(pieces.ended, pieces.time + 2),
    )
    options = {"family": "loglogistic", "accelerated": "warmth", "formula": "sex + I(rain - 1)", "incomplete": "sex"}
    by_hand = wb.fit(read(pieces.drop(columns="time"), id="id"), **options)
    joined = wb.fit(read(table, id="id"), **options, **WEATHER)
    assert by_hand.log_likelihood == pytest.approx(joined.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(by_hand.summary[["estimate", "se"]], joined.summary[["estimate", "se"]], rtol=1e-4)


@pytest.mark.parametrize("family", ["gamma", "gompertz", "loglogistic"])
def test_a_faster_clock_is_a_shorter_scale(family):
    table = sheet(200, causes=1).query("fate == 1").assign(found=lambda table: table.born, count=1)
    fit = wb.fit(read(table), family, accelerated="depth")
    b = dict(zip(fit.summary.parameter, fit.summary.estimate))
    speed = np.exp(b["depth"] * table.depth)
    times = {
        "gamma": lambda: stats.gamma(b["shape"], scale=b["scale"] / speed),
        "loglogistic": lambda: stats.fisk(b["shape"], scale=b["scale"] / speed),
        "gompertz": lambda: stats.gompertz(b["rate"] / b["shape"], scale=1 / (b["shape"] * speed)),
    }[family]()
    assert fit.log_likelihood == pytest.approx(times.logpdf(table.ended - table.born).sum())
    at_one = fit.kernel(at={"depth": table.depth.iloc[0]}).waiting_time
    assert at_one.survival(3.0) == pytest.approx(times.sf(3.0)[0])


@pytest.mark.parametrize("name", TERMS)
def test_a_fit_is_saved_whole_and_can_be_drawn(name, tmp_path):
    with quietly():
        fit = wb.fit(read(sheet(causes=1, visits=True)), "weibull", **TERMS[name])
    fit.save(tmp_path / "fit.toml")
    opened = wb.load(tmp_path / "fit.toml")
    pd.testing.assert_frame_equal(opened.summary, fit.summary)
    assert (opened.aic, opened.notes, opened.hazards) == (fit.aic, fit.notes, fit.hazards)

    # What was opened gives the fitted likelihood afresh, so it holds every knot, level and line of the environment.
    model = model_of(opened)
    again = model.likelihoods[0].on(model.sample).value(model.parameters) + model.parameters.penalty
    assert again == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert opened.draw(seed=1).summary.parameter.tolist() == fit.summary.parameter.tolist()


@pytest.mark.parametrize("name", ["linear", "changing mixture", "strata", "random", "smooth"])
def test_a_weight_is_so_many_rows(name):
    table = sheet(200, causes=1)
    with quietly():
        weighted = wb.fit(read(table), "weibull", **TERMS[name])
        repeated = wb.fit(read(table.loc[table.index.repeat(table["count"])].assign(count=1)), "weibull", **TERMS[name])
    assert weighted.aic == pytest.approx(repeated.aic, abs=0.02)
    np.testing.assert_allclose(weighted.summary.se, repeated.summary.se, rtol=2e-3)


def test_strata_with_no_shared_effect_are_separate_fits():
    table = sheet(visits=True)
    together = wb.fit(read(table), "lognormal", strata="sex", incomplete=True)
    apart = {sex: wb.fit(read(own), "lognormal", incomplete=True) for sex, own in table.groupby("sex")}
    assert together.aic == pytest.approx(sum(fit.aic for fit in apart.values()), abs=1e-4)
    for sex, fit in apart.items():
        assert together.kernel(at={"sex": sex}).probabilities == pytest.approx(fit.kernel().probabilities, rel=1e-3)


def test_covariates_are_a_formula():
    obs = read(sheet())
    by_names, by_formula = wb.fit(obs, "weibull", ["mass", "sex"]), wb.fit(obs, "weibull", formula="mass + sex")
    pd.testing.assert_frame_equal(by_formula.summary, by_names.summary)
    events = [wb.simulate(wb.Net.from_fit(fit, 50), 5, seed=1).events for fit in (by_names, by_formula)]
    pd.testing.assert_frame_equal(*events)
