"""`speed=`: a clock ages at a rate of its own, and keeps its age when that changes. On every sampler."""

import math

import numpy as np
import pandas as pd
import pytest
from nets import net_of
from scipy import sparse, stats
from support import SAMPLERS, assert_share, quietly

import workbench as wb

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


def eggs(hazard, tokens=1, elapsed=0.0, **options):
    net = wb.Net()
    net.place("egg", tokens, elapsed=elapsed)
    net.transition("hatch", "egg", None, hazard, **options)
    return net


def hatchings(net, sampler, until=100):
    events = wb.simulate(net, until, 1, sampler).events
    return events[events.transition == "hatch"].sort_values(["token", "time"]).time.tolist()


@every_sampler
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"speed": 4}, [1.5]),
        ({"speed": "1 if time < 2 else 4"}, [3]),
        ({"speed": "time < 2 or time >= 7"}, [11]),
        ({"speed": "time < 6"}, [6]),  # it stops just as it gets there
        ({"speed": "time < 5"}, []),
        ({"speed": 2, "pace": wb.Calendar([0, 1], [1, 0], period=2)}, [5]),
        ({"speed": 2, "elapsed": 1}, [2]),
        ({"speed": "3 if self.age < 1 else 1", "elapsed": 2}, [2]),
        ({"speed": "2 if time < -1 else 1", "clock": "-2"}, [3]),
        ({"speed": "0.5 if time < 5 else 3", "clock": "5"}, [7]),
        ({"speed": "time >= 8", "clock": "5"}, [14]),
        ({"speed": "2 if time < 1 else 1", "clock": "0", "when": "time >= 3"}, [5]),
        ({"speed": "1 if time < 2 else 2", "memory": "resume", "when": "time < 1 or time >= 4"}, [6.5]),
        ({"speed": 2, "when": "time < 1 or time >= 4"}, [7]),
        ({"speed": 2, "factor": "time >= 5"}, [5]),  # it is overdue
    ],
)
def test_a_fixed_time_comes_when_the_speed_has_added_up_to_it(sampler, options, expected):
    assert hatchings(eggs(wb.Fixed(6), **options), sampler) == pytest.approx(expected, rel=1e-12)


@every_sampler
def test_a_speed_is_the_same_as_a_pace_also_before_the_run(sampler):
    steps = {"starts": [0, 1], "period": 2}
    by_speed = eggs(wb.Fixed(12), clock="-2", speed=2, pace=wb.Calendar(factors=[2, 0.5], **steps))
    by_pace = eggs(wb.Fixed(12), clock="-2", pace=wb.Calendar(factors=[4, 1], **steps))
    assert hatchings(by_speed, sampler) == hatchings(by_pace, sampler) == [2.5]


@every_sampler
def test_it_follows_properties_and_counts(sampler):
    net = eggs(wb.Fixed(6), pd.DataFrame({"warmth": [1.0, 2, 3]}), speed="self.warmth * (4 - egg)")
    # The first hatches at 2, when the others are aged 2 and 4. They then age at 2 and 4, and the last at 3.
    assert hatchings(net, sampler) == pytest.approx([3.5, 2.5, 2])

    net = eggs(wb.Fixed(6), pd.DataFrame({"warmth": [1.0]}), speed="self.warmth")
    net.transition("warm", "egg", "egg", wb.Fixed(2), sets={"warmth": "3 * self.warmth"})
    with quietly():  # about the fixed times
        assert hatchings(net, sampler) == pytest.approx([2 + 4 / 3])


@every_sampler
def test_reactions_and_contacts_have_speeds(sampler):
    net = net_of(egg=3)
    net.reaction("hatch", {"egg": 1}, {}, wb.Fixed(6), speed="egg")
    assert hatchings(net, sampler) == pytest.approx([2, 5, 11])

    net = net_of(hen=pd.DataFrame({"warmth": [2.0]}), egg=pd.DataFrame({"warmth": [1.0, 3]}))
    graph = sparse.csr_array([[0, 1, 1], [0, 0, 0], [0, 0, 0]])
    net.contact("hatch", graph, "hen", "egg", None, wb.Fixed(6), speed="self.warmth * other.warmth")
    assert hatchings(net, sampler) == pytest.approx([3, 1])


@every_sampler
@pytest.mark.parametrize("hazard", [wb.Weibull(2.5, 3), wb.Exponential(0.4), wb.Uniform(1, 4)])
def test_the_age_at_firing_has_the_hazards_own_distribution(sampler, hazard):
    warmth = np.tile([0.5, 2.0], 150)
    net = eggs(hazard, pd.DataFrame({"warmth": warmth}), speed="self.warmth * (3 if time >= 1 else 1)")
    times = np.array(hatchings(net, sampler))
    ages = warmth * (times + 2 * np.maximum(times - 1, 0))
    assert stats.kstest(hazard.survival(ages), "uniform").pvalue > 1e-3


@every_sampler
def test_a_chance_at_a_fixed_time_is_tried_once_though_the_clock_stops_there(sampler):
    net = eggs(wb.Fixed(2).incomplete(0.6), 400, speed="2 * (time < 1 or time >= 3)")
    times = hatchings(net, sampler)
    assert set(times) == {1}
    assert_share(np.arange(400) < len(times), 0.4)


@every_sampler
@pytest.mark.parametrize("speed", ["2 - 3 * (time >= 1)", "1 / (time < 1)", "sqrt(1 - 2 * (time >= 1))"])
def test_a_bad_speed_is_a_fault(sampler, speed):
    with pytest.raises(wb.InputError, match="At time 1, in 'hatch': its speed is"):
        hatchings(eggs(wb.Fixed(6), speed=speed), sampler)


@every_sampler
def test_risk_spells_and_the_likelihood_are_on_the_clocks_own_age(sampler):
    hazard = wb.Weibull(2.5, 8)
    run = wb.simulate(eggs(hazard, 30, elapsed=0.5, speed="2 if time < 1 else 3"), 2.5, 1, sampler)
    spells = run.risk_spells()
    ages = 1 + 2 * spells.stop + np.maximum(spells.stop - 1, 0)
    np.testing.assert_allclose(spells.entry, 1)
    np.testing.assert_allclose(spells.exit, ages)

    log_rates = np.log(np.where(spells.stop < 1, 2, 3) * hazard.hazard(ages))
    survived = hazard.cumulative_hazard(ages) - hazard.cumulative_hazard(1)
    assert run.log_likelihood() == pytest.approx(log_rates[spells.event].sum() - survived.sum())


@pytest.mark.parametrize(
    ("fixed_time", "options", "factor"),
    [
        (2, {"speed": 2}, 1),
        (2, {"speed": "2 if time < 1 else 5"}, 1),
        (2, {"speed": "2 * (time < 1 or time >= 3)"}, 1),
        (2, {"speed": "2 * (time < 1)"}, 1),
        (1, {"factor": "3 if time < 1 else 0.5"}, 0.5),
        (1, {"calendar": wb.Calendar([0, 1], [3, 0.5])}, 0.5),
        (0, {}, 1),
        (0, {"speed": "time >= 1"}, 1),
        (0, {"speed": 2, "clock": "1"}, 1),
    ],
)
def test_the_likelihood_counts_a_chance_once_where_it_falls_on_a_change(fixed_time, options, factor):
    run = wb.simulate(eggs(wb.Fixed(fixed_time).incomplete(0.6), 30, **options), 5, 1, "anderson")
    hatched = len(run.events)
    missed = 0.6**factor
    assert 0 < hatched < 30
    assert run.log_likelihood() == pytest.approx(hatched * math.log(1 - missed) + (30 - hatched) * math.log(missed))


def test_check_hazards_tells_the_speed_from_a_factor():
    tokens = pd.DataFrame({"warmth": np.tile([0.5, 2.0], 300)})
    run = wb.simulate(eggs(wb.Weibull(2.5, 3), tokens, speed="self.warmth"), 6, 1, "anderson")
    assert wb.check_hazards(run).passed
    assert not wb.check_hazards(run, eggs(wb.Weibull(2.5, 3), tokens, factor="self.warmth")).passed
