"""Seasons, an environment, strata and clocks that never fire, against sums over a fine grid. On every sampler."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import SAMPLERS, assert_share, quietly
from terms_by_hand import TIDE, YEAR, give_terms

import workbench as wb
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.model.terms.series import Series
from workbench.model.terms.strata import Baselines

# Some clocks begin before their weather does, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*before the environment begins:workbench.DataWarning")

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)
UNTIL = 4
HAZARD = wb.Weibull(2, 3)
BY_SITE = Baselines("site", ("dry", "wet"), (HAZARD, wb.Gamma(3, 0.5)))
RAIN_DATES, RAIN = np.array([0.0, 1, 2.5, -1, 3]), np.array([0.5, 2, 1, 1.5, 0.25])
WEATHER = Series(("site",), (("dry",), ("wet",)), np.array([0, 3, 5]), RAIN_DATES, {"rain": RAIN})
STEPS = wb.Calendar([0, 1, 1.5], [1.5, 0, 0.75], period=2.5)
KINDS = pd.DataFrame({"site": ["dry", "wet"], "laid": [0.5, -0.75], "sterile": [0.2, 0.5]})

CASES = {
    "seasons": {"seasons": (YEAR, TIDE), "date": "self.laid"},
    "seasons of the speed": {"speed_seasons": (YEAR,), "date": "self.laid", "elapsed": 1},
    "environment": {"environment": WEATHER, "date": "self.laid", "elapsed": 1},
    "strata": {"strata": BY_SITE},
    "never": {"never": "self.sterile", "factor": 3, "clock": "-1.5"},
    "all": {
        **{"seasons": (YEAR,), "speed_seasons": (TIDE,), "environment": WEATHER, "date": "self.laid"},
        **{"strata": BY_SITE, "never": "self.sterile", "factor": 2, "pace": STEPS, "calendar": STEPS, "elapsed": 1},
    },
}


def eggs(tokens, hazard=HAZARD, elapsed=0.0, **fields):
    net = wb.Net()
    net.place("egg", tokens, elapsed=elapsed)
    net.transition("hatch", "egg", None, hazard)
    give_terms(net, "hatch", **fields)
    return net


def net_for(case, copies):
    rained_on = {"speed": "environment(rain)", "factor": f"{case.get('factor', 1)} * (1 + environment(rain))"}
    return eggs(pd.concat([KINDS] * copies), **case | (rained_on if "environment" in case else {}))


class OnAGrid:
    """One kind of token under `Rule`'s formula, by the midpoint rule. Every step of a case is an edge of a cell."""

    def __init__(self, case, kind):
        self.case = case
        self.kind = KINDS.iloc[kind]
        self.hazard = case["strata"].hazards[kind] if "strata" in case else HAZARD
        start = float(case.get("clock", -case.get("elapsed", 0)))
        self.edges = np.linspace(start, UNTIL, int((UNTIL - start) * 8000) + 1)
        speeds, factors = self.speed_and_factor((self.edges[1:] + self.edges[:-1]) / 2)
        self.ages = np.append(0, np.cumsum(speeds * np.diff(self.edges)))
        self.integrals = np.append(0, np.cumsum(factors * np.diff(self.hazard.cumulative_hazard(self.ages))))
        self.never = self.kind.sterile if "never" in case else 0.0

    def speed_and_factor(self, times):
        case = self.case
        dates = times + (self.kind.laid if "date" in case else 0)
        speed = seasonal_factor(case.get("speed_seasons", ()), dates)
        factor = seasonal_factor(case.get("seasons", ()), dates) * case.get("factor", 1)
        if "environment" in case:
            dry = np.select([dates < 1, dates < 2.5], [0.5, 2], 1)
            rain = dry if self.kind.site == "dry" else np.where(dates < 3, 1.5, 0.25)
            speed, factor = speed * rain, factor * (1 + rain)
        steps = np.select([times < 0, times % 2.5 < 1, times % 2.5 < 1.5], [1, 1.5, 0], 0.75)
        return speed * (steps if "pace" in case else 1), factor * (steps if "calendar" in case else 1)

    def age(self, times):
        return np.interp(times, self.edges, self.ages)

    def _able_and_waiting(self, times):
        return (1 - self.never) * np.exp(-np.interp(times, self.edges, self.integrals))

    def survival(self, times):
        """From time 0."""
        return (self.never + self._able_and_waiting(times)) / (self.never + self._able_and_waiting(0))

    def density(self, times):
        speed, factor = self.speed_and_factor(times)
        rate = factor * speed * self.hazard.hazard(self.age(times))
        return rate * self._able_and_waiting(times) / (self.never + self._able_and_waiting(0))


def hatching_times(run, count):
    """By token. Infinite for those that did not hatch."""
    hatched = run.events[run.events.transition == "hatch"]
    times = np.full(count, np.inf)
    times[hatched.token] = hatched.time
    return times


@every_sampler
@pytest.mark.parametrize("name", CASES)
def test_times_have_the_distribution_of_the_formula(sampler, name):
    copies = {"auto": 10_000, "next_reaction": 250}.get(sampler, 80)
    times = hatching_times(wb.simulate(net_for(CASES[name], copies), UNTIL, 1, sampler), 2 * copies)
    survivals = []
    for kind in (0, 1):
        grid = OnAGrid(CASES[name], kind)
        own = times[kind::2]
        if_censored = grid.survival(UNTIL) * np.random.default_rng(kind).random(copies)
        survivals += [*np.where(own < np.inf, grid.survival(own), if_censored)]
    assert stats.kstest(survivals, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("name", CASES)
def test_the_ages_and_the_likelihood_are_those_of_the_formula(name):
    run = wb.simulate(net_for(CASES[name], 15), UNTIL, 1, "anderson")
    expected = 0.0
    for kind, spells in run.risk_spells().groupby(run.risk_spells().token % 2):
        grid = OnAGrid(CASES[name], kind)
        stop = spells.stop.to_numpy()
        np.testing.assert_allclose(spells[["entry", "exit"]], grid.age(spells[["start", "stop"]]), atol=1e-7)
        expected += np.log(np.where(spells.event, grid.density(stop), grid.survival(stop))).sum()
    assert run.log_likelihood() == pytest.approx(expected, abs=1e-5)


def test_check_hazards_misses_no_term():
    case = {name: CASES["all"][name] for name in ("seasons", "date", "never", "strata")} | {"speed_seasons": (YEAR,)}
    run = wb.simulate(net_for(case, 500), UNTIL, 1, "next_reaction")
    assert wb.check_hazards(run).passed
    for left_out in ("seasons", "speed_seasons", "never", "strata"):
        without = {name: value for name, value in case.items() if name != left_out}
        assert not wb.check_hazards(run, net_for(without, 500)).passed, left_out


def test_a_season_is_integrated_against_a_hazard_that_starts_infinite():
    hazard = wb.Weibull(0.3, 1e6)
    run = wb.simulate(eggs(1, hazard, seasons=(YEAR,)), 7, 1, "anderson")

    def season_at(cumulative_hazard):
        return seasonal_factor([YEAR], hazard.inverse_cumulative_hazard(cumulative_hazard))

    expected, _ = integrate.quad(season_at, 0, hazard.cumulative_hazard(7), epsabs=1e-11, limit=200)
    assert run.events.empty and run.log_likelihood() == pytest.approx(-expected, rel=1e-7)


@every_sampler
def test_a_season_that_is_vastly_higher_at_other_times_costs_no_more(sampler):
    season = Cycle(365.0, 0.0, (0, 0, 0, 0, 0, 0, 30, 30, 0, 0, 0, 0))
    times = hatching_times(wb.simulate(eggs(100, seasons=(season,)), 30, 1, sampler), 100)
    assert stats.kstest(HAZARD.survival(times), "uniform").pvalue > 1e-3


@every_sampler
def test_a_fixed_time_comes_when_a_seasonal_speed_has_added_up_to_it(sampler):
    time = wb.simulate(eggs(1, wb.Fixed(20), speed_seasons=(YEAR, TIDE), date="2"), None, 1, sampler).events.time[0]
    grid = np.linspace(0, time, 40_001)
    assert integrate.simpson(seasonal_factor([YEAR, TIDE], 2 + grid), x=grid) == pytest.approx(20, rel=1e-9)


@every_sampler
@pytest.mark.parametrize("calendar", [None, wb.Calendar([0, 1], [0.2, 1])])
def test_a_chance_at_a_fixed_time_is_under_that_moments_season(sampler, calendar):
    run = wb.simulate(eggs(600, wb.Fixed(1).incomplete(0.2), seasons=(YEAR,), calendar=calendar), 2, 1, sampler)
    hatched = hatching_times(run, 600) == 1
    missed = 0.2 ** seasonal_factor([YEAR], np.array(1.0))
    assert_share(hatched, 1 - missed)
    assert run.log_likelihood() == pytest.approx(np.log(np.where(hatched, 1 - missed, missed)).sum())


@every_sampler
@pytest.mark.parametrize("hazard", [wb.Fixed(1.5), wb.Uniform(1, 1.5)])
def test_a_certain_time_stays_certain_in_a_poor_season(sampler, hazard):
    times = hatching_times(wb.simulate(eggs(30, hazard, seasons=(YEAR,), factor=0.05), 9, 1, sampler), 30)
    assert (times <= 1.5).all()


@every_sampler
@pytest.mark.parametrize(("memory", "expected"), [("resume", 0.6), ("restart", 1 - 0.4**2)])
def test_never_is_drawn_again_only_when_a_clock_starts_anew(sampler, memory, expected):
    net = eggs(400, wb.Fixed(1), never="0.4", when="time < 2 or time >= 3", factor="1 + (time >= 0.5)", memory=memory)
    run = wb.simulate(net, 9, 1, sampler)
    hatched = hatching_times(run, 400) < np.inf
    assert_share(hatched, expected)

    misses = (run.events.time > 1).sum() + (~hatched).sum() * (2 if memory == "restart" else 1)
    assert run.log_likelihood() == pytest.approx(hatched.sum() * math.log(0.6) + misses * math.log(0.4))


def test_check_hazards_knows_that_those_who_never_fire_outlive_a_certain_time():
    net = eggs(1000, wb.Fixed(1), never="0.4")
    net.transition("eaten", "egg", None, wb.Fixed(1).incomplete(0.5))
    with quietly():  # about the fixed times
        assert wb.check_hazards(wb.simulate(net, 9, 1, "anderson")).passed


@every_sampler
@pytest.mark.parametrize("hazard", [wb.Uniform(0, 1), wb.Fixed(2)])
def test_one_that_has_outlived_a_certain_time_never_fires(sampler, hazard):
    run = wb.simulate(eggs(20, hazard, never="0.01", elapsed=2), None, 1, sampler)
    assert run.events.empty and run.log_likelihood() == 0


@every_sampler
@pytest.mark.parametrize(("wet", "expected"), [(5, 5), (1, 2)])
def test_a_clock_keeps_its_age_in_another_stratum(sampler, wet, expected):
    net = eggs(KINDS[:1], wb.Fixed(3), strata=BY_SITE._replace(hazards=(wb.Fixed(3), wb.Fixed(wet))))
    net.transition("flood", "egg", "egg", wb.Fixed(2), sets={"site": "'wet'"})
    with quietly():  # about the fixed times
        assert hatching_times(wb.simulate(net, 9, 1, sampler), 1) == [expected]


@every_sampler
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"strata": BY_SITE}, "none of the strata"),
        ({"never": "self.laid"}, "chance of never firing is nan"),
        ({"never": "1.5"}, "chance of never firing is 1.5"),
        ({"seasons": (YEAR,), "date": "self.laid"}, "not a date"),
        ({"environment": WEATHER, "factor": "environment(rain)"}, "environment has no value"),
        ({"environment": WEATHER, "when": "environment(rain) > 1"}, "environment has no value"),
    ],
)
def test_a_token_that_a_term_does_not_fit_is_a_fault(sampler, fields, message):
    tokens = pd.DataFrame({"site": ["dry", "bog"], "laid": [0.5, np.nan]})
    with pytest.raises(wb.InputError, match=message), quietly():
        wb.simulate(eggs(tokens, **fields), 9, 1, sampler)
