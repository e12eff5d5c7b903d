"""A fit's terms keep their meaning, and their uncertainty, when the net is changed, composed or saved."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from fitted_terms import FITS, INDIVIDUAL, NAME, fitted, on_a_grid, one_kind
from formula_sheets import environment
from support import assert_share

import workbench as wb


def survival(kind, age):
    (cumulative,), never = on_a_grid(fitted(kind), INDIVIDUAL, 3.3, np.array([age]))
    return never + (1 - never) * np.exp(-cumulative)


def alive_at(net, time):
    return wb.simulate(net, time, 1).tokens.place.str.startswith("alive")


def test_a_new_speed_may_scale_the_fitted_one():
    net = one_kind("strata", 20_000)
    net.change(NAME, speed=f"2 * {net.transitions.speed[NAME]}")
    assert_share(alive_at(net, 3), survival("strata", 6))
    with pytest.warns(wb.DataWarning, match="accelerated effects are lost"):
        net.change(NAME, speed=2)
    net.change(NAME, speed=3)


def test_a_new_hazard_says_what_it_keeps():
    net = one_kind("seasons", 20_000)
    with pytest.warns(wb.DataWarning, match="keeps the fit's speed and seasons"):
        net.copy().change(NAME, hazard=wb.Exponential(0.1))
    with pytest.warns(wb.DataWarning, match="replaces the baselines of all its strata"):
        one_kind("mixture", 1).change(NAME, hazard=wb.Exponential(0.1), risk=1)
    with pytest.warns(wb.DataWarning, match="keeps the fit's share that never fires"):
        one_kind("mixture", 1).change(NAME, hazard=baseline_of(one_kind("mixture", 1)).incomplete(0.2))

    for kind in ("seasons", "mixture", "environment"):
        net = one_kind(kind, 20_000)
        net.change(NAME, hazard=wb.Weibull(2, 5), risk=None)
        assert_share(alive_at(net, 4), np.exp(-((4 / 5) ** 2)))


def baseline_of(net):
    return net.graph().nodes["transition", NAME]["hazard"]


def test_a_delay_reaches_every_stratum():
    net = one_kind("mixture", 20_000)
    net.change(NAME, hazard=baseline_of(net).delayed(2))
    assert_share(alive_at(net, 6), survival("mixture", 4))


@pytest.mark.parametrize("kind", ["mixture", "seasons", "environment"])
def test_the_terms_hold_in_every_kind_of_composition(kind):
    net = one_kind(kind, 8000)
    control = wb.Net()
    for place in ("alive", "1"):
        control.place(place)
    control.transition(NAME, "alive", "1", wb.Exponential(1), when="alive > 0")
    health = wb.Net()
    for place in ("S", "I"):
        health.place(place)
    health.transition("infect", "S", "I", wb.Exponential(0.5))
    link = wb.Net()
    link.transition("move", "alive", "next.alive", wb.Exponential(0.5))
    for whole in (net, control):
        whole.change(NAME, clock="self.born")

    wholes = [wb.compose([net, control]), wb.compose([control, net]), wb.compose([net, net]), wb.product(net, health)]
    wholes.append(wb.replicate(one_kind(kind, 8000), nx.path_graph(2), link, clocks="keep"))
    for whole in wholes:
        assert_share(alive_at(whole, 6), survival(kind, 6))


def test_speeds_multiply_when_fused_and_count_a_fit_once():
    net = one_kind("strata", 20_000)
    faster = net.copy()
    faster.change(NAME, speed=f"2 * {net.transitions.speed[NAME]}")
    assert_share(alive_at(wb.compose([net, faster]), 3), survival("strata", 6))


def test_a_kept_clock_has_the_speed_of_its_patch():
    pond = wb.Net({"warmth": 1})
    pond.place("egg", 1)
    pond.place("larva")
    pond.transition("hatch", "egg", "larva", wb.Fixed(10), speed="warmth")
    link = wb.Net()
    link.transition("drift", "egg", "next.egg", wb.Fixed(2))
    river = nx.DiGraph([("cold", "warm")])
    river.nodes["warm"].update(warmth=4, egg=0)
    with pytest.warns(wb.DataWarning, match="can collide"):
        run = wb.simulate(wb.replicate(pond, river, link, clocks="keep"), seed=1)
    assert run.events.time.tolist() == pytest.approx([2, 2 + 8 / 4])


def test_a_speed_is_part_of_the_structure(tmp_path):
    net = wb.Net()
    for place, tokens in (("egg", 3), ("larva", 0), ("sun", 2)):
        net.place(place, tokens)
    net.transition("hatch", "egg", "larva", wb.Gamma(2, 1), speed="sun / 2")
    assert net.graph().edges[("place", "sun"), ("transition", "hatch")]["kind"] == "reads"
    net.save(tmp_path / "net.toml")
    assert wb.load(tmp_path / "net.toml").transitions.speed["hatch"] == "sun / 2"
    net.change("hatch", speed=0)
    assert net.check() == ["'hatch' can never fire: its speed is always 0."]


def test_a_borrowed_hazard_lacks_the_fitted_terms():
    net = one_kind("seasons", 5)
    net.place("penned", 5)
    net.transition("die in the pen", "penned", "1", fitted("seasons").hazards["alive", "1"])
    assert any("but not its fitted speed or seasons" in finding for finding in net.check())


@pytest.mark.parametrize("kind", FITS)
def test_draws_reach_a_changed_net_as_they_do_a_rebuilt_one(kind, tmp_path):
    arguments = {"environment": environment().assign(warmth=0.5)} if kind == "environment" else {}

    def build(fit):
        net = wb.Net.from_fit(fit, 300, **arguments)
        changes = {
            term: f"0.9 * {net.transitions[term][NAME]}" for term in ("speed", "risk") if term in net.transitions
        }
        net.change(NAME, factor=0.8, hazard=baseline_of(net).delayed(0.5), **changes)
        return wb.compose({"farm": wb.replicate(net, 2)})

    build(fitted(kind)).save(tmp_path / "net.toml")
    fitted(kind).save(tmp_path / "fit.toml")
    net, fit = wb.load(tmp_path / "net.toml"), wb.load(tmp_path / "fit.toml")
    redrawn, rebuilt = (wb.ensemble(model, 2, [3, 6], 1, uncertainty=fit).counts for model in (net, build))
    pd.testing.assert_frame_equal(redrawn, rebuilt)
    assert not redrawn.equals(wb.ensemble(net, 2, [3, 6], 1).counts)


class ByPickle(ThreadPoolExecutor):
    """It hands over its work as a process pool does."""

    def submit(self, work, batch):
        return super().submit(work, pickle.loads(pickle.dumps(batch)))


@pytest.mark.parametrize("kind", FITS)
def test_an_uncertain_fit_can_be_sent_to_another_process(kind):
    net = one_kind(kind, 200)
    here = wb.ensemble(net, 1, [6], 1, uncertainty=fitted(kind))
    with ByPickle(1) as pool:
        there = wb.ensemble(net, 1, [6], 1, executor=pool, uncertainty=fitted(kind))
    pd.testing.assert_frame_equal(here.counts, there.counts)


def test_a_multiple_of_the_fitted_hazard_is_drawn():
    def build(fit):
        net = wb.Net.from_fit(fit)
        net.change(NAME, hazard=fit.hazards["alive", "1"].proportional(0.5), risk=net.transitions.risk[NAME])
        return net

    fit = fitted("interactions")
    redrawn, rebuilt = (wb.ensemble(model, 3, [6], 1, uncertainty=fit).counts for model in (build(fit), build))
    pd.testing.assert_frame_equal(redrawn, rebuilt)


def test_no_term_is_drawn_without_the_others():
    net = wb.replicate(one_kind("strata", 5), 2)
    net.change(f"{NAME}.0", speed=None)
    with pytest.warns(wb.DataWarning, match="'alive -> 1.0' no longer has its fitted hazard"):
        wb.ensemble(net, 2, [1], 1, uncertainty=fitted("strata"))
    with pytest.raises(wb.InputError, match="List each fit once"):
        wb.ensemble(net, 2, [1], 1, uncertainty=[fitted("strata")] * 2)
