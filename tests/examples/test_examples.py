"""Each of the paper's models against something that is known about it."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import SIGMAS, assert_mean, assert_share, quietly

import workbench as wb
from workbench import examples
from workbench.model.calendar import integral_to
from workbench.model.net.net import definition_of


def test_frogs_jump_soon_or_not_at_all():
    jumps = wb.simulate(examples.metapopulation(2, 4000, crowding=0), seed=1).events.groupby("token").size()
    assert_share(np.isin(range(4000), jumps.index), 0.5)
    assert_mean(jumps, 2)
    first_of_two = wb.ensemble(examples.metapopulation(2, 2, crowding=1), 4000, seed=1, max_events=1).counts
    assert_share(first_of_two["frogs.1"] == 0, 0.5**4)


def test_vector_and_host_dies_out_as_a_branching_process_does():
    def no_outbreak(chance):
        per_vector = 1 / (1 + 0.1 * 10 * (1 - chance))
        return (1 + 2 * 0.5 * (1 - per_vector)) ** -4 - chance

    ends = wb.ensemble(examples.vector_and_host(3000, 15_000), 1500, seed=1, stop="host.infected > 30").counts
    assert_share(ends["host.infected"] == 0, optimize.brentq(no_outbreak, 0, 0.9))


def test_the_early_outbreak():
    gamma, exponential = examples.early_outbreak_bias(seed=1).to_numpy()
    assert (gamma[0], exponential[0]) == pytest.approx((1 / (1 - 1.25**-4), 2))
    dies = optimize.brentq(lambda q: (1 + gamma[0] * (1 - q) / 4) ** -4 - q, 0, 0.9)
    assert (gamma[1], exponential[1]) == pytest.approx((dies, 0.5), abs=SIGMAS * 0.005)


def test_the_ant_diffuses_and_stores_only_its_square():
    def end(run):
        ((x, y),) = run.substates
        return {"squared": x * x + y * y, "causes": len(run._running.state.causes), "time": run.end}

    ends = wb.ensemble(examples.wandering_ant(), 300, seed=1, summary=end, max_events=20).summaries
    assert_mean(ends.squared, 20)
    assert_mean(ends.time, 20 * wb.Weibull(2, 1).mean)
    assert set(ends.causes) == {4}


def test_the_dairy_herd():
    runs = [wb.simulate(examples.dairy_herd(), 1500, seed) for seed in range(10)]
    events = pd.concat([run.events.assign(run=number) for number, run in enumerate(runs)])
    cycle = events[events.transition.isin(["conceive", "calve"])]
    waits = cycle.groupby(["run", "token"]).time.diff()[cycle.transition == "calve"]
    np.testing.assert_allclose(waits, 282)  # though she may be infected and recover on the way
    arrivals = events[events.target.astype(str).str.endswith("persistent")]
    assert len(arrivals) and arrivals.source.astype(str).str.endswith("persistent").all()
    right, raced = examples.dairy_herd_bias(40, seed=1).to_numpy()
    assert right[0] == pytest.approx(0.9 * 0.85) and raced[0] < 0.01 and raced[1] < right[1] / 2


def test_the_wasp_and_the_scale():
    events = wb.simulate(examples.wasp_and_scale(), 24 * 30, 1).events
    assert events.query("transition in ['feed', 'lay']").time.mod(24).between(6, 18).all()
    with quietly():  # of the wasp stages that nothing reaches
        alone = wb.simulate(examples.wasp_and_scale(wasps=0), 24 * 40, 1).events.query(
            "transition == 'instar3 ends' and 300 <= token < 360"
        )
    warmth = definition_of(examples.wasp_and_scale()).transitions["bear"].pace
    assert len(alone) == 60 and integral_to(warmth, 24) == pytest.approx(13)
    assert_mean(integral_to(warmth, alone.time.to_numpy()), 205)
    table = examples.wasp_and_scale_bias(20, seed=1)
    assert table.iloc[2, :2].tolist() == pytest.approx([52, 26]) and table.biased.iloc[1] < table.right.iloc[1] / 2


def test_shipped_data():
    assert [len(load()) for load in (examples.pregnancies, examples.icu_ventilation, examples.fruit_flies)] == [
        1186,
        1141,
        163,
    ]
