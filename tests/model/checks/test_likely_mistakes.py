"""`check()` names what would run and mean something else, and says nothing of a sound net."""

import networkx as nx
import pandas as pd
import pytest
from nets import net_of

import workbench as wb

ONE = wb.Exponential(1)


def plants(how, name, value="2"):
    net = net_of({"water": 1}, plant=pd.DataFrame({"height": [1.0], "leaf1": [0.0]}), seed=0)
    net.transition("die", "plant", None, ONE, factor="water * self.height * (1 + self.leaf1)")
    if how == "assign":
        net.assign(name, value)
    elif how == "partner":
        net.reaction("grow", {}, {}, ONE, partner=wb.Partner("plant"), sets={f"other.{name}": 2})
    else:
        net.transition("grow", "plant", "plant", ONE, gives={"seed": 1}, **{how: {name: value}})
    return net


@pytest.mark.parametrize("how", ["sets", "offspring", "assign", "partner"])
@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("water", "parameter of that name never changes"),
        ("seed", "place of that name"),
        ("hieght", "Did you mean 'height'"),
        ("Height", "Did you mean 'height'"),
        ("waters", "Did you mean 'water'"),
    ],
)
def test_a_value_written_to_the_wrong_name(how, name, finding):
    (found,) = plants(how, name).check()
    assert finding in found and repr(name) in found


def test_a_property_that_only_feeds_itself_is_not_read_and_the_net_still_runs():
    with pytest.warns(wb.DataWarning, match="parameter of that name"):
        assert wb.simulate(plants("sets", "water", "self.water + 1"), seed=1).stopped == "absorbed"


@pytest.mark.parametrize("name", ["height", "leaf2", "height_at_death", "later", "visits"])
def test_a_property_may_be_kept_only_for_the_record(name):
    assert plants("sets", name).check() == []


def test_a_property_that_is_read_may_have_a_parameters_name():
    net = plants("assign", "water", "gamma(2, water)")
    net.change("die", factor="total(plant, other.water)")
    assert net.check() == []


def outbreak(**others):
    net = net_of(I=1, S=4, **others)
    net.contact("infect", nx.complete_graph(5), "I", "S", "I", ONE)
    return net


@pytest.mark.parametrize("nursery", ["S", "I", "egg"])
@pytest.mark.parametrize("parent", [None, "S"])
def test_newborns_are_off_the_graph(nursery, parent):
    net = outbreak(egg=0)
    if parent:
        net.transition("breed", parent, parent, ONE, gives={nursery: 1})
    else:
        net.reaction("breed", {}, {nursery: 1}, ONE)
    if nursery == "egg":
        net.reaction("hatch", {"egg": 1}, {"S": 1}, ONE)
    (found,) = net.check()
    assert "born during a run are not on the graph of 'infect'" in found


def test_tokens_that_start_off_the_graph_and_join_later():
    net = outbreak(outside=3)
    assert net.check() == []
    net.transition("join", "outside", "S", ONE)
    assert "has 5 nodes" in net.check()[0]


def test_migrants_are_off_the_graph_of_their_new_patch():
    link = wb.Net()
    link.transition("move", "S", "next.S", ONE)
    assert wb.replicate(outbreak(), 2).check() == []
    (found,) = wb.replicate(outbreak(), nx.DiGraph([(0, 1)]), link).check()
    assert "start in 'S.0' can be where 'infect.1' acts" in found


def test_births_that_never_reach_a_contact_and_nodes_that_are_reused_are_sound():
    net = outbreak(spores=0)
    net.transition("shed", "I", "I", ONE, gives={"spores": 1})
    net.reaction("replace", {"I": 1}, {"S": 1}, ONE)
    assert net.check() == []
