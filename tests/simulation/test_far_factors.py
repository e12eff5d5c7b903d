"""Factors from 1e-100 to 1e100. Under a factor c, c * (H(age at firing) - H(age at start)) is a unit exponential."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLERS, assert_share, quietly

import workbench as wb
from workbench.hazards.families.spline import Spline
from workbench.hazards.transforms.periodic import Periodic

LEVEL = 1e-5
PAUSED = wb.Piecewise([0, 1, 2, 4], [0.3, 0, 0.6, 0.1])
SPLINE = Spline([0.5, 2, 5], [0, 0, 0.9, 0.2])
HAZARDS = {
    "exponential": wb.Exponential(0.4),
    "weibull": wb.Weibull(2, 3),
    "falling weibull": wb.Weibull(0.3, 3),
    "gamma": wb.Gamma(3, 1),
    "lognormal": wb.LogNormal(1, 0.7),
    "loglogistic": wb.LogLogistic(2, 3),
    "gompertz": wb.Gompertz(0.5, 0.1),
    "fading gompertz": wb.Gompertz(-0.5, 0.8),
    "piecewise": PAUSED,
    "spline": SPLINE,
    "incomplete": wb.Gamma(3, 1).incomplete(0.3),
    "periodic spline": Periodic(SPLINE, 3),
    "periodic gamma": Periodic(wb.Gamma(3, 1), 2),
    "uniform": wb.Uniform(1, 9),
    "triangular": wb.Triangular(0, 0, 9),
    "converted": wb.Kernel.from_holding_times({"a": (0.3, wb.Gamma(2, 1)), "b": (0.7, wb.Weibull(3, 5))}).hazards["b"],
    "delayed": wb.Gompertz(0.5, 0.2).delayed(1),
    "mixture": wb.Mixture([wb.Gamma(9, 0.2), wb.Weibull(2, 6)], [0.4, 0.6]),
    "scipy": wb.from_scipy(stats.invgauss(0.5, scale=6)),
    "function": wb.from_function(lambda t: 0.1 + 0.5 * t / (1 + t)),
}


def firing_times(hazard, factor, way, sampler, until, elapsed=0.0):
    """Of a cohort, infinite for those that had not fired. Each way takes another path through the engine."""
    size = 3000 if sampler == "auto" else 150
    net = wb.Net()
    net.place("alive", pd.DataFrame({"risk": np.full(size, factor)}), elapsed=elapsed)
    net.place("dead")
    options = {
        "own": {"factor": "self.risk"},
        "thinned": {"factor": f"{factor} * (alive + dead) / {size}"},
        "calendar": {"calendar": wb.Calendar([0, 2], [factor, factor])},
    }
    net.transition("die", "alive", "dead", hazard, **options[way])
    with quietly():  # a spline is taken past its last knot
        times = wb.simulate(net, until, 1, sampler).events.time.to_numpy()
    return np.append(times, np.full(size - len(times), np.inf))


def assert_follows(times, hazard, until, factor=1.0, elapsed=0.0):
    def fired_by(time):
        return -np.expm1(-factor * (hazard.cumulative_hazard(elapsed + time) - hazard.cumulative_hazard(elapsed)))

    fired = times < np.inf
    assert_share(fired, fired_by(until))
    assert stats.kstest(fired_by(times[fired]) / fired_by(until), "uniform").pvalue > LEVEL


@pytest.mark.parametrize("factor", [1e-100, 1e-12, 1e12, 1e100])
@pytest.mark.parametrize("name", HAZARDS)
def test_a_factor_undoes_a_far_baseline(name, factor):
    baseline = HAZARDS[name].proportional(1 / factor)
    for way, elapsed in [("own", 0.0), ("own", 1.5), ("thinned", 1.5), ("calendar", 0.0)]:
        assert_follows(firing_times(baseline, factor, way, "auto", 5, elapsed), HAZARDS[name], 5, elapsed=elapsed)


@pytest.mark.parametrize("sampler", SAMPLERS[1:])
@pytest.mark.parametrize("factor", [1e-100, 1e100])
@pytest.mark.parametrize("name", ["gompertz", "spline", "incomplete", "periodic gamma"])
def test_so_it_does_on_the_plain_samplers(name, factor, sampler):
    times = firing_times(HAZARDS[name].proportional(1 / factor), factor, "calendar", sampler, 5, 1.5)
    assert_follows(times, HAZARDS[name], 5, elapsed=1.5)


@pytest.mark.parametrize("sampler", ["auto", "next_reaction"])
@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *(
            (name, 1e100)
            for name in HAZARDS
            if name not in ("falling weibull", "uniform", "delayed", "converted") and "spl" not in name
        ),
        *((name, 1e-100) for name in ("weibull", "gamma", "gompertz", "piecewise", "spline", "periodic gamma")),
        ("lognormal", 1e-4),
        ("loglogistic", 0.01),
    ],
)
def test_a_far_factor_reaches_the_ends_of_an_ordinary_hazard(name, factor, sampler):
    times = firing_times(HAZARDS[name], factor, "own", sampler, 1e200)
    assert_follows(times, HAZARDS[name], 1e200, factor)


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_a_function_may_be_far_from_the_ordinary(factor):
    baseline = wb.from_function(lambda t: np.where(t < 2.2, 0.1, 0.6) / factor)
    assert_follows(firing_times(baseline, factor, "own", "auto", 5), wb.Piecewise([0, 2.2], [0.1, 0.6]), 5)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("way", ["own", "thinned", "calendar"])
def test_no_factor_makes_a_clock_fire_where_its_hazard_is_zero(way, sampler):
    np.testing.assert_allclose(firing_times(PAUSED, 1e100, way, sampler, 5, elapsed=1.25), 0.75)
    over = wb.Piecewise([0, 1], [0.3, 0])
    assert np.isinf(firing_times(over, 1e100, way, sampler, 5, elapsed=1.25)).all()


@pytest.mark.parametrize("sampler", ["auto", "next_reaction"])
@pytest.mark.parametrize("factor", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize(("clock", "age"), [("0", 0), ("-30", 30), ("self.opened", 7.25)])
def test_a_recurring_hazard_on_a_stated_clock(clock, age, factor, sampler):
    size, season = 3000 if sampler == "auto" else 300, HAZARDS["periodic spline"]
    net = wb.Net()
    net.place("alive", pd.DataFrame({"opened": np.full(size, -7.25)}))
    net.transition("die", "alive", None, season.proportional(1 / factor), factor=factor, clock=clock)
    run = wb.simulate(net, seed=1, sampler=sampler)
    assert run.sampler == ("independent" if sampler == "auto" else sampler)
    assert_follows(run.events.time.to_numpy(), season, 1e4, elapsed=age)


@pytest.mark.parametrize("trend", [-0.03, 0.03])
@pytest.mark.parametrize(("family", "knots", "age"), [("gompertz", None, 8), ("spline", [5, 9], 12)])
def test_a_scenario_from_a_fit_on_the_year_of_birth(trend, family, knots, age):
    """The baseline is that of the year 0, so the year 2000 has a factor of about exp(2000 * trend)."""
    rng = np.random.default_rng(1)
    year = rng.integers(1980, 2021, 2000)
    life = np.log1p(15 * rng.exponential(size=2000) / np.exp(trend * (year - 2000))) / 0.3
    obs = wb.read_observations(pd.DataFrame({"t": life, "dead": 1, "year": year}), exit="t", event="dead")
    fit = wb.fit(obs, family, ["year"], knots=knots)
    net = wb.Net.from_fit(fit, n=20_000, individuals=pd.DataFrame({"year": [2000]}))
    alive = wb.simulate(net, age, seed=1).tokens.place == "alive"
    assert_share(alive, fit.occupancy([age], at={"year": 2000}).alive.item())
