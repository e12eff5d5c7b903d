"""A contact's nodes, matched to tokens by name. C meets D, E and F; A meets B."""

import networkx as nx
import pandas as pd
import pytest

import workbench as wb

GRAPH = nx.Graph(["CD", "CE", "CF", "AB"])
ANIMALS = pd.DataFrame({"tag": list("ABCDEF"), "mass": 1.0})


def outbreak(animals, first=2, graph=GRAPH):
    net = wb.Net()
    net.place("S", animals.drop(animals.index[first]))
    net.place("I", animals.iloc[[first]])
    net.place("E")
    net.contact("infect", graph, "I", "S", "E", wb.Exponential(1))
    return net


def infected(net):
    tokens = wb.simulate(net, 100, 1).tokens
    return "".join(sorted(tokens.tag[tokens.place == "E"]))


def test_one_misspelt_tag_leaves_the_others_in_place():
    with pytest.warns(wb.DataWarning, match="No token is called 'A'"):
        net = outbreak(ANIMALS.replace({"A": "a"}))
    assert infected(net) == "DEF"


def test_names_in_the_index_are_questioned():
    with pytest.warns(wb.DataWarning, match="reset_index"):
        outbreak(ANIMALS.set_index("tag"))


def test_numbers_out_of_order_are_questioned():
    with pytest.warns(wb.DataWarning, match="not the one whose 'tag' is i"):
        outbreak(ANIMALS.assign(tag=range(6)), graph=nx.path_graph(6))


def test_another_first_case_needs_the_graph_again():
    net = outbreak(ANIMALS)
    with pytest.warns(wb.DataWarning, match="give the graph again"):
        net.change("S", tokens=ANIMALS[1:])
        net.change("I", tokens=ANIMALS[:1])
    net.change("infect", graph=GRAPH)
    assert infected(net) == "B"


def test_a_change_that_moves_nobody_is_quiet():
    net = outbreak(ANIMALS)
    net.change("S", tokens=ANIMALS.drop(2).assign(mass=2.0))
    assert infected(net) == "DEF"


def test_a_column_of_mates_is_not_taken_for_the_names():
    paired = ANIMALS.assign(mate=list("CDABFE"))
    assert infected(outbreak(paired)) == "DEF"
    with pytest.warns(wb.DataWarning, match="call the right column 'id'"):
        outbreak(paired.rename(columns={"tag": "wren"}))
