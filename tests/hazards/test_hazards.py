import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_share

import workbench as wb
from workbench.hazards.numerics.table import rise

TIMES = np.array([0.01, 0.5, 1.3, 2.9, 7.0])
PEERS = [
    (wb.Exponential(0.4), stats.expon(scale=2.5)),
    (wb.Weibull(0.6, 3), stats.weibull_min(0.6, scale=3)),
    (wb.Weibull(3, 5), stats.weibull_min(3, scale=5)),
    (wb.Gamma(0.3, 2), stats.gamma(0.3, scale=2)),
    (wb.Gamma(7, 0.5), stats.gamma(7, scale=0.5)),
    (wb.LogNormal(1, 0.7), stats.lognorm(0.7, scale=np.e)),
    (wb.LogLogistic(1.5, 2), stats.fisk(1.5, scale=2)),
    (wb.Gompertz(0.25, 0.1), stats.gompertz(0.4, scale=4)),
    (wb.Uniform(1, 8), stats.uniform(1, 7)),
    (wb.Triangular(1, 2.5, 9), stats.triang(1.5 / 8, 1, 8)),
    (wb.Triangular(0, 0, 9), stats.triang(0, 0, 9)),
    (wb.Triangular(0, 9, 9), stats.triang(1, 0, 9)),
    (wb.Gamma(2, 3).accelerated(1.5).delayed(0.2), stats.gamma(2, 0.2, 2)),
    (wb.LogLogistic(2, 1).proportional(3), stats.burr12(2, 3)),
    (wb.Weibull(2, 6).proportional(4), stats.weibull_min(2, scale=3)),
    (wb.from_scipy(stats.gamma(2, 0.2, scale=3)), stats.gamma(2, 0.2, scale=3)),
    (wb.from_scipy(stats.invgauss(0.5, scale=4)), stats.invgauss(0.5, scale=4)),
    (wb.from_scipy(stats.beta(0.5, 3, scale=9)), stats.beta(0.5, 3, scale=9)),
    (wb.from_scipy(stats.lomax(1.5)), stats.lomax(1.5)),
    (wb.from_function(lambda t: 0.2 / math.sqrt(t)), stats.weibull_min(0.5, scale=6.25)),
    (wb.from_function(lambda t: 0.1 * np.exp(t / 4)), stats.gompertz(0.4, scale=4)),
]


@pytest.mark.parametrize(
    ("hazard", "peer"), PEERS, ids=[f"{index}-{peer.dist.name}" for index, (_, peer) in enumerate(PEERS)]
)
class TestAgainstSciPy:
    def test_functions(self, hazard, peer):
        np.testing.assert_allclose(hazard.survival(TIMES), peer.sf(TIMES), rtol=1e-9)
        np.testing.assert_allclose(hazard.density(TIMES), peer.pdf(TIMES), rtol=1e-9)
        np.testing.assert_allclose(hazard.hazard(TIMES), peer.pdf(TIMES) / peer.sf(TIMES), rtol=1e-9)
        assert hazard.never == 0
        assert hazard.mean == pytest.approx(peer.mean(), rel=1e-7)

    def test_inverse(self, hazard, peer):
        levels = np.array([1e-6, 0.2, 1, 9])
        np.testing.assert_allclose(hazard.inverse_cumulative_hazard(levels), peer.isf(np.exp(-levels)), rtol=1e-7)

    def test_sample_from_an_age(self, hazard, peer):
        draws = hazard.sample(5000, seed=1, age=2)
        assert stats.kstest(draws, lambda t: 1 - peer.sf(t) / peer.sf(2)).pvalue > 1e-4

    def test_shapes_and_edges(self, hazard, peer):
        assert np.ndim(hazard.hazard(1.0)) == 0
        assert hazard.density(np.ones((2, 3))).shape == (2, 3)
        np.testing.assert_array_equal(hazard.survival([-1, 0, np.inf, np.nan]), [1, 1, 0, np.nan])


@pytest.mark.parametrize("shape", [0.05, 2, 7.5, 400, 1e4])
@pytest.mark.parametrize("excess", [5, 30, 800, 1e5])
def test_gamma_far_tail(shape, excess):
    t = shape + excess * max(1, shape**0.5 / 3)
    level = -mpmath.log(mpmath.gammainc(shape, t, regularized=True))
    rate = mpmath.mpf(t) ** (shape - 1) * mpmath.exp(-t) / mpmath.gammainc(shape, t)
    hazard = wb.Gamma(shape, 1)
    assert hazard.cumulative_hazard(t) == pytest.approx(float(level), rel=1e-9)
    assert hazard.hazard(t) == pytest.approx(float(rate), rel=1e-8)
    assert hazard.inverse_cumulative_hazard(float(level)) == pytest.approx(t, rel=1e-8)


def test_gamma_tail_where_scipy_underflows():
    assert wb.Gamma(2, 1).cumulative_hazard(800) == pytest.approx(800 - np.log(801))


def test_piecewise_with_a_pause_and_an_end():
    hazard = wb.Piecewise([0, 1, 2, 4], [0.5, 0, 0.25, 0])
    assert hazard.cumulative_hazard(3) == pytest.approx(integrate.quad(hazard.hazard, 0, 3, points=[1, 2])[0])
    np.testing.assert_allclose(hazard.inverse_cumulative_hazard([0.5, 0.75, 1, 1.1]), [1, 3, 4, np.inf])
    assert hazard.never == pytest.approx(np.exp(-1))
    assert_share(np.isinf(hazard.sample(10_000, seed=1)), np.exp(-1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wb.Exponential(-1), "rate"),
        (lambda: wb.Weibull(0, 1), "shape"),
        (lambda: wb.Gamma(1, np.nan), "scale"),
        (lambda: wb.Gamma("2", 1), "number"),
        (lambda: wb.Piecewise([1, 2], [1, 1]), "begin at 0"),
        (lambda: wb.Piecewise([0, 2], [1]), "as many"),
        (lambda: wb.Piecewise([0, 2], [1, -1]), "negative"),
        (lambda: wb.Uniform(2, 2), "Fixed"),
        (lambda: wb.Triangular(1, 0.5, 2), "mode"),
        (lambda: wb.Fixed(-1), "time"),
        (lambda: wb.Fixed(1).sample(1, age=2), "always fired"),
        (lambda: wb.Mixture([wb.Fixed(1), wb.Fixed(2)], [0.7, 0.7]), "sum to 1"),
        (lambda: wb.Gamma(2, 1).incomplete(1.5), "between 0 and 1"),
        (lambda: wb.Gamma(2, 1).proportional(-1), "at least 0"),
        (lambda: wb.from_scipy(stats.norm(1, 1)), "negative times"),
        (lambda: wb.from_scipy(stats.poisson(3)), "continuous"),
        (lambda: wb.from_function(lambda t: 1 - t / 10), "negative"),
        (lambda: wb.from_function(lambda t: 1 / t), "too fast"),
        (lambda: wb.Weibull(2, 1).sample(3, age=-1), "age"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(wb.InputError, match=message):
        make()


def test_immutable():
    with pytest.raises(AttributeError):
        wb.Weibull(2, 1).shape = 3


def test_proportional_and_incomplete_differ():
    base = wb.Gamma(2, 1)
    np.testing.assert_allclose(base.proportional(0.5).survival(TIMES), base.survival(TIMES) ** 0.5)
    np.testing.assert_allclose(base.incomplete(0.5).density(TIMES), base.density(TIMES) / 2)
    assert (base.proportional(0.5).never, base.incomplete(0.5).never) == (0, pytest.approx(0.5))


def test_mixture_with_a_fixed_time():
    hazard = wb.Mixture([wb.Fixed(0), wb.Fixed(0.3).delayed(0.6), wb.Exponential(1)], [0.5, 0.2, 0.3])
    draws = hazard.sample(20_000, seed=1)
    assert_share(draws == 0, 0.5)
    assert_share(draws == 0.3 + 0.6, 0.2)
    assert hazard.mean == pytest.approx(0.2 * 0.9 + 0.3)


def test_nothing_underflows_at_a_cumulative_hazard_of_1000():
    for hazard in [wb.LogNormal(0, 1), wb.from_scipy(stats.chi2(4)), wb.Mixture([wb.Gamma(2, 1)] * 2, [0.5, 0.5])]:
        age = hazard.inverse_cumulative_hazard(1000)
        slope = np.diff(hazard.cumulative_hazard([age * 0.9999, age * 1.0001]))[0] / (2e-4 * age)
        assert (hazard.cumulative_hazard(age), hazard.hazard(age)) == pytest.approx((1000, slope), rel=1e-5)
    assert wb.from_scipy(stats.chi2(4)).cumulative_hazard(2000) == pytest.approx(1000 - np.log(1001), rel=1e-9)


def test_functions_that_jump_swing_or_die_away():
    step = wb.from_function(lambda t: 0.1 if t < 3.3 else 2.0)
    assert step.cumulative_hazard(5) == pytest.approx(0.33 + 3.4, rel=1e-7)
    seasonal = wb.from_function(lambda t: 0.01 * (1 + np.sin(t)))
    assert seasonal.cumulative_hazard(900) == pytest.approx(0.01 * (901 - np.cos(900)), rel=1e-8)
    assert wb.from_function(lambda t: np.exp(-t)).never == pytest.approx(np.exp(-1))
    assert wb.from_function(lambda t: 1 / (1 + t) ** 2).never == pytest.approx(np.exp(-1))
    assert wb.from_function(lambda t: 1 / (1 + t)).never == 0


@pytest.mark.filterwarnings("ignore")  # lifelines' own
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *((name, ()) for name in ["Exponential", "Weibull", "LogNormal", "LogLogistic", "GeneralizedGamma"]),
        *[("KaplanMeier", ()), ("PiecewiseExponential", ([30, 50],)), ("Spline", ([6, 45, 75],))],
    ],
)
def test_lifelines_models(name, arguments):
    import lifelines.datasets

    flies, times = lifelines.datasets.load_waltons(), [13, 33, 60]
    fitter = getattr(lifelines, name + "Fitter")(*arguments).fit(flies["T"], flies["E"])
    np.testing.assert_allclose(wb.from_lifelines(fitter).survival(times), fitter.predict(times), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")  # lifelines' own
@pytest.mark.parametrize("name", ["CoxPHFitter", "WeibullAFTFitter"])
def test_lifelines_regressions(name):
    import lifelines.datasets

    flies, times = lifelines.datasets.load_waltons(), [13, 33, 60]
    flies["group"] = (flies.group == "control") * 1.0
    fitter = getattr(lifelines, name)().fit(flies, "T", "E")
    expected = fitter.predict_survival_function(flies[flies.group == 1][:1], times=times).squeeze()
    np.testing.assert_allclose(wb.from_lifelines(fitter, at={"group": 1}).survival(times), expected, rtol=1e-6)


AWKWARD = [
    *(hazard for hazard, _ in PEERS),
    wb.Gamma(0.05, 1e-6),
    wb.Gamma(1e5, 1),
    wb.Gamma(0.3, 1).delayed(2),
    wb.LogLogistic(0.3, 1),
    wb.Gompertz(-1, 2),
    wb.Gamma(2, 1).incomplete(0.4),
    wb.Piecewise([0, 1, 2, 4], [0, 1, 0, 3]),
    wb.Mixture([wb.LogNormal(0, 1e-3), wb.Weibull(2, 1e6)], [0.5, 0.5]),
    wb.from_function(lambda t: 1 + np.sin(t)),
]


@pytest.mark.parametrize("hazard", AWKWARD, ids=range(len(AWKWARD)))
def test_tables_keep_their_stated_error(hazard):
    table = hazard.outline.table
    ages = hazard.inverse_cumulative_hazard(np.geomspace(1e-9, 1000, 999))
    ages = ages[(ages > 1e-300) & (ages < table.ages[-3]) & (hazard.hazard(ages) * np.minimum(ages, 1e300) < 1e6)]
    at = np.searchsorted(table.ages, ages, side="right") - 1
    x = (ages - table.ages[at]) / np.diff(table.ages)[at]
    levels = table.cumulative_hazards[at] + rise(x, table.first_slopes[at], table.last_slopes[at]) * (
        table.cumulative_hazards[at + 1] - table.cumulative_hazards[at]
    )
    assert len(ages) > 300
    least, most = hazard.cumulative_hazard(ages * (1 + 2e-14 * np.array([[-1], [1]])))
    assert ((levels >= least * (1 - 1e-8) - 1e-13) & (levels <= most * (1 + 1e-8) + 1e-13)).all()
