"""Times of day and stopwatch times, which are written alike. Any warning that is not expected fails a test."""

import pandas as pd
import pytest

import workbench as wb


def days_watched(columns, **options):
    frame = wb.read_observations(pd.DataFrame(columns), **options).to_frame()
    return (frame.exit - frame.entry).sum()


NIGHTS = {"out": ["21:30", "22:10"], "back": ["23:30", "01:10"]}


@pytest.mark.parametrize(("period", "total"), [(24, 5), (1440, 300), (1, 5 / 24)])
def test_a_period_of_one_day_settles_the_unit(period, total):
    assert days_watched(NIGHTS, entry="out", exit="back", period=period) == pytest.approx(total)


def test_any_other_period_needs_its_unit():
    with pytest.raises(wb.InputError, match="unit='hours'"):
        days_watched(NIGHTS, entry="out", exit="back", period=12.4)


@pytest.mark.parametrize("role", ["duration", "exit"])
class TestStopwatch:
    @pytest.mark.parametrize(("header", "total"), [("latency (mm:ss)", 2865), ("min:sec", 2865), ("h:mm", 171_900)])
    def test_the_header_settles_it(self, role, header, total):
        assert days_watched({header: ["02:35", "45:10"]}, **{role: header}, unit="seconds") == total

    def test_otherwise_it_is_questioned(self, role):
        with pytest.warns(wb.DataWarning, match="60 times too long"):
            assert days_watched({"t": ["02:35"]}, **{role: "t"}, unit="minutes") == 155

    def test_so_are_minutes_that_a_spreadsheet_made_hours(self, role):
        with pytest.warns(wb.DataWarning, match="60 times too long"):
            days_watched({"mm:ss": ["02:35:00", "10:12:00"]}, **{role: "mm:ss"}, unit="seconds")

    def test_hours_or_three_parts_are_clear(self, role):
        assert days_watched({"t": ["02:30"]}, **{role: "t"}, unit="hours") == 2.5
        assert days_watched({"t": ["0:02:00"]}, **{role: "t"}, unit="seconds") == 120


def test_times_of_day_are_not_questioned():
    assert days_watched({"a": ["06:30"], "b": ["07:10"]}, entry="a", exit="b", unit="minutes") == 40


def test_a_plain_origin_beside_local_times_is_questioned():
    local, options = {"t": ["2023-06-01T06:00-07:00"]}, {"exit": "t", "unit": "hours"}
    with pytest.warns(wb.DataWarning, match="taken as UTC"):
        assert days_watched(local, origin="2023-06-01", **options) == 13
    assert days_watched(local, origin="2023-06-01T00:00-07:00", **options) == 6
    assert days_watched({"t": ["2023-06-01T06:00+00:00"]}, origin="2023-06-01", **options) == 6


MORNING_MINUTES = [f"{hour:02}:{minute:02}" for hour in (8, 17) for minute in range(60)]
HOURS_AFTER_MIDNIGHT = sum(hour + minute / 60 for hour in (8, 17) for minute in range(60))


def test_two_equal_times_after_midnight_are_one_moment():
    """In floating point (t + 24) - t is not always 24, which must not cost or add a day."""
    sheet = {"set": "20:00", "seen": MORNING_MINUTES, "ended": MORNING_MINUTES, "fate": "alive"}
    columns = {"entry": "set", "last_seen": "seen", "exit": "ended", "outcome": "fate", "censored": ["alive"]}
    assert days_watched(sheet, period=24, **columns) == pytest.approx(120 * 4 + HOURS_AFTER_MIDNIGHT)


def test_a_stage_that_ends_as_it_begins_after_midnight_has_no_length():
    sheet = pd.DataFrame({"pupa": "20:00", "adult": MORNING_MINUTES, "end": MORNING_MINUTES, "fate": "eaten"})
    sheet.loc[120] = "20:00", "08:00", "11:00", "eaten"
    stages = {"pupa": "pupa", "adult": "adult"}
    frame = wb.read_observations(sheet, stages=stages, exit="end", outcome="fate", period=24).to_frame()
    assert (frame.exit - frame.entry)[frame.state == "adult"].sum() == pytest.approx(3, abs=1e-6)


def test_a_time_last_seen_follows_its_exit_into_the_next_day():
    times = [time for morning in MORNING_MINUTES for time in ("20:00", morning)]
    sheet = pd.DataFrame({"id": sorted([*range(120)] * 2), "seen": times, "t": times, "to": ["roost", "gone"] * 120})
    with pytest.warns(wb.DataWarning, match="put in the next cycle|an event that recurs"):
        obs = wb.read_observations(sheet, id="id", last_seen="seen", exit="t", outcome="to", period=24)
    departures = obs.to_frame().query("outcome == 'gone'")
    assert departures.exit.sum() == pytest.approx(HOURS_AFTER_MIDNIGHT)
    assert departures.get("last_seen", departures.exit).sum() == pytest.approx(HOURS_AFTER_MIDNIGHT)
