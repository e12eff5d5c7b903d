"""`fit.ratios`, beside the summary and closed forms. `test_tables_beside_r.py` has R's."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import quietly, spells

import workbench as wb

COLUMNS = ["state", "outcome", "parameter", "kind", "estimate", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def seeds():
    rng = np.random.default_rng(1)
    size = 300
    x, y, z = rng.normal(size=(3, size))
    life = np.where(rng.random(size) < 1 / (1 + np.exp(1 - z)), np.inf, rng.lognormal(1 - 0.4 * y, 0.5, size))
    return spells(np.minimum(life, 15), (life < 15).astype(int), x=x, y=y, z=z, tray=np.arange(size) % 12, shape=x)


def test_a_ratio_of_two_rates_has_its_closed_form():
    obs = spells([1, 2, 3, 4, 2, 4, 6, 8, 10], [1, 1, 1, 1, 1, 1, 1, 0, 0], sex=list("ffffmmmmm"))
    (row,) = wb.fit(obs, "exponential", ["sex"]).ratios.itertuples()
    log_ratio, se = np.log((3 / 30) / (4 / 10)), np.sqrt(1 / 3 + 1 / 4)
    assert (row.state, row.outcome, row.parameter, row.kind) == ("alive", "1", "sex=m", "hazard")
    limits = np.exp(stats.norm.interval(0.95, log_ratio, se))
    assert [row.estimate, row.lower, row.upper] == pytest.approx([0.25, *limits], rel=1e-5)
    assert row.p_value == pytest.approx(2 * stats.norm.cdf(log_ratio / se), rel=1e-5)


def test_each_formula_has_its_kind_and_survives_a_file(seeds, tmp_path):
    with quietly():
        fit = wb.fit(seeds, "lognormal", formula="x", accelerated="y", incomplete="z + x")
    ratios = fit.ratios
    assert list(ratios) == COLUMNS
    assert set(zip(ratios.parameter, ratios.kind)) == {("x", "hazard"), ("y", "speed"), ("z", "odds"), ("x", "odds")}
    effects = fit.summary[fit.summary.acts_on != "baseline"]
    np.testing.assert_allclose(ratios[COLUMNS[4:7]], np.exp(effects[COLUMNS[4:7]]))

    fit.save(tmp_path / "fit.toml")
    pd.testing.assert_frame_equal(wb.load(tmp_path / "fit.toml").ratios, ratios)


def test_baselines_smooths_and_random_effects_have_no_ratio(seeds):
    with quietly():
        fit = wb.fit(seeds, "weibull", formula="shape + s(y) + (1|tray)")
    assert fit.ratios.parameter.tolist() == ["shape"]
    _, of_the_column = fit.summary.estimate[fit.summary.parameter == "shape"]
    assert fit.ratios.estimate.item() == pytest.approx(np.exp(of_the_column))


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_under_clusters_the_test_has_the_t_of_the_interval(seeds, family):
    with quietly():
        fit = wb.fit(seeds, family, ["x", "y"], cluster="tray")
    for effect, ratio in zip(fit.summary.tail(2).itertuples(), fit.ratios.itertuples(), strict=True):
        reach = (effect.upper - effect.estimate) / effect.se
        degrees = optimize.brentq(lambda df, reach=reach: stats.t.ppf(0.975, df) - reach, 0.5, 12)
        assert ratio.upper == pytest.approx(np.exp(effect.upper))
        assert ratio.p_value == pytest.approx(2 * stats.t.sf(abs(effect.estimate / effect.se), degrees))


def test_a_panel_has_a_ratio_for_each_move():
    rng = np.random.default_rng(2)
    visits = pd.DataFrame({"id": np.repeat(np.arange(80), 6), "day": np.tile(np.arange(6), 80)})
    visits["state"] = np.where(np.cumsum(rng.random(480) < 0.2) % 2, "ill", "well")
    visits["mass"] = np.repeat(rng.normal(size=80), 6)
    with quietly():
        obs = wb.read_observations(visits, id="id", time="day", state="state", visits=True)
        fit = wb.fit(obs, "exponential", ["mass"])
    effects = fit.summary[fit.summary.parameter == "mass"]
    assert list(zip(fit.ratios.state, fit.ratios.outcome)) == list(fit.hazards)
    np.testing.assert_allclose(fit.ratios.lower, np.exp(effects.lower))


@pytest.mark.parametrize("options", [{"family": "weibull"}, {"family": "cox"}, {"family": "empirical"}])
def test_with_no_effects_the_table_is_empty(seeds, options):
    ratios = wb.fit(seeds, **options).ratios
    assert ratios.empty and list(ratios) == COLUMNS
