"""A fitted net keeps its meaning when it is changed, composed or replicated. All the data are simulated."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from nets import reopened
from support import SIGMAS, assert_share, parameter

import workbench as wb

FAMILIES = {("alive", "old"): "weibull", ("alive", "shot"): "exponential"}
N = 10_000


def deer(effect=0.0, variance=0.0, seed=1):
    """Followed from birth to 14 years. Old age and shooting compete."""
    rng = np.random.default_rng(seed)
    mass, herd, born = rng.normal(size=600), np.arange(600) // 6, rng.uniform(1990, 2000, 600)
    frailty = rng.gamma(1 / variance, variance, 100)[herd] if variance else 1
    old = 8 * (rng.standard_exponential(600) / np.exp(effect * mass) / frailty) ** (1 / 3)
    shot = rng.exponential(40, 600) / frailty
    life = np.minimum(np.minimum(old, shot), 14)
    fate = np.select([life == old, life == shot], ["old", "shot"], "alive")
    sheet = pd.DataFrame({"born": born, "end": born + life, "fate": fate, "mass": mass, "herd": herd})
    return wb.read_observations(sheet, exit="end", origin="born", outcome="fate", censored=["alive"])


@pytest.fixture(scope="module")
def on_age():
    return wb.fit(deer(), FAMILIES)


def survival(fit, start, end):
    return np.prod([hazard.survival(end) / hazard.survival(start) for hazard in fit.hazards.values()])


def alive(net, until):
    return wb.simulate(net, until, 1).tokens.place == "alive"


def test_two_scenarios_of_one_fit_have_its_risk_once():
    fit = wb.fit(deer(effect=0.7), FAMILIES, {("alive", "old"): ["mass"]})
    protected = wb.Net.from_fit(fit, N, individuals=pd.DataFrame({"mass": [1.0]}))
    fed = protected.copy()
    protected.change("alive -> shot", factor=0.5)
    fed.change("alive -> old", factor=0.8)
    old, shot = (fit.hazards[key].cumulative_hazard(6) for key in FAMILIES)
    relative_risk = np.exp(parameter(fit, "mass").estimate)
    assert_share(alive(wb.compose([protected, fed]), 6), np.exp(-0.8 * relative_risk * old - 0.5 * shot))


def test_two_fitted_frailties_are_refused_by_name():
    red, roe = (wb.Net.from_fit(wb.fit(deer(variance=v), FAMILIES, frailty="herd")) for v in (0.3, 0.8))
    with pytest.raises(wb.InputError, match="frailties of different fits"):
        wb.compose({"red": red, "roe": roe})


def test_individuals_of_ones_own_start_in_the_observed_shares():
    obs = wb.examples.icu_ventilation()
    net = wb.Net.from_fit(wb.fit(obs, "exponential"), N, individuals=pd.DataFrame({"ward": [1, 2]}))
    shares = obs.to_frame().drop_duplicates("id").state.value_counts(normalize=True)
    np.testing.assert_allclose(net.places.tokens[shares.index] / N, shares, atol=1 / N)


def in_patches(net):
    link = wb.Net()
    link.transition("move", "alive", "next.alive", wb.Exponential(0.3))
    return wb.replicate(net, nx.path_graph(2), link, clocks="keep")


@pytest.mark.parametrize(
    "composed",
    [
        in_patches,
        lambda net: wb.compose({"north": net, "south": net}),
        lambda net: wb.compose([net], transitions={"hunt": ["alive -> shot"]}),
    ],
)
def test_uncertainty_follows_a_transition_that_was_renamed(on_age, composed):
    net, runs = composed(wb.Net.from_fit(on_age, N)), 100
    counts = wb.ensemble(net, runs, [1], seed=1, uncertainty=on_age).counts
    size, rate = net.places.tokens.sum(), parameter(on_age, "rate")
    # In the first year hardly any die old, so the share shot is 1 - exp(-rate).
    expected = np.sqrt((rate.se * np.exp(-rate.estimate)) ** 2 + rate.estimate / size)
    spread = (counts.filter(like="shot").sum(axis=1) / size).std()
    assert spread == pytest.approx(expected, rel=SIGMAS / np.sqrt(2 * runs))


SIX_YEAR_OLDS = pd.DataFrame({"age": [6.0] * N})


def released_from_a_pen(fit):
    net = wb.Net.from_fit(fit, 0)
    net.place("pen", SIX_YEAR_OLDS)
    net.transition("release", "pen", "alive", wb.Fixed(1e-6))
    return net, 6


def with_other_tokens(fit):
    net = wb.Net.from_fit(fit)
    net.change("alive", tokens=SIX_YEAR_OLDS)
    return net, 6


def with_brief_trips(fit):
    net = wb.Net.from_fit(fit, N, elapsed=6)
    net.place("away")
    net.transition("go", "alive", "away", wb.Exponential(1))
    net.transition("return", "away", "alive", wb.Exponential(1e6))
    return net, 6


def protected_at_first(fit, when="time > 2"):
    net = wb.Net.from_fit(fit, individuals=SIX_YEAR_OLDS)
    for name in ("alive -> old", "alive -> shot"):
        net.change(name, when=when)
    return net, 8


class TestAFitOnAge:
    @pytest.mark.parametrize(
        "scenario",
        [
            released_from_a_pen,
            with_other_tokens,
            with_brief_trips,
            protected_at_first,
            lambda fit: protected_at_first(fit, "self.age > 8"),
        ],
    )
    def test_a_clock_that_would_lose_its_age_is_named_and_the_remedy_works(self, on_age, scenario, tmp_path):
        net, first_age_at_risk = scenario(on_age)
        net = reopened(net, tmp_path)
        with pytest.warns(wb.DataWarning, match="'alive -> old' was fitted on age"):
            alive(net, 3)
        net.change("alive -> old", clock="self.born")
        assert_share(alive(net, 3), survival(on_age, first_age_at_risk, 9))

    def test_a_restart_can_be_chosen(self, on_age):
        net, _ = released_from_a_pen(on_age)
        net.change("alive -> old", clock=None)
        assert_share(alive(net, 3), survival(on_age, 0, 3))

    def test_edits_that_keep_the_age_are_not_doubted(self, on_age):
        net = wb.Net.from_fit(on_age, individuals=pd.DataFrame({"age": [1.0, 6.0], "sex": ["f", "m"]}))
        net.change("alive -> old", when="self.sex == 'f'", factor="2 if time > 1 else 0")
        net.transition("breed", "alive", "alive", wb.Exponential(1), gives={"alive": 1})
        net.transition("replace", "shot", "alive", wb.Exponential(1))
        assert net.check() == in_patches(net).check() == []


class TestAFitOnACycle:
    @pytest.fixture
    def fit(self):
        """Two deaths in 410 days at risk before day 200, and two in 215 after it."""
        sheet = pd.DataFrame({"on": [0, 0, 150, 150], "off": [120, 190, 290, 325]})
        return wb.fit(wb.read_observations(sheet, entry="on", exit="off", period=365), "piecewise", knots=[200])

    def test_plain_families_are_said_to_miss_seasons(self, fit):
        obs = wb.read_observations(pd.DataFrame({"on": 0, "off": [120, 190, 290]}), entry="on", exit="off", period=365)
        assert "cannot follow a short season" in str(wb.fit(obs))
        assert "short season" not in str(fit)

    def test_its_start_holds_for_those_who_arrive_later(self, fit):
        net = wb.Net.from_fit(fit, 0, elapsed=200)
        net.place("pen", N)
        net.transition("release", "pen", "alive", wb.Fixed(1e-6))
        assert_share(alive(net, 100), np.exp(-100 * 2 / 215))

    def test_its_start_can_be_changed(self, fit, tmp_path):
        net = reopened(wb.Net.from_fit(fit, N), tmp_path)
        net.change("alive", elapsed=200)
        assert_share(alive(net, 100), np.exp(-100 * 2 / 215))
        net.change("alive", elapsed=[0, 200] * (N // 2))
        assert_share(alive(net, 100)[0::2], np.exp(-100 * 2 / 410))
        assert_share(alive(net, 100)[1::2], np.exp(-100 * 2 / 215))

    def test_a_clock_that_resumes_leaves_the_calendar(self, fit):
        net = wb.Net.from_fit(fit, N, elapsed=100)
        with pytest.warns(wb.DataWarning, match="does not pause"):
            net.change("alive -> event", when="time > 100", memory="resume")
        assert_share(alive(net, 200), np.exp(-100 * 2 / 410))


def test_a_later_start_that_leaves_the_frailties_as_they_were_warns():
    net = wb.Net.from_fit(wb.fit(deer(variance=0.5), FAMILIES, frailty="herd"))
    with pytest.warns(wb.DataWarning, match="Give elapsed to Net.from_fit"):
        net.change("alive", elapsed=10)


def watched_from_age_two(clock="reset"):
    """With the chance that one aged 6 reaches 8."""
    life = 10 * np.random.default_rng(1).weibull(3, 2000)
    sheet = pd.DataFrame({"born": 0, "tagged": 2, "died": life[life > 2]})
    fit = wb.fit(wb.read_observations(sheet, origin="born", entry="tagged", exit="died", clock=clock), "weibull")
    hazard = fit.hazards["alive", "event"]
    return fit, np.exp((6 / hazard.scale) ** hazard.shape - (8 / hazard.scale) ** hazard.shape)


def disease(susceptible=0):
    net = wb.Net()
    net.place("S", susceptible)
    net.place("I")
    net.transition("infect", "S", "I", wb.Exponential(0.5))
    return net


def alive_after_two_years(net):
    return wb.simulate(net, 2, 1).tokens.place.str.contains("alive")


def test_a_move_that_keeps_the_clock_is_no_arrival_at_an_unwatched_age():
    fit, right = watched_from_age_two()
    assert_share(alive_after_two_years(wb.product(wb.Net.from_fit(fit, individuals=SIX_YEAR_OLDS), disease())), right)


@pytest.mark.parametrize("clock", ["reset", "forward"])
@pytest.mark.parametrize("start", [{"elapsed": 6}, {"individuals": SIX_YEAR_OLDS}])
@pytest.mark.parametrize("pair", ["S.alive", "alive.S"])
def test_a_product_says_when_either_nets_ages_are_lost(pair, start, clock):
    fit, right = watched_from_age_two(clock)
    life = wb.Net.from_fit(fit, N, **start)
    parts = (disease(), life) if pair == "S.alive" else (life, disease())
    with pytest.warns(wb.DataWarning, match="(is|are) lost") as told:
        herd = wb.product(*parts, tokens={pair: N})
    [advice] = [str(warning.message) for warning in told]
    herd.change(pair, **{"elapsed": 6} if "elapsed=" in advice else {"tokens": SIX_YEAR_OLDS})
    assert_share(alive_after_two_years(herd), right)


def test_a_product_says_when_the_time_elapsed_of_an_empty_net_is_lost():
    with pytest.warns(wb.DataWarning, match="time elapsed in 'alive' is lost"):
        wb.product(disease(10), wb.Net.from_fit(watched_from_age_two()[0], 0, elapsed=6))


def test_a_number_in_place_of_aged_tokens_keeps_their_age_or_says_so():
    ponds = nx.empty_graph(2)
    nx.set_node_attributes(ponds, N // 2, "alive")
    fit, right = watched_from_age_two("reset")
    assert_share(alive_after_two_years(wb.replicate(wb.Net.from_fit(fit, individuals=SIX_YEAR_OLDS), ponds)), right)

    net = wb.Net.from_fit(watched_from_age_two("forward")[0], individuals=SIX_YEAR_OLDS)
    for replace in (lambda: wb.replicate(net, ponds), lambda: net.change("alive", tokens=N)):
        with pytest.warns(wb.DataWarning, match="have no ages"):
            replace()
