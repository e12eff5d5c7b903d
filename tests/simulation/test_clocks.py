"""Models whose answers are known, on every sampler."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse
from support import SAMPLERS, assert_mean, assert_share, quietly

import workbench as wb
from benchmarks.lives import lives_net

pytestmark = pytest.mark.parametrize("sampler", SAMPLERS)
AGEING = wb.Weibull(2, 10)


def size(sampler):
    return 40_000 if sampler == "auto" else 600


def cohort(sampler, *ends, **marking):
    net = wb.Net()
    net.place("alive", size(sampler), **marking)
    for place in ends or ["dead"]:
        net.place(place)
    return net


def assert_survival(net, sampler, expected):
    run = wb.simulate(net, max(expected), 1, sampler)
    for time, chance in expected.items():
        assert_share(np.arange(size(sampler)) < run.counts([time]).alive.item(), chance)


def with_phases(net, *times):
    """The count in "phase" rises by 1 at each time."""
    net.place("phase")
    for time in times:
        net.reaction(f"turn {time}", {}, {"phase": 1}, wb.Fixed(time), clock="0")


@pytest.mark.parametrize("way", ["count", "time", "calendar"])
def test_a_factor_that_changes(sampler, way):
    net = cohort(sampler)
    with_phases(net, 3, 5, 8)
    options = {
        "count": {"factor": "1 if phase == 0 else 4 if phase == 1 else 0 if phase == 2 else 2"},
        "time": {"factor": "1 if time < 3 else 4 if time < 5 else 2 * (time >= 8)"},
        "calendar": {"calendar": wb.Calendar([0, 3, 5, 8], [1, 4, 0, 2])},
    }
    net.transition("die", "alive", "dead", AGEING, **options[way])
    assert_survival(net, sampler, {3: 0.913931, 5: 0.481909, 8: 0.481909, 10: 0.234570})


@pytest.mark.parametrize(("memory", "survival"), [("resume", 0.612626), ("restart", 0.748264)])
def test_disabled_for_a_while(sampler, memory, survival):
    net = cohort(sampler)
    with_phases(net, 5, 8)
    net.transition("die", "alive", "dead", AGEING, when="phase != 1", memory=memory)
    assert_survival(net, sampler, {10: survival})


def test_a_periodic_calendar(sampler):
    net = cohort(sampler)
    net.transition("die", "alive", "dead", AGEING, calendar=wb.Calendar([0, 1], [3, 0.5], period=4))
    assert_survival(net, sampler, {5: 0.687289, 10: 0.308819})


def test_a_recurring_drive_leaves_other_clocks_running(sampler):
    net = cohort(sampler)
    net.change("alive", tokens=size(sampler) // 4)
    net.transition("die", "alive", "dead", wb.Weibull(3, 10))
    net.transition("feed", "alive", "alive", wb.Exponential(0.5))
    run = wb.simulate(net, seed=1, sampler=sampler)
    assert_mean(run.events.query("transition == 'die'").time, 8.92980)
    assert len(run.observations()) == size(sampler) // 4


def test_the_winner_follows_the_hazard(sampler):
    net = cohort(sampler, "first", "second")
    net.transition("one", "alive", "first", wb.Exponential(1))
    net.transition("two", "alive", "second", wb.Weibull(3, 1))
    assert_share(wb.simulate(net, seed=1, sampler=sampler).events.target == "second", 0.430693)


@pytest.mark.parametrize("way", ["factor", "contact"])
@pytest.mark.parametrize(
    ("infectious", "chances"),
    [
        (wb.Gamma(4, 1.25), [0.197531, 0.081707, 0.072636, 0.100233, 0.185561, 0.362332]),
        (wb.Exponential(0.2), [0.333333, 0.098619, 0.071130, 0.079860, 0.129106, 0.287951]),
    ],
)
def test_a_household(sampler, way, infectious, chances):
    net = wb.Net()
    for place, tokens in {"S": 5, "I": 1, "R": 0}.items():
        net.place(place, tokens)
    net.transition("recover", "I", "R", infectious)
    if way == "factor":
        net.transition("infect", "S", "I", wb.Exponential(0.08), factor="I")
    else:
        net.contact("infect", nx.complete_graph(6), "I", "S", "I", wb.Exponential(0.08))
    runs = 200_000 if sampler == "auto" else size(sampler) // 2
    cases = wb.ensemble(net, runs, seed=1, sampler=sampler, workers=1).counts.R - 1
    for number, chance in enumerate(chances):
        assert_share(cases == number, chance)


def test_independent_lives(sampler):
    events = wb.simulate(lives_net(100_000 if sampler == "auto" else 120), seed=1, sampler=sampler).events
    deaths = events[events.target == "dead"]
    assert events.time.is_monotonic_increasing
    assert_mean(deaths.time, 36.0746)
    assert_mean(events.groupby("token").size(), 6.39473)
    assert_share(deaths.source == "ill", 0.701199)


def test_starting_part_way_through_a_stay(sampler):
    net = cohort(sampler, elapsed=8)
    net.transition("die", "alive", "dead", AGEING)
    assert_survival(net, sampler, {4: math.exp(0.64 - 1.44)})


@pytest.mark.parametrize(("clock", "level"), [(None, 0.36), ("self.born", 1.44 - 0.36), ("0", 1 - 0.16)])
def test_a_clock_enabled_after_time_zero(sampler, clock, level):
    net = cohort(sampler)
    net.change("alive", tokens=pd.DataFrame({"age": np.full(size(sampler), 2.0)}))
    net.transition("die", "alive", "dead", AGEING, when="self.age >= 6", clock=clock)
    assert_survival(net, sampler, {4: 1, 10: math.exp(-level)})


def test_degree_days(sampler):
    net = cohort(sampler)
    warmth = wb.Calendar([0, 1], [0, 4], period=2)
    net.transition("die", "alive", "dead", AGEING, pace=warmth)
    assert_survival(net, sampler, {1: 1, 3.5: math.exp(-0.36), 5: math.exp(-0.64)})
    net.change("die", hazard=wb.Fixed(10))
    assert set(wb.simulate(net, seed=1, sampler=sampler).events.time) == {5.5}


def test_spans_of_no_hazard_and_clocks_that_never_fire(sampler):
    net = cohort(sampler)
    net.transition(
        "die", "alive", "dead", wb.Piecewise([0, 1, 2, 3], [0.5, 0, 0.5, 0]), calendar=wb.Calendar([0, 7], [1, 2], 9)
    )
    run = wb.simulate(net, seed=1, sampler=sampler)
    assert run.stopped == "absorbed" and not run.events.time.between(1, 2).any()
    assert_share(run.tokens.place == "alive", math.exp(-1))


@pytest.mark.parametrize(
    ("hazard", "chance"),
    [
        (AGEING, 1 - math.exp(-3 * 0.25)),
        (wb.Fixed(2).incomplete(0.8), 1 - 0.8**3),
        (wb.Gamma(2, 1).incomplete(0.9), 1 - (0.9 + 0.6 * math.exp(-5)) ** 3),
    ],
)
def test_edge_weights_multiply_the_hazard(sampler, hazard, chance):
    net, n = wb.Net(), size(sampler)
    net.place("S", n)
    net.place("I", n // 4)
    net.place("ill")
    graph = sparse.coo_array((np.full(n, 3.0), (n + np.arange(n) // 4, np.arange(n))), shape=(n + n // 4,) * 2)
    net.contact("bite", graph, by="I", source="S", target="ill", hazard=hazard)
    run = wb.simulate(net, 5, 1, sampler)
    assert_share(run.tokens.place[:n] == "ill", chance)
    assert (run.events.other == n + run.events.token // 4).all()


def test_ties_favour_no_transition_and_no_token(sampler):
    net = cohort(sampler, "left", "right")
    net.place("seats", size(sampler) // 2)
    net.transition("go left", "alive", "left", wb.Fixed(2), takes={"seats": 1})
    net.transition("go right", "alive", "right", wb.Fixed(2), takes={"seats": 1})
    with pytest.warns(wb.DataWarning, match="random order"):
        events = wb.simulate(net, seed=1, sampler=sampler).events
    assert len(events) == size(sampler) // 2 and set(events.time) == {2}
    assert_share(events.target == "left", 0.5)
    assert_share(events.token < size(sampler) / 2, 0.5)


@pytest.mark.parametrize(
    "outcomes",
    [
        {"a": (0.3, wb.Gamma(2, 1)), "b": (0.7, wb.Weibull(3, 5))},
        {"a": (0.2, wb.Fixed(2)), "b": (0.4, wb.Fixed(2)), "c": (0.2, wb.Uniform(1, 3)), "d": (0.1, wb.Fixed(0))},
    ],
)
def test_converted_hazards_return_what_went_in(sampler, outcomes):
    net = wb.Net.from_kernels({"here": wb.Kernel.from_holding_times(outcomes)}, n=size(sampler) // 2)
    with quietly():
        run = wb.simulate(net, seed=1, sampler=sampler)
    for name, (chance, holding) in outcomes.items():
        assert_share(run.tokens.place == name, chance)
        assert_mean(run.events.time[run.events.target == name], holding.mean)


def test_holding_times_raced_give_the_wrong_figures(sampler):
    net = cohort(sampler, "a", "b")
    net.transition("a", "alive", "a", wb.Gamma(2, 1))
    net.transition("b", "alive", "b", wb.Weibull(3, 5))
    events = wb.simulate(net, seed=1, sampler=sampler).events
    assert_share(events.target == "a", 0.877937)
    assert_mean(events.time, 1.841982)


def test_partners_and_random_outcomes(sampler):
    net, n = wb.Net(), size(sampler)
    net.place("wasp", pd.DataFrame({"patch": ["x"], "size": [0]}))
    net.place("host", pd.DataFrame({"patch": ["x", "x", "y"], "size": [1, 3, 50]}))
    net.place("egg")
    host = wb.Partner("host", weight="other.size * (other.patch == self.patch)")
    draws = {
        "u": "uniform(1, 3)",
        "g": "gamma(0.5, 4)",
        "n": "normal(2, 1)",
        "p": "poisson(40) - 38",
        "e": "exponential(2)",
    }
    net.transition(
        "lay",
        "wasp",
        "wasp",
        wb.Exponential(1),
        partner=host,
        gives={"egg": 1},
        offspring={"size": "other.size", **draws},
    )
    eggs = wb.simulate(net, seed=1, sampler=sampler, max_events=n).tokens.query("place == 'egg'")
    assert set(eggs.patch) == {"x"}
    assert_share(eggs["size"] == 3, 0.75)
    for name, variance in zip(draws, [1 / 3, 8, 1, 40, 4]):
        assert_mean(eggs[name], 2)
        assert_mean((eggs[name] - 2) ** 2, variance)


class TestOneSystemAsSeveralNets:
    """Frogs jump between two ponds, sooner from a crowded one. Each net is held to the same exact answer."""

    @staticmethod
    def exact(time):
        def flow(_, p):
            up, down = [0.3 * (3 - k) ** 2 for k in range(4)], [0.3 * k**2 for k in range(4)]
            return [
                -(up[k] + down[k]) * p[k]
                + (up[k - 1] * p[k - 1] if k else 0)
                + (down[k + 1] * p[k + 1] if k < 3 else 0)
                for k in range(4)
            ]

        return integrate.solve_ivp(flow, (0, time), [1, 0, 0, 0], rtol=1e-9).y[:, -1]

    @pytest.mark.parametrize("way", ["places", "property", "occupancy", "coalesced"])
    def test_agree(self, sampler, way):
        net, jump = wb.Net(), wb.Weibull(1, 1 / 0.3)  # exponential, but not pooled
        net.place("west", pd.DataFrame({"pond": [0, 0, 0]}) if way == "property" else 3)
        net.place("east")
        for here, there in [] if way == "property" else [("west", "east"), ("east", "west")]:
            if way == "places":
                net.transition(here, here, there, jump, factor=here)
            elif way == "coalesced":
                net.reaction(here, {here: 1}, {there: 1}, wb.Exponential(0.3), factor=f"{here} ^ 2")
            for k in (1, 2, 3) if way == "occupancy" else ():
                net.transition(f"{here} {k}", here, there, jump.proportional(k), when=f"{here} == {k}")
        if way == "property":
            net.transition(
                "jump",
                "west",
                "west",
                jump,
                factor="count(west, other.pond == self.pond)",
                sets={"pond": "1 - self.pond"},
            )
        summary = (lambda run: run.tokens.pond.sum()) if way == "property" else None
        runs = wb.ensemble(
            net,
            min(size(sampler) // 2, 1000 if summary else 10**6),
            [0.8],
            1,
            sampler=sampler,
            summary=summary,
            workers=1,
        )
        for number, chance in enumerate(self.exact(0.8)):
            assert_share((runs.summaries if summary else runs.counts.east) == number, chance)


@pytest.mark.parametrize("step", [0.1, 1 / 7])
def test_rounding_neither_loses_a_fixed_time_nor_breaks_its_tie(sampler, step):
    net = wb.Net()
    for place, tokens in {"I": 1, "S": 1, "ticks": 0}.items():
        net.place(place, tokens)
    net.contact("bite", nx.path_graph(2), "I", "S", None, wb.Fixed(8 * step), factor="1 / (1 + ticks)")
    net.transition("tick", "I", "I", wb.Fixed(step), gives={"ticks": 1})
    with quietly():
        before = wb.ensemble(
            net, 200, [9.5 * step], 1, sampler=sampler, summary=lambda run: list(run.events.transition).index("bite")
        )
    assert set(before.summaries) <= {7, 8}
    if step == 0.1:
        assert_share(before.summaries == 7, 0.5)


@pytest.mark.parametrize("partner", [None, wb.Partner("b", "a")])
def test_a_firing_never_takes_its_own_tokens(sampler, partner):
    net = wb.Net()
    net.place("a", 2)
    net.place("b", 1)
    net.transition("eat", "a", "a", wb.Exponential(1), takes={"a": 1}, partner=partner)
    for seed in range(20):
        run = wb.simulate(net, seed=seed, sampler=sampler)
        assert run.events.token[0] in run.tokens.index and (partner is None or 2 in run.tokens.index)


def test_births_that_reuse_the_room_of_the_dead(sampler):
    net = wb.Net()
    net.place("alive", 10)
    net.transition("die", "alive", None, wb.Exponential(1))
    net.reaction("arrive", {}, {"alive": 1}, wb.Gamma(2, 0.25))
    assert_mean(wb.ensemble(net, 2000 if sampler == "auto" else 40, [12], 1, sampler=sampler).counts.alive, 2)
