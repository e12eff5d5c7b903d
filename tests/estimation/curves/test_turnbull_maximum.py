"""Turnbull's estimate is the maximum of its likelihood, and is found in few steps."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import workbench as wb
from workbench.estimation.curves.turnbull import information
from workbench.estimation.curves.turnbull.estimator import Turnbull
from workbench.estimation.curves.turnbull.likelihood import IntervalLikelihood
from workbench.observations.spells import CENSORED, Spells

CYCLE = 8.0


def visited(rng, size, outcomes, latest_entry, whole_days=True):
    """Each animal is visited at a spacing of its own, and a third are lost."""
    entry = rng.uniform(0, latest_entry, size) * (rng.random(size) < 0.5)
    spacing = rng.uniform(1, 3, size)
    if whole_days:
        entry, spacing = np.floor(entry), np.round(spacing)
    last_seen = entry + spacing * np.floor(np.minimum(4 * rng.weibull(1.3, size), 7) / spacing)
    lost = (rng.random(size) < 1 / 3) & (last_seen > entry)
    outcome = np.where(lost, CENSORED, rng.integers(0, outcomes, size))
    spells = Spells.unrelated(0, outcome, entry, last_seen + spacing * ~lost, rng.integers(1, 5, size))
    return spells._replace(last_seen=last_seen)


def log_likelihood(hazards, times, spells, turn):
    """Straight from the definition. `hazards` has a row for each outcome and a column for each time."""
    if turn < np.inf:
        hazards, times = np.tile(hazards, 3), np.concatenate([times, times + turn, times + 2 * turn])
    watched = (times > spells.entry[:, None]) & (times <= spells.exit[:, None])
    surviving = np.where(watched, 1 - hazards.sum(axis=0), 1.0)
    reaching = np.cumprod(np.column_stack([np.ones(spells.size), surviving]), axis=1)
    possible = watched & (times > spells.last_seen[:, None])
    ending = (reaching[:, :-1] * hazards[spells.outcome] * possible).sum(axis=1)
    return spells.weight @ np.log(np.where(spells.ended, ending, reaching[:, -1]))


@pytest.fixture(params=["matrix", "products"])
def either_solver(request, monkeypatch):
    if request.param == "products":
        monkeypatch.setattr(information, "MOST_COPIES", 0)


@pytest.mark.parametrize("turn", [np.inf, CYCLE])
@pytest.mark.parametrize("latest_entry", [0, 5])
@pytest.mark.parametrize("outcomes", [1, 3])
def test_a_general_optimiser_finds_the_same_likelihood(outcomes, latest_entry, turn, either_solver):
    spells = visited(np.random.default_rng(outcomes + latest_entry), 80, outcomes, latest_entry)
    table = Turnbull(spells, list(range(outcomes)), turn).table

    def loss(log_odds):
        odds = np.exp(log_odds).reshape(outcomes, -1)
        return -log_likelihood(odds / (1 + odds.sum(axis=0)), table.times, spells, turn)

    start = np.full(table.events.size, -2.0)
    best = -optimize.minimize(loss, start, bounds=[(-20, 20)] * len(start), tol=1e-12, options={"maxfun": 10**5}).fun
    found = log_likelihood(table.events / table.at_risk, table.times, spells, turn)
    assert best - 1e-7 < found < best + 1e-2


@pytest.mark.parametrize("size", [300, 3000])
def test_with_one_visit_each_it_is_the_isotonic_regression(size, either_solver):
    rng = np.random.default_rng(1)
    visit = np.sort(rng.uniform(0, 3, size))
    dead = rng.exponential(1, size) < visit
    spells = Spells.unrelated(0, np.where(dead, 0, CENSORED), 0.0, visit)._replace(last_seen=visit * ~dead)
    table = Turnbull(spells, [0], np.inf).table
    died = 1 - np.cumprod(1 - table.total / table.at_risk)
    np.testing.assert_allclose(died, optimize.isotonic_regression(dead).x, atol=1e-7)


@pytest.mark.parametrize(("outcomes", "turn"), [(1, np.inf), (2, CYCLE)])
def test_resamples_reach_their_own_maximum_in_few_steps(outcomes, turn, monkeypatch):
    rng = np.random.default_rng(1)
    spells = visited(rng, 1000, outcomes, 5, whole_days=False)
    turnbull = Turnbull(spells, list(range(outcomes)), turn)
    weights = [rng.gamma(spells.weight) for _ in range(10)]

    def survivals(tables):
        return np.array([np.cumprod(1 - table.total / table.at_risk) for table in tables])

    afresh = survivals(Turnbull(spells._replace(weight=w), list(range(outcomes)), turn).table for w in weights)
    evaluations, evaluate = [], IntervalLikelihood.at
    monkeypatch.setattr(IntervalLikelihood, "at", lambda *arguments: evaluations.append(1) or evaluate(*arguments))
    resampled = survivals(turnbull.reweighted(w) for w in weights)

    assert len(evaluations) < 20 * len(weights)
    assert np.abs(resampled.std(axis=0) - afresh.std(axis=0)).mean() < 0.01 * afresh.std(axis=0).mean()


def test_intervals_that_all_overlap_put_everything_at_the_end_of_the_overlap():
    rng = np.random.default_rng(2)
    sheet = pd.DataFrame({"seen": rng.uniform(0, 5, 400), "found": rng.uniform(5, 10, 400)})
    table = wb.kaplan_meier(wb.read_observations(sheet, last_seen="seen", exit="found")).table
    np.testing.assert_allclose(table.estimate, table.time < sheet.found.min(), atol=1e-12)
    np.testing.assert_allclose(table.se, 0, atol=1e-12)


def test_a_winter_with_no_visits_is_shared_about_evenly_between_its_two_years():
    """Half die between day 300 and day 100 of the next year, and the data cannot say on which side of the turn."""
    spells = Spells.unrelated(0, np.array([0, CENSORED]), 300.0, np.array([465.0, 465.0]), 50.0)
    table = Turnbull(spells._replace(last_seen=np.array([300.0, 465.0])), [0], 365.0).table
    spring, _, autumn = 1 - table.total / table.at_risk
    assert spring * autumn == pytest.approx(0.5)
    assert spring == pytest.approx(autumn, abs=0.05)


def test_there_is_no_hazard_where_nobody_is_left():
    """Both deaths are best put at time 1, so the visit at 5 tells nothing."""
    spells = Spells.unrelated(0, np.zeros(2, int), 0.0, np.array([1.0, 5.0]))._replace(last_seen=np.zeros(2))
    table = Turnbull(spells, [0], np.inf).table
    np.testing.assert_allclose(table.total / table.at_risk, [1, 0], atol=1e-12)


@pytest.mark.parametrize("turn", [np.inf, CYCLE])
def test_spells_of_no_weight_change_nothing(turn):
    spells = visited(np.random.default_rng(3), 300, 2, 0)
    counted = np.arange(spells.size) % 3 > 0
    with_zeros = Turnbull(spells._replace(weight=spells.weight * counted), [0, 1], turn).table
    without = Turnbull(spells.take(counted), [0, 1], turn).table
    likelihoods = [
        log_likelihood(t.events / t.at_risk, t.times, spells.take(counted), turn) for t in (with_zeros, without)
    ]
    assert likelihoods[0] == pytest.approx(likelihoods[1], abs=1e-5)
