"""Smooths, seasons and random effects, against what is known of them."""

import numpy as np
import pandas as pd
import pytest
from formula_sheets import read, sheet
from scipy import optimize, stats
from support import assert_mean, parameter, quietly, spells

import workbench as wb
from studies import formulas as study
from workbench.estimation.results.figures.effect_curves import season_curve

MIDNIGHT = pd.Timestamp("2020-01-01")


def thinned(rng, start, hazard, highest, longest):
    """The time from each start to its event, under a hazard of calendar time."""
    time = np.array(start, float)
    waiting = np.arange(len(time))
    while len(waiting):
        time[waiting] += rng.exponential(1 / highest, len(waiting))
        waiting = waiting[rng.random(len(waiting)) > hazard(time[waiting]) / highest]
    return np.minimum(time - start, longest), time - start < longest


@pytest.mark.parametrize(("unit", "period", "peak"), [("days", 365.25, 200.0), ("hours", 24, 18.0)])
@pytest.mark.parametrize("clock", ["reset", "forward", "spell"])
def test_a_season_counts_from_new_year_or_midnight(unit, period, peak, clock):
    """Each has two bouts, and watching began at no special time."""
    rng = np.random.default_rng(1)

    def hazard(time):
        return np.exp(np.cos(2 * np.pi * (time - peak) / period)) / period

    start = rng.uniform(1.3 * period, 3 * period, 700)
    bouts = []
    for _ in range(2):
        length, ended = thinned(rng, start, hazard, np.e / period, 2 * period)
        bouts.append(pd.DataFrame({"id": np.arange(700), "a": start, "b": start + length, "ended": ended}))
        start = start + length + 0.3 * period
    table = pd.concat(bouts)
    dates = {name: MIDNIGHT + pd.to_timedelta(table[name], unit).dt.round("s") for name in "ab"}

    for times in (table, table.assign(**dates)):
        with quietly():
            obs = wb.read_observations(times, id="id", entry="a", exit="b", event="ended", unit=unit, clock=clock)
            curve = season_curve(*study.only_term(wb.fit(obs, "exponential", formula=f"season({period})")))
        wave = 2 * np.mean(curve.estimate[:-1] * np.exp(2j * np.pi * curve.x[:-1] / period))
        assert abs(wave - np.exp(2j * np.pi * peak / period)) < 0.2  # four errors, at 1,200 events


def test_a_year_of_365_days_drifts():
    rng = np.random.default_rng(1)
    found = pd.Timestamp("1980-01-01") + pd.to_timedelta(rng.integers(0, 14_000, 200), "D")
    obs = wb.read_observations(pd.DataFrame({"a": found, "b": rng.integers(1, 300, 200)}), entry="a", duration="b")
    with pytest.warns(wb.DataWarning, match=r"drifts 10 days.*season\(365.25\)"):
        wb.fit(obs, "exponential", formula="season(365)")


def test_a_season_in_a_cox_model_is_that_beside_a_smooth_hazard():
    obs = read(sheet(300, causes=1).assign(count=1))
    cox, smooth = (season_curve(*study.only_term(wb.fit(obs, name, formula="season(7)"))) for name in ("cox", "smooth"))
    assert (np.abs(cox.estimate - smooth.estimate) < cox.se).all()


@pytest.mark.parametrize("at_visits", [False, True])
def test_a_sharp_onset_is_followed(at_visits):
    rng = np.random.default_rng(2)
    truth = stats.gamma(6, loc=125, scale=4.5)
    times = truth.rvs(600, rng)
    missed = rng.random(600) < 0.25
    visits = {"last_seen": np.where(missed, 50, np.floor(times)), "exit": np.ceil(times + missed * 20)}
    (hazard,) = wb.fit(spells(**visits) if at_visits else spells(times), "smooth").hazards.values()
    days = np.arange(0.0, 220)
    assert 1 - hazard.survival(125) < 0.005
    assert np.abs(hazard.survival(days) - truth.sf(days)).max() < 1.63 / np.sqrt(450)  # Kolmogorov's 99% bound


def test_a_smooth_hazard_simulates_and_does_not_depend_on_the_unit():
    times = wb.Weibull(0.7, 10).sample(400, seed=1)
    fit = wb.fit(spells(times), "smooth")
    assert wb.fit(spells(1000 * times), "smooth").aic == pytest.approx(fit.aic + 800 * np.log(1000), abs=1e-3)
    assert wb.roundtrip(spells(times), fit, seed=1, replicates=39).passed


def test_a_straight_effect_costs_one_parameter():
    """Under the truth the best precision is infinite about two times in three."""
    effective = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=300)
        fit = wb.fit(spells(rng.exponential(np.exp(-x)), x=x), "exponential", formula="s(x)")
        effective.append(parameter(fit, "edf(s(x))").estimate)
        assert fit.aic == pytest.approx(2 * (1 + effective[-1] - fit.log_likelihood))
    assert np.median(effective) == pytest.approx(1, abs=0.05)


def test_one_random_effect_is_laplaces_approximation():
    """For constant hazards each group's integral has one dimension, and its peak is the root of one equation."""
    rng = np.random.default_rng(3)
    site = np.arange(300) % 30
    times = rng.exponential(np.exp(rng.normal(0, 0.7, 30))[site])
    exposure, events = np.bincount(site, times), np.bincount(site)

    def log_likelihood(point):
        log_rate, sd = point
        u = optimize.newton(lambda u: events - exposure * np.exp(log_rate + u) - u / sd**2, np.zeros(30), tol=1e-12)
        expected = exposure * np.exp(log_rate + u)
        return (events * (log_rate + u) - expected - (u / sd) ** 2 / 2 - np.log1p(sd**2 * expected) / 2).sum()

    best = optimize.minimize(lambda point: -log_likelihood(point), [0, 0.6], method="Nelder-Mead", tol=1e-9)
    fit = wb.fit(spells(times, site=site), "exponential", formula="(1|site)")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6) and fit.aic == pytest.approx(4 + 2 * best.fun)
    assert fit.summary.estimate[:2].tolist() == pytest.approx([np.exp(best.x[0]), best.x[1]], rel=1e-4)


def test_groups_that_are_alike_leave_the_plain_fit():
    times = np.tile(wb.Weibull(2, 5).sample(20, seed=1), 10)
    obs = spells(times, site=np.arange(200) // 20)
    fit = wb.fit(obs, "weibull", formula="(1|site)")
    deviation = parameter(fit, "sd(site)")
    assert deviation.estimate == 0 < deviation.upper and "'sd(site)' is at its edge of 0" in fit.notes[-1]
    assert fit.log_likelihood == pytest.approx(wb.fit(obs, "weibull").log_likelihood)


def test_clusters_that_are_the_groups_give_about_the_same_errors():
    rng = np.random.default_rng(4)
    site = np.arange(4000) % 500
    x = rng.normal(size=4000)
    obs = spells(rng.exponential(np.exp(rng.normal(0, 0.5, 500)[site] - np.sin(x))), site=site, x=x, z=x**2 % 1)
    plain, robust = (wb.fit(obs, "weibull", formula="z + s(x) + (1|site)", cluster=by) for by in (None, "site"))
    np.testing.assert_allclose(robust.summary.se, plain.summary.se, rtol=0.2)  # four errors, with 500 clusters


def test_formulas_by_transition():
    obs = read(sheet())
    fit = wb.fit(obs, "weibull", formula={("alive", "1"): "s(depth)"}, accelerated={"alive -> 2": "sex"})
    assert fit.summary.parameter.tolist() == ["shape", "scale", "edf(s(depth))", "shape", "scale", "sex=m"]
    assert fit.summary.acts_on.tolist() == ["baseline", "baseline", "hazard", "baseline", "baseline", "speed"]


def test_a_panel_for_each_penalised_term():
    with quietly():
        fit = wb.fit(read(sheet(causes=1)), "smooth", formula="sex + s(depth) + season(7) + (1|year)")
    titles = [ax.get_title(loc="left").splitlines()[1].partition(",")[0] for ax in fit.plot_effects().axes]
    assert titles == ["smooth", "s(depth)", "season(7)", "(1|year)"]
    with pytest.raises(wb.InputError, match="no smooth, season or random effect"):
        wb.fit(read(sheet()), "weibull").plot_effects()


@pytest.mark.parametrize("options", [{"strata": "sex"}, {"accelerated": "sex"}, {"formula": "season(7)"}])
def test_the_fitted_curve_follows_the_field(options):
    (ax,) = wb.fit(read(sheet(1500, causes=1)), "smooth", **options).plot().axes
    field, fitted = ax.lines
    ages = [3, 6, 9]
    np.testing.assert_allclose(np.interp(ages, *fitted.get_data()), np.interp(ages, *field.get_data()), rtol=0.1)


@pytest.mark.parametrize("name", ["an accelerated effect", "an effect on never firing", "a smooth"])
def test_intervals_cover(name):
    assert_mean(study.coverage(name, 100), 0.95)


@pytest.mark.parametrize("recording", [{"rounding": 1}, {"inspected": range(1, 60)}])
def test_cox_takes_rounded_times_as_ties(recording):
    rng = np.random.default_rng(5)
    x = rng.normal(size=200)
    table = pd.DataFrame({"day": np.ceil(3 + 15 * rng.weibull(3, 200) * np.exp(-x / 6)), "x": x})
    with quietly():
        exact, rounded = (
            wb.fit(wb.read_observations(table, exit="day", **own), "cox", ["x"]) for own in ({}, recording)
        )
    pd.testing.assert_frame_equal(rounded.summary, exact.summary)


@pytest.mark.parametrize("formula", ["(1|brood) + (1|year)", "(1|shore/year/sex)", "(1|brood)"])
def test_the_sparse_inverse_is_the_dense_one(formula, monkeypatch):
    obs = read(sheet(200, causes=1))
    dense = wb.fit(obs, "weibull", formula=formula)
    monkeypatch.setattr("workbench.estimation.likelihoods.laplace.integrated.FEW_GROUPS", 0)
    pd.testing.assert_frame_equal(wb.fit(obs, "weibull", formula=formula).summary, dense.summary, atol=1e-4)


def test_crossed_groups_have_a_limit(monkeypatch):
    monkeypatch.setattr("workbench.estimation.likelihoods.laplace.integrated.MOST_CROSSED", 5)
    with pytest.raises(wb.InputError, match="cross 8 groups"):
        wb.fit(read(sheet(causes=1)), "weibull", formula="(1|brood) + (1|year)")
