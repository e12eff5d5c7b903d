"""The dates on which a fitted net runs, and the environment that it meets."""

import functools

import numpy as np
import pandas as pd
import pytest
from fitted_terms import INDIVIDUAL, NAME, fitted, one_kind
from formula_sheets import environment, sheet
from support import assert_share

import workbench as wb

MAY = pd.Timestamp("2024-05-01")
MAY_IN_DAYS = (MAY - pd.Timestamp("1970-01-01")).days
SHEET = sheet(causes=1)


def as_dates(days):
    return MAY + pd.to_timedelta(days, unit="D").dt.round("s")


def nests():
    dates = {name: as_dates(SHEET[name]) for name in ("born", "found", "ended")}
    return SHEET[["shore", "fate"]].assign(**dates).rename(columns={"born": "laid"})


@functools.cache
def dated_fit(origin="laid", formula="warmth"):
    table = nests() if origin == "laid" else nests().drop(columns="laid")
    obs = wb.read_observations(table, origin=origin, entry="found", exit="ended", outcome="fate", censored=[0])
    weather = environment().assign(time=lambda lines: as_dates(lines.time))
    return wb.fit(obs, "exponential", formula=formula, environment=weather if formula == "warmth" else None)


def date_of(net):
    return float(net.transitions.date[NAME])


def test_copies_live_on_their_own_dates():
    born = np.repeat(SHEET.born, SHEET["count"])
    found = np.repeat(SHEET.found, SHEET["count"])
    for elapsed, expected in [(None, born), (2, born + 2), ("entry", found)]:
        tokens = wb.simulate(wb.Net.from_fit(fitted("seasons"), elapsed=elapsed), 0).tokens
        np.testing.assert_allclose(np.sort(tokens.date_at_start), np.sort(expected))


def test_individuals_bring_their_dates_or_take_the_median():
    tokens = wb.simulate(wb.Net.from_fit(dated_fit(), individuals=nests()), 0).tokens
    np.testing.assert_allclose(tokens.date_at_start - MAY_IN_DAYS, SHEET.born, atol=1e-5)

    with pytest.warns(wb.DataWarning, match="their median, 2024-05-10"):
        net = wb.Net.from_fit(dated_fit(), individuals=nests()[["shore"]])
    assert date_of(net) - MAY_IN_DAYS == pytest.approx(SHEET.born.median(), abs=0.1)
    with pytest.warns(wb.DataWarning, match="age 0, whatever their 'laid'"):
        wb.Net.from_fit(dated_fit(), individuals=nests(), date=MAY)


@pytest.mark.parametrize("date", ["2024-05-11", pd.Timestamp("2024-05-11"), np.datetime64("2024-05-11")])
def test_a_date_may_be_written_in_any_way(date):
    assert date_of(wb.Net.from_fit(dated_fit(), date=date)) == MAY_IN_DAYS + 10


def test_on_a_calendar_the_date_and_the_clock_move_together():
    fit = dated_fit(origin="2024-05-01")
    by_date = wb.Net.from_fit(fit, date="2024-05-11")
    moved = wb.Net.from_fit(fit)
    assert date_of(moved) == MAY_IN_DAYS
    moved.change("alive", elapsed=10)
    assert not wb.diff(by_date, moved) and not wb.diff(by_date, wb.Net.from_fit(fit, elapsed=10))
    with pytest.raises(wb.InputError, match="disagree"):
        wb.Net.from_fit(fit, date="2024-05-11", elapsed=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2024-05-10"}, "Give that as date="),
        ({"start": MAY}, "Give that as date="),
        ({"date": 5}, "must be a date, as '2024-05-01"),
        ({"date": [MAY]}, "must be one date"),
        ({"environment": pd.DataFrame({"time": [MAY], "rain": [1.0]})}, "'warmth'.*formulas read it"),
        ({"environment": pd.DataFrame({"time": [MAY], "warmth": [0.0], "shore": "east"})}, "no line for shore 'west'"),
        ({"environment": pd.DataFrame({"time": as_dates(pd.Series([0, 9])), "warmth": [0, None]})}, "no value at 2024"),
        ({"individuals": pd.DataFrame({"mass": [1.0]})}, "environment's key 'shore'"),
    ],
)
def test_faults(arguments, message):
    with pytest.raises(wb.InputError, match=message):
        wb.Net.from_fit(dated_fit(), **arguments)


def test_a_fit_with_no_calendar_says_so():
    with pytest.warns(wb.DataWarning, match="date changes nothing"):
        wb.Net.from_fit(fitted("smooth"), date=3)
    with pytest.raises(wb.InputError, match="none to replace"):
        wb.Net.from_fit(fitted("smooth"), environment=environment())


def test_another_environment_takes_the_place_of_the_fitted_one():
    fit = dated_fit()
    rate, slope = fit.summary.estimate
    warm_spell = pd.DataFrame({"time": ["2024-01-01", "2024-05-03", "2024-05-06"], "Warmth": [-2.0, 2.0, 0.0]})
    net = wb.Net.from_fit(fit, 200_000, date=MAY, environment=warm_spell)
    expected = np.exp(-rate * (2 * np.exp(-2 * slope) + 3 * np.exp(2 * slope) + 1))
    assert_share(wb.simulate(net, 6, 1).tokens.place == "alive", expected)

    with pytest.warns(wb.DataWarning, match="warmth = 20, far outside"):
        wb.Net.from_fit(fit, environment=warm_spell.assign(Warmth=20.0))


@pytest.mark.parametrize(
    ("formula", "date", "message"),
    [
        ("warmth", "2024-06-25", "after the environment does, at 2024-06-30"),
        ("warmth", "2024-04-25", "before the environment begins, at 2024-05-01"),
        ("season(365.25)", "2024-12-01", r"parts of season\(365.25\) in which nobody was watched"),
    ],
)
def test_a_run_outside_the_dates_of_the_study_warns(formula, date, message):
    fit = dated_fit(formula=formula)
    wb.simulate(wb.Net.from_fit(fit), 10, 1)
    net = wb.Net.from_fit(fit, date=date)
    with pytest.warns(wb.DataWarning, match=message):
        wb.simulate(net, 10, 1)
    with pytest.warns(wb.DataWarning, match=message):
        wb.ensemble(net, 2, [10], 1)


def test_a_fast_clock_leaves_the_watched_ages_sooner():
    net = one_kind("interactions", 10)
    net.change(NAME, factor=0.01)
    wb.simulate(net, 20, 1)
    net.change(NAME, speed=10)
    with pytest.warns(wb.DataWarning, match="end after 2.49.*at this speed"):
        wb.simulate(net, 20, 1)


def test_tokens_that_meet_need_one_date():
    for date, doubts in [(None, 1), (3, 0)]:
        net = wb.Net.from_fit(fitted("seasons"), date=date)
        assert not net.check()
        net.change(NAME, factor="alive / 600")
        assert sum("start on different dates" in finding for finding in net.check()) == doubts


def test_fits_over_the_same_tokens_need_one_date():
    def joined(other):
        return wb.compose({"a": one_kind("seasons", 5), "b": other}, places={"alive": ["a.alive", "b.alive"]})

    assert "out of step" in joined(one_kind("environment", 0, born=9)).check()[0]
    without_date = wb.Net.from_fit(fitted("environment"), 0, individuals=pd.DataFrame([INDIVIDUAL]))
    assert list(joined(without_date).transitions.date) == ["3.3", "3.3"]
