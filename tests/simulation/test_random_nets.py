"""Every sampler on random nets, and proof that the test would notice the faults that samplers have shipped with."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLERS, quietly

import workbench as wb
from studies.oracle import RuleBroken
from studies.random_nets import random_net
from studies.samplers import KINDS, LEVEL, QUICK_NETS, evidence_of, p_values
from workbench.model.state import RunningState
from workbench.simulation.reference import ages, clocks, samplers


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_the_definition(sampler, kind):
    evidence = evidence_of(sampler, range(QUICK_NETS if sampler == "auto" else 40), [kind])
    assert len(evidence.steps) > 200 and (kind == "smooth" or len(evidence.ties) > 30)
    assert min(p_values(evidence)) > LEVEL


def forgets_a_change(change):
    return lambda self, name, clock, now: None if clock and name in self._kind_of else change(self, name, clock, now)


def restarts_at_a_change(update):
    return lambda self, name, clock, restart, now: update(self, name, clock, True, now)


def frozen_between_events(_):
    """Only hazards that never fall to 0, so that the faulty sampler always has a winner to choose."""
    return property(lambda clock: not clock.pace and isinstance(clock.hazard, wb.Exponential | wb.Weibull | wb.Gamma))


FAULTS = {
    "the old hazard is kept": ("first_reaction", samplers.FirstReaction, "change", forgets_a_change),
    "clocks restart": ("anderson", ages.Clocks, "update", restarts_at_a_change),
    "relative times": (
        "first_reaction",
        clocks.RunningClock,
        "age",
        lambda _: lambda self, time: time + 0 * self.origin,
    ),
    "wrong remaining hazard": (
        "next_reaction",
        clocks.RunningClock,
        "integrated_hazard",
        lambda _: lambda c, _, end: c.factor * c.cumulative_hazard(end),
    ),
    "chosen by cumulative hazard": (
        "direct",
        clocks.RunningClock,
        "rate",
        lambda _: lambda c, t: c.factor * c.cumulative_hazard(t) + 1e-9,
    ),
    "hazards frozen between events": ("direct", clocks.RunningClock, "is_constant", frozen_between_events),
    "a count's dependants missed": (
        "anderson",
        RunningState,
        "_note_change",
        lambda f: lambda s, key: str(key).startswith("('shared'") or f(s, key),
    ),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name, monkeypatch):
    sampler, owner, attribute, break_it = FAULTS[name]
    monkeypatch.setattr(owner, attribute, break_it(getattr(owner, attribute)))
    try:
        worst = min(p_values(evidence_of(sampler, range(100), ["smooth"])))
    except RuleBroken as error:
        assert "with no hazard" in str(error)
    except wb.InputError as error:
        assert "without time passing" in str(error)
    else:
        assert worst < LEVEL


@given(st.integers(0, 10**6), st.sampled_from(SAMPLERS))
def test_a_seed_repeats_a_run_and_tokens_are_conserved(seed, sampler):
    net = random_net(seed)[0]
    with quietly():
        run, again = (wb.simulate(net, 4, seed, sampler, max_events=60 if seed % 5 else None) for _ in range(2))
    pd.testing.assert_frame_equal(run.events, again.events)
    counts = run.counts(np.append(0, run.events.time))
    assert (counts.to_numpy() >= 0).all()
    assert counts.iloc[-1].to_dict() == run.tokens.place.value_counts().to_dict()
    assert not np.ptp(counts @ net.conserved().T, axis=0).any()
    matrix = net.stoichiometry()
    for name, (_, change) in zip(run.events.transition, counts.diff().iloc[1:].iterrows()):
        ways = matrix.loc[:, matrix.columns.str.partition(" ").get_level_values(0) == name]
        assert (ways.eq(change, axis=0) | ways.isna()).all().any()
