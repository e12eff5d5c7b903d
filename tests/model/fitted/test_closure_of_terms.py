"""Short runs of the studies `scenarios` and `answers`."""

import pytest
from scipy import stats

from studies import answers, scenarios

pytestmark = pytest.mark.filterwarnings("ignore::workbench.DataWarning")

RUNS = 30
MOST_GAP = stats.t.isf(1e-3 / (2 * 12 * len(scenarios.CASES)), RUNS - 1)  # for 12 shares in each case
SLOW = ("the reset clock with a calendar",)


@pytest.mark.parametrize("name", [name for name in scenarios.CASES if name not in SLOW])
def test_runs_of_a_reloaded_fit_give_its_predictions(name):
    fit = scenarios.fitted(scenarios.CASES[name])
    assert scenarios.gap_of_study(fit, 3000, RUNS) < MOST_GAP
    assert scenarios.gap_of_one(fit, 3000, RUNS) < MOST_GAP


@pytest.mark.parametrize("name", ["a smooth", "a smooth age, a season and a random effect"])
def test_uncertain_runs_spread_as_widely_as_the_interval(name):
    runs = 100
    spread = scenarios.spread_of_draws(scenarios.fitted(scenarios.CASES[name]), 6000, runs)
    assert spread == pytest.approx(1, abs=3.5 / (2 * runs) ** 0.5)


@pytest.mark.parametrize("name", ["Weibull with a covariate", "two empirical causes"])
def test_intervals_cover_the_truth(name):
    studies = 60
    assert (answers.coverage(name, studies) >= stats.binom.ppf(1e-3, studies, 0.95) / studies).all()
