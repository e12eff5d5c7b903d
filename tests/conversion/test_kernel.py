import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import workbench as wb

PAPER = {"a": (0.3, wb.Gamma(2, 1)), "b": (0.7, wb.Weibull(3, 5))}
KERNEL = wb.Kernel.from_holding_times(PAPER)
AWKWARD = {
    "infinite at 0": {"a": (0.4, wb.Gamma(0.2, 1)), "b": (0.6, wb.Weibull(0.5, 2))},
    "infinite later": {"a": (0.4, wb.Gamma(0.5, 1).delayed(1)), "b": (0.6, wb.Weibull(2, 2))},
    "bounded": {"a": (0.2, wb.Uniform(1, 3)), "b": (0.5, wb.Triangular(0, 2, 4)), "c": (0.3, wb.Uniform(3.5, 4))},
    "heavy": {"a": (0.5, wb.LogLogistic(0.4, 1)), "b": (0.5, wb.LogNormal(0, 3))},
    "far apart": {"a": (0.5, wb.Gamma(3, 1e-3)), "b": (0.5, wb.Weibull(4, 1e3))},
    "narrow": {"a": (0.5, wb.LogNormal(1, 1e-3)), "b": (0.5, wb.Gompertz(1, 0.1))},
    "fixed": {"a": (0.3, wb.Fixed(2)), "b": (0.5, wb.Gamma(2, 1)), "c": (0.2, wb.Fixed(0))},
    "tied": {"a": (0.2, wb.Fixed(2)), "b": (0.45, wb.Fixed(2)), "c": (0.25, wb.Fixed(2)), "d": (0.1, wb.Uniform(0, 1))},
    "incomplete": {"a": (0.2, wb.Gamma(2, 1)), "b": (0.3, wb.Fixed(1)), "c": (0.1, wb.Fixed(1))},
}


def test_known_values():
    times = [1, 3, 6, 12, 800]
    a, b = (
        [0.12059644, 0.0718359938, 0.0344396263, 0.897092242, 0.998751561],
        [0.0182113709, 0.195311234, 0.829284857, 0.0972866477, 0],
    )
    np.testing.assert_allclose(KERNEL.hazards["a"].hazard(times), a, rtol=1e-6)
    np.testing.assert_allclose(KERNEL.hazards["b"].hazard(times), b, rtol=1e-6)
    assert KERNEL.hazards["b"].never == pytest.approx(0.000213943, abs=5e-10)
    assert KERNEL.hazards["a"].never == 0
    assert KERNEL.waiting_time.mean == pytest.approx(3.725428, rel=1e-6)
    total = sum(hazard.cumulative_hazard(800) for hazard in KERNEL.hazards.values())
    assert total == pytest.approx(800 - np.log(0.3 * 801), rel=1e-9)


def test_cumulative_hazard_against_quadrature():
    def rate(t):
        return 0.7 * stats.weibull_min.pdf(t, 3, scale=5) / (0.3 * stats.gamma.sf(t, 2) + 0.7 * np.exp(-((t / 5) ** 3)))

    for t in (1e-4, 2, 20):
        expected = integrate.quad(rate, 0, t, epsabs=0)[0]
        assert KERNEL.hazards["b"].cumulative_hazard(t) == pytest.approx(expected, rel=1e-8, abs=0)


def test_racing_the_holding_times():
    table = KERNEL.compare_with_raced().table.set_index(["quantity", "outcome"])
    assert tuple(table.loc["probability", "a"]) == pytest.approx((0.3, 0.877937), rel=1e-6)
    assert tuple(table.loc["mean stay", "any"]) == pytest.approx((3.725428, 1.841982), rel=1e-6)


def assert_returns(kernel, outcomes):
    for name, (chance, holding) in outcomes.items():
        assert kernel.probabilities[name] == pytest.approx(chance, abs=1e-6)
        ages = holding.inverse_cumulative_hazard([0.001, 0.1, 1, 5])
        np.testing.assert_allclose(kernel.holding_times[name].survival(ages), holding.survival(ages), atol=1e-6)


def round_trip(outcomes):
    raced = wb.Kernel.from_hazards(wb.Kernel.from_holding_times(outcomes).hazards)
    assert_returns(raced, outcomes)
    shares = {name: lambda t, name=name: raced.probabilities_at(t)[name] for name in outcomes}
    assert_returns(wb.Kernel.from_waiting_time(raced.waiting_time, shares), outcomes)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_kernels_return(name):
    round_trip(AWKWARD[name])


shapes, scales = st.floats(0.4, 6), st.floats(-3, 3).map(lambda power: 10**power)
holdings = st.one_of(
    *(st.builds(family, shapes, scales) for family in (wb.Weibull, wb.Gamma, wb.LogLogistic)),
    st.builds(wb.LogNormal, st.floats(-5, 5), st.floats(0.1, 2)),
    st.builds(lambda low, width: wb.Uniform(low, low * (1 + width)), scales, shapes),
    st.builds(wb.Fixed, scales),
)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(0.05, 1), holdings), min_size=1, max_size=4), st.sampled_from([1, 0.8]))
def test_random_kernels_return(parts, leaving):
    total = sum(weight for weight, _ in parts)
    round_trip({index: (leaving * weight / total, holding) for index, (weight, holding) in enumerate(parts)})


def test_holding_times_keep_their_far_tail():
    kernel = wb.Kernel.from_hazards({"a": wb.Exponential(1), "b": wb.Exponential(3)})
    assert kernel.holding_times["a"].cumulative_hazard(250) == pytest.approx(1000, rel=1e-9)
    assert kernel.holding_times["a"].hazard(250) == pytest.approx(4, rel=1e-7)


def test_shares_that_change_with_time():
    shares = {"early": lambda t: 1.0 if t < 0.77 else 0.0, "late": lambda t: float(t >= 0.77)}
    kernel = wb.Kernel.from_waiting_time(wb.Exponential(1), shares)
    assert kernel.probabilities["late"] == pytest.approx(np.exp(-0.77), rel=1e-7)
    assert kernel.hazards["early"].never == pytest.approx(np.exp(-0.77), rel=1e-7)


def test_shares_with_rounding_noise():
    shares = {
        "a": lambda t: np.exp(-t),
        "b": lambda t: 1 - np.exp(-t),
        "c": lambda t: 1 - np.exp(-t) - (1 - np.exp(-t)),
    }
    kernel = wb.Kernel.from_waiting_time(wb.Gamma(0.5, 3), shares)
    assert dict(kernel.probabilities) == pytest.approx({"a": 0.5, "b": 0.5, "c": 0}, abs=1e-8)


def test_factors_reach_their_targets():
    kernel = wb.Kernel.from_hazards({"a": wb.Exponential(1), "b": wb.Exponential(1)})
    assert kernel.factors_for({"a": 0.75}) == pytest.approx({"a": 3})
    assert kernel.factors_for({"a": 0.75}, mean_stay=2) == pytest.approx({"a": 0.375, "b": 0.125})
    changed = KERNEL.proportional(KERNEL.factors_for({"a": 0.5, "b": 0.5}, mean_stay=3))
    assert (changed.probabilities["a"], changed.waiting_time.mean) == pytest.approx((0.5, 3))
    with pytest.raises(wb.InputError, match="closest is: the mean stay 1 for 2.*'a' towards 0"):
        kernel.factors_for(mean_stay=2, vary=["a"])
    with pytest.raises(wb.InputError, match="Vary more"):
        kernel.factors_for({"a": 0.75}, mean_stay=0.6, vary=["a"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wb.Kernel.from_holding_times({"a": (-0.1, wb.Fixed(1))}), "between 0 and 1"),
        (lambda: wb.Kernel.from_holding_times({"a": (0.6, wb.Fixed(1)), "b": (0.6, wb.Fixed(1))}), "more than 1"),
        (lambda: wb.Kernel.from_holding_times({"a": wb.Fixed(1)}), "probability, holding time"),
        (lambda: wb.Kernel.from_waiting_time(wb.Gamma(2, 1), {"a": 0.5, "b": lambda t: t}), "sum to 1"),
        (lambda: wb.Kernel.from_hazards({}), "dictionary"),
    ],
)
def test_bad_kernels(make, message):
    with pytest.raises(wb.InputError, match=message):
        make()


@pytest.mark.parametrize("fast", [2, 1e6])
def test_occupancy_of_a_markov_chain(fast):
    kernels = {
        "a": wb.Kernel.from_hazards({"b": wb.Exponential(1), "c": wb.Exponential(0.1)}),
        "b": wb.Kernel.from_hazards({"a": wb.Exponential(fast), "b": wb.Exponential(1), "c": wb.Exponential(0.5)}),
    }
    rates, times = np.array([[-1.1, 1, 0.1], [fast, -fast - 0.5, 0.5], [0, 0, 0]]), [0, 0.01, 1, 7.3, 30]
    expected = [linalg.expm(rates * time)[0] for time in times]
    np.testing.assert_allclose(wb.exact_occupancy(kernels, times), expected, atol=2e-6)


def test_occupancy_with_infinite_densities_and_fixed_times():
    stays = {
        "a": ("b", wb.Fixed(1)),
        "b": ("c", wb.Gamma(0.5, 2)),
        "c": ("d", wb.Gamma(1.2, 2)),
        "d": ("e", wb.Fixed(2)),
    }
    times = np.array([0.5, 1, 2.5, 6])
    shares = wb.exact_occupancy({state: wb.Kernel.from_hazards(dict([stay])) for state, stay in stays.items()}, times)
    np.testing.assert_allclose(shares.b, (times >= 1) * stats.gamma.sf(times - 1, 0.5, scale=2), atol=2e-6)
    np.testing.assert_allclose(shares.e, stats.gamma.cdf(times - 3, 1.7, scale=2), atol=2e-6)


def test_a_hazard_of_very_many_pieces():
    hazard = wb.Piecewise(np.arange(20_000) / 5000, 1 + np.arange(20_000) % 2 * 1e-9)
    kernel = wb.Kernel.from_hazards({"a": hazard, "b": wb.Exponential(0.25)})
    assert hazard.mean == pytest.approx(1) and kernel.probabilities["a"] == pytest.approx(0.8)
