import numpy as np
import pytest
from scipy import optimize, stats
from support import parameter, quietly, spells

import workbench as wb

TIMES = np.array([2, 3, 5, 7, 8, 11, 13, 17, 19, 23.0])
SEEN = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 0])


@pytest.mark.parametrize("unit", [1e-9, 1, 86400e3])
def test_gamma_in_any_unit(unit):
    hazard = wb.fit(spells(TIMES * unit, SEEN), "gamma").hazards["alive", "1"]
    assert (hazard.shape, hazard.scale / unit) == pytest.approx((1.71934, 8.10061), rel=1e-5)


def test_exponential_is_events_over_exposure():
    rate = parameter(wb.fit(spells(TIMES, SEEN, TIMES / 4), "exponential"), "rate")
    assert rate.estimate == pytest.approx(7 / (0.75 * TIMES.sum()))
    assert rate.se == pytest.approx(rate.estimate / 7**0.5, rel=1e-4)


@pytest.mark.parametrize("unit", [1, 24, 1 / 7])
def test_a_duration_of_zero_lies_within_the_first_unit(unit):
    def loss(logs):
        peer = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        return -np.where(SEEN, peer.logpdf(TIMES), peer.logsf(TIMES)).sum() - peer.logcdf(1)

    shape = np.exp(optimize.minimize(loss, [0, 2]).x[0])
    fit = wb.fit(spells(np.append(TIMES, 0) * unit, np.append(SEEN, 1)), "weibull")
    assert fit.hazards["alive", "1"].shape == pytest.approx(shape, rel=1e-4)


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_no_maximum(family):
    with pytest.raises(wb.InputError, match="alive -> 1.*no maximum.*exponential"):
        wb.fit(spells([1, 2, 3], [0, 0, 1]), family)


def test_rare_causes_do_not_sink_an_automatic_fit():
    times = np.sort(wb.Weibull(4, 10).sample(300, seed=1))
    fit = wb.fit(spells(times, ["hatch"] * 299 + ["flood"]))
    assert isinstance(fit.hazards["alive", "hatch"], wb.Weibull)
    assert fit.hazards["alive", "flood"].rate == pytest.approx(1 / times.sum())
    assert "alive -> flood has only 1 event" in repr(fit)


def test_no_events():
    with pytest.raises(wb.InputError, match="no events"):
        wb.fit(spells([1, 2], [0, 0]))


def test_misspelt_family():
    with pytest.raises(wb.InputError, match="Did you mean 'weibull'"):
        wb.fit(spells(TIMES), "wiebull")


@pytest.mark.parametrize("last_cause", [0, 1])
def test_empirical_hazards_give_the_product_limit_curves(last_cause):
    obs = spells([1, 2, 2, 2, 4, 5, 7], [1, 1, 2, 0, 2, 1, last_cause], [0, 0, 1, 1, 3, 0, 2.5])
    hazards, times = wb.fit(obs, "empirical").hazards, [1, 2, 2.5, 3, 4, 5, 7]
    first, second = (hazards["alive", cause].cumulative_hazard([0, *times]) for cause in "12")
    survival = np.exp(-first - second)
    incidence = np.cumsum(-np.diff(survival) * np.diff(first) / np.maximum(np.diff(first + second), 1e-300))
    with quietly():
        np.testing.assert_allclose(survival[1:], wb.kaplan_meier(obs).at(times).estimate, atol=1e-12)
        np.testing.assert_allclose(incidence, wb.aalen_johansen(obs).at(times).query("outcome == '1'").estimate)


@pytest.mark.parametrize(("form", "sigma"), [("hazard", 0.5), ("holding", 0.5), ("hazard", 0.002)])
def test_large_data_are_condensed_without_changing_the_fit(form, sigma, monkeypatch):
    rng = np.random.default_rng(1)
    life, lost = rng.lognormal(1, sigma, 20_000), rng.exponential(9, 20_000)
    exit = np.minimum(life, lost)
    obs = spells(exit, (life < lost) * rng.integers(1, 3, 20_000), np.where(exit > 1, 1.0, 0.0) * rng.random(20_000))
    quick = wb.fit(obs, "lognormal", form=form)
    monkeypatch.setattr("workbench.estimation.condensing.CONDENSED_FROM", 10**9)
    plain = wb.fit(obs, "lognormal", form=form)
    assert quick.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    assert (abs(quick.summary.estimate - plain.summary.estimate) < 0.01 * plain.summary.se).all()
    np.testing.assert_allclose(quick.summary.se, plain.summary.se, rtol=1e-3)
