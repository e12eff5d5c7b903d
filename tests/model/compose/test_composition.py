"""The model as a graph: its structure, its differences and its composition."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from nets import net_of
from support import SHARED, assert_mean, epidemic, needs_shared

import workbench as wb

ONE = wb.Exponential(1)


def test_structure():
    net = net_of(enzyme=2, substrate=9, bound=0, dimer=0)
    net.reaction("bind", {"enzyme": 1, "substrate": 2}, {"bound": 1}, ONE)
    net.reaction("release", {"bound": 1}, {"enzyme": 1, "dimer": 1}, ONE)
    assert net.stoichiometry().to_numpy().T.tolist() == [[-1, -2, 1, 0], [1, 0, -1, 1]]
    assert np.linalg.matrix_rank(net.conserved()) == 2 and not (net.conserved() @ net.stoichiometry()).any().any()
    assert (
        nx.is_bipartite(net.graph())
        and net.graph().edges[("place", "substrate"), ("transition", "bind")]["number"] == 2
    )
    sir = epidemic(10)
    sir.transition("wane", "R", "S", ONE)
    assert (
        set(sir.dependencies()["recover"]) == {"infect", "recover", "wane"}
        and "recover" not in sir.dependencies()["wane"]
    )
    assert sir.conserved().to_numpy().tolist() == [[1, 1, 1]]


def test_drawings():
    net = epidemic(10)
    net.place('a "$x^{')
    assert {"infect", "S5"} <= {"".join(text.get_text().split()) for text in net.plot().axes[0].texts}
    assert net.to_dot().count("->") == 5 and r"a \"$x^{" in net.to_dot()
    with pytest.raises(wb.InputError, match="no places"):
        wb.Net().plot()
    assert "ventilated" in {
        text.get_text() for text in wb.fit(wb.examples.icu_ventilation(), "exponential").diagram().axes[0].texts
    }


@pytest.mark.parametrize("build", [wb.examples.wasp_and_scale, wb.examples.dairy.farm])
def test_a_tangled_net_is_drawn_with_short_arrows_and_boxes_apart(build):
    texts = build().plot().axes[0].texts
    boxes = [text.get_bbox_patch().get_window_extent() for text in texts if text.get_zorder() == 3]
    assert len(boxes) > 20 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    inches = [np.linalg.norm(np.subtract(text.xy, text.xyann)) for text in texts if hasattr(text, "xyann")]
    assert np.mean(inches) < 2


def test_differences():
    before, after = epidemic(10), epidemic(10)
    after.change("infect", factor="(beta*I)/10.0")
    assert not wb.diff(before, after)
    after.change("recover", hazard=wb.Gamma(4, 2))
    after.change("S", tokens=7)
    after.place("dead")
    found = wb.diff(before, after)
    assert found.table[["change", "name", "field"]].to_numpy().tolist() == [
        ["changed", "S", "marking"],
        ["changed", "recover", "hazard"],
        ["added", "dead", None],
    ]
    assert "scale=1.25) became Gamma(shape=4.0, scale=2.0)" in repr(found)


def test_vector_and_host_from_parts():
    host, vector = net_of({"bites": 0.3}, S=100, I=0, R=0, carriers=0), net_of({"bites": 0.3}, S=500, I=5, carriers=0)
    for part in (host, vector):
        part.transition("infect", "S", "I", ONE, factor="bites * carriers / 100")
    host.transition("recover", "I", "R", wb.Gamma(4, 2))
    fusions = {"host.I": ["host.I", "vector.carriers"], "vector.I": ["vector.I", "host.carriers"]}
    whole = net_of({"bites": 0.3}, **{"host.S": 100, "host.I": 0, "host.R": 0, "vector.S": 500, "vector.I": 5})
    whole.transition("host.infect", "host.S", "host.I", ONE, factor="bites * vector.I / 100")
    whole.transition("vector.infect", "vector.S", "vector.I", ONE, factor="bites * host.I / 100")
    whole.transition("host.recover", "host.I", "host.R", wb.Gamma(4, 2))
    assert not wb.diff(wb.compose({"host": host, "vector": vector}, fusions), whole)


def test_transition_fusion():
    fox, hare, grass = net_of(hungry=2, fed=0), net_of(hare=9), net_of(dung=0)
    fox.transition("eat", "hungry", "fed", wb.Weibull(2, 1))
    hare.transition("eat", "hare", None, ONE, factor="hare", when="self.age > 1")
    grass.reaction("eat", {}, {"dung": 1}, ONE)
    whole = net_of(hungry=2, fed=0, hare=9, dung=0)
    whole.transition(
        "eat",
        "hungry",
        "fed",
        wb.Weibull(2, 1),
        factor="hare",
        gives={"dung": 1},
        partner=wb.Partner("hare", None, "other.age > 1"),
    )
    assert not wb.diff(wb.compose([fox, hare, grass]), whole)
    hare.change("eat", hazard=wb.Gamma(2, 1))
    with pytest.raises(wb.InputError, match="different settings for 'eat' of 'hazard'"):
        wb.compose([fox, hare])
    with pytest.raises(wb.InputError, match="different markings of place 'hare'"):
        wb.compose([hare, net_of(hare=3)])


def pond_and_link():
    pond, link = net_of({"room": 20}, frog=10, dead=0), wb.Net()
    pond.transition("die", "frog", "dead", wb.Weibull(2, 5), factor="frog / room")
    link.transition("jump", "frog", "next.frog", wb.Gamma(2, 3), factor="weight / (1 + next.frog)")
    return pond, link


def test_a_metapopulation_from_parts():
    ponds = nx.Graph([("a", "b", {"weight": 2}), ("b", "c", {"weight": 3})])
    ponds.nodes["c"].update(frog=1, room=5)
    whole = net_of({"room": 20, "room.c": 5}, **{"frog.a": 10, "frog.b": 10, "frog.c": 1, "dead": 0})
    for name, room in zip("abc", ["room", "room", "room.c"]):
        whole.transition(f"die.{name}", f"frog.{name}", "dead", wb.Weibull(2, 5), factor=f"frog.{name} / {room}")
    for a, b, weight in ("ab2", "ba2", "bc3", "cb3"):
        whole.transition(f"jump.{a}.{b}", f"frog.{a}", f"frog.{b}", wb.Gamma(2, 3), factor=f"{weight} / (1 + frog.{b})")
    pond, link = pond_and_link()
    assert not wb.diff(wb.replicate(pond, ponds, link, shared=["dead"], clocks="restart"), whole)


def test_a_thousand_patches_run_compiled():
    pond, link = pond_and_link()
    run = wb.simulate(wb.replicate(pond, nx.cycle_graph(1000), link, shared=["dead"], clocks="restart"), seed=1)
    assert run.sampler == "queue" and run.counts([run.end]).dead.item() == 10_000


def test_in_a_product_a_move_in_one_net_leaves_the_others_clocks_running():
    life, health = net_of(young=5000, old=0), net_of(well=0, ill=0)
    life.transition("mature", "young", "old", wb.Weibull(3, 10))
    health.transition("sicken", "well", "ill", ONE, factor="1 + ill / 5000")
    health.transition("recover", "ill", "well", wb.Gamma(2, 0.5), when="self.at(young)")
    run = wb.simulate(wb.product(life, health), seed=1)
    assert_mean(run.events.query("transition == 'mature'").time, 8.92980)
    assert run.counts([run.end]).iloc[0].to_dict() == {"young.well": 0, "young.ill": 0, "old.well": 0, "old.ill": 5000}


SBML = sorted((SHARED / "sbml").glob("*.xml"))


@needs_shared
@pytest.mark.parametrize("path", SBML, ids=lambda path: path.stem)
def test_the_stochastic_suite_of_sbml(path):
    refusals = {"00019": "assignment rule for 'y'", "00028": "the event 'reset'"}
    if path.name[:5] in refusals:
        with pytest.raises(wb.InputError, match=refusals[path.name[:5]]):
            wb.read_sbml(path)
        return
    truth, runs = pd.read_csv(path.with_name(f"{path.name[:5]}-results.csv"), index_col=0), 10_000
    counts = wb.ensemble(wb.read_sbml(path), runs, truth.index, 1).counts.groupby("time")
    for species in (name.removesuffix("-mean") for name in truth if name.endswith("-mean")):
        mean, sd, found = truth[f"{species}-mean"].to_numpy(), truth[f"{species}-sd"].to_numpy(), counts[species]
        assert (found.mean().to_numpy() == mean)[sd == 0].all()
        z = runs**0.5 * (found.mean().to_numpy() - mean)[sd > 0] / sd[sd > 0]
        y = (runs / 2) ** 0.5 * (found.var().to_numpy()[sd > 0] / sd[sd > 0] ** 2 - 1)
        assert (np.abs(z) > 3).sum() <= 3 and (np.abs(y) > 5).sum() <= 3  # the suite allows a few chance misses


DECAY = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="X" compartment="cell" initialConcentration="50"/></listOfSpecies>
<listOfReactions><reaction id="decay"><listOfReactants><speciesReference species="X"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>X</ci></apply></math>
<listOfParameters><parameter id="k" value="0.5"/></listOfParameters></kineticLaw></reaction></listOfReactions>
</model></sbml>"""


def test_sbml_concentrations_and_refusals(tmp_path):
    def read(text):
        (tmp_path / "model.xml").write_text(text)
        return wb.read_sbml(tmp_path / "model.xml")

    assert_mean(wb.ensemble(read(DECAY), 1000, [4], 1).counts.X, 100 / np.e)
    clock = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
    for old, new, message in [
        ("<times/>", "<minus/>", "reversible reaction 'decay'"),
        ("<ci>k</ci>", clock, "'time' cannot"),
        ('"50"', '"0.3"', "whole number"),
        ("</model>", "", "not valid SBML"),
    ]:
        with pytest.raises(wb.InputError, match=message):
            read(DECAY.replace(old, new))


def test_contacts_stay_with_their_own_tokens():
    chain = net_of(I=1, S=4)
    chain.contact("bite", nx.path_graph(5), by="I", source="S", target="I", hazard=ONE)
    fed = wb.compose([net_of(food=10), chain])
    for whole, ill in (
        (wb.replicate(chain, 2), 10),
        (fed, 5),
        (wb.product(fed, net_of(young=0, old=0), shared=["food"]), 5),
    ):
        assert len(wb.simulate(whole, seed=1).events) == ill * 4 / 5


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_a_networkx_graph_means_what_its_matrix_does(kind):
    graph = kind([(3, 1, {"weight": 2.5}), (1, 3), (0, 0), (4, 0), (0, 3, {"weight": 0}), (4, 1, {"weight": 3})])
    graph.add_node(2)
    nets = [net_of(I=1, S=4), net_of(I=1, S=4)]
    for net, contacts in zip(nets, (graph, nx.to_scipy_sparse_array(graph, range(5)))):
        net.contact("bite", contacts, "I", "S", "I", ONE)
    assert not wb.diff(*nets)


def test_one_parts_assignment_cannot_overwrite_anothers_table():
    lucky = net_of(a=1)
    lucky.assign("q", "uniform(0, 1)")
    with pytest.raises(wb.InputError, match="assigns 'q'"):
        wb.compose([lucky, net_of(b=pd.DataFrame({"q": [5]}))])
