"""Restricted means and quantiles, on curves that can be worked by hand. `test_tables_beside_r.py` has R's."""

import numpy as np
import pytest
from support import SIGMAS, quietly, spells

import workbench as wb

NUMBERS = ["estimate", "se", "lower", "upper"]


def test_with_no_censoring_the_mean_is_that_of_the_sample():
    times = np.array([0, 1, 1, 2.5, 4, 7, 12])
    table = wb.kaplan_meier(spells(times)).restricted_mean([0, 3, 12, 1e15])
    for row in table.itertuples():
        cut = np.minimum(times, row.time)
        assert [row.estimate, row.se] == pytest.approx([cut.mean(), cut.std() / np.sqrt(len(cut))])
        assert 0 <= row.lower <= row.estimate <= row.upper <= row.time


def test_a_curve_that_lies_at_the_quantile_gives_the_middle_of_that_step():
    assert wb.kaplan_meier(spells([1, 2, 4, 8])).quantile([0.25, 0.5, 0.6]).estimate.tolist() == [1.5, 3, 4]
    ends_there = wb.kaplan_meier(spells([1, 2, 4, 8], [1, 1, 0, 0])).quantile([0.5, 0.6])
    np.testing.assert_array_equal(ends_there.estimate, [5, np.nan])
    assert ends_there.upper.isna().all() and ends_there.se.isna().all()


def test_the_error_of_a_median_is_that_of_theory():
    size = 40_000
    row = wb.kaplan_meier(spells(np.random.default_rng(1).exponential(1, size))).quantile(0.5).squeeze()
    assert row.se == pytest.approx(1 / np.sqrt(size), rel=0.15)  # the interval spans 400 events, so is known to 5%


def test_a_lower_limit_is_never_after_the_estimate():
    # One of the first three dies, and the band is at its widest until many more have entered.
    obs = spells([1, 9, 9, *np.linspace(2, 8, 50)], entry=[0, 0, 0, *[1.5] * 50])
    with quietly():
        table = wb.kaplan_meier(obs).quantile(np.linspace(0.05, 0.9, 18))
    assert (table.lower <= table.estimate).all()


def test_there_is_a_row_for_each_group_state_and_value():
    curves = wb.kaplan_meier(wb.examples.icu_ventilation(), by="sex")
    means, quantiles = curves.restricted_mean([5, 10]), curves.quantile(0.5)
    assert list(means) == ["sex", "state", "time", *NUMBERS] and len(means) == 8
    assert list(quantiles) == ["sex", "state", "quantile", *NUMBERS] and len(quantiles) == 4
    for row in quantiles.itertuples():
        own = curves.table.query("sex == @row.sex and state == @row.state")
        assert row.estimate == own.time[own.estimate < 0.5].min()


def test_groups_called_quantile_keep_their_column():
    table = wb.kaplan_meier(spells([1, 2, 3, 4], quantile=list("aabb")), by="quantile").quantile(0.4)
    assert table[["group", "quantile", "estimate"]].to_numpy().tolist() == [["a", 0.4, 1], ["b", 0.4, 3]]


def test_between_censuses_the_curve_falls_evenly():
    deaths = np.array([30, 40, 20, 10])
    middles = np.array([5, 15, 25, 35])
    curves = wb.kaplan_meier(spells(middles + 5, last_seen=middles - 5, weight=deaths))
    means = curves.restricted_mean([5, 40])
    assert means.estimate.tolist() == pytest.approx([5 * (1 + 0.85) / 2, 16], rel=1e-6)
    assert means.se[1] == pytest.approx(np.repeat(middles, deaths).std() / 10, rel=SIGMAS / np.sqrt(200))

    quantiles = curves.quantile([0.15, 0.5, 0.95])
    assert quantiles.estimate.tolist() == pytest.approx([5, 15, 35], rel=1e-6)
    assert (quantiles.lower < quantiles.estimate).all() and (quantiles.estimate < quantiles.upper).all()


def test_an_exact_event_among_visits_is_not_spread():
    curves = wb.kaplan_meier(spells([4, 10, 20], last_seen=[0, 10, 12]))
    assert curves.restricted_mean(20).estimate.item() == pytest.approx((2 + 10 + 16) / 3, rel=1e-6)
    assert curves.quantile(0.5).estimate.item() == 10


def test_uneven_visits_give_the_true_mean_and_median():
    rng = np.random.default_rng(2)
    life, gap = 10 * rng.weibull(2, 600), rng.integers(2, 6, 600)
    curves = wb.kaplan_meier(spells(gap * np.ceil(life / gap), last_seen=gap * np.floor(life / gap)))
    mean, median = curves.restricted_mean(40).squeeze(), curves.quantile(0.5).squeeze()
    assert abs(mean.estimate - 5 * np.sqrt(np.pi)) < SIGMAS * mean.se < 1
    assert abs(median.estimate - 10 * np.sqrt(np.log(2))) < SIGMAS * median.se


def test_what_an_answer_assumes_draws_a_warning():
    unfinished = wb.kaplan_meier(spells([1, 2, 4, 8], [1, 1, 1, 0]))
    assert unfinished.restricted_mean(8).estimate.item() == pytest.approx(3.75)
    with pytest.warns(wb.DataWarning, match="last observation is at 8, where survival is still 0.25"):
        assert unfinished.restricted_mean(12).estimate.item() == pytest.approx(4.75)

    late = spells([6, 7, 9], entry=[5, 5, 5])
    with pytest.warns(wb.DataWarning, match="nobody was watched before 5.*start=5"):
        wb.kaplan_meier(late).quantile(0.5)
    assert wb.kaplan_meier(late, start=5).restricted_mean(9).estimate.item() == pytest.approx(22 / 3)

    with pytest.warns(wb.DataWarning, match="most stays end unseen between 0 and 10"):
        wb.kaplan_meier(spells([10, 20], last_seen=[0, 10], weight=[8, 2])).quantile(0.5)


@pytest.mark.parametrize(
    ("method", "value", "message"),
    [
        ("quantile", 50, "q must be between 0 and 1"),
        ("quantile", "median", "q must be numbers"),
        ("quantile", [], "at least one"),
        ("restricted_mean", 0.5, "time must be at least 1"),
        ("restricted_mean", np.inf, "finite"),
        ("restricted_mean", [2, None], "finite"),
        ("restricted_mean", np.datetime64("2020-01-01"), "not dates"),
    ],
)
def test_bad_values_are_refused(method, value, message):
    with pytest.raises(wb.InputError, match=message):
        getattr(wb.kaplan_meier(spells([1, 2, 3]), start=1), method)(value)


def test_other_curves_have_no_lengths():
    with pytest.raises(wb.InputError, match="kaplan_meier"):
        wb.aalen_johansen(spells([1, 2, 3])).quantile(0.5)
