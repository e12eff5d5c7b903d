"""Terms on each of the engine's loops, in runs large enough to show a small error. Expectations are by quadrature."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse, special, stats
from support import assert_share, quietly
from terms_by_hand import TIDE, YEAR, give_terms

import workbench as wb
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.model.terms.series import Series
from workbench.model.terms.strata import Baselines
from workbench.simulation.results.run import trace_of

N = 40_000
UNTIL = 6
HAZARD = wb.Gamma(2, 1.5)
STEEP = Cycle(4.0, 0.25, (-1.0, -2, 0, -1, 9, 12, 2, -3))  # its peak is 100,000 times its trough
STEPS = wb.Calendar([0, 1, 1.5], [1.5, 0, 0.25], period=2.5)
RAIN = Series((), ((),), np.array([0, 4]), np.array([-3.0, 0, 1.5, 4]), {"rain": np.array([0.5, 2, 0, 1])})
LOOPS = ["races", "one life at a time", "queue"]


def steps(times):
    return np.select([times < 0, times % 2.5 < 1, times % 2.5 < 1.5], [1, 1.5, 0], 0.25)


def rain(dates):
    return np.select([dates < 0, dates < 1.5, dates < 4], [0.5, 2, 0], 1)


def season(*cycles, date=0.5):
    return lambda times: seasonal_factor(cycles, date + times)


def one(times):
    return np.ones(len(times))


def survival(hazard=HAZARD, speed=one, factor=one, start=0, never=0):
    """From time 0, of a clock that began at `start`. By the midpoint rule, on cells that no step cuts."""
    edges = np.linspace(start, UNTIL, int((UNTIL - start) * 4000) + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    ages = np.append(0, np.cumsum(speed(middles) * np.diff(edges)))
    integrals = np.append(0, np.cumsum(factor(middles) * np.diff(hazard.cumulative_hazard(ages))))

    def from_start(times):
        return never + (1 - never) * np.exp(-np.interp(times, edges, integrals))

    return lambda times: from_start(times) / from_start(0)


def eggs(tokens=N, hazard=HAZARD, elapsed=0.0, **fields):
    net = wb.Net()
    net.place("egg", tokens, elapsed=elapsed)
    net.place("chick")
    net.transition("hatch", "egg", "chick", hazard)
    give_terms(net, "hatch", **fields)
    return net


def run_on(loop, net, until=UNTIL):
    if loop == "one life at a time":  # a firing that sets a property is beyond the races
        net.change("hatch", sets={"hatched": 1})
    with quietly():
        return wb.simulate(net, until, 1, max_events=10**8 if loop == "queue" else None)


def assert_follow(times, expected, count=N):
    """Of `count` clocks, of which those that fired did so at `times`."""
    censored = expected(UNTIL) * np.random.default_rng(0).random(count - len(times))
    assert stats.kstest(np.append(expected(np.asarray(times)), censored), "uniform").pvalue > 1e-4


CASES = {
    "a steep season": ({"seasons": (STEEP,), "factor": 0.002}, {"factor": lambda t: 0.002 * season(STEEP)(t)}),
    "the trough of a steep season": ({"seasons": (STEEP,), "factor": 30}, {"factor": lambda t: 30 * season(STEEP)(t)}),
    "two seasons and a speed, part-way": (
        {"seasons": (YEAR, TIDE), "speed": 0.7, "elapsed": 2},
        {"factor": season(YEAR, TIDE), "speed": lambda t: 0.7, "start": -2},
    ),
    "an origin to come": (
        {"seasons": (YEAR,), "speed": 2, "clock": 1.5},
        {"factor": season(YEAR), "speed": lambda t: 2 * (t > 1.5)},
    ),
    "never, part-way": (
        {"never": "0.05", "speed": 2, "factor": 1.5, "clock": -1},
        {"never": 0.05, "speed": lambda t: 2, "factor": lambda t: 1.5, "start": -1},
    ),
    "never, after a past of seasons and rain": (
        {"never": "0.02", "seasons": (YEAR,), "environment": RAIN, "factor": "1 + environment(rain)", "elapsed": 3},
        {"never": 0.02, "factor": lambda t: season(YEAR)(t) * (1 + rain(t + 0.5)), "start": -3},
    ),
    "a season under a calendar": (
        {"seasons": (YEAR,), "calendar": STEPS},
        {"factor": lambda t: season(YEAR)(t) * steps(t)},
    ),
    "a seasonal speed": ({"speed_seasons": (YEAR,), "clock": -4}, {"speed": season(YEAR), "start": -4}),
    "every kind of speed": (
        {"speed_seasons": (YEAR, TIDE), "pace": STEPS, "environment": RAIN, "speed": "environment(rain)", "elapsed": 1},
        {"speed": lambda t: season(YEAR, TIDE)(t) * steps(t) * rain(t + 0.5), "start": -1},
    ),
    "a threshold in the past": (
        {"speed": "1 + 2 * (self.age < 1)", "elapsed": 1.5},
        {"speed": lambda t: 1 + 2 * (t < -0.5), "start": -1.5},
    ),
    "a pause": (
        {"speed": 0.5, "never": "0.3", "when": "time < 1 or time >= 3", "memory": "resume"},
        {"speed": lambda t: 0.5 * ((t < 1) | (t > 3)), "never": 0.3},
    ),
}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("name", CASES)
def test_times_follow_the_hazard(loop, name):
    fields, formula = CASES[name]
    assert_follow(run_on(loop, eggs(date="0.5", **fields)).events.time, survival(**formula))


@pytest.mark.parametrize("loop", LOOPS)
def test_seasonal_clocks_race_for_tokens_on_their_own_dates_and_strata(loop):
    kinds = pd.DataFrame({"laid": [0.5, 2.0], "sex": ["f", "m"]})
    by_sex = Baselines("sex", ("f", "m"), (HAZARD, wb.Weibull(0.7, 4)))
    net = eggs(pd.concat([kinds] * N), seasons=(YEAR,), date="self.laid", strata=by_sex)
    net.transition("flood", "egg", None, wb.Exponential(0.2))
    net.transition("eaten", "egg", None, wb.Exponential(1e-4))
    give_terms(net, "eaten", seasons=(STEEP,), date="self.laid")
    events = run_on(loop, net).events

    grid = np.linspace(0, UNTIL, 6001)
    for kind, (date, hazard) in enumerate(zip(kinds.laid, by_sex.hazards)):
        unhatched = survival(hazard, factor=season(YEAR, date=date))
        uneaten = survival(wb.Exponential(1e-4), factor=season(STEEP, date=date))
        own = events[events.token % 2 == kind]
        assert_follow(own.time, lambda t, a=unhatched, b=uneaten: a(t) * b(t) * np.exp(-0.2 * t))
        hatched = integrate.trapezoid(uneaten(grid) * np.exp(-0.2 * grid), 1 - unhatched(grid))
        assert_share(np.arange(N) < (own.transition == "hatch").sum(), hatched)


def test_a_speed_and_a_thinned_factor_follow_a_count():
    net = eggs(seasons=(YEAR,), date="0.5", speed="1 + warm", factor="4 - 3.5 * warm", never="0.1", elapsed=1)
    net.place("warm")
    net.place("cold", 1)
    net.transition("thaw", "cold", "warm", wb.Fixed(0.5))
    events = run_on("queue", net).events
    expected = survival(HAZARD, lambda t: 1 + (t > 0.5), lambda t: season(YEAR)(t) * (4 - 3.5 * (t > 0.5)), -1, 0.1)
    assert_follow(events.time[events.transition == "hatch"], expected)


def test_each_edge_of_a_contact_has_its_own_age_date_and_chance_of_never_firing():
    """One sender reaches many receivers, and has been sending since before the run."""
    senders, reach = 400, 100
    receivers = senders + np.arange(senders * reach)
    size = senders + len(receivers)
    graph = sparse.coo_array((np.full(len(receivers), 1.5), (receivers % senders, receivers)), shape=(size, size))
    net = wb.Net()
    net.place("I", pd.DataFrame({"x": np.full(senders, 0.5)}), elapsed=1)
    net.place("S", pd.DataFrame({"x": np.repeat([1.0, 3.0], len(receivers) // 2)}))
    net.place("E")
    net.contact("infect", graph, "I", "S", "E", HAZARD)
    give_terms(net, "infect", speed="self.x * other.x", never="0.1 * self.x", seasons=(YEAR,), date="self.x")
    events = run_on("queue", net).events

    is_second = events.token >= senders + len(receivers) // 2
    for x, times in zip([1, 3], [events.time[~is_second], events.time[is_second]]):
        factor = season(YEAR, date=x)
        expected = survival(HAZARD, lambda t, x=x: x / 2, lambda t, factor=factor: 1.5 * factor(t), -1, 0.1 * x)
        assert_follow(times, expected, len(receivers) // 2)


@pytest.mark.parametrize("pooled", [True, False])
def test_exponential_clocks_keep_their_terms_in_an_ensemble_of_counts(pooled):
    net = wb.Net()
    net.place("a", 1)
    net.place("b")
    if pooled:
        net.transition("go", "a", "b", wb.Exponential(0.2))
    else:
        net.reaction("go", {"a": 1}, {"b": 1}, wb.Exponential(0.2))
    give_terms(net, "go", seasons=(YEAR,), date="0.5", speed=2, never="0.25")
    counts = wb.ensemble(net, 20_000, times=[2], seed=1).counts
    assert_share(counts.a == 1, survival(wb.Exponential(0.4), factor=season(YEAR), never=0.25)(2))


@pytest.mark.parametrize(
    "cycles", [(STEEP,), (YEAR, YEAR._replace(start=1.0, coefficients=TIDE.coefficients)), (YEAR, TIDE)]
)
def test_a_seasonal_speed_is_integrated_to_rounding_over_many_cycles(cycles):
    date = 20_000.3
    knots = [
        cycle.start - date % cycle.period + np.arange(-20, 900) * cycle.period / len(cycle.coefficients)
        for cycle in cycles
    ]
    edges = np.unique(np.clip(np.concatenate(knots), 0, 100.9))
    gains = [integrate.fixed_quad(season(*cycles, date=date), *ends, n=40)[0] for ends in itertools.pairwise(edges)]
    net = eggs(1, wb.Fixed(math.fsum(gains)), speed_seasons=cycles, date=str(date))
    (time,) = run_on("queue", net, None).events.time
    assert abs(time - 100.9) * season(*cycles, date=date)(np.array(100.9)) < 1e-11 * math.fsum(gains)


@pytest.mark.parametrize("loop", LOOPS[1:])
@pytest.mark.parametrize("spacing", ["even", "uneven"])
def test_degree_days_add_up_in_a_long_environment_with_two_keys(loop, spacing):
    rng = np.random.default_rng(1)
    levels = tuple(itertools.product(["marsh", "dune", "heath"], [7.0, 2.5]))
    days = 3000
    dates = np.arange(days) if spacing == "even" else np.cumsum(rng.uniform(0.1, 1.9, days))
    warmth = np.maximum(rng.normal(1, 2, (len(levels), days)), 0).round(1)
    columns = {"warmth": warmth.ravel()}
    weather = Series(("site", "plot"), levels, days * np.arange(7), np.tile(dates * 1.0, len(levels)), columns)

    level = rng.integers(len(levels), size=500)
    tokens = pd.DataFrame([levels[one] for one in level], columns=["site", "plot"]).assign(
        laid=rng.uniform(2, 2000, 500)
    )
    net = eggs(tokens, wb.Fixed(600), environment=weather, speed="environment(warmth)", date="self.laid")
    times = run_on(loop, net, None).events.sort_values("token").time.to_numpy()

    sums = np.column_stack([np.zeros(len(levels)), np.cumsum(warmth[:, :-1] * np.diff(dates), axis=1)])
    gathered = [
        np.diff(np.interp([laid, laid + time], dates, sums[one])) for one, laid, time in zip(level, tokens.laid, times)
    ]
    np.testing.assert_allclose(np.ravel(gathered), np.full(500, 600), rtol=1e-11)


def test_never_counts_the_season_at_a_fixed_time_in_the_past():
    net = eggs(10 * N, wb.Mixture([wb.Fixed(0.75), wb.Fixed(2)], [0.7, 0.3]), elapsed=1, seasons=(YEAR,), never="0.2")
    survived = -math.log(0.3) * season(YEAR, date=0)(np.array(-0.25))
    hatched = len(run_on("one life at a time", net).events)
    assert_share(np.arange(10 * N) >= hatched, special.expit(special.logit(0.2) + survived))


@pytest.mark.parametrize("loop", LOOPS)
def test_a_stratum_gets_a_wide_table_when_it_needs_one(loop):
    by_sex = Baselines("sex", ("f", "m"), (wb.Weibull(2, 1), wb.Gamma(20, 1)))
    net = eggs(pd.DataFrame({"sex": ["m"] * N}), strata=by_sex, factor=1e20)
    times = run_on(loop, net).events.time
    assert stats.kstest(1e20 * stats.gamma.cdf(times, 20), "expon").pvalue > 1e-4


ENDED = wb.Calendar([0, 1], [1, 0])
LATE_RAIN = Series((), ((),), np.array([0, 3]), np.array([0.0, 1, 1e6]), {"rain": np.array([1.0, 2, 3])})


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("until", [None, 1e5])
@pytest.mark.parametrize(
    "fields",
    [
        {"speed": "time < 1", "seasons": (YEAR,)},
        {"speed": "time < 1", "speed_seasons": (YEAR, TIDE), "hazard": wb.Fixed(9)},
        {"never": "0.9", "environment": LATE_RAIN, "speed": "environment(rain)", "calendar": STEPS},
        {"hazard": HAZARD.incomplete(0.5), "seasons": (STEEP,), "factor": 1e-3},
        {"hazard": HAZARD.incomplete(0.5), "speed_seasons": (YEAR, TIDE)},
        {"calendar": ENDED, "seasons": (YEAR,), "speed_seasons": (YEAR, TIDE)},
        {"pace": ENDED, "calendar": STEPS, "speed_seasons": (YEAR,)},
    ],
)
def test_a_run_in_which_nothing_can_fire_is_absorbed(loop, until, fields):
    run = run_on(loop, eggs(50, **fields), until)
    assert run.stopped == "absorbed"
    assert len(run.events) < 50


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize(
    "fields", [{"seasons": (STEEP,)}, {"speed_seasons": (YEAR,)}, {"speed_seasons": (YEAR, TIDE), "pace": STEPS}]
)
def test_a_firing_far_past_the_end_is_not_followed(loop, fields):
    run = run_on(loop, eggs(50, wb.Weibull(3, 1e15), **fields))
    assert run.stopped == "time"
    assert run.events.empty


def test_the_races_note_the_oldest_age_in_each_stratum():
    by_sex = Baselines("sex", ("f", "m"), (wb.Weibull(9, 1), wb.Weibull(9, 1000)))
    run = run_on("races", eggs(pd.DataFrame({"sex": ["f"] * 20 + ["m"]}), strata=by_sex, speed=3, elapsed=0.125))
    oldest = 3 * (np.array([run.events.time.max(), UNTIL]) + 0.125)
    np.testing.assert_allclose(trace_of(run).oldest_ages["hatch"], oldest)
