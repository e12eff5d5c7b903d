import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_share

import workbench as wb

TIMES = np.array([0.01, 0.5, 1.3, 2.9, 7.0])
PEERS = [
    (wb.Exponential(0.4), stats.expon(scale=2.5)),
    (wb.Weibull(0.6, 3), stats.weibull_min(0.6, scale=3)),
    (wb.Weibull(3, 5), stats.weibull_min(3, scale=5)),
    (wb.Gamma(0.3, 2), stats.gamma(0.3, scale=2)),
    (wb.Gamma(7, 0.5), stats.gamma(7, scale=0.5)),
]


@pytest.mark.parametrize(("hazard", "peer"), PEERS, ids=[repr(hazard) for hazard, _ in PEERS])
class TestAgainstSciPy:
    def test_functions(self, hazard, peer):
        np.testing.assert_allclose(hazard.survival(TIMES), peer.sf(TIMES), rtol=1e-9)
        np.testing.assert_allclose(hazard.density(TIMES), peer.pdf(TIMES), rtol=1e-9)
        np.testing.assert_allclose(hazard.hazard(TIMES), peer.pdf(TIMES) / peer.sf(TIMES), rtol=1e-9)
        assert hazard.never == 0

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
        (lambda: wb.Weibull(2, 1).sample(3, age=-1), "age"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(wb.InputError, match=message):
        make()


def test_immutable():
    with pytest.raises(AttributeError):
        wb.Weibull(2, 1).shape = 3
