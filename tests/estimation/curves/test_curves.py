"""Product-limit curves: cases that other libraries get wrong, and independent implementations."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from support import quietly, spells, value

import workbench as wb
from workbench import examples


def test_nelson_aalen_does_not_smooth_ties():
    curves = wb.nelson_aalen(spells([1, 1, 1, 2]))
    assert value(curves, 1) == pytest.approx(0.75)
    assert value(curves, 1, column="se") ** 2 == pytest.approx(0.1875)


def test_risk_set_that_empties():
    with pytest.warns(wb.DataWarning, match="gap.*2 to 3"):
        assert value(wb.nelson_aalen(spells([1, 2, 5, 6], [1, 0, 1, 0], [0, 0, 3, 3])), 6) == pytest.approx(1)


@pytest.mark.parametrize(
    ("exits", "causes", "entries", "time", "expected"),
    [
        ([1, 1, 1, 2, 2, 3], [1, 2, 0, 1, 2, 0], None, 3, 7 / 18),
        ([2, 3, 4, 5], [1, 2, 1, 0], [0, 0, 2, 2], 4, 2 / 3),
        ([0, 1, 2, 3], [1, 2, 1, 0], None, 2, 0.5),
    ],
    ids=["ties", "entry at an event time", "event at time 0"],
)
def test_incidence(exits, causes, entries, time, expected):
    assert value(wb.aalen_johansen(spells(exits, causes, entries)), time, 1) == pytest.approx(expected)


def test_last_standard_error():
    assert value(wb.aalen_johansen(spells([1, 2, 3, 4], [1, 2, 1, 2])), 4, 1, "se") == pytest.approx(0.25)


def test_survival_that_reaches_zero_early_offers_a_later_start():
    obs = spells([1, 3, 4, 5], [1, 1, 1, 0], [0, 2, 2, 2])
    with pytest.warns(wb.DataWarning, match="start=2"):
        assert value(wb.kaplan_meier(obs), 4) == 0
    np.testing.assert_allclose(wb.kaplan_meier(obs, start=2).at([3, 4]).estimate, [2 / 3, 1 / 3])


def test_entry_equal_to_exit_is_set_aside():
    with pytest.warns(wb.DataWarning, match="1 row"):
        assert value(wb.kaplan_meier(spells([1, 2], [1, 0], [1, 0])), 1) == 1


def test_ties_survive_floating_point():
    assert value(wb.kaplan_meier(spells([0.1 + 0.2, 0.3, 1], [1, 0, 0])), 0.3) == pytest.approx(2 / 3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # statsmodels divides by zero at the last time
def test_against_statsmodels():
    rng = np.random.default_rng(1)
    times, causes = rng.exponential(5, 300), rng.integers(0, 3, 300)
    obs, peer = spells(times, causes), CumIncidenceRight(times, causes)
    ours = wb.aalen_johansen(obs).at(peer.times[:-1]).query("outcome == '2'")
    np.testing.assert_allclose(ours.estimate, peer.cinc[1][:-1], atol=1e-12)
    np.testing.assert_allclose(ours.se, peer.cinc_se[1][:-1], atol=1e-9)
    survival = SurvfuncRight(times, causes > 0)
    np.testing.assert_allclose(wb.kaplan_meier(obs).at(survival.surv_times[:-1]).se, survival.surv_prob_se[:-1])


def test_groups_and_intervals_against_lifelines():
    from lifelines import KaplanMeierFitter
    from lifelines.datasets import load_waltons

    flies = load_waltons().query("group == 'control'")
    peer = KaplanMeierFitter().fit(flies["T"], flies["E"]).confidence_interval_.iloc[1:-1]
    ours = wb.kaplan_meier(examples.fruit_flies(), by="group").at(peer.index).query("group == 'control'")
    np.testing.assert_allclose(ours[["lower", "upper"]], peer)


def test_occupancy_against_etm():
    # R: etm(sir.cont, ...) with the observed shares at time 0; these are the shares at day 10 in states 0, 1, 2.
    shares = wb.occupancy(examples.icu_ventilation()).at([10]).set_index("state").estimate
    np.testing.assert_allclose(
        shares[["unventilated", "ventilated", "left ICU"]], [0.1831958, 0.2415901, 0.5752141], atol=1e-6
    )


def test_occupancy_of_one_stay_is_its_incidence():
    obs = examples.pregnancies()
    shares, incidence = wb.occupancy(obs).at([20, 40]), wb.aalen_johansen(obs).at([20, 40])
    for outcome, rows in incidence.groupby("outcome"):
        np.testing.assert_allclose(shares[shares.state == outcome][["estimate", "se"]], rows[["estimate", "se"]])


@given(st.lists(st.tuples(*(st.integers(low, 4) for low in (0, 1, 0, 1))), min_size=1, max_size=12))
def test_weights_count_copies_and_shares_sum_to_one(rows):
    entry, length, cause, weight = np.array(rows).T
    weighted = spells(entry + length, cause, entry, weight=weight)
    copied = spells(*(np.repeat(column, weight) for column in (entry + length, cause, entry)))
    with quietly():
        for estimator in (wb.kaplan_meier, wb.nelson_aalen, wb.aalen_johansen):
            pd.testing.assert_frame_equal(estimator(weighted).table, estimator(copied).table, atol=1e-7)
        total = value(wb.kaplan_meier(weighted), 6) + wb.aalen_johansen(weighted).at([6]).estimate.sum()
    assert total == pytest.approx(1)


def test_occupancy_does_not_keep_a_covariance_matrix_for_each_step():
    rng, states, steps = np.random.default_rng(1), 60, 1200
    source = rng.integers(0, states, steps)
    sheet = pd.DataFrame({"from": source, "to": (source + 1) % states, "time": rng.weibull(1.5, steps)})
    with quietly():
        obs = wb.read_observations(sheet, state="from", exit="time", outcome="to")
        occupancy = wb.occupancy  # imported before memory is traced
        tracemalloc.start()
        occupancy(obs)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 10 * 8 * steps * states  # ten floats for each step and state, where the matrices would take 60


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_long_sheet_against_statsmodels():
    """Long enough that sums are carried from block to block."""
    rng = np.random.default_rng(2)
    times, causes = rng.exponential(5, 40_000), rng.integers(0, 3, 40_000)
    peer = CumIncidenceRight(times, causes)
    ours = wb.aalen_johansen(spells(times, causes)).table.query("outcome == '2'").iloc[:-1]
    np.testing.assert_allclose(ours.estimate, peer.cinc[1][:-1], atol=1e-12)
    np.testing.assert_allclose(ours.se, peer.cinc_se[1][:-1], atol=1e-9)

    late = ours.iloc[100:]
    free = 1 - late.estimate
    np.testing.assert_allclose(late.upper, 1 - free ** np.exp(-1.959964 * late.se / (free * np.log(free))), rtol=1e-6)
