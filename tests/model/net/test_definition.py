"""A `Net` is a face over its definition: what the user does to the one must reach the other, and no other net."""

import copy
import pickle

import pytest
from nets import net_of

import workbench as wb


def births():
    net = net_of({"litter": 2}, mother=1, young=0)
    net.transition("bear", "mother", None, wb.Fixed(1), gives={"young": "litter"})
    return net


def litter(net):
    return net.stoichiometry().loc["young", "bear"]


def test_parameters_can_be_changed_in_place_or_replaced():
    net = births()
    net.parameters["litter"] = 3
    assert litter(net) == 3
    net.parameters |= {"litter": 4}
    assert litter(net) == 4
    net.parameters = {"litter": 5}
    assert litter(net) == 5


@pytest.mark.parametrize("copied", [wb.Net.copy, copy.copy, copy.deepcopy, lambda net: pickle.loads(pickle.dumps(net))])
def test_changing_a_copy_leaves_the_original(copied):
    net = births()
    twin = copied(net)
    assert not wb.diff(net, twin)

    twin.parameters = {"litter": 5}
    twin.change("mother", tokens=7)
    twin.change("bear", factor=2)
    assert litter(twin) == 5
    assert not wb.diff(net, births())
