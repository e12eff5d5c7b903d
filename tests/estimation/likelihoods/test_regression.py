"""Visits, covariates, frailty and holding times, against independent calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, optimize, stats
from support import SIGMAS, assert_mean, parameter, quietly, spells, value

import workbench as wb
from studies import coverage
from studies.designs import DESIGNS, broods, competing, with_covariates

STUDIED = [name for name, design in DESIGNS.items() if design.truth]


def made(name, seed=1):
    obs = DESIGNS[name].make(np.random.default_rng(seed))
    return obs, wb.fit(obs, **DESIGNS[name].options)


@pytest.mark.parametrize("name", STUDIED)
def test_parameters_are_recovered_with_honest_errors(name):
    count = 12 if "cox" in name else 25
    covered, errors = coverage.scores(name, count)
    assert (np.abs(errors.mean(axis=0)) < SIGMAS / count**0.5).all()
    assert (stats.chi2.sf((errors**2).sum(axis=0), count) > 1e-4).all() and (
        stats.chi2.cdf((errors**2).sum(axis=0), count) > 1e-4
    ).all()
    assert (stats.binom.cdf(covered.sum(axis=0), count, 0.95) > 1e-4).all()


@pytest.mark.parametrize("name", STUDIED)
def test_a_fit_simulated_and_fitted_again_returns_its_parameters(name):
    obs, fit = made(name)
    options = {key: item for key, item in DESIGNS[name].options.items() if key != "cluster"}
    if "frailty" in options:
        options["frailty"] = "frailty_group"
    with quietly():
        net = wb.Net.from_fit(fit, 3000 if "cox" in name else 20_000)
        if name == "changing covariate":
            net = wb.Net.from_fit(fit, 20_000, individuals=pd.DataFrame({"warm": [0, 1]}))
        again = wb.fit(wb.simulate(net, obs.to_frame().exit.max(), 1).observations(), **options)
    both = fit.summary.merge(again.summary, on=["state", "outcome", "parameter"])
    assert len(both) == len(fit.summary)
    assert (np.abs(both.estimate_x - both.estimate_y) < SIGMAS * both.se_y).all(), both


def test_turnbull():
    obs = spells([1, 1, 2, 2], last_seen=[0, 0, 1, 1])
    assert value(wb.kaplan_meier(obs), 1) == pytest.approx(0.5)
    assert value(wb.kaplan_meier(obs), 1, column="se") == pytest.approx(0.05**0.5, rel=0.25)


def test_turnbull_with_causes_and_late_entry_maximises_the_likelihood():
    entry, seen, found = [0, 0, 0, 0, 1, 1, 0, 1, 0], [0, 0, 1, 3, 1, 2, 2, 3, 0], [1, 2, 2, 3, 3, 3, 3, 3, 1]
    cause = [1, 1, 2, 0, 1, 2, 1, 0, 2]

    def masses(free):
        return np.exp(free) / np.exp(free).sum()

    def loss(free):
        table, rest = masses(free)[:6].reshape(2, 3), masses(free)[6]
        chances = [table[c - 1, a:b].sum() if c else rest for a, b, c in zip(seen, found, cause)]
        return -np.log(chances).sum() + np.log([table[:, e:].sum() + rest for e in entry]).sum()

    best = masses(optimize.minimize(loss, np.zeros(7), tol=1e-10).x)[:6].reshape(2, 3).cumsum(axis=1)
    found = wb.aalen_johansen(spells(found, cause, entry, last_seen=seen)).at([1, 2, 3])
    np.testing.assert_allclose(found.estimate, best.ravel(), atol=1e-4)


def test_competing_causes_at_visits_share_one_likelihood():
    rng = np.random.default_rng(1)
    own, rival = 5 * rng.weibull(2, 20_000), rng.exponential(1 / 0.3, 20_000)
    found = 2 * np.ceil(np.minimum(own, rival) / 2)
    scale = parameter(wb.fit(spells(found, np.where(own < rival, 1, 2), last_seen=found - 2), "weibull"), "scale", 1)
    assert abs(scale.estimate - 5) < SIGMAS * scale.se < 0.2


@pytest.mark.parametrize("truncation", ["member", "group"])
@pytest.mark.parametrize("gap", [0, 3])
def test_frailty_under_late_entry_against_quadrature(gap, truncation):
    obs = broods(120, 3, late=3, gap=gap)(np.random.default_rng(2))
    with quietly():
        fit = wb.fit(obs, "weibull", frailty="brood", truncation=truncation)
    hazard, variance = fit.hazards["alive", "a"], parameter(fit, "frailty").estimate

    def mean(function):
        return integrate.quad(
            lambda z: function(z) * stats.gamma.pdf(z, 1 / variance, scale=variance), 0, np.inf, epsabs=0
        )[0]

    total = 0.0
    for _, brood in obs.to_frame().groupby("brood"):
        entry, seen, exit = (hazard.cumulative_hazard(brood[name]) for name in ("entry", "last_seen", "exit"))
        ended, rates = brood.outcome.notna().to_numpy(), hazard.hazard(brood.exit)

        def chance(z, seen=seen, exit=exit, ended=ended, rates=rates):
            ending = np.exp(-z * seen) - np.exp(-z * exit) if gap else z * rates * np.exp(-z * exit)
            return np.where(ended, ending, np.exp(-z * exit)).prod()

        if truncation == "group":
            total += np.log(mean(chance) / mean(lambda z, entry=entry: np.exp(-z * entry.sum())))
        else:
            since_entry = {"seen": seen - entry, "exit": exit - entry}
            total += np.log(mean(lambda z, since_entry=since_entry: chance(z, **since_entry)))
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)


def test_no_frailty_is_an_estimate_of_zero():
    times = np.tile(wb.Weibull(2, 5).sample(20, seed=1), 10)
    with pytest.warns(wb.DataWarning, match="edge of 0"):
        fit = wb.fit(spells(times, group=np.repeat(range(10), 20)), "weibull", frailty="group")
    assert parameter(fit, "frailty").estimate == 0 < parameter(fit, "frailty").upper
    assert fit.log_likelihood == pytest.approx(wb.fit(spells(times), "weibull").log_likelihood, abs=1e-5)


def test_unseen_arrivals_use_the_matrix_exponential():
    obs, fit = made("unseen arrivals")
    states, rates = ["well", "ill", "dead"], np.zeros((3, 3))
    for (source, target), hazard in fit.hazards.items():
        rates[states.index(source), states.index(target)] = hazard.rate
    chances, table = linalg.expm(rates - np.diag(rates.sum(axis=1))), obs.to_frame()
    ends = table.outcome.where(table.outcome.notna(), table.state)
    assert fit.log_likelihood == pytest.approx(
        np.log(chances[table.state.map(states.index), ends.map(states.index)]).sum()
    )
    with pytest.raises(wb.InputError, match="arrival in a state lies between visits"):
        wb.fit(obs, "weibull")


def test_cox_with_entries_at_event_times():
    rng = np.random.default_rng(3)
    exit, x = rng.permutation(60) + 1.0, rng.normal(size=60)
    entry, seen = np.floor(exit * rng.random(60) * 0.8), rng.random(60) < 0.7

    def sums(slope):
        return np.array([np.exp(slope * x[(entry < t) & (t <= exit)]).sum() for t in np.sort(exit[seen])])

    slope = optimize.minimize_scalar(lambda b: np.log(sums(b)).sum() - b * x[seen].sum()).x
    fit = wb.fit(spells(exit, seen * 1, entry, x=x), "cox", ["x"])
    assert parameter(fit, "x").estimate == pytest.approx(slope, abs=1e-6)
    np.testing.assert_allclose(
        fit.hazards["alive", "1"].cumulative_hazard(np.sort(exit[seen])), np.cumsum(1 / sums(slope)), rtol=1e-5
    )


def test_robust_cox_errors_against_statsmodels():
    from statsmodels.duration.hazard_regression import PHReg

    table = DESIGNS["clusters, cox"].make(np.random.default_rng(1)).to_frame()
    ended = table.outcome.notna() * 1
    fit = wb.fit(spells(table.exit, ended, site=table.site, nest=table.nest), "cox", ["site"], cluster="nest")
    peer = PHReg(table.exit.to_numpy(), table[["site"]].to_numpy(), ended.to_numpy()).fit(groups=table.nest.to_numpy())
    assert (parameter(fit, "site").estimate, parameter(fit, "site").se) == pytest.approx(
        (peer.params[0], peer.bse[0]), rel=1e-4
    )


def test_log_rank_against_lifelines():
    from lifelines.statistics import multivariate_logrank_test

    obs = wb.examples.fruit_flies()
    table = obs.to_frame("lifelines")
    expected = multivariate_logrank_test(table.duration, table.group, table.event).test_statistic
    assert wb.log_rank(obs, "group").statistic.item() == pytest.approx(expected)


def test_proportionality():
    found = [
        wb.fit(with_covariates(np.random.default_rng(seed)), "weibull", ["mass"]).proportionality().p_value.item()
        for seed in range(40)
    ]
    assert stats.kstest(found, "uniform").pvalue > 1e-3
    crossing = spells(
        np.append(wb.Weibull(1, 5).sample(150, 1), wb.Weibull(3, 5).sample(150, 2)), kind=np.repeat(["a", "b"], 150)
    )
    assert wb.fit(crossing, "cox", ["kind"]).proportionality().p_value.item() < 1e-4


def test_a_smoothed_hazard_follows_the_truth_to_its_ends():
    curve = wb.smoothed_hazard(spells(wb.Gompertz(0.1, 0.1).sample(50_000, seed=1)))
    found = curve.at([0.01, 3, 10])
    np.testing.assert_allclose(found.estimate, 0.1 * np.exp(0.1 * found.time), rtol=0.08)
    assert curve.plot().get_ylabel() == "Hazard"


def test_larger_families_contain_smaller_ones():
    obs = competing(late=3)(np.random.default_rng(1))
    constant = wb.fit(obs, "exponential").log_likelihood
    assert wb.fit(obs, "piecewise", knots=[]).log_likelihood == pytest.approx(constant)
    assert wb.fit(obs, "spline").log_likelihood > constant
    one = spells(wb.Gamma(3, 2).sample(200, 1), 1 * (np.arange(200) % 3 > 0))
    assert wb.fit(one, "gamma", form="holding").aic == pytest.approx(wb.fit(one, "gamma").aic)
    assert set(wb.fit(obs).comparison.family) == {
        "exponential",
        "weibull",
        "gamma",
        "gompertz",
        "lognormal",
        "loglogistic",
    }


def test_covariates_by_transition_and_the_kernel_of_a_fit():
    obs = competing(late=3, x=np.arange(300) % 2)(np.random.default_rng(1))
    fit = wb.fit(obs, "exponential", {("alive", "a"): ["x"]})
    assert fit.summary.parameter.tolist() == ["rate", "x", "rate"]
    a, b = fit.hazards["alive", "a"].rate * np.exp(parameter(fit, "x").estimate), fit.hazards["alive", "b"].rate
    assert fit.kernel(at={"x": 1}).probabilities["a"] == pytest.approx(a / (a + b))
    assert fit.occupancy([4], at={"x": 1}).alive.item() == pytest.approx(np.exp(-4 * (a + b)), abs=1e-6)
    with pytest.raises(wb.InputError, match="depend on 'x'"):
        fit.kernel()


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_exact_occupancy_agrees_with_simulation(clock):
    obs = wb.read_observations(
        wb.examples.data_path("icu_ventilation.csv"),
        id="id",
        state="from",
        exit="time",
        outcome="to",
        censored=["censored"],
        clock=clock,
    )
    fit = wb.fit(obs, "weibull")
    shares = wb.simulate(wb.Net.from_fit(fit, 100_000), 20, 1).counts([2, 20]) / 100_000
    assert (np.abs(shares - fit.occupancy([2, 20])) < SIGMAS * 0.5 / 100_000**0.5).all().all()


@pytest.mark.parametrize("family", ["weibull", "cox"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.ones(40), "'z' is constant in the spells of alive -> 1"),
        (2 * np.sin(np.arange(40)), "In alive -> 1, covariate 'z' is collinear"),
        (np.append(np.nan, np.arange(39)), "'z' is missing for 1 spell"),
        (np.arange(40) % 2, "alive -> 1 has no maximum: the effect of 'z'"),
        (np.where(np.arange(40) % 2, "a", "b"), "alive -> 1 has no event where z is 'b'"),
        ([*map(str, range(39)), "12g"], "'12g' is not a number"),
    ],
)
def test_covariates_that_cannot_be_fitted(family, column, message):
    obs = spells(wb.Weibull(2, 5).sample(40, 1), np.arange(40) % 2, x=np.sin(np.arange(40)), z=column)
    with pytest.raises(wb.InputError, match=message):
        wb.fit(obs, family, ["x", "z"])


def test_an_ensemble_carries_the_uncertainty_of_a_fit():
    fit = wb.fit(spells(wb.Exponential(0.1).sample(50, 1)), "exponential")
    net = wb.Net.from_fit(fit, 20_000)
    net.change("alive -> 1", factor=2)
    alive = wb.ensemble(net, 200, [1], 1, uncertainty=fit).counts.alive / 20_000
    misses = np.log(-np.log(alive) / 2 / fit.hazards["alive", "1"].rate)
    assert_mean(misses, 0)
    assert_mean(misses**2, 1 / 50 + 1 / (20_000 * (1 - alive.mean())))
    net.change("alive -> 1", hazard=wb.Exponential(1))
    with pytest.raises(wb.InputError, match="nothing to draw"):
        wb.ensemble(net, 2, [1], uncertainty=fit)


def test_a_run_past_the_data_says_so_and_the_tail_can_be_chosen():
    obs = spells([1, 2, 3, 4], [1, 1, 0, 0])
    with pytest.warns(wb.DataWarning, match="past the last observation.* at age 4"):
        assert len(wb.simulate(wb.Net.from_fit(wb.fit(obs, "empirical"), 100), seed=1).events) == 100
    with pytest.warns(wb.DataWarning, match="Runs can go past"):
        wb.ensemble(wb.Net.from_fit(wb.fit(obs, "empirical")), 2, [5])
    assert wb.fit(obs, "empirical", tail="never").hazards["alive", "1"].never == pytest.approx(0.5)


class TestTiedTimes:
    """Whole days, with most events on the first. Expected values are from R's coxph and cox.zph."""

    @staticmethod
    def table():
        counts = {(0, 1): 30, (0, 2): 14, (0, 3): 9, (0, 5): 7, (1, 1): 44, (1, 2): 12, (1, 3): 2, (1, 5): 2}
        return pd.DataFrame([(*key, n) for key, n in counts.items()], columns=["x", "t", "n"])

    def test_cox(self):
        table = self.table()
        rows = table.loc[table.index.repeat(table.n)]
        with pytest.warns(wb.DataWarning, match="Breslow's baseline puts survival"):
            fit = wb.fit(spells(rows.t.to_numpy(), x=rows.x.to_numpy()), "cox", ["x"], cluster="id")
            counted = wb.fit(spells(table.t, x=table.x, weight=table.n), "cox", ["x"])
        assert (parameter(fit, "x").estimate, parameter(fit, "x").se) == pytest.approx((0.5293232, 0.1833753), rel=1e-5)
        assert (parameter(counted, "x").estimate, parameter(counted, "x").se) == pytest.approx(
            (0.5293232, 0.1873287), rel=1e-5
        )
        assert fit.proportionality().statistic.item() == pytest.approx(0.459949, rel=1e-4)

    def test_a_baseline_that_is_off_is_not_taken_on_trust(self):
        with quietly():
            assert not wb.roundtrip(
                spells(np.ceil(wb.Exponential(1).sample(2000, 1))), family="cox", seed=1, replicates=39
            ).passed


def test_a_later_start_within_intervals():
    rng = np.random.default_rng(1)
    times, phase = rng.exponential(5, 1500), rng.integers(0, 4, 1500)
    found = phase + 4 * np.ceil((times - phase) / 4)
    row = wb.kaplan_meier(spells(found, last_seen=np.maximum(found - 4, 0)), start=5).at([8]).iloc[0]
    assert abs(row.estimate - np.exp(-0.6)) < SIGMAS * row.se < 0.3


def test_occupancy_averages_over_frailty():
    _, fit = made("frailty")
    variance, level = parameter(fit, "frailty").estimate, fit.hazards["alive", "a"].cumulative_hazard(25)
    assert fit.occupancy([25]).alive.item() == pytest.approx((1 + variance * level) ** (-1 / variance), abs=1e-3)


def test_a_covariate_far_from_zero():
    obs = spells(wb.Gamma(2, 3).sample(300, 1), year=2010 + np.arange(300) % 10)
    assert abs(parameter(wb.fit(obs, "weibull", ["year"]), "year").estimate) < 0.1
    with pytest.raises((wb.DataWarning, wb.InputError), match="Subtract a typical value"):
        wb.fit(obs, "gamma", ["year"])


class TestUntidyCovariates:
    TIMES = np.arange(1.0, 25)

    def test_a_population_of_the_reference_level_alone(self):
        fit = wb.fit(spells(self.TIMES, diet=["control", "fed"] * 12), "exponential", ["diet"])
        net = wb.Net.from_fit(fit, 5000, individuals=pd.DataFrame({"diet": ["control"]}))
        assert_mean(wb.simulate(net, seed=1).events.time, self.TIMES[::2].mean())

    def test_levels_that_differ_only_in_case(self):
        obs = spells(self.TIMES, diet=["control", "fed", "Fed"] * 8)
        for estimate in (lambda: wb.fit(obs, "exponential", ["diet"]), lambda: wb.kaplan_meier(obs, "diet")):
            with pytest.warns(wb.DataWarning, match="'Fed', 'fed' differ only in case"):
                estimate()

    def test_dates_as_text_are_not_levels(self):
        obs = spells(self.TIMES, hatched=[f"{day}/05/2021" for day in range(10, 22)] * 2)
        with pytest.raises(wb.InputError, match="holds dates"):
            wb.fit(obs, "exponential", ["hatched"])

    def test_an_age_that_the_clocks_would_ignore(self):
        with pytest.warns(wb.DataWarning, match="elapsed='age'"):
            wb.Net.from_fit(wb.fit(spells(self.TIMES), "weibull"), individuals=pd.DataFrame({"age": [8]}))
