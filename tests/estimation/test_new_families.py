"""A family of the user's own, which brings no derivatives: the inverse Gaussian, against SciPy's."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats
from support import SIGMAS, parameter, spells

import workbench as wb
from workbench.hazards import base


@pytest.fixture
def wald(monkeypatch):
    monkeypatch.setattr(base, "KINDS", dict(base.kinds()))

    @dataclass(frozen=True)
    class Wald(wb.Hazard, kind="wald"):
        mu: float
        lam: float

        def _log_hazard(self, t):
            spread = self.lam * (t / self.mu - 1) ** 2 / (2 * t)
            log_density = np.log(self.lam / (2 * np.pi * t**3)) / 2 - spread
            return np.where(t > 0, log_density + self._cumulative(t), -np.inf)

        def _cumulative(self, t):
            root = np.sqrt(self.lam / t)
            first = special.log_ndtr(root * (1 - t / self.mu))
            second = 2 * self.lam / self.mu + special.log_ndtr(-root * (1 + t / self.mu))
            return -first - np.log1p(-np.exp(np.minimum(second - first, -1e-16)))

        @classmethod
        def _from_free(cls, coordinates, unit):
            return cls(*(unit * np.exp(coordinates)).tolist())

    return Wald


def test_the_estimates_are_those_of_the_closed_form(wald):
    times = stats.invgauss(10 / 15, scale=15).rvs(400, np.random.default_rng(1))
    mu, lam = times.mean(), 1 / np.mean(1 / times - 1 / times.mean())
    fit = wb.fit(spells(times), "wald")
    np.testing.assert_allclose(fit.summary.estimate, [mu, lam], rtol=1e-6)
    np.testing.assert_allclose(fit.summary.se, [np.sqrt(mu**3 / lam / 400), lam * np.sqrt(2 / 400)], rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(stats.invgauss(mu / lam, scale=lam).logpdf(times).sum())


def test_it_takes_covariates_saves_and_round_trips(wald, tmp_path):
    rng = np.random.default_rng(1)
    fed = rng.integers(0, 2, 500)
    times = stats.invgauss(10 / 15, scale=15).isf(rng.random(500) ** np.exp(-0.5 * fed))
    obs = spells(np.minimum(times, 20), (times < 20) * 1, fed=fed)
    wb.fit(obs, "wald", ["fed"]).save(tmp_path / "fit.toml")
    fit = wb.load(tmp_path / "fit.toml")
    effect = parameter(fit, "fed")
    assert abs(effect.estimate - 0.5) < SIGMAS * effect.se
    assert wb.roundtrip(obs, fit, seed=1, replicates=39).simulation.passed


def test_it_simulates_though_its_formula_loses_digits_in_the_far_tail(wald):
    net = wb.Net()
    net.place("alive", 20_000)
    net.transition("die", "alive", None, wald(10, 15))
    assert stats.kstest(wb.simulate(net, seed=1).events.time, stats.invgauss(10 / 15, scale=15).cdf).pvalue > 1e-4


def test_rounding_in_its_differences_does_not_pass_for_a_maximum(wald):
    """So few pregnancies are induced that the likelihood rises for ever with the mean."""
    obs = wb.examples.pregnancies()
    families = dict.fromkeys(obs.transitions, "exponential") | {("alive", "induced abortion"): "wald"}
    with pytest.raises(wb.InputError, match="no maximum.*flattest in 'mu'"):
        wb.fit(obs, families)


@pytest.mark.parametrize(
    ("member", "slip", "fault"),
    [
        ("_log_hazard", lambda self, t: -t, "_log_hazard is not the log of the slope"),
        ("_fitted_cumulative", staticmethod(lambda at, log_time: at[0] * log_time), "_fitted_cumulative differs"),
        ("_fitted_log_hazard", staticmethod(lambda at, log_time: at[0] * log_time), "_fitted_log_hazard differs"),
    ],
)
def test_formulas_that_disagree_are_refused(wald, member, slip, fault):
    setattr(wald, member, slip)
    with pytest.raises(wb.InputError, match=f"'wald' cannot be fitted.*{fault}"):
        wb.fit(spells([1, 2, 4, 7]), "wald")
