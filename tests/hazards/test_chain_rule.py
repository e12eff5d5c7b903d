"""Derivatives of the building blocks, against mpmath's at high precision."""

import mpmath as mp
import numpy as np
import pytest

from workbench.hazards.base import kinds, parametrisation
from workbench.hazards.numerics import functions
from workbench.hazards.numerics.chain_rule import Curvature, parameter_block, recomputed, weighted_gradient

SMALL, SIGNED = [1e-9, 0.019, 0.021, 0.049, 0.051, 0.7, 30], [-40, -2, -0.051, -0.021, -0.019, -1e-9]
FUNCTIONS = {
    "exp": (mp.exp, SMALL + SIGNED),
    "log": (mp.log, SMALL),
    "log1p": (mp.log1p, SMALL),
    "sinh": (mp.sinh, SMALL + SIGNED),
    "log_gamma": (mp.loggamma, SMALL),
    "stirling_error": (lambda x: mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2, [0.1, 3, 51, 1e6]),
    "log_one_plus_exp": (lambda x: mp.log1p(mp.exp(x)), SMALL + SIGNED),
    "log_chance_of_event": (lambda x: mp.log(-mp.expm1(-x)), SMALL),
    "normal_cumulative_hazard": (lambda z: -mp.log(mp.ncdf(-z)), [-6, -1, 0.3, 30]),
    "log1p_ratio": (lambda x: mp.log1p(x) / x, SMALL),
    "exp_remainder": (lambda x: (mp.expm1(x) - x) / x**2, SMALL + SIGNED),
    "log_mean_exp": (lambda x: mp.log(mp.expm1(x) / x), [*SMALL, *SIGNED, 900, -900]),
}
SURVIVAL = {
    "exponential": lambda t, a: mp.exp(-t * mp.exp(a)),
    "weibull": lambda t, a, b: mp.exp(-mp.exp(b) * t ** mp.exp(a)),
    "gamma": lambda t, a, b: mp.gammainc(mp.exp(a), t * mp.exp(a - b), regularized=True),
    "lognormal": lambda t, a, b: mp.ncdf(b - 0.5 - mp.log(t) / mp.exp(a)),
    "loglogistic": lambda t, a, b: 1 / (1 + mp.exp(b + 0.5) * t ** mp.exp(a)),
    "gompertz": lambda t, a, b: mp.exp(-mp.exp(b - mp.sinh(a)) * mp.expm1(mp.sinh(a) * t) / mp.sinh(a)),
}


def ours(formula, point):
    with np.errstate(all="ignore"):
        result = formula(parameter_block("b", np.array(point, float))) + np.zeros(1)
        curvature = Curvature()
        curvature.collect(result, np.ones(1))
    half = sum((part for *_, part in curvature.by_blocks()), np.zeros((len(point), len(point))))
    return result.value[0], sum(part for _, part in weighted_gradient(result, np.ones(1))), half + half.T


def assert_agree(formula, exact, point, tolerance):
    axes = np.eye(len(point), dtype=int)
    with mp.workdps(60):
        gradient = [float(mp.diff(exact, point, tuple(axis))) for axis in axes]
        hessian = [[float(mp.diff(exact, point, tuple(one + other))) for other in axes] for one in axes]
        value = float(exact(*map(mp.mpf, point)))
    for found, expected in zip(ours(formula, point), (value, gradient, hessian)):
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance * 1e-3)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function(name):
    exact, points = FUNCTIONS[name]
    for point in points:
        assert_agree(lambda x: getattr(functions, name)(x[0]), exact, [point], 1e-8)


@pytest.mark.parametrize("point", [[1e-8, 0.3], [0.5, 1e-6], [3, 2], [800, 0.1]])
def test_a_share_that_never_fires(point):
    def exact(cumulative, odds):
        return -mp.log((odds + mp.exp(-cumulative)) / (1 + odds))

    assert_agree(lambda both: functions.with_share_that_never_fires(*both), exact, point, 1e-9)


def test_steps_that_are_taken_again_give_the_same_curvature():
    def formula(both):
        shared = functions.exp(both[0] * both[1])
        return shared * recomputed(lambda: functions.log1p(shared / both[1]))

    assert_agree(formula, lambda a, b: mp.exp(a * b) * mp.log1p(mp.exp(a * b) / b), [0.3, 1.7], 1e-10)


@pytest.mark.parametrize("time", [0.01, 0.8, 6])
@pytest.mark.parametrize("coordinates", [[-0.7, 0.4], [1e-3, 0], [1.1, -0.3]])
@pytest.mark.parametrize("name", SURVIVAL)
def test_a_family(name, coordinates, time):
    family = parametrisation(kinds()[name])
    point, log_time = coordinates[: len(family.parameters)], np.log([time])

    def cumulative(*at, t=time):
        return -mp.log(SURVIVAL[name](mp.mpf(t), *at))

    def log_hazard(*at):
        step = mp.mpf(10) ** -12
        return mp.log((cumulative(*at, t=time + step) - cumulative(*at, t=time - step)) / (2 * step))

    tolerance = 1e-4 if name == "gamma" else 1e-9  # the Gamma's shape is by differences
    assert_agree(lambda at: family.cumulative_hazard(at, log_time), cumulative, point, tolerance)
    assert_agree(lambda at: family.log_hazard(at, log_time), log_hazard, point, tolerance)
    assert family.member(np.array(point), 1.0).cumulative_hazard(time) == pytest.approx(float(cumulative(*point)))
