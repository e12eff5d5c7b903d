"""A replicate is rounded or inspected as the field was, on the sheet's own time line."""

import numpy as np
import pandas as pd
import pytest
from support import assert_share

import workbench as wb
from workbench.observations.observations import dataset_of
from workbench.observations.spells import Spells
from workbench.validation.candidate import Candidate

pytestmark = pytest.mark.filterwarnings("ignore::workbench.common.errors.DataWarning")

VISITS = np.array([3.0, 5, 10, 12, 19, 21, 28, 30])
DIES = {("alive", "event"): wb.Exponential(0.2)}


def replicates(obs, hazards, count=40):
    """All together, with times on the sheet's line. Each row must be one individual."""
    candidate = Candidate.of(dataset_of(obs), hazards)
    dataset = candidate.dataset
    design = candidate.design(dataset, candidate.hazards, np.zeros(len(dataset.covariates), int), fitted=False)
    drawn = design.replicates(candidate.hazards, count, np.random.default_rng(1))
    spells = Spells(*map(np.concatenate, zip(*drawn)))
    zero = spells.zero + (0 if dataset.period else dataset.origins[spells.row])
    return spells._replace(entry=zero + spells.entry, last_seen=zero + spells.last_seen, exit=zero + spells.exit)


def next_visit(times):
    return np.append(VISITS, np.inf)[np.searchsorted(VISITS, times)]


def nests(rng, size=300):
    """Laid on different days, so that no two share their ages at the visits."""
    laid = rng.uniform(0, 18, size)
    ended = laid + 8 * rng.weibull(2.5, size)
    lost = np.minimum(next_visit(laid + rng.exponential(25, size)), 30)
    return pd.DataFrame({"laid": laid, "ended": np.minimum(next_visit(ended), lost), "event": ended <= lost})


def inspected(sheet):
    return wb.read_observations(sheet, origin="laid", exit="ended", event="event", inspected=VISITS)


def test_a_replicate_is_seen_only_at_the_inspections():
    spells = replicates(inspected(nests(np.random.default_rng(1))), DIES)
    assert np.isin(spells.exit.round(9), VISITS).all()

    ended = spells.take(spells.ended)
    visit_before = np.append(0, VISITS)[np.searchsorted(VISITS, ended.exit.round(9))]
    np.testing.assert_allclose(ended.last_seen, np.maximum(visit_before, ended.entry))


@pytest.mark.parametrize("rounded", ["date", "age", "length", "weeks from Monday"])
def test_a_replicate_is_rounded_to_the_field_s_steps(rounded):
    rng = np.random.default_rng(2)
    born = rng.uniform(0, 10, 200)
    found = born + rng.uniform(0, 3, 200)
    steps_from = {"date": 0 * born, "age": born, "length": found, "weeks from Monday": 0 * born + 0.7}[rounded]
    died = steps_from + 2 * np.round((found + rng.exponential(5, 200) - steps_from) / 2)
    sheet = pd.DataFrame({"born": born, "found": found, "died": died})
    spells = replicates(wb.read_observations(sheet, origin="born", entry="found", exit="died", rounding=2), DIES)

    ended = spells.take(spells.ended)
    steps = (ended.exit - 1 - steps_from[ended.row]) / 2
    np.testing.assert_allclose(steps, np.round(steps), atol=1e-9)
    np.testing.assert_allclose(ended.last_seen, np.maximum(ended.exit - 2, ended.entry))


def test_a_unit_that_goes_with_the_fate_does_so_in_replicates():
    sheet = pd.DataFrame(
        {"exit": [5, 10, 3.3, 7.1, 30], "fate": ["a", "a", "b", "b", None], "step": [5, 5, 0, 0, None]}
    )
    obs = wb.read_observations(sheet, exit="exit", outcome="fate", rounding="step")
    spells = replicates(obs, {("alive", fate): wb.Exponential(0.1) for fate in "ab"})
    assert (spells.between_visits == (spells.outcome == dataset_of(obs).labels.index("a"))).all()


def test_a_later_stay_goes_on_from_the_true_time():
    """With a uniform phase, a stay of 2.3 is recorded as 3 with the chance 0.3, and otherwise as 2."""
    sheet = pd.DataFrame({"laid": 0, "hatched": np.arange(200) % 10, "grown": 20})
    obs = wb.read_observations(sheet, stages={"egg": "laid", "larva": "hatched", "adult": "grown"}, end=30, rounding=1)
    spells = replicates(obs, {("egg", "larva"): wb.Uniform(1, 9), ("larva", "adult"): wb.Uniform(2.2999, 2.3001)})
    larvae = spells.in_state(1)
    lengths = (larvae.exit - 0.5 - larvae.entry).round(9)
    assert set(lengths) == {2, 3}
    assert_share(lengths == 3, 0.3)


def test_nobody_looks_as_a_cycle_turns():
    sheet = pd.DataFrame({"entry": 1, "exit": [6] * 10 + [19] * 190, "event": [1] * 10 + [0] * 190})
    obs = wb.read_observations(sheet, entry="entry", exit="exit", event="event", period=10, inspected=[6, 13, 19])
    spells = replicates(obs, DIES)
    ended = spells.take(spells.ended)
    assert set(zip(ended.last_seen.round(9), ended.exit.round(9))) == {(1, 6), (6, 13), (3, 9)}

    first_cycle = spells.take(spells.entry == 1)
    assert_share(~first_cycle.ended, np.exp(-0.2 * 12))


@pytest.mark.parametrize("how", ["rounding", "inspected"])
@pytest.mark.parametrize(("family", "passes"), [("weibull", True), ("exponential", False)])
def test_a_round_trip_tells_the_families_apart(how, family, passes, tmp_path):
    rng = np.random.default_rng(3)
    if how == "rounding":
        obs = wb.read_observations(pd.DataFrame({"days": np.round(3 * rng.weibull(2, 300))}), exit="days", rounding=1)
    else:
        obs = inspected(nests(rng))
    trip = wb.roundtrip(obs, family=family, seed=1)
    assert trip.simulation.passed
    assert (trip.data.p_value > 0.01) == passes
    assert ("Try family=" in str(trip)) != passes
