"""Counts and totals over tokens stay right, however groups and values change."""

import math

import numpy as np
import pandas as pd
import pytest
from nets import net_of
from support import SAMPLERS, assert_mean

import workbench as wb

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


def test_a_herd_that_splits_into_territories_all_at_once():
    net = net_of(deer=0)
    net.reaction("arrive", {}, {"deer": 1}, wb.Exponential(300), offspring={"home": "floor(uniform(1, 1000))"})
    neighbours = "count(deer, (other.home if time >= 10 else 0) == (self.home if time >= 10 else 0))"
    net.transition("look", "deer", "deer", wb.Fixed(11), clock="0", when="time <= 11.5", sets={"seen": neighbours})
    deer = wb.simulate(net, 11, seed=1).tokens
    assert len(deer) > 3000
    assert (deer.seen == deer.groupby("home").home.transform("size")).all()


def test_one_firing_that_founds_thousands_of_groups():
    net = net_of(cod=1, egg=0)
    net.transition("spawn", "cod", None, wb.Fixed(1), gives={"egg": 5000}, offspring={"bay": "poisson(1e6)"})
    net.transition("look", "egg", "egg", wb.Fixed(1), sets={"seen": "count(egg, other.bay == self.bay)"})
    eggs = wb.simulate(net, 2, seed=1).tokens
    assert (eggs.seen == eggs.groupby("bay").bay.transform("size")).all()


@every_sampler
@pytest.mark.parametrize("total", ["total(I, other.load)", "total(I, other.load * (other.pen == self.pen))"])
@pytest.mark.parametrize("large", [[1e17], [1e300, 1e150, -1e40], [1e308, 1e308], [math.inf]], ids=str)
def test_a_large_value_that_leaves_takes_no_small_one_with_it(sampler, total, large):
    small = [0.1, 0.2, 1e-9, 3.0]
    net = net_of(I=pd.DataFrame({"load": [0.0] * len(large) + small, "peak": large + [0.0] * len(small), "pen": 1}))
    net.transition("sicken", "I", "I", wb.Fixed(1), when="self.peak != 0", clock="0", sets={"load": "self.peak"})
    net.transition("clear", "I", None, wb.Uniform(1, 2), when="abs(self.load) > 5")
    net.transition("look", "I", "I", wb.Fixed(4), clock="0", sets={"seen": total})
    with pytest.warns(wb.DataWarning, match="random order"):
        seen = wb.simulate(net, 5, 1, sampler).tokens.seen
    assert seen.tolist() == pytest.approx([math.fsum(small)] * 4, rel=1e-15)


@every_sampler
def test_a_total_drives_a_rate_after_a_large_value_has_left(sampler):
    net = net_of(I=pd.DataFrame({"load": [1e17] + [1.0] * 5}), hits=0)
    net.transition("clear", "I", None, wb.Fixed(1), when="self.load > 1")
    net.reaction("shed", {}, {"hits": 1}, wb.Exponential(1), factor="total(I, other.load)", when="time >= 2")
    times = wb.simulate(net, 202, 1, sampler).events.query("transition == 'shed'").time
    assert len(times) > 0
    assert_mean(np.diff(times), 1 / 5)


def test_the_likelihood_after_a_vast_factor():
    net = net_of(first=1, second=1)
    net.transition("leave", "first", None, wb.Fixed(1))
    net.transition("go", "second", None, wb.Exponential(1), factor="2 + 1e20 * first", when="time >= 2")
    run = wb.simulate(net, seed=1)
    assert run.log_likelihood() == pytest.approx(math.log(2) - 2 * (run.end - 2))
