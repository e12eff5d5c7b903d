"""Fits that are easily got wrong with no sign of it, against likelihoods written out here. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import FIELD, SIGMAS, needs_shared, parameter, quietly, spells

import workbench as wb
from studies.closure import two_causes
from studies.designs import broods

COVARIATES = {
    "one far value": (lambda rng: np.append(rng.normal(size=299), -999), 1.0),
    "a code for missing": (lambda rng: np.append(rng.normal(size=299), -9999), 1.0),
    "skewed and protective": (lambda rng: rng.lognormal(0, 2, 500).clip(max=1400), -0.5),
    "skewed and harmful": (lambda rng: rng.lognormal(0, 1.2, 500).clip(max=30), 0.5),
}


def exposed(name, late):
    rng = np.random.default_rng(0)
    make, slope = COVARIATES[name]
    x = make(rng)
    entry = rng.uniform(0, late, len(x))
    life, watch = rng.exponential(10 * np.exp(np.minimum(-slope * x, 500))), rng.uniform(0, 30, len(x))
    return entry, entry + np.minimum(life, watch), life < watch, x


def minimum(function):
    return optimize.minimize_scalar(function, bounds=(-3, 3), method="bounded", options={"xatol": 1e-9}).x


@pytest.mark.parametrize("late", [0, 5])
@pytest.mark.parametrize("name", COVARIATES)
def test_cox_reaches_the_maximum(name, late):
    entry, exit, dead, x = exposed(name, late)
    at_risk = (entry < exit[dead, None]) & (exit[dead, None] <= exit)

    def loss(slope):
        return (special.logsumexp(np.where(at_risk, slope * x, -np.inf), axis=1) - slope * x[dead]).sum()

    row, slope = parameter(wb.fit(spells(exit, dead * 1, entry, x=x), "cox", ["x"]), "x"), minimum(loss)
    curvature = (loss(slope + 1e-4) - 2 * loss(slope) + loss(slope - 1e-4)) / 1e-8
    assert row.estimate == pytest.approx(slope, abs=1e-6) and row.se == pytest.approx(curvature**-0.5, rel=1e-3)


@pytest.mark.parametrize("name", COVARIATES)
def test_a_parametric_fit_reaches_the_maximum(name):
    _, exit, dead, x = exposed(name, 0)
    slope = minimum(lambda slope: dead.sum() * special.logsumexp(slope * x, b=exit) - slope * x[dead].sum())
    fit = wb.fit(spells(exit, dead * 1, x=x), "exponential", ["x"])
    assert parameter(fit, "x").estimate == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("x", [np.arange(40.0), np.arange(40) // 20], ids=["continuous", "two groups"])
def test_cox_refuses_a_covariate_that_orders_the_events(x):
    with pytest.raises(wb.InputError, match="effect of 'x' grows without limit"):
        wb.fit(spells(np.arange(1.0, 41), x=x), "cox", ["x"])


def found_late(size):
    rng = np.random.default_rng(size)
    site = np.arange(4000) // size
    life, found = rng.exponential(10 / rng.gamma(2, 0.5, 4000 // size)[site]), rng.uniform(0, 6, 4000)
    sheet = pd.DataFrame({"a": found, "b": np.minimum(life, found + 10), "dead": life < found + 10, "site": site})
    return sheet[life > found]


@pytest.mark.parametrize("size", [2, 10, 40])
def test_members_of_a_site_are_found_one_by_one(size):
    """With a constant hazard, each site's deaths are negative binomial in its time at risk."""
    sheet = found_late(size)
    sums = sheet.assign(time=sheet.b - sheet.a).groupby("site").sum()

    def loss(logs):
        rate, shape = np.exp(logs)
        moments = special.gammaln(shape + sums.dead) - special.gammaln(shape) + shape * np.log(shape)
        return -(sums.dead * np.log(rate) + moments - (shape + sums.dead) * np.log(shape + rate * sums.time)).sum()

    best = optimize.minimize(loss, [-2, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    fit = wb.fit(wb.read_observations(sheet, entry="a", exit="b", event="dead"), "exponential", frailty="site")
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert parameter(fit, "rate").estimate == pytest.approx(np.exp(best.x[0]), rel=1e-4)


def test_a_group_of_one_had_to_live_to_be_found():
    obs = wb.read_observations(found_late(1), entry="a", exit="b", event="dead")
    member, group = (wb.fit(obs, "exponential", frailty="site", truncation=kind) for kind in ("member", "group"))
    rate = parameter(member, "rate")
    assert member.hazards == group.hazards and abs(rate.estimate - 0.1) < SIGMAS * rate.se


def test_groups_of_one_size_were_not_found_one_by_one():
    obs = broods(200, 3, late=3)(np.random.default_rng(1))
    with pytest.warns(wb.DataWarning, match="every group has 3.*truncation='group'"):
        wb.fit(obs, "weibull", frailty="brood")
    with pytest.raises(wb.InputError, match="frailty="):
        wb.fit(obs, "weibull", truncation="group")
    with pytest.raises(wb.InputError, match="Did you mean 'group'"):
        wb.fit(obs, "weibull", frailty="brood", truncation="groups")


class TestTheZeroOfACovariate:
    @staticmethod
    def development(shift):
        """Log-normal at 25 degrees, and a multiple of that hazard at others."""
        rng = np.random.default_rng(1)
        warmth = rng.uniform(-5, 5, 400)
        staying = np.exp(-rng.exponential(size=400) / np.exp(0.3 * warmth))
        return spells(np.exp(3 - 0.5 * special.ndtri(staying)), temperature=warmth + shift)

    @pytest.mark.parametrize("shift", [12, -12])
    @pytest.mark.parametrize("family", ["lognormal", "auto"])
    def test_is_doubted_where_it_matters(self, family, shift):
        with pytest.warns(wb.DataWarning, match="depends on where the zero of 'temperature' lies"):
            wb.fit(self.development(shift), family, ["temperature"])

    @pytest.mark.parametrize(("family", "shift"), [("lognormal", 0), ("auto", 0), ("weibull", 12), ("spline", 12)])
    def test_is_not_where_it_does_not(self, family, shift):
        assert wb.fit(self.development(shift), family, ["temperature"]).notes == ()


class TestDraws:
    COUNT = 400

    def drawn(self, fit, predict):
        rng = np.random.default_rng(1).spawn(1)[0]  # or the weights would be the very numbers that made the data
        return np.array([predict(fit.draw(rng)) for _ in range(self.COUNT)])

    def assert_like(self, draws, centre, error):
        assert abs(draws.mean() - centre) < SIGMAS * error / self.COUNT**0.5
        assert draws.std() == pytest.approx(error, rel=SIGMAS / (2 * self.COUNT) ** 0.5)

    @pytest.mark.parametrize("cluster", [None, "nest"])
    def test_a_rate_of_zero_where_few_were_watched_stays_small(self, cluster):
        """Two are watched from 0, and all the others from 10. A rate is its events over its time at risk."""
        life = 10 + np.random.default_rng(1).exponential(10, 300)
        obs = spells(life, entry=np.where(np.arange(300) < 2, 0, 10), nest=np.arange(300))
        fit = wb.fit(obs, "piecewise", knots=[10], cluster=cluster)
        early = parameter(fit, "rate from 0")
        assert early.estimate == 0 and early.upper == pytest.approx(1.96**2 / 2 / 20, rel=0.05)
        rate = 300 / (life - 10).sum()
        levels = self.drawn(fit, lambda draw: draw.hazards["alive", "1"].cumulative_hazard(15))
        self.assert_like(levels, 5 * rate, 5 * rate / 300**0.5)

    def test_a_variance_of_zero_is_not_inflated(self):
        times = np.tile(wb.Weibull(2, 5).sample(20, seed=1), 10)
        with quietly():
            fit = wb.fit(spells(times, group=np.repeat(range(10), 20)), "weibull", frailty="group")
        assert np.median(self.drawn(fit, lambda draw: parameter(draw, "frailty").estimate)) == 0

    def test_a_large_share_that_never_fires(self):
        times = np.append(5 * np.random.default_rng(1).weibull(3, 40), np.full(360, 50))
        fit = wb.fit(spells(times, (times < 50) * 1), "weibull", incomplete=True)
        never = self.drawn(fit, lambda draw: draw.hazards["alive", "1"].never)
        self.assert_like(never, 0.9, np.sqrt(0.9 * 0.1 / 400))

    @pytest.mark.parametrize(("family", "covariates"), [("cox", ["x"]), ("empirical", None)])
    def test_a_stepwise_baseline_varies_as_its_clusters_do(self, family, covariates, tmp_path):
        rng = np.random.default_rng(1)
        site = np.repeat(np.arange(60), 15)
        life = rng.exponential(10 / rng.gamma(1, 1, 60)[site])
        obs = spells(np.minimum(life, 20), (life < 20) * 1, site=site, x=rng.normal(size=900))
        wb.fit(obs, family, covariates, cluster="site").save(tmp_path / "fit.toml")
        alive = self.drawn(wb.load(tmp_path / "fit.toml"), lambda draw: draw.hazards["alive", "1"].survival(5))
        by_site = pd.Series(life > 5).groupby(site).mean()
        self.assert_like(alive, by_site.mean(), by_site.sem())

    @needs_shared
    def test_the_plovers_spline_has_the_interval_of_aalen_and_johansen(self):
        failed = dict.fromkeys(["Predated", "Flooded", "Abandoned", "Unhatched", "Other"], "failed")
        columns = {"entry": "entry_age", "exit": "exit_age", "outcome": "fate"}
        with quietly():
            obs = wb.read_observations(FIELD / "plover_nests.csv", **columns, fates=failed, censored=["Unknown"])
            curve = wb.aalen_johansen(obs).at([51]).set_index("outcome").loc["Hatch"]
        fit = wb.fit(obs, "spline")
        hatched = self.drawn(fit, lambda draw: draw.kernel().probabilities["Hatch"])
        self.assert_like(hatched, fit.kernel().probabilities["Hatch"], curve.se)

    @pytest.mark.parametrize("cluster", [None, "nest"])
    def test_draws_follow_a_curved_ridge(self, cluster):
        """All are watched to time 9, so survival then is a binomial share, however little is known of later fates."""
        rng = np.random.default_rng(5)
        times = np.stack([10 * rng.weibull(1.5, 200), 20 * rng.weibull(1, 200)])
        life = times.min(axis=0)
        obs = spells(np.minimum(life, 9), np.where(life < 9, times.argmin(axis=0) + 1, 0), nest=np.arange(200))
        fit = wb.fit(obs, "weibull", form="holding", cluster=cluster)
        alive = fit.kernel().waiting_time.survival(9)
        draws = self.drawn(fit, lambda draw: draw.kernel().waiting_time.survival(9))
        self.assert_like(draws, alive, np.sqrt(alive * (1 - alive) / 200))


@pytest.mark.parametrize("variance", [0.3, 2, 6])
def test_occupancy_averages_over_a_frailty_of_any_size(variance):
    rng = np.random.default_rng(1)
    life = 10 * np.sqrt(rng.exponential(size=600) / rng.gamma(1 / variance, variance, 200).repeat(3))
    fit = wb.fit(spells(np.minimum(life, 60), (life < 60) * 1, brood=np.arange(600) // 3), "weibull", frailty="brood")
    fitted, levels = parameter(fit, "frailty").estimate, fit.hazards["alive", "1"].cumulative_hazard([3, 20, 60])
    np.testing.assert_allclose(fit.occupancy([3, 20, 60]).alive, (1 + fitted * levels) ** (-1 / fitted), atol=1e-3)


@pytest.mark.parametrize("seed", [105, 110, 141])
def test_a_weight_that_reaches_zero_on_the_way_can_leave_it(seed):
    """In these data sets the climb passes through such a point. A constant is among the splines, so it is no better."""
    obs = two_causes(np.random.default_rng([seed, 3]))
    spline = wb.fit(obs, "spline", form="holding", knots=[3, 7])
    assert spline.log_likelihood > wb.fit(obs, "exponential", form="holding").log_likelihood
