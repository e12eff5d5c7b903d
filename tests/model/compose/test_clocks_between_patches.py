"""`replicate(clocks=)`: what a token that moves between patches keeps."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from nets import final_counts, net_of, reopened
from scipy import stats
from support import SAMPLERS, assert_mean, assert_share

import workbench as wb

ONE = wb.Exponential(1)


def moving(hazard=ONE, place="larva", **options):
    link = wb.Net()
    link.transition("move", place, f"next.{place}", hazard, **options)
    return link


def downstream(first, second):
    river = nx.DiGraph([(0, 1)])
    river.nodes[0].update(first)
    river.nodes[1].update(second)
    return river


def times_of(net, name, until=None, sampler="auto"):
    events = wb.simulate(net, until, 1, sampler).events
    return events.time[events.transition.str.startswith(name)].to_numpy()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_moving_between_like_patches_changes_nothing(sampler, tmp_path):
    pond = net_of(larva=500 if sampler == "auto" else 25)
    pond.transition("mature", "larva", None, wb.Gamma(6, 0.5))
    ponds = reopened(wb.replicate(pond, nx.cycle_graph(3), moving(wb.Exponential(0.3)), clocks="keep"), tmp_path)
    assert stats.kstest(times_of(ponds, "mature", None, sampler), stats.gamma(6, scale=0.5).cdf).pvalue > 1e-4


def test_each_patch_has_its_own_factor_and_targets(tmp_path):
    pond = net_of({"warmth": 1, "sons": 1}, larva=0, male=0, female=0)
    pond.transition("mature", "larva", {"male": "sons", "female": 1}, wb.Weibull(2, 2), factor="warmth")
    river = downstream({"larva": 4000}, {"warmth": 3, "sons": 4})
    ponds = reopened(wb.replicate(pond, river, moving(wb.Fixed(1)), clocks="keep"), tmp_path)
    tokens = wb.simulate(ponds, 1.5, 1).tokens
    # H(t) = (t / 2)**2, which counts once until the move at 1, and three times after it.
    first, second = np.exp(-0.25), np.exp(-0.25 - 3 * (0.75**2 - 0.25))
    expected = {"male.0": (1 - first) / 2, "male.1": 0.8 * (first - second), "larva.1": second}
    for place, chance in expected.items():
        assert_share(tokens.place == place, chance)


@pytest.mark.parametrize("crowd", ["larva", "count(larva)", "count(larva, other.born == 0)", "fish"])
def test_a_factor_counts_in_the_tokens_own_patch(crowd, tmp_path):
    pond = net_of(larva=0, fish=0)
    pond.transition("turn", "larva", "larva", wb.Weibull(2, 1), factor=f"{crowd} / 1000", sets={"turned": 1})
    river = downstream({"larva": 1000, "fish": 1000}, {"larva": 2000, "fish": 3000})
    ponds = reopened(wb.replicate(pond, river, moving(wb.Fixed(0.4)), clocks="keep"), tmp_path)
    tokens = wb.simulate(ponds, 0.6, 1).tokens
    turned = tokens.turned[tokens.place == "larva.1"].to_numpy()
    assert_share(turned[:1000] == 0, np.exp(-(0.4**2) - 3 * (0.6**2 - 0.4**2)))
    assert_share(turned[1000:] == 0, np.exp(-(3 if crowd == "fish" else 2) * 0.4**2 - 3 * (0.6**2 - 0.4**2)))


@pytest.mark.parametrize(("memory", "expected"), [("resume", 4), ("restart", 5)])
def test_a_patchs_condition_stops_the_clock(memory, expected):
    pond = net_of({"wet": 1}, larva=0)
    pond.transition("mature", "larva", None, wb.Fixed(3), when="wet > 0", memory=memory)
    river = nx.path_graph(3, nx.DiGraph)
    river.nodes[0]["larva"], river.nodes[1]["wet"] = 1, 0
    with pytest.warns(wb.DataWarning, match="can collide"):
        assert times_of(wb.replicate(pond, river, moving(wb.Fixed(1)), clocks="keep"), "mature") == [expected]


def test_a_clock_resumes_in_another_patch():
    pond = net_of(larva=0, cyst=0)
    pond.transition("mature", "larva", None, wb.Uniform(3, 3.001), memory="resume")
    pond.transition("encyst", "larva", "cyst", wb.Fixed(1), when="time < 1.5")
    link = wb.Net()
    link.transition("blow", "cyst", "next.larva", wb.Fixed(5))
    ponds = wb.replicate(pond, downstream({"larva": 1}, {}), link, clocks="keep")
    assert times_of(ponds, "mature") == pytest.approx([8], abs=0.001)


@pytest.mark.parametrize("by_partner", [False, True])
@pytest.mark.parametrize("sampler", ["auto", "next_reaction"])
def test_a_firing_acts_in_the_patch_where_it_happens(by_partner, sampler, tmp_path):
    pond = wb.Net({"clutch": 2})
    pond.place("larva", 0, elapsed=1)
    for place, tokens in {"prey": 10, "egg": 0, "air": 10}.items():
        pond.place(place, tokens)
    eating = (
        {"partner": wb.Partner("prey", None), "takes": {"air": 1}} if by_partner else {"takes": {"prey": 1, "air": 1}}
    )
    pond.transition("feed", "larva", None, wb.Uniform(3, 4), gives={"egg": "clutch"}, **eating)
    pond.change("feed", offspring={"size": "10 * clutch"})
    river = downstream({"larva": 3}, {"larva": 1, "clutch": 5})
    river.add_node(2, larva=2)
    ponds = reopened(wb.replicate(pond, river, moving(wb.Fixed(1.5)), ["air"], clocks="keep"), tmp_path)
    run = wb.simulate(ponds, 3, 1, sampler)
    counts = run.counts([3]).iloc[0]
    assert counts[counts > 0].to_dict() == {"prey.0": 10, "prey.1": 6, "prey.2": 8, "egg.1": 20, "egg.2": 4, "air": 4}
    assert set(run.tokens["size"][run.tokens.place == "egg.1"]) == {50}


def test_a_token_waits_for_a_partner_of_its_own_patch():
    pond = net_of(larva=0, prey=pd.DataFrame({"mass": [0, 1]}))
    pond.transition("feed", "larva", None, wb.Uniform(3, 4), partner=wb.Partner("prey", None, "other.mass"))
    counts = final_counts(wb.replicate(pond, downstream({"larva": 3}, {}), moving(wb.Fixed(1)), clocks="keep"))
    assert counts.to_dict() == {"larva.0": 0, "prey.0": 2, "larva.1": 2, "prey.1": 1}


def test_a_clock_is_kept_through_a_shared_place():
    pond = net_of(larva=1000, river=0)
    pond.transition("mature", ["larva", "river"], None, wb.Gamma(6, 0.5))
    pond.transition("leave", "larva", "river", ONE)
    pond.transition("enter", "river", "larva", ONE)
    with pytest.warns(wb.DataWarning, match="clock of 'mature'"):
        wb.replicate(pond, 3, shared=["river"])
    assert_mean(times_of(wb.replicate(pond, 3, shared=["river"], clocks="keep"), "mature"), 3)


def test_a_fixed_age_is_not_reached_again_in_the_next_patch():
    pond = net_of(larva=5)
    pond.transition("moult", "larva", "larva", wb.Fixed(2), clock="self.born")
    assert list(times_of(wb.replicate(pond, nx.path_graph(2), moving(), clocks="keep"), "moult", 20)) == [2] * 10


@pytest.mark.parametrize("by", ["transition", "partner", "reaction"])
def test_restarting_is_the_default_and_warns_unless_chosen(by):
    pond, link = net_of(larva=2000), moving() if by == "transition" else wb.Net()
    pond.transition("mature", "larva", None, wb.Fixed(1))
    if by == "partner":
        link.reaction("move", {}, {}, ONE, factor="larva", partner=wb.Partner("larva", "next.larva"))
    elif by == "reaction":
        link.reaction("move", {"larva": 1}, {"next.larva": 1}, ONE, factor="larva")
    with pytest.warns(wb.DataWarning, match="clock of 'mature' again.*clocks='keep'"):
        unspoken = wb.replicate(pond, nx.path_graph(2), link)
    assert not wb.diff(unspoken, wb.replicate(pond, nx.path_graph(2), link, clocks="restart"))
    assert_mean(times_of(unspoken, "mature"), np.e - 1)  # the wait for a gap of 1 in a Poisson process
    assert set(times_of(wb.replicate(pond, nx.path_graph(2), link, clocks="keep"), "mature")) == {1}


@pytest.mark.parametrize(
    ("hazard", "options", "link"),
    [
        (ONE, {}, moving(wb.Gamma(2, 1))),
        (wb.Weibull(1, 3), {}, moving()),
        (wb.Gamma(2, 1), {"clock": "self.born"}, moving()),
        (wb.Gamma(2, 1), {}, moving(place="adult")),
        (wb.Gamma(2, 1), {}, moving(restarts="mature")),
    ],
)
def test_where_no_age_is_lost_there_is_nothing_to_choose(hazard, options, link):
    pond = net_of(larva=1, adult=0)
    pond.transition("mature", "larva", "adult", hazard, **options)
    ponds = nx.path_graph(2)
    assert not wb.diff(wb.replicate(pond, ponds, link), wb.replicate(pond, ponds, link, clocks="keep"))


def test_many_patches_can_be_saved(tmp_path):
    pond = net_of(larva=1)
    pond.transition("mature", "larva", None, wb.Gamma(6, 0.5), factor="1 + 1e-9 * larva", when="larva < 99")
    ponds = reopened(wb.replicate(pond, nx.cycle_graph(300), moving(wb.Exponential(0.1)), clocks="keep"), tmp_path)
    assert_mean(times_of(ponds, "mature"), 3)


def test_what_cannot_be_kept_is_refused():
    pond = net_of(larva=1, prey=9)
    pond.transition("feed", "larva", "larva", wb.Gamma(2, 1), takes={"prey": 2})
    with pytest.raises(wb.InputError, match="'feed' cannot be kept"):
        wb.replicate(pond, nx.path_graph(2), moving(), clocks="keep")
    with pytest.raises(wb.InputError, match="Did you mean 'keep'"):
        wb.replicate(pond, 2, clocks="kep")
