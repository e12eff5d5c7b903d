"""A part means in the whole what it meant alone, or else the user is told."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from nets import final_counts, net_of, reopened
from support import SIGMAS

import workbench as wb

ONE, N = wb.Exponential(1), 4000


def assert_binomial(count, chance, size=N):
    assert abs(count - size * chance) <= SIGMAS * np.sqrt(size * chance * (1 - chance))


@pytest.mark.parametrize("as_partner", [False, True])
@pytest.mark.parametrize("drowned", [3, "flood"])
def test_the_weights_of_fused_outcomes_add(as_partner, drowned, tmp_path):
    pond, fates = (
        net_of({"flood": 3}, egg=N, drowned=0, dried=0, hatched=0),
        {"drowned": drowned, "dried": 1, "hatched": 6},
    )
    if as_partner:
        pond.reaction("end", {}, {}, ONE, partner=wb.Partner("egg", fates))
    else:
        pond.transition("end", "egg", fates, ONE)
    whole = wb.compose([pond], {"lost": ["drowned", "dried"]})
    assert_binomial(final_counts(reopened(whole, tmp_path)).lost, 0.4)


def test_two_spellings_of_one_outcome_add(tmp_path):
    net = net_of(egg=N, **{"1": 0})
    net.transition("end", "egg", {1: 1, "1": 2, None: 1}, ONE)
    assert_binomial(final_counts(reopened(net, tmp_path))["1"], 0.75)


@pytest.mark.parametrize("as_partner", [False, True])
def test_outcomes_that_a_product_makes_one_add(as_partner, tmp_path):
    life, fates = net_of(calf=N, cow=0), {"cow": 1, "cow.S": 2, None: 1}
    if as_partner:
        life.reaction("grow", {}, {}, ONE, partner=wb.Partner("calf", fates))
    else:
        life.transition("grow", "calf", fates, ONE)
    assert_binomial(final_counts(reopened(wb.product(life, net_of(S=0)), tmp_path))["cow.S"], 0.75)


def test_outcomes_that_a_shared_place_makes_one_add(tmp_path):
    link = wb.Net()
    link.transition("leave", "fish", {"sea": 1, "next.sea": 2, None: 1}, ONE)
    whole = wb.replicate(net_of(fish=N, sea=0), nx.DiGraph([(0, 1)]), link, ["sea"])
    assert_binomial(final_counts(reopened(whole, tmp_path)).sea, 0.75)


def test_fused_places_of_one_part_pool_their_tokens_and_are_used_once(tmp_path):
    def herd(places, males, females, both):
        net = net_of(**places, ill=1, calf=0)
        net.transition("die", both, None, ONE, factor=f"count([{males}, {females}])")
        net.reaction("meet", {}, {}, ONE, partner=wb.Partner(both))
        return net

    apart = herd({"bull": 5, "cow": 5}, "bull", "cow", ["bull", "cow"])
    apart.reaction("mate", {"bull": 1, "cow": 1}, {"bull": 1, "cow": 1, "calf": 1}, ONE)
    apart.contact("butt", nx.path_graph(11), ["bull", "cow"], "ill", None, ONE)
    lumped = herd({"adult": 10}, "adult", "adult", "adult")
    lumped.reaction("mate", {"adult": 2}, {"adult": 2, "calf": 1}, ONE)
    lumped.contact("butt", nx.path_graph(11), "adult", "ill", None, ONE)
    assert not wb.diff(reopened(wb.compose([apart], {"adult": ["bull", "cow"]}), tmp_path), lumped)


def test_pooled_tokens_keep_their_properties_and_ages():
    net = net_of(a=pd.DataFrame({"mass": [1, 2], "sex": ["f", "m"], "age": [7, 8]}))
    net.place("b", 1, elapsed=3)
    lumped = wb.Net()
    table = pd.DataFrame({"mass": [1, 2, None], "sex": ["f", "m", None], "age": [7, 8, 3]})
    lumped.place("c", table, elapsed=[0, 0, 3])
    assert not wb.diff(wb.compose([net], {"c": ["a", "b"]}), lumped)


def test_fused_sources_with_different_targets_warn(tmp_path):
    net = net_of(a=N, b=0, x=0, y=0)
    net.transition("go", ["a", "b"], [{"x": 30, "y": 10}, "y"], ONE)
    with pytest.warns(wb.DataWarning, match="equally likely"):
        whole = wb.compose([net], {"c": ["a", "b"]})
    assert_binomial(final_counts(reopened(whole, tmp_path)).x, 0.75 / 2)


def test_the_order_of_sources_does_not_turn_a_fused_transition_into_a_meeting():
    one, other = net_of(a=1, b=0), net_of(a=0, b=0)
    one.transition("die", ["a", "b"], None, ONE, factor=2)
    other.transition("die", ["b", "a"], None, ONE, factor=3)
    assert final_counts(wb.compose([one, other])).a == 0


def test_a_partner_cannot_keep_its_own_group_in_a_count():
    fox, hare = net_of(fox=1), net_of(hare=pd.DataFrame({"field": [1, 2]}), seen=0)
    fox.transition("eat", "fox", "fox", ONE)
    hare.transition("eat", "hare", None, ONE, gives={"seen": "count(hare, other.field == self.field)"})
    with pytest.warns(wb.DataWarning, match="every group"):
        wb.compose([fox, hare])


SHARED_ONLY = {
    "transition": lambda net: net.transition("sink", "lake", None, ONE),
    "reaction": lambda net: net.reaction("sink", {"lake": 1}, {}, ONE, factor="lake"),
    "partner": lambda net: net.reaction("sink", {}, {}, ONE, factor="lake", partner=wb.Partner("lake", None)),
    "one of two sources": lambda net: net.transition("sink", ["fish", "lake"], None, ONE),
}


@pytest.mark.parametrize("on_links", [False, True])
@pytest.mark.parametrize("kind", SHARED_ONLY)
def test_what_happens_in_a_shared_place_happens_once(kind, on_links, tmp_path):
    stream, link = net_of(fish=N, lake=N), wb.Net()
    SHARED_ONLY[kind](link if on_links else stream)
    whole = reopened(wb.replicate(stream, nx.cycle_graph(3, nx.DiGraph), link, ["lake"]), tmp_path)
    counts = final_counts(whole, 1)
    assert_binomial(counts.lake, np.exp(-1))
    assert_binomial(counts["fish.2"], np.exp(-1) if kind == "one of two sources" else 1)


def test_a_transition_that_exists_once_still_answers_to_each_patchs_name():
    farm = net_of(cow=1, river=N)
    farm.transition("decay", "river", None, ONE)
    farms = wb.replicate(farm, 5, shared=["river"])
    for net, space in ((farms.copy(), ""), (wb.compose({"north": farms}), "north.")):
        with pytest.warns(wb.DataWarning, match="exists once"):
            net.change(f"{space}decay.3", hazard=wb.Exponential(0.1))
        assert_binomial(wb.simulate(net, 1, 1).counts([1])[f"{space}river"].item(), np.exp(-0.1))
    with pytest.raises(wb.InputError, match=r"no transition 'decay\.7'"):
        farms.change("decay.7", factor=2)


def test_what_each_patch_does_to_a_shared_place_adds():
    stream = net_of({"pump": 0.1}, fish=1, eaten=N, pumped=N)
    stream.transition("eat", "eaten", None, wb.Exponential(0.2), factor="fish")
    stream.transition("pump", "pumped", None, ONE, factor="pump")
    streams = nx.empty_graph(3)
    streams.nodes[0]["pump"] = 0.7
    counts = final_counts(wb.replicate(stream, streams, shared=["eaten", "pumped"]), 1)
    assert_binomial(counts.eaten, np.exp(-0.6))
    assert_binomial(counts.pumped, np.exp(-0.9))


def test_restarts_follow_a_transition_that_exists_once():
    stream = net_of(fish=1, lake=1)
    stream.reaction("flood", {}, {"lake": 1}, wb.Gamma(2, 1), restarts="spawn")
    stream.reaction("spawn", {}, {"fish": 1}, wb.Gamma(2, 1), restarts="flood")
    whole = wb.replicate(stream, 2, shared=["lake"])
    assert whole.check() == []
    assert whole.transitions.restarts.to_dict() == {
        "flood": "['spawn.0', 'spawn.1']",
        "spawn.0": "['flood']",
        "spawn.1": "['flood']",
    }


def test_a_contact_among_shared_places_has_each_edge_once():
    farm = net_of(I=N, S=N, cow=0)
    farm.contact("meet", nx.Graph((i, N + i) for i in range(N)), "I", "S", None, ONE)
    assert_binomial(final_counts(wb.replicate(farm, 3, shared=["I", "S"]), 1).S, np.exp(-1))


def test_a_links_parameters_take_the_values_of_nodes_and_weight_has_its_default():
    link = wb.Net({"urge": 1, "weight": 0.5})
    link.transition("go", "fish", "next.fish", ONE, factor="weight * urge * next.urge")
    river = nx.DiGraph([(0, 1), (2, 3)])
    nx.set_node_attributes(river, {0: 2, 1: 1.5}, "urge")
    counts = final_counts(wb.replicate(net_of(fish=N), river, link), 1)
    assert_binomial(counts["fish.0"], np.exp(-1.5))
    assert_binomial(counts["fish.2"], np.exp(-0.5))


def test_what_replicate_would_pass_over_is_named():
    pond, link = net_of(frogs=1), wb.Net({"distance": 1})
    link.transition("go", "frogs", "next.frogs", ONE, factor="1 / distance")
    misspelt = nx.path_graph(2)
    misspelt.nodes[0]["frog"] = 9
    for nodes, message in [
        (misspelt, "Did you mean 'frogs'"),
        (nx.Graph([(0, 1, {"distance": 5})]), "'distance' is ignored"),
        (3, "links are left out"),
    ]:
        with pytest.warns(wb.DataWarning, match=message):
            wb.replicate(pond, nodes, link)
    for nodes, message in [(["a", "a"], "more than once"), ({"a": {"frogs": 3}}, "Only the keys")]:
        with pytest.warns(wb.DataWarning, match=message):
            wb.replicate(pond, nodes)


def test_a_place_that_all_links_pass_through_warns_unless_it_is_shared():
    link = net_of(flying=0)
    link.transition("leave", "bird", "flying", ONE)
    link.transition("land", "flying", "next.bird", ONE)
    with pytest.warns(wb.DataWarning, match="'flying' exists once"):
        unspoken = wb.replicate(net_of(bird=1), nx.path_graph(3), link)
    assert not wb.diff(unspoken, wb.replicate(net_of(bird=1), nx.path_graph(3), link, ["flying"]))


@pytest.mark.parametrize(("tokens", "message"), [(2, "more nodes"), (9, "fewer nodes")])
def test_a_patch_whose_tokens_do_not_fit_its_contact_graph_warns(tokens, message):
    herd, farms = net_of(I=1, S=4), nx.empty_graph(2)
    herd.contact("meet", nx.path_graph(5), "I", "S", "I", ONE)
    farms.nodes[1]["S"] = tokens
    with pytest.warns(wb.DataWarning, match=f"'meet.1' has {message}"):
        wb.replicate(herd, farms)


def test_parts_draw_their_own_frailties():
    def population(groups):
        net = net_of(alive=pd.DataFrame({"frailty_group": groups}))
        net.assign("frailty", "gamma(2, 0.5)", by="frailty_group")
        return net

    def distinct(net):
        return wb.simulate(net, 0, 1).tokens.frailty.nunique()

    assert distinct(wb.compose({"north": population([0, 0, 1]), "south": population([0, 1])})) == 4
    assert distinct(wb.compose([population([0, 1]), population([0, 1])])) == 2
    patch = population([0])
    patch.place("roost", pd.DataFrame({"frailty_group": [1, 2]}))
    assert distinct(wb.replicate(patch, 3, shared=["roost"])) == 5


def test_an_assignment_that_reaches_another_part_warns():
    drawn, measured, ageing = net_of(S=0), net_of(calf=pd.DataFrame({"mass": [40]})), net_of(cow=1)
    drawn.assign("mass", "normal(0, 1)")
    with pytest.warns(wb.DataWarning, match="assigns 'mass'"):
        wb.product(measured, drawn)
    drawn.assign("born", "-uniform(0, 9)")
    ageing.transition("die", "cow", None, wb.Weibull(2, 9), clock="self.born")
    with pytest.warns(wb.DataWarning, match="assigns 'born'"):
        wb.compose([drawn, ageing])


def test_in_a_product_a_parameter_is_not_taken_for_the_other_nets_place():
    life, health = net_of({"R": 0.5}, alive=N), net_of(S=0, R=0)
    life.transition("die", "alive", None, ONE, factor="R")
    assert_binomial(final_counts(wb.product(life, health), 1)["alive.S"], np.exp(-0.5))


def test_name_spaces_that_overlap_warn():
    with pytest.warns(wb.DataWarning, match="'a.b.c'"):
        wb.compose({"a": net_of(**{"b.c": 1}), "a.b": net_of(c=1)})


def breeders(**changes):
    net = net_of(alive=10)
    net.transition("breed", "alive", "alive", wb.Exponential(0.2), factor="1 / alive")
    net.change("breed", **changes)
    return net


@pytest.mark.parametrize(
    ("one", "other", "told"),
    [
        ({"gives": {"alive": 1}}, {"gives": {"alive": 1}, "factor": 0.5}, "gives the same in 'alive'"),
        ({}, {"when": "time < 5"}, "factor 1 / alive, and it counts twice"),
        ({"factor": "0.5 * alive"}, {"factor": "alive"}, "factor alive, and it counts twice"),
    ],
)
def test_what_two_scenarios_of_one_net_share_is_not_doubled_in_silence(one, other, told):
    with pytest.warns(wb.DataWarning, match=told):
        wb.compose([breeders(**one), breeders(**other)])
    assert not wb.diff(wb.compose([breeders(**one), breeders(**one)]), breeders(**one))


def test_two_equal_measures_on_a_fit_are_not_made_one_in_silence():
    net = wb.Net.from_fit(wb.fit(wb.read_observations(pd.DataFrame({"t": range(1, 30)}), exit="t"), "exponential"))
    net.change("alive -> event", factor=0.5)
    with pytest.warns(wb.DataWarning, match="counts only once"):
        wb.compose([net, net])
