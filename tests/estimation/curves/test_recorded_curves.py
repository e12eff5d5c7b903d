"""Curves of rounded and inspected times find the truth from which the times were drawn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from support import SIGMAS

import workbench as wb
from workbench.common.errors import quietly

SIZE = 200_000
CLOSE = 0.01  # in probability: four standard errors, and a life table's straight line within a step
VISITS = [1, 3, 4, 6]


def hazard(time, fate):
    return 0.1 + 0 * time if fate == "eaten" else 2 * time / 25


def cumulative(time):
    return 0.1 * time + (time / 5) ** 2


def survival(time):
    return np.exp(-cumulative(np.asarray(time, float)))


def incidence(time, fate):
    return integrate.quad(lambda t: hazard(t, fate) * survival(t), 0, time)[0]


def nests(how, ends, entries=(0,)):
    """Eaten (exponential, mean 10) or hatched (Weibull 2, 5), unless watching ended first."""
    rng = np.random.default_rng(1)
    eaten, hatched = rng.exponential(10, SIZE), 5 * rng.weibull(2, SIZE)
    time = np.minimum(eaten, hatched)
    entry, end = rng.choice(entries, SIZE), rng.choice(ends, SIZE)
    written = np.round(time) if how == "rounding" else np.append(VISITS, np.inf)[np.searchsorted(VISITS, time)]
    fate = np.where(time > end, None, np.where(eaten < hatched, "eaten", "hatched"))
    sheet = pd.DataFrame({"entry": entry, "exit": np.where(time > end, end, written), "fate": fate})
    sheet = sheet[time > entry].value_counts(dropna=False).reset_index()
    recording = {how: 1 if how == "rounding" else VISITS}
    with quietly():
        return wb.read_observations(sheet, entry="entry", exit="exit", outcome="fate", weight="count", **recording)


STUDIES = {
    "one end": ("rounding", [5], [0], [1, 2.5, 4, 5]),
    "an end between steps": ("rounding", [4.8], [0], [1, 4, 4.8]),
    "an end just into a step": ("rounding", [4.52], [0], [1, 4, 4.52]),
    "an end where steps meet": ("rounding", [4.5], [0], [1, 4, 4.5]),
    "several ends": ("rounding", [2, 2, 2, 3, 5], [0], [1, 2, 3, 5]),
    "late entry": ("rounding", [5], [0, 1, 1.3, 2], [1, 2, 3, 5]),
    "inspections": ("inspected", [3, 6], [0], VISITS),
    "inspections and late entry": ("inspected", [3, 6], [0, 1, 2], VISITS),
}


@pytest.fixture(scope="module", params=STUDIES)
def study(request):
    how, ends, entries, times = STUDIES[request.param]
    return nests(how, ends, entries), np.array([*times, 99]), np.array([*times, times[-1]], float)


def test_kaplan_meier(study):
    obs, asked, times = study
    assert_allclose(wb.kaplan_meier(obs).at(asked).estimate, survival(times), atol=CLOSE)


def test_aalen_johansen(study):
    obs, asked, times = study
    for fate, curve in wb.aalen_johansen(obs).at(asked).groupby("outcome"):
        assert_allclose(curve.estimate, [incidence(time, fate) for time in times], atol=CLOSE)


def test_nelson_aalen(study):
    obs, asked, times = study
    total = wb.nelson_aalen(obs).at(asked).groupby("time").estimate.sum()
    assert_allclose(np.exp(-total), survival(times), atol=CLOSE)


def test_survival_from_a_later_start():
    obs = nests("rounding", [5])
    assert_allclose(wb.kaplan_meier(obs, start=2).at([3, 5]).estimate, survival([3, 5]) / survival(2), atol=CLOSE)
    with pytest.raises(wb.InputError, match="Nobody was watched after"):
        wb.kaplan_meier(obs, start=5.2)


def test_errors_at_the_end_of_a_step_are_binomial():
    obs = wb.read_observations(pd.DataFrame({"exit": [1] * 3 + [2] * 7}), exit="exit", rounding=1)
    (row,) = wb.kaplan_meier(obs).at([1.5]).itertuples()
    assert (row.estimate, row.se) == pytest.approx((0.7, np.sqrt(0.7 * 0.3 / 10)))


def test_events_found_together_came_one_by_one():
    obs = wb.read_observations(pd.DataFrame({"exit": [1] * 3 + [2] * 7}), exit="exit", inspected=[1, 2])
    assert wb.nelson_aalen(obs).at([1]).estimate[0] == pytest.approx(1 / 10 + 1 / 9 + 1 / 8)


def test_a_smoothed_hazard_stays_level_to_the_end():
    time = np.random.default_rng(2).exponential(5, SIZE)
    sheet = pd.DataFrame({"exit": np.where(time > 4, 4, np.round(time)), "died": time <= 4})
    obs = wb.read_observations(sheet, exit="exit", event="died", rounding=1)
    curve = wb.smoothed_hazard(obs).table
    assert curve.time.max() == 4
    assert (np.abs(curve.estimate - 0.2) < SIGMAS * curve.se + 0.2 * 0.05).all()  # it rises by 5% in a quarter step


@pytest.mark.parametrize("entries", [[0], [0, 1, 1.3, 2]])
def test_rounded_occupancy_is_that_at_the_end_of_each_step(entries):
    with pytest.warns(wb.DataWarning, match="With rounding=.*half a step later"):
        shares = wb.occupancy(nests("rounding", [5], entries)).at([1, 2, 3, 5, 99])
    assert_allclose(shares[shares.state == "alive"].estimate, survival([1.5, 2.5, 3.5, 5, 5]), atol=CLOSE)


@pytest.mark.parametrize("entries", [[0], [0, 1, 2]])
def test_inspected_occupancy_is_right_at_the_inspections(entries):
    with pytest.warns(wb.DataWarning, match="With inspected=.*lag"):
        shares = wb.occupancy(nests("inspected", [3, 6], entries)).at(VISITS)
    assert_allclose(shares[shares.state == "alive"].estimate, survival(VISITS), atol=CLOSE)


@pytest.mark.filterwarnings("error::workbench.common.errors.DataWarning")
def test_a_curve_that_rests_on_its_first_entrant_warns():
    sheet = pd.DataFrame({"entry": np.linspace(0.1, 2, 100), "exit": [3, 6, 6, 9] * 25})
    obs = wb.read_observations(sheet, entry="entry", exit="exit", inspected=[3, 6, 9])
    with pytest.warns(wb.DataWarning, match="who entered first"):
        wb.kaplan_meier(obs)
    assert wb.kaplan_meier(obs, start=3).at([6]).estimate[0] == pytest.approx(1 / 3, abs=1e-4)
