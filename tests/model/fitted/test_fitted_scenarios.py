"""A fit's time scale and its sampled individuals, carried into nets. All the data are simulated."""

import concurrent.futures

import numpy as np
import pandas as pd
import pytest
from support import SAMPLERS, SIGMAS, assert_mean, assert_share, parameter, spells

import workbench as wb

YEAR, WINTER, IN_WINTER, OTHERWISE = 365.25, 90, 0.006, 0.0002
NEW_YEAR = pd.Timestamp("2010-01-01")


def dates(days):
    return NEW_YEAR + pd.to_timedelta(days, "D").round("s")


def alive(net, until, sampler="auto"):
    return wb.simulate(net, until, 1, sampler).tokens.place == net.places.index[0]


@pytest.fixture(scope="module")
def winters():
    """Days to death over four years, in which winter kills."""
    days = np.arange(4 * 365)
    level = np.append(0, np.cumsum(np.where(days % YEAR < WINTER, IN_WINTER, OTHERWISE)))
    life = np.interp(np.random.default_rng(1).exponential(size=800), level, np.arange(len(level)))
    return pd.DataFrame({"on": 0.0, "off": life, "dead": life < len(days)})


@pytest.fixture(scope="module", params=["year_starts", "period", "origin"])
def seasonal(request, winters):
    reading = {"year_starts": "01-01", "period": YEAR, "origin": "2010-01-01"}
    sheet = winters if request.param == "period" else winters.assign(on=NEW_YEAR, off=dates(winters.off.to_numpy()))
    obs = wb.read_observations(sheet, entry="on", exit="off", event="dead", **{request.param: reading[request.param]})
    return wb.fit(obs, "piecewise", knots=[WINTER, 300])


class TestSeasonsRunOnTheCalendar:
    @staticmethod
    def survival(fit, start, end):
        hazard = fit.hazards["alive", "event"]
        return hazard.survival(end) / hazard.survival(start)

    @pytest.mark.parametrize("sampler", SAMPLERS)
    def test_for_the_newborn(self, seasonal, sampler):
        net = wb.Net.from_fit(seasonal, 0)
        net.reaction("hatch", {}, {"alive": 4000 if sampler == "auto" else 200}, wb.Fixed(150), when="time < 151")
        assert_share(alive(net, 240, sampler), self.survival(seasonal, 150, 240))

    @pytest.mark.parametrize("column", ["age", "born"])
    def test_whatever_their_age(self, seasonal, column):
        net = wb.Net.from_fit(seasonal, 4000, individuals=pd.DataFrame({column: [500 if column == "age" else -500]}))
        assert_share(alive(net, WINTER), self.survival(seasonal, 0, WINTER))

    def test_elapsed_is_the_date_of_the_start(self, seasonal):
        net = wb.Net.from_fit(seasonal, 4000, elapsed=60)
        net.reaction("hatch", {}, {"alive": 4000}, wb.Fixed(10), when="time < 11")
        run = wb.simulate(net, 100, 1)
        assert_share(run.tokens.place[:4000] == "alive", self.survival(seasonal, 60, 160))
        assert_share(run.tokens.place[4000:] == "alive", self.survival(seasonal, 70, 160))
        assert wb.check_hazards(run, seasonal).passed

    def test_an_age_is_no_date(self, seasonal):
        with pytest.warns(wb.DataWarning, match="no one's age moves"):
            net = wb.Net.from_fit(seasonal, 4000, individuals=pd.DataFrame({"age": [200, 500]}), elapsed="age")
        assert_share(alive(net, WINTER), self.survival(seasonal, 0, WINTER))
        with pytest.warns(wb.DataWarning, match="different seasons"):
            wb.Net.from_fit(seasonal, 2, elapsed=[0, 100])


class TestAColumnCalledAge:
    """The hazard is Weibull(3, 10) in the fit's own time. Individuals aged 6 are followed for 4."""

    OLD = pd.DataFrame({"age": [6.0]})

    @staticmethod
    def fit(late=False, **reading):
        rng = np.random.default_rng(1)
        life, entry = 10 * rng.weibull(3, 500), rng.uniform(0, 3, 500) * late
        sheet = pd.DataFrame({"born": 0.0, "collared": 0.0, "on": entry, "off": life})[life > entry]
        return wb.fit(wb.read_observations(sheet, entry="on", exit="off", **reading), "weibull")

    def assert_starts_at(self, age, fit, **options):
        survival = fit.hazards["alive", "event"].survival
        net = wb.Net.from_fit(fit, 4000, individuals=self.OLD, **options)
        assert_share(alive(net, 4), survival(age + 4) / survival(age))

    @pytest.mark.parametrize("clock", ["reset", "forward"])
    def test_moves_a_clock_that_was_fitted_on_age(self, clock):
        fit = self.fit(late=True, origin="born", clock=clock)
        assert fit.time_scale == "age"
        self.assert_starts_at(6, fit)

    @pytest.mark.parametrize("clock", ["reset", "forward", "spell"])
    def test_moves_no_clock_that_counts_from_entry(self, clock):
        fit = self.fit(origin="entry", clock=clock)
        assert fit.time_scale == "stay"
        self.assert_starts_at(0, fit)
        self.assert_starts_at(2, fit, elapsed=2)

    @pytest.mark.parametrize("clock", ["reset", "forward"])
    @pytest.mark.parametrize("reading", [{}, {"late": True}, {"origin": "collared"}], ids=str)
    def test_is_doubted_where_the_origin_may_not_be_birth(self, reading, clock):
        fit = self.fit(clock=clock, **reading)
        with pytest.warns(wb.DataWarning, match="elapsed='age'.*elapsed=0"):
            wb.Net.from_fit(fit, individuals=self.OLD)
        self.assert_starts_at(6, fit, elapsed="age")
        self.assert_starts_at(0, fit, elapsed=0)

    def test_the_newborn_count_from_their_own_birth(self):
        fit = self.fit(origin="entry", clock="forward")
        net = wb.Net.from_fit(fit, 1, individuals=self.OLD, elapsed=2)
        net.transition("lay", "alive", "alive", wb.Fixed(2.5), gives={"alive": 4000}, when="time < 1")
        assert_share(alive(net, 8.5)[1:], fit.hazards["alive", "event"].survival(8))


class TestAgesThatNobodyWatched:
    @staticmethod
    def fit(family):
        rng = np.random.default_rng(1)
        joined = rng.uniform(55, 80, 1500)
        life = np.log(np.exp(0.1 * joined) + rng.exponential(size=1500) * 5000) / 0.1
        return wb.fit(spells(np.minimum(life, joined + 8), (life < joined + 8) * 1, joined), family)

    @pytest.mark.parametrize("family", ["cox", "empirical", "spline", "gompertz", "exponential"])
    def test_before_the_first_entry(self, family, tmp_path):
        fit = self.fit(family)
        wb.Net.from_fit(fit, 100).save(tmp_path / "net.toml")
        net = wb.load(tmp_path / "net.toml")
        for use in (
            lambda: wb.simulate(net, 60, 1),
            lambda: wb.simulate(wb.replicate(net, 3), 60, 1),
            lambda: wb.ensemble(net, 2, [60], 1, uncertainty=fit),
            lambda: fit.occupancy([60]),
            fit.kernel,
        ):
            with pytest.warns(wb.DataWarning, match="nobody was watched"):
                use()
        for elapsed in ("entry", 60):
            assert len(wb.simulate(wb.Net.from_fit(fit, elapsed=elapsed), 5, 1).events)

    def test_the_newborn_are_younger_than_any_that_were_watched(self):
        net = wb.Net.from_fit(self.fit("gompertz"), 100, elapsed="entry")
        net.reaction("birth", {}, {"alive": 1}, wb.Exponential(10))
        with pytest.warns(wb.DataWarning, match="nobody was watched"):
            wb.simulate(net, 5, 1)
        net.change("alive -> 1", hazard=wb.Gompertz(0.1, 2e-5))
        assert wb.simulate(net, 5, 1).end == 5

    def test_past_the_last_exit(self):
        life = 20 * np.random.default_rng(1).weibull(2, 300)
        net = wb.Net.from_fit(wb.fit(spells(np.minimum(life, 10), (life < 10) * 1), "weibull"))
        assert wb.simulate(net, 10.5, 1).end == 10.5
        with pytest.warns(wb.DataWarning, match="of the stays end after 10,"):
            wb.simulate(net, seed=1)
        assert wb.simulate(wb.Net.from_fit(wb.fit(spells(life), "weibull"), 9000), seed=1).stopped == "absorbed"

    def test_the_rest_of_the_year(self):
        life = 120 + np.random.default_rng(1).exponential(200, 300)
        sheet = pd.DataFrame({"on": 120, "off": np.minimum(life, 240), "dead": life < 240})
        fit = wb.fit(wb.read_observations(sheet, entry="on", exit="off", event="dead", period=365), "exponential")
        assert wb.simulate(wb.Net.from_fit(fit, elapsed=120), 120, 1).end == 120
        with pytest.warns(wb.DataWarning, match="0 to 120, 240 to 365 of each cycle"):
            wb.simulate(wb.Net.from_fit(fit, elapsed=120), 365, 1)


class TestWhoWasSampled:
    @pytest.mark.parametrize("named", [False, True])
    def test_animals_are_copied_and_not_their_years(self, named):
        sex = np.resize(["f", "m"], 600)
        life = np.random.default_rng(1).exponential(np.where(sex == "f", 1500, 300))
        sheet = pd.DataFrame({"bird": range(600), "on": NEW_YEAR, "off": dates(life), "sex": sex})
        obs = wb.read_observations(sheet, id="bird" if named else None, entry="on", exit="off", year_starts="01-01")
        tokens = wb.simulate(wb.Net.from_fit(wb.fit(obs, "exponential", ["sex"])), 0).tokens
        assert tokens.sex.value_counts().to_dict() == {"f": 300, "m": 300}

    @staticmethod
    def illness():
        rng = np.random.default_rng(1)
        ill = rng.exponential(4, 1000)
        dead = ill + rng.exponential(5 * np.exp(-0.15 * ill))
        stays = [{"state": "well", "exit": ill, "to": "ill"}, {"state": "ill", "exit": dead, "to": "dead"}]
        return pd.concat([pd.DataFrame({"id": range(1000), "onset": ill, **stay}) for stay in stays], ignore_index=True)

    def test_all_start_as_they_did_in_their_first_year(self):
        obs = wb.read_observations(self.illness(), id="id", state="state", exit="exit", outcome="to", period=2)
        fit = wb.fit(obs, "exponential")
        assert fit.occupancy([0]).well.item() == 1
        assert wb.Net.from_fit(fit).places.tokens.to_dict() == {"well": 1000, "ill": 0, "dead": 0}

    @pytest.mark.parametrize("blank_before", [False, True])
    def test_a_covariate_that_comes_with_a_later_state(self, blank_before):
        sheet = self.illness()
        sheet["onset"] = sheet.onset.mask(blank_before & (sheet.state == "well"))
        obs = wb.read_observations(sheet, id="id", state="state", exit="exit", outcome="to")
        fit = wb.fit(obs, "exponential", {"ill -> dead": ["onset"]})
        with pytest.warns(wb.DataWarning, match="'onset' comes with arrival in 'ill'.*sets="):
            net = wb.Net.from_fit(fit, 1000)
        net.change("well -> ill", sets={"onset": "time"})
        dead = wb.ensemble(net, 20, [15], 1).mean().dead.item() / 1000
        assert abs(dead - (sheet.exit[1000:] < 15).mean()) < SIGMAS * np.sqrt(dead * (1 - dead) / 1000)


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(200), 10)
    life = rng.exponential(10 / rng.gamma(1, 1, 200)[site])
    return wb.fit(spells(np.minimum(life, 40), (life < 40) * 1, site=site), "exponential", frailty="site")


def survival_of_sites(fit, start, end):
    rate, variance = parameter(fit, "rate").estimate, parameter(fit, "frailty").estimate
    return ((1 + variance * rate * start) / (1 + variance * rate * end)) ** (1 / variance)


class TestFrailtyInAScenario:
    @pytest.mark.parametrize("size", [1, 40])
    @pytest.mark.parametrize("elapsed", [[20, 20], [0, 20]], ids=str)
    def test_what_elapsed_implies_does_not_depend_on_the_size_of_a_group(self, sites, size, elapsed):
        individuals = pd.DataFrame({"site": np.arange(2000) // size, "old": np.resize(elapsed, 2000)})
        net = wb.Net.from_fit(sites, individuals=individuals, elapsed="old")
        runs = wb.ensemble(net, 30, [10], 1, summary=lambda run: dict(enumerate(alive_by_turns(run))))
        for turn, start in enumerate(elapsed):
            assert_mean(runs.summaries[turn], survival_of_sites(sites, start, start + 10))

    def test_the_newborn_of_the_old_are_not_robust(self, sites):
        net = wb.Net.from_fit(sites, individuals=pd.DataFrame({"site": [1, 1]}), elapsed=[10, 20])
        net.reaction("arrive", {}, {"alive": 3000}, wb.Fixed(0), when="alive == 2")
        assert_mean(wb.simulate(net, 1e-9, 1).tokens.frailty[2:], 1)

    @pytest.mark.parametrize("elapsed", [0, np.resize([0, 5], 2000)], ids=["alike", "mixed"])
    def test_the_user_s_own_frailty_outlives_a_draw(self, sites, elapsed):
        net = wb.Net.from_fit(sites, elapsed=elapsed)
        net.assign("frailty", "1")
        runs = wb.ensemble(net, 5, [1], 1, uncertainty=sites, summary=lambda run: set(run.tokens.frailty))
        assert all(frailties == {1} for frailties in runs.summaries)

    @pytest.mark.parametrize("elapsed", [20, np.resize([5, 20], 2000)], ids=["alike", "mixed"])
    def test_a_draw_gives_the_net_that_its_own_parameters_would(self, sites, elapsed):
        def build(fit):
            return wb.Net.from_fit(fit, elapsed=elapsed)

        redrawn, rebuilt = (wb.ensemble(model, 5, [10], 1, uncertainty=sites) for model in (build(sites), build))
        pd.testing.assert_frame_equal(redrawn.counts, rebuilt.counts)


def alive_by_turns(run):
    return (run.tokens.place == "alive").to_numpy().reshape(-1, 2).mean(axis=0)


def test_data_on_another_time_scale_are_doubted(winters):
    fit = wb.fit(wb.read_observations(winters, entry="on", exit="off", event="dead", period=YEAR), "exponential")
    with pytest.warns(wb.DataWarning, match="compared as if the two were one"):
        wb.check_hazards(wb.read_observations(winters, entry="on", exit="off", event="dead"), fit)


@pytest.mark.parametrize("factor", [1, 0.01], ids=["short-lived", "long-lived"])
def test_a_seasonal_holding_time_has_its_mean(factor):
    """Each year is survived with the same chance, so the whole years before a death are geometric."""
    rng = np.random.default_rng(1)
    life = np.minimum(rng.gamma(0.4, 3000, 400), 365)
    sheet = pd.DataFrame({"off": life, "fate": np.where(life < 365, rng.choice(["shot", "fox"], 400), None)})
    kernel = wb.fit(wb.read_observations(sheet, exit="off", outcome="fate", period=365), "gamma").kernel()
    kernel = kernel.proportional({"shot": factor, "fox": factor})
    days = 365 * np.linspace(0, 1, 200_001) ** 8
    staying = kernel.waiting_time.survival(days)
    shot = np.diff(kernel.hazards["shot"].cumulative_hazard(days)) * (staying[1:] + staying[:-1]) / 2
    day = np.average((days[1:] + days[:-1]) / 2, weights=shot)
    assert kernel.holding_times["shot"].mean == pytest.approx(day + 365 * staying[-1] / (1 - staying[-1]), rel=1e-6)


def test_a_process_pool_says_what_it_cannot_take():
    with concurrent.futures.ProcessPoolExecutor(1) as pool, pytest.raises(wb.InputError, match="Dask"):
        wb.ensemble(wb.examples.wandering_ant(), 1, [5], 1, executor=pool)


class TestVisitsAcrossTheNewYear:
    """Animals are checked every 100 days, so many deaths may lie in either of two years."""

    @pytest.fixture
    def visited(self, winters):
        first = np.random.default_rng(2).uniform(-100, 0, len(winters))
        found = first + 100 * np.ceil((winters.off - first) / 100)
        return winters.assign(seen=(found - 100).clip(lower=0), off=found.where(winters.dead, winters.off))

    def read(self, sheet):
        sheet = sheet.assign(seen=sheet.seen.where(sheet.dead, sheet.off))
        return wb.read_observations(sheet, entry="on", last_seen="seen", exit="off", event="dead", period=YEAR)

    @pytest.mark.parametrize("family", ["piecewise", "spline", "gompertz"])
    def test_the_likelihood_is_that_of_the_recurring_hazard(self, visited, family):
        fit = wb.fit(self.read(visited), family)
        survival, dead = fit.hazards["alive", "event"].survival, visited[visited.dead]
        chances = np.append(survival(dead.seen) - survival(dead.off), survival(visited.off[~visited.dead]))
        assert fit.log_likelihood == pytest.approx(np.log(chances).sum(), abs=1e-4)

    def test_winter_s_deaths_are_not_put_in_autumn(self, visited):
        rates = wb.fit(self.read(visited), "piecewise", knots=[WINTER]).summary
        assert (np.abs(rates.estimate - [IN_WINTER, OTHERWISE]) < SIGMAS * rates.se).all()

    def test_the_curves_end_with_the_year(self, visited):
        a_year = np.exp(-WINTER * IN_WINTER - (YEAR - WINTER) * OTHERWISE)
        obs = self.read(visited)
        last = wb.kaplan_meier(obs).table.iloc[-1]
        assert last.time == YEAR and abs(last.estimate - a_year) < SIGMAS * last.se
        assert wb.smoothed_hazard(obs).table.time.max() == YEAR
        with pytest.warns(wb.DataWarning, match="the curves lag"):
            assert wb.occupancy(obs).table.time.max() <= YEAR
        survival = wb.fit(obs, "empirical").hazards["alive", "event"].survival
        assert survival([YEAR, 2 * YEAR]) == pytest.approx([last.estimate, last.estimate**2])

    def test_turnbull_s_estimate_is_the_maximum(self):
        """With chances p and q of living through each half, the likelihood is p^3 q^2 (1 - p) (1 - q) (1 - q p)."""
        sheet = pd.DataFrame({"seen": [0, 1, 1, 2, 2], "off": [1, 2, 3, 2, 2], "dead": [1, 1, 1, 0, 0]})
        sheet["on"] = [0, 0, 0, 0, 1]
        obs = wb.read_observations(sheet, entry="on", last_seen="seen", exit="off", event="dead", period=2)
        p, q = np.meshgrid(*[np.linspace(0, 1, 2001)] * 2)
        best = (p**3 * q**2 * (1 - p) * (1 - q) * (1 - q * p)).argmax()
        assert wb.kaplan_meier(obs).table.estimate.tolist() == pytest.approx(
            [p.flat[best], (p * q).flat[best]], abs=1e-3
        )

    def test_the_right_model_passes(self, visited):
        assert wb.roundtrip(self.read(visited), family="piecewise", knots=[WINTER], seed=1).data.p_value > 0.01


def test_never_lasts_only_a_cycle(winters):
    obs = wb.read_observations(winters, entry="on", exit="off", event="dead", period=YEAR)
    with pytest.warns(wb.DataWarning, match="within one cycle"):
        assert wb.fit(obs, "weibull", incomplete=True).hazards["alive", "event"].never == 0


def test_a_few_whole_sites_are_questioned():
    rng, site = np.random.default_rng(1), np.repeat(np.arange(20), 50)
    obs = spells(rng.exponential(1 / rng.gamma(2, 0.5, 20)[site]), site=site, grazed=site % 2)
    fit = wb.fit(obs, "exponential", ["grazed"], frailty="site")
    with pytest.warns(wb.DataWarning, match="differ from the rest in 'grazed'"):
        wb.Net.from_fit(fit, n=50)
    assert wb.simulate(wb.Net.from_fit(fit, n=2000), 0, 1).tokens.grazed.mean() == 0.5
