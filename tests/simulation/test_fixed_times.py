"""The rules for fixed and bounded times, on every sampler."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from nets import net_of
from scipy import sparse
from support import SAMPLERS, assert_mean, assert_share, quietly

import workbench as wb

pytestmark = pytest.mark.parametrize("sampler", SAMPLERS)


def size(sampler):
    return 20_000 if sampler == "auto" else 400


def events_of(net, sampler, until=None):
    with quietly():  # many of these nets have ties
        return wb.simulate(net, until, 1, sampler).events


def times_of(name, net, sampler, until=None):
    events = events_of(net, sampler, until)
    return events.time[events.transition == name].to_numpy()


def pairs(n):
    """Token i meets token n + i."""
    return sparse.coo_array((np.ones(n), (np.arange(n), n + np.arange(n))), shape=(2 * n, 2 * n))


@pytest.mark.parametrize("factor", [None, "1 + V"])
@pytest.mark.parametrize("hazard", [wb.Fixed(0), wb.Fixed(1)])
def test_one_dose_at_a_fixed_age(sampler, hazard, factor):
    n = 1000 if sampler == "auto" else 60
    net = net_of(S=n, V=0)
    net.transition("vaccinate", "S", "V", hazard, clock="self.born", factor=factor)
    net.transition("wane", "V", "S", wb.Exponential(0.5))
    run = wb.simulate(net, hazard.mean + 2, 1, sampler)
    assert run.events.time[run.events.transition == "vaccinate"].tolist() == [hazard.mean] * n
    assert_share(run.tokens.place == "V", math.exp(-1))


def test_a_bounded_age_that_has_fired_is_not_overdue(sampler):
    net = net_of(S=size(sampler), V=0)
    net.transition("vaccinate", "S", "V", wb.Uniform(1, 2), clock="self.born")
    net.transition("wane", "V", "S", wb.Fixed(1))
    times = times_of("vaccinate", net, sampler, 6)
    assert len(times) == size(sampler)
    assert_mean(times, 1.5)


def test_a_new_origin_gives_a_new_fixed_time(sampler):
    net = net_of(S=pd.DataFrame({"last": [0.0]}), V=0)
    net.transition("vaccinate", "S", "V", wb.Fixed(1), clock="self.last")
    net.transition("wane", "V", "S", wb.Fixed(2), sets={"last": "time"})
    assert times_of("vaccinate", net, sampler, 8).tolist() == [1, 4, 7]


def test_a_newborn_has_its_own_dose_where_the_dead_had_theirs(sampler):
    net = net_of(S=1, V=0)
    net.transition("vaccinate", "S", "V", wb.Fixed(1), clock="0")
    net.transition("die", "V", None, wb.Fixed(0.5))
    net.reaction("arrive", {}, {"S": 1}, wb.Fixed(2))
    assert times_of("vaccinate", net, sampler, 7).tolist() == [1, 2, 4, 6]


@pytest.mark.parametrize("hazard", [wb.Fixed(1), wb.Uniform(1, 2)])
@pytest.mark.parametrize(
    "options",
    [
        {"factor": "0.01 * opened"},
        {"factor": "time >= 3"},
        {"calendar": wb.Calendar([0, 3], [0, 0.01])},
        {"when": "opened > 0", "clock": "0"},
    ],
    ids=["count", "threshold", "calendar", "gate"],
)
def test_a_time_that_could_not_fire_is_overdue(sampler, hazard, options):
    net = net_of(egg=20, opened=0)
    net.reaction("open", {}, {"opened": 1}, wb.Fixed(3), clock="0")
    net.transition("hatch", "egg", None, hazard, **options)
    assert times_of("hatch", net, sampler, 9).tolist() == [3] * 20


@pytest.mark.parametrize("way", ["transition", "contact"])
def test_a_bounded_time_comes_by_its_end_under_a_small_changing_factor(sampler, way):
    n = size(sampler) // 4
    net = net_of(I=n, S=n, ticks=0)
    net.reaction("tick", {}, {"ticks": 1}, wb.Fixed(1.5), clock="0")
    factor = "0.1 if ticks == 0 else 0.01"
    if way == "contact":
        net.contact("go", pairs(n), "I", "S", None, wb.Uniform(1, 2), factor=factor)
    else:
        net.transition("go", "S", None, wb.Uniform(1, 2), factor=factor)
    times = times_of("go", net, sampler, 5)
    assert len(times) == n and times.max() <= 2
    assert_share(times > 1.9, 0.5**0.1 * 0.2**0.01)


@pytest.mark.parametrize(
    "options", [{"factor": "1 if time < 2 else 3"}, {"calendar": wb.Calendar([0, 2], [1, 3])}], ids=str
)
def test_a_factor_that_changes_at_the_fixed_time_acts_first(sampler, options):
    net = net_of(seed=size(sampler))
    net.transition("sprout", "seed", None, wb.Fixed(2).incomplete(0.8), **options)
    times = times_of("sprout", net, sampler, 5)
    assert set(times) == {2}
    assert_share(np.arange(size(sampler)) < len(times), 1 - 0.8**3)


def test_a_chance_at_a_fixed_time_is_taken_once_while_others_change_its_factor(sampler):
    net = net_of(seed=size(sampler), ticks=0)
    net.reaction("tick", {}, {"ticks": 1}, wb.Exponential(3))
    net.transition("sprout", "seed", None, wb.Fixed(2).incomplete(0.8), factor="1 + 1e-9 * ticks")
    assert_share(np.arange(size(sampler)) < len(times_of("sprout", net, sampler, 3)), 0.2)


@pytest.mark.parametrize("hazard", [wb.Fixed(0), wb.Fixed(1), wb.Uniform(1, 2)])
def test_a_contact_that_missed_its_time_is_missed(sampler, hazard):
    net = net_of(I=1, away=1, S=0)
    net.transition("return", "away", "S", wb.Fixed(3))
    net.contact("bite", nx.path_graph(2), "I", "S", None, hazard)
    assert events_of(net, sampler, 9).transition.tolist() == ["return"]


def test_a_contact_at_once_has_one_chance(sampler):
    n = size(sampler)
    net = net_of(I=n, S=pd.DataFrame({"fed": np.zeros(n)}))
    net.contact("bite", pairs(n), "I", "S", None, wb.Fixed(0).incomplete(0.7), factor="1 + 1e-9 * self.fed")
    net.transition("feed", "S", "S", wb.Fixed(0), when="self.fed < 3", sets={"fed": "self.fed + 1"})
    assert_share(np.arange(n) < len(times_of("bite", net, sampler, 1)), 0.3)


@pytest.mark.parametrize(("memory", "time"), [("resume", 5), ("restart", 8)])
@pytest.mark.parametrize("when", ["time >= 3", "opened > 0"])
def test_elapsed_on_a_clock_that_starts_disabled(sampler, memory, time, when):
    net = net_of(opened=0)
    net.place("egg", 4, elapsed=3)
    net.reaction("open", {}, {"opened": 1}, wb.Fixed(3), clock="0")
    net.transition("hatch", "egg", None, wb.Fixed(5), when=when, memory=memory)
    assert times_of("hatch", net, sampler).tolist() == [time] * 4


def test_a_brief_bounded_wait_at_a_late_time_keeps_its_distribution(sampler):
    net = net_of(egg=size(sampler), larva=0)
    net.transition("hatch", "egg", "larva", wb.Fixed(1e9))
    net.transition("settle", "larva", None, wb.Uniform(0, 1))
    assert_share(times_of("settle", net, sampler) - 1e9 > 0.95, 0.05)


def test_a_large_brood_sorted_at_once_is_no_cycle(sampler, monkeypatch):
    brood = 20_000
    if sampler != "auto":
        brood = 400
        monkeypatch.setattr("workbench.simulation.limits.AT_ONE_INSTANT", 100)
    net = net_of(cod=1, egg=0, larva=0)
    net.transition("spawn", "cod", None, wb.Exponential(1), gives={"egg": brood})
    net.transition("sort", "egg", {"larva": 1, None: 9}, wb.Fixed(0))
    sorted_eggs = events_of(net, sampler).iloc[1:]
    assert len(sorted_eggs) == brood
    assert_share(sorted_eggs.target == "larva", 0.1)


def test_a_long_chain_of_steps_at_once_is_no_cycle(sampler, monkeypatch):
    tokens = 2000
    if sampler != "auto":
        tokens = 10
        monkeypatch.setattr("workbench.simulation.limits.AT_ONE_INSTANT", 100)
    net = net_of(**{f"p{stage}": 0 if stage else tokens for stage in range(41)})
    for stage in range(40):
        net.transition(f"t{stage}", f"p{stage}", f"p{stage + 1}", wb.Fixed(0))
    assert wb.simulate(net, seed=1, sampler=sampler, stop="p40 < 0").counts([0]).p40.item() == tokens


def test_a_cycle_that_makes_tokens_is_still_a_cycle(sampler, monkeypatch):
    if sampler != "auto":
        monkeypatch.setattr("workbench.simulation.limits.AT_ONE_INSTANT", 100)
    net = net_of(hen=1, egg=0)
    net.transition("lay", "hen", "hen", wb.Fixed(0), gives={"egg": 1})
    with pytest.raises(wb.InputError, match="in 'lay'.*without time passing"):
        wb.simulate(net, seed=1, sampler=sampler)
