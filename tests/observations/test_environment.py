"""Reading an environment, finding its lines, refusing its gaps and saving it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.common.documents import read_document, write_document
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.environment.gaps import require_cover
from workbench.observations.environment.reading import read_environment
from workbench.observations.environment.storage import decode_environment, encode_environment
from workbench.observations.observations import dataset_of

MAY_1 = (pd.Timestamp("2021-05-01") - pd.Timestamp("1970-01-01")).days


def watched(start, end, columns=None, **arguments):
    sheet = pd.DataFrame({"start": start, "end": end, **(columns or {})})
    return dataset_of(wb.read_observations(sheet, entry="start", exit="end", **arguments))


def numbered(**columns):
    return watched([0, 2], [5, 9], columns)


def dated(**arguments):
    return watched(["2021-05-02", "2021-05-03"], ["2021-05-05", "2021-05-09"], **arguments)


def spans(dataset):
    zeros = clock_zeros(dataset, dataset.spells)
    return dataset.spells.row, zeros + dataset.spells.entry, zeros + dataset.spells.exit


def read(dataset, **columns):
    return read_environment(pd.DataFrame(columns), dataset)


def read_text(tmp_path, text, dataset, encoding="utf-8"):
    path = tmp_path / "weather.csv"
    path.write_text(text, encoding=encoding)
    return read_environment(path, dataset)


def cover(dataset, **columns):
    return require_cover(read(dataset, **columns), dataset, ["rain"], *spans(dataset))


@pytest.fixture
def scattered():
    """Whole times, so that many spans start or end on a line, and some before their series does."""
    rng = np.random.default_rng(0)
    start = rng.integers(0, 30, 300)
    sheet = pd.DataFrame({"site": rng.integers(0, 12, 300), "sex": rng.choice(["f", "m"], 300)})
    dataset = watched(start, start + rng.integers(1, 15, 300), dict(sheet.items()))
    grid = pd.MultiIndex.from_product([range(13), ["f", "m"], range(40)], names=["site", "sex", "time"])
    weather = grid.to_frame(index=False).sample(frac=0.3, random_state=0)
    return dataset, sheet, weather.assign(rain=rng.random(len(weather)))


def test_lines_agree_with_merge_asof(scattered):
    dataset, sheet, weather = scattered
    rows, _, end = spans(dataset)
    environment = read_environment(weather, dataset)

    asked = sheet.iloc[rows].assign(time=end.astype(int)).reset_index(drop=True).sort_values("time")
    weather = weather.sort_values("time")
    before = pd.merge_asof(asked, weather, on="time", by=["site", "sex"], allow_exact_matches=False)
    first = pd.merge_asof(asked, weather, on="time", by=["site", "sex"], direction="forward")
    found = environment.table["rain"].to_numpy()[environment.lines(dataset, rows, end)]
    assert before.rain.isna().any()
    assert found[asked.index].tolist() == before.rain.fillna(first.rain).tolist()


def test_changes_agree_with_a_loop(scattered):
    dataset, sheet, weather = scattered
    expected = []
    for span, (row, start, end) in enumerate(zip(*spans(dataset))):
        own = weather[(weather.site == sheet.site[row]) & (weather.sex == sheet.sex[row])]
        expected += [(span, time) for time in sorted(own.time) if start < time < end]
    assert list(zip(*read_environment(weather, dataset).changes(dataset, *spans(dataset)))) == expected


@pytest.mark.parametrize("unit", ["seconds", "hours", "days", "weeks", "years"])
def test_an_event_on_the_hour_takes_the_hour_before(unit):
    hours = pd.date_range("2021-05-01", periods=300, freq="h")
    dataset = watched(hours[:-7], hours[7:], unit=unit)
    environment = read(dataset, time=hours, rain=range(300))
    rows, start, end = spans(dataset)
    assert environment.lines(dataset, rows, end).tolist() == (rows + 6).tolist()
    assert set(np.bincount(environment.changes(dataset, rows, start, end)[0])) == {6}
    assert require_cover(environment, dataset, ["rain"], rows, start, end) == []


def test_an_event_a_second_after_a_line_takes_that_line():
    dataset = watched(["2021-05-01 00:00:00"], ["2021-05-02 00:00:01"])
    environment = read(dataset, time=["2021-05-01", "2021-05-02"], rain=[1, 2])
    rows, _, end = spans(dataset)
    assert environment.lines(dataset, rows, end).tolist() == [1]


def test_rounding_from_a_distant_origin_is_allowed_for():
    tenths = np.arange(30) / 10
    dataset = watched(tenths[:-1], tenths[1:], origin=-5000.3)
    rows, _, end = spans(dataset)
    assert read(dataset, time=tenths, rain=tenths).lines(dataset, rows, end).tolist() == rows.tolist()


@pytest.mark.parametrize("in_sheet", [[2, 10], [2.0, 10.0], ["2", "10"], pd.Categorical([2, 10])])
@pytest.mark.parametrize("given", [[10, 2], [10.0, 2.0], ["10", " 2"], ["10.0", 2]])
def test_keys_match_by_label(in_sheet, given):
    dataset = numbered(site=in_sheet)
    environment = read(dataset, time=0, Site=given, rain=[100, 20])
    assert environment.keys == ("site",) and environment.names == ["rain"]
    assert environment.table["rain"][environment.lines(dataset, np.arange(2), np.ones(2))].tolist() == [20, 100]


@pytest.mark.parametrize("header", ["nest", "Nest", "id"])
def test_the_id_is_a_key(header):
    dataset = watched([4, 0, 0], [6, 3, 4], {"nest": ["b", "a", "b"]}, id="nest")
    environment = read(dataset, time=0, rain=[1, 2], **{header: ["a", "b"]})
    assert environment.table["rain"][environment.lines(dataset, np.arange(3), np.ones(3))].tolist() == [2, 1, 2]


def test_a_row_with_no_series_is_never_given_another():
    dataset = numbered(site=["a", None])
    with pytest.raises(wb.InputError, match="gap in the environment.*a blank site"):
        read(dataset, time=[0], site=["a"], rain=[1]).lines(dataset, np.arange(2), np.ones(2))


def test_only_keeps_the_keys_and_a_used_environment_pickles():
    dataset = numbered(site=["a", "a"])
    environment = read(dataset, time=[0, 3], site="a", rain=[1, 2], heat=[3, 4]).only(["heat"])
    assert list(environment.table) == ["site", "heat"]
    for one in (environment, pickle.loads(pickle.dumps(environment))):
        assert one.changes(dataset, *spans(dataset))[1].tolist() == [3, 3]
    with pytest.raises(wb.InputError, match="Did you mean 'heat'"):
        environment.only(["haet"])


DAYS = pd.date_range("2021-05-01", periods=3)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"Time": DAYS[::-1], "rain": [3, 2, 1]}),
        pd.DataFrame({"time": DAYS[[0, 1, 1, 2]], "rain": [1, 2, 2, 3]}),
        pd.DataFrame({"time": DAYS.date, "rain": ["1", "2", "3,0"]}),
        pd.DataFrame({"time": DAYS.to_period(), "rain": pd.array([1, 2, 3], "Int64")}),
        pd.DataFrame({"time": [20210501, 20210502, 20210503], "rain": [1, 2, 3], "Unnamed: 0": range(3)}),
        pd.DataFrame({"rain": [1, 2, 3]}, DAYS),
        pd.DataFrame({"rain": [1, 2, 3]}, DAYS.to_period().rename("day")),
        pd.DataFrame({"rain": [1, 2, 3]}, DAYS.astype(str).rename("time")),
    ],
)
def test_frames_in_many_forms(frame):
    untouched = frame.copy(deep=True)
    environment = read_environment(frame, dated())
    assert (environment.times - MAY_1).tolist() == [0, 1, 2]
    assert environment.table.to_dict("list") == {"rain": [1, 2, 3]}
    pd.testing.assert_frame_equal(frame, untouched)


def test_a_key_in_the_index():
    frame = pd.DataFrame({"site": ["b", "a"], "time": 0, "rain": [1, 2]}).groupby(["site", "time"]).mean()
    environment = read_environment(frame, numbered(site=["a", "b"]))
    assert environment.table.to_dict("list") == {"site": ["a", "b"], "rain": [2, 1]}


def test_clock_times_are_in_the_unit_of_the_sheet():
    dataset = watched(["01:00"], ["03:00"], unit="minutes")
    assert read(dataset, time=["00:30", "02:15"], rain=[1, 2]).times.tolist() == [30, 135]


def test_local_times_beside_a_sheet_with_zones_draw_a_warning():
    dataset = watched(["2021-05-01T03:00-08:00"], ["2021-05-03T03:00-08:00"])
    with pytest.warns(wb.DataWarning, match="taken as UTC"):
        read(dataset, time=["2021-05-01"], rain=[1])
    assert read(dataset, time=["2021-05-01T00:00-08:00"], rain=[1]).times.tolist() == [MAY_1 + 1 / 3]


def test_a_time_zone_is_moved_to_utc_with_a_warning():
    with pytest.warns(wb.DataWarning, match="moved to UTC"):
        assert read(dated(), time=["2021-05-01T06:00+06:00"], rain=[1]).times.tolist() == [MAY_1]


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("Weather\n\ntime;rain\n01.05.2021;1,5\n13.05.2021;2\nTotal;3,5\n", None),
        ("time,rain\n05/01/2021,1.5\n05/13/2021,2\n", "day_first"),
        ("time,rain\n21/05/01,1.5\n21/05/13,2\n", "year_first"),
        ("time,rain\n44317,1.5\n44329,2\n", "excel"),
    ],
)
def test_files(tmp_path, text, dates):
    environment = read_text(tmp_path, text, dated(dates=dates))
    assert (environment.times - MAY_1).tolist() == [0, 12]
    assert environment.table.to_dict("list") == {"rain": [1.5, 2]}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,rain\n,mm\n2021-05-01,1.5\n2021-05-13,2\n", "Rows 2 .* units or notes"),
        ("time,rain\n2021-05-01,1.5\n2021-05-13,2\nFrom the airport,\n", "Rows 4 .* units or notes"),
        ("time,rain\n44317,1.5\n44329,2\n", "44317 is 2021-05-01"),
    ],
)
def test_files_that_are_read_with_a_warning(tmp_path, text, warning):
    with pytest.warns(wb.DataWarning, match=warning):
        environment = read_text(tmp_path, text, dated())
    assert (environment.times - MAY_1).tolist() == [0, 12]
    assert environment.table.to_dict("list") == {"rain": [1.5, 2]}


def test_the_order_given_for_the_sheet_settles_ambiguous_dates(tmp_path):
    text = "time,rain\n01/05/2021,1\n02/05/2021,2\n"
    assert np.diff(read_text(tmp_path, text, dated(dates="day_first")).times) == 1
    assert np.diff(read_text(tmp_path, text, dated(dates="month_first")).times) == 31
    with pytest.raises(wb.InputError, match="ambiguous.*read_observations"):
        read_text(tmp_path, text, dated())


def test_a_workbook(tmp_path):
    pd.DataFrame({"time": DAYS, "rain": [1.5, None, 3]}).to_excel(tmp_path / "weather.xlsx", index=False)
    environment = read_environment(str(tmp_path / "weather.xlsx"), dated())
    assert (environment.times - MAY_1).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(environment.table["rain"], [1.5, np.nan, 3])


def test_the_sites_of_the_sheet_settle_the_encoding(tmp_path):
    environment = read_text(tmp_path, "time,site,rain\n0,Łódź,1\n", numbered(site="Łódź"), "cp1250")
    assert environment.table["site"].tolist() == ["Łódź"]


def test_a_category_named_average_is_not_a_total(tmp_path):
    environment = read_text(tmp_path, "flow,time\nhigh,0\naverage,3\n", numbered())
    assert environment.table["flow"].tolist() == ["high", "average"]


def test_a_row_with_too_many_cells_is_refused(tmp_path):
    with pytest.raises(wb.InputError, match="row 3.*more cells"):
        read_text(tmp_path, "time,rain\n0,1\n1,2,5\n2,3\n3,4\n", numbered())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"tiem": [0], "rain": [1]}, "Did you mean 'tiem'"),
        ({"time": [], "rain": []}, "no rows"),
        ({"time": [0]}, "no column of values"),
        ({"time": [0], "site": ["a"]}, "no column of values.*acts as a key"),
        ({"time": [0, None], "rain": [1, 2]}, "blank or is not a time in rows 1"),
        ({"time": [0, np.inf], "rain": [1, 2]}, "not a time in rows 1"),
        ({"time": [0, 1, "soon"], "rain": 1}, "not a time in rows 2: 'soon'"),
        ({"time": DAYS, "rain": 1}, "sheet's times are numbers.*are dates"),
        ({"time": ["01:30"], "rain": 1}, "hours and minutes"),
        ({"time": [0, 3, 0], "site": "a", "rain": [1, 2, 3]}, "Rows 0, 2 .* site 'a' at time 0.*disagree about 'rain'"),
        ({"time": [0, 0], "rain": [1, None]}, "disagree"),
        ({"time": [0, 1, 2], "rain": [1, "trace", 3]}, r"'rain' holds numbers.*'trace' \(rows 1\)"),
        ({"time": [0, 1], "site": ["a", None], "rain": 1}, "'site' is blank in rows 1"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(wb.InputError, match=message):
        read(numbered(site=["a", "b"]), **columns)


@pytest.mark.parametrize("dates", [None, "day_first"])
@pytest.mark.parametrize("times", [[0, 1], [MAY_1, MAY_1 + 1]])
def test_numbers_are_refused_against_dates(dates, times):
    with pytest.raises(wb.InputError, match="sheet's times are dates"):
        read(dated(dates=dates), time=times, rain=1)


def test_only_a_frame_or_a_path_is_taken():
    with pytest.raises(wb.InputError, match="DataFrame or the path.*not a dict"):
        read_environment({"time": [0], "rain": [1]}, numbered())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [0], "site": "a", "rain": 1}, r"site 'b'.*from 2 to 9 \(rows 1 .*acts as a key"),
        ({"time": [1], "rain": 1}, r"'rain' starts at 1, but is needed from 0 \(rows 0 "),
        ({"time": [0, 5, 6], "rain": [1, None, 1]}, r"'rain' is blank at 5.*\(rows 1 "),
        ({"time": [0, 1, 2], "rain": ["wet", None, "dry"]}, r"'rain' is blank at 1.*\(rows 0 "),
        ({"time": [0, 4], "rain": [1, np.inf]}, r"'rain' is infinite at 4.*\(rows 0, 1 "),
        ({"time": range(8), "rain": 1}, r"ends with the line at 7, but is needed until 9 \(rows 1 "),
    ],
)
def test_gaps(columns, message):
    with pytest.raises(wb.InputError, match=f"gap in the environment.*{message}"):
        cover(numbered(site=["a", "b"]), **columns)


def test_a_gap_is_told_in_dates():
    with pytest.raises(wb.InputError, match="starts at 2021-05-03, but is needed from 2021-05-02"):
        cover(dated(), time=["2021-05-03"], rain=1)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": range(9), "rain": 1},  # the last line lasts one step
        {"time": range(4), "rain": 1},  # short
        {"time": [0, 0.1, 0.5, 2, 2.2, 5], "rain": 1},  # irregular
        {"time": [-1, 0, 9], "rain": [None, 1, None], "heat": np.nan},  # blanks that are not needed
        {"time": [0, 1, 2, 3, 6, 7, 8], "rain": 1},  # three steps at once
        {"time": [*range(9), 50, 51], "rain": 1},  # a skip after the study
        {"time": [-51, -50, *range(9)], "rain": 1},  # and before it
    ],
)
def test_what_is_not_a_gap(columns):
    assert cover(numbered(), **columns) == []


def test_a_monthly_series_lasts_to_the_end_of_a_long_month():
    months = pd.date_range("2021-02-01", "2021-07-01", freq="MS")
    assert cover(watched(["2021-02-01"], ["2021-08-01"]), time=months, rain=1) == []
    with pytest.raises(wb.InputError, match="ends with the line at 2021-07-01"):
        cover(watched(["2021-02-01"], ["2021-08-02"]), time=months, rain=1)


def test_a_skip_is_warned_of_for_its_own_key():
    times = [0, 1, 2, 3, 8, 9]
    (warning,) = cover(numbered(site=["a", "b"]), time=[*range(9), *times], site=[*"a" * 9, *"b" * 6], rain=1)
    assert "'rain' for site 'b' skips from 3 to 8" in warning and "rows 1 " in warning


@pytest.mark.parametrize(
    ("rain", "doubt"),
    [([1, -9999], "sometimes -9999"), (["1 mm", "2 mm"], "as categories"), (["wet", "Wet"], "kept apart")],
)
def test_values_that_look_like_slips(rain, doubt):
    (warning,) = cover(numbered(), time=[0, 3], rain=rain)
    assert doubt in warning


def reopened(tmp_path, heading):
    write_document(tmp_path / "saved.toml", "fit", {"environment": heading})
    return decode_environment(read_document(tmp_path / "saved.toml").inner("environment"))


@pytest.mark.parametrize("lines", [2, 5000])
def test_saving_keeps_every_digit(tmp_path, lines):
    environment = read(
        dated(columns={"site": [1, 2]}),
        time=pd.date_range("2021-05-01", periods=lines, freq="h"),
        site=np.resize([1, 2], lines),
        rain=np.resize([np.nan, 1 / 3], lines),
        ground=np.resize(["wet", None], lines),
        regime=pd.Categorical(np.resize(["mown", "grazed"], lines), ["mown", "grazed"]),
    )
    again = reopened(tmp_path, encode_environment(environment))
    assert again.keys == ("site",) and again.times.tolist() == environment.times.tolist()
    pd.testing.assert_frame_equal(again.table, environment.table)


@pytest.mark.parametrize(
    "damage",
    [
        {"times": [0.0, 1.0]},
        {"times": [1.0, 0.0, 0.0]},
        {"times": [0.0, 1.0, np.nan]},
        {"keys": ["plot"]},
        {"keys": []},
    ],
)
def test_a_damaged_table_is_refused(tmp_path, damage):
    heading = encode_environment(read(numbered(site="a"), time=[0, 1, 0], site=["a", "a", "b"], rain=1))
    heading.update(damage)
    with pytest.raises(wb.InputError, match="changed or damaged"):
        reopened(tmp_path, heading)
