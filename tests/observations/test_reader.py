"""What the rows of a sheet mean, and what is said about those that cannot be used."""

import numpy as np
import pandas as pd
import pytest
from support import FIELD, needs_shared, plovers, quietly

import workbench as wb
from workbench.common.files import as_csv


def read(columns, **options):
    return wb.read_observations(pd.DataFrame(columns), **options)


def rows(obs, columns=("state", "entry", "exit", "outcome")):
    return [tuple(row) for row in obs.to_frame()[list(columns)].to_numpy()]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"exit_age": [1]}, {"exit": "exitage"}, "Did you mean 'exit_age'"),
        ({"days": [1]}, {}, "Name as exit.*'days'"),
        ({"t": ["soon", "late", 3]}, {}, "'t' should hold times.*'soon'"),
        ({"t": []}, {}, "no usable row"),
        ({"a": [5], "t": [2]}, {"entry": "a"}, "exit is before entry"),
        ({"t": [1, 2], "e": [1, 2]}, {"event": "e"}, "holds '2'.*name it as outcome"),
        ({"t": [1, None], "x": 1}, {"strict": True}, r"'t' is missing \(rows 1\)"),
        ({"t": ["2020-01-01"]}, {}, "need a start"),
        ({"a": ["2020-01-01"], "t": [3]}, {"entry": "a"}, "all be numbers, or all dates"),
        ({"a": ["01/02/2020"], "t": ["03/04/2020"]}, {"entry": "a"}, "ambiguous.*dates='day_first'"),
        ({"a": ["13/02/2020"], "t": ["03/14/2020"]}, {"entry": "a"}, "mix conventions"),
        ({"a": ["21-01-30", "21-02-02"], "t": ["21-03-05", "21-02-28"]}, {"entry": "a"}, "year_first"),
        ({"t": ["1,234", "980"]}, {}, "decimal=','"),
        ({"t": [1]}, {"origin": "brith"}, "origin='brith' is not a column"),
        ({"t": [1]}, {"time": "t"}, "name the column as exit"),
        ({"t": range(1, 2000), "f": range(1, 2000)}, {"outcome": "f"}, "limit on states"),
    ],
)
def test_bad_input(columns, options, message):
    with pytest.raises(wb.InputError, match=message):
        read(columns, **options)


def test_unusable_rows_are_counted_once_and_listed():
    sheet = {"id": list("aabcde"), "in": [0, 3, 4, 1, 2, 0], "out": [5, 8, 2, 1, "soon", 4]}
    with pytest.warns(wb.DataWarning, match="4 rows of 6 set aside") as caught:
        obs = read(sheet, id="id", entry="in", exit="out")
    assert len(caught) == 1 and len(obs) == 2
    reasons = dict(obs.excluded.to_numpy())
    assert [word in reasons[row] for row, word in enumerate(["overlaps", "before entry", "no time", "soon"], 1)] == [
        True
    ] * 4


HISTORY = {"id": 1, "from": ["a", "b", "b", "b"], "in": [1, 4, 7, 9], "out": [4, 6, 9, 12], "to": ["b", None, "b", "c"]}
ROLES = {"id": "id", "state": "from", "entry": "in", "exit": "out", "outcome": "to"}


def test_clocks_gaps_and_moves_to_the_same_state():
    assert rows(read(HISTORY, **ROLES), ["entry", "exit"]) == [(1, 4), (0, 2), (3, 5), (0, 3)]
    assert rows(read(HISTORY, **ROLES, clock="forward"), ["entry", "exit"]) == [(1, 4), (4, 6), (7, 9), (9, 12)]


def test_exports():
    obs = read(HISTORY, **ROLES)
    again = wb.read_observations(
        obs.to_frame("mstate"),
        id="id",
        state="from_name",
        outcome="to_name",
        entry="Tstart",
        exit="Tstop",
        event="status",
    )
    assert rows(again) == rows(obs)
    assert obs.to_frame("lifelines")[["entry", "duration", "event"]].to_numpy().tolist() == [
        [1, 4, 1],
        [0, 2, 0],
        [3, 5, 1],
        [0, 3, 1],
    ]


def test_fates_are_merged_pooled_and_questioned():
    sheet = {"t": range(1, 7), "fate": ["Shot", " shot", "snare", "ALIVE", "NA", "2.0"]}
    obs = read(sheet, outcome="fate", censored="alive", fates={"shot": "harvest", "Snare": "harvest"})
    assert obs.to_frame().outcome.fillna("").tolist() == ["harvest"] * 3 + ["", "", "2"]
    for fate in ("alive", "Lost", "collar failed", "0"):
        with pytest.warns(wb.DataWarning, match="looks like censoring"):
            read({"t": [1, 2], "fate": ["dead", fate]}, outcome="fate")
    with pytest.warns(wb.DataWarning, match="two spellings"):
        read({"t": [1, 2], "fate": ["predated", "predatd"]}, outcome="fate")
    assert (
        len(read({"t": range(1, 7), "f": ["adult", "subadult", "instar 1", "instar 2", "male", "female"]}, outcome="f"))
        == 6
    )
    with pytest.warns(wb.DataWarning, match="'status' was not named"):
        read({"t": [1, 2], "status": [0, 1]})


def test_intervals_and_counts():
    obs = read({"lo": [0, 1, 2, 3], "hi": [1, 2, 3, np.inf], "n": [2, 0, 1, 5]}, last_seen="lo", exit="hi", weight="n")
    assert rows(obs, ["last_seen", "exit", "weight"]) == [(0, 1, 2), (2, 3, 1), (3, 3, 5)]
    assert obs.to_frame().outcome.isna().tolist() == [False, False, True]


def test_time_scales():
    sheet = {"born": ["2019-05-01"], "in": ["2020-03-01"], "out": ["2021-06-11"]}
    roles = {"entry": "in", "exit": "out"}
    assert rows(read(sheet, **roles), ["entry", "exit"]) == [(0, 467)]
    assert rows(read(sheet, **roles, origin="born"), ["entry", "exit"]) == [(305, 772)]
    assert rows(read(sheet, **roles, origin="2020-01-01", unit="hours"), ["entry", "exit"]) == [(60 * 24, 527 * 24)]
    for day in ("06-01", "1 June", "June 1"):
        yearly = read(sheet, **roles, year_starts=day)
        assert rows(yearly, ["entry", "exit"]) == [(274, 366), (0, 365), (0, 10)]
        assert yearly.to_frame().outcome.notna().tolist() == [False, False, True]
    assert "3 spells of 1 individual" in repr(yearly)


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("2020-03-01T00:00:00+02:00", "2020-03-01T10:00:00Z", 0.5),
        ("1 March 2020", "Mon, Mar 2nd 2020 6:00 PM", 1.75),
        ("30-Dec-99", "02-Jan-00", 3),
        ("01.03.20", "13.03.20", 12),
        (20200301, 20200401, 31),
        ("2020/03/01", 43892, 1),
        ("0:00:00", "36:00:00", 1.5),
        (pd.Timestamp("2020-03-29", tz="Europe/Oslo"), pd.Timestamp("2020-03-30", tz="Europe/Oslo"), 23 / 24),
    ],
)
def test_ways_to_write_a_time(start, end, days):
    assert read({"in": [start], "out": [end]}, entry="in", exit="out").to_frame().exit.item() == pytest.approx(days)


def test_a_column_for_each_stage():
    sheet = {
        "egg": [0, 1, 0],
        "larva": [3, None, 2],
        "seen": [0, 1, 4],
        "end": [9, 5, 8],
        "why": ["dead", "dead", None],
    }
    obs = read(sheet, stages={"egg": "egg", "larva": "larva"}, entry="seen", exit="end", outcome="why")
    assert rows(obs, ["state", "entry", "exit"]) == [("egg", 0, 3), ("larva", 0, 6), ("egg", 0, 4), ("larva", 2, 6)]


def test_a_time_and_a_status_for_each_event():
    sheet = {"it": [2, 5, 7], "i": [1, 0, 0], "dt": [6, 5, 7], "d": [1, 1, 0]}
    obs = read(sheet, events={"ill": ("it", "i"), "dead": ("dt", "d")})
    assert rows(obs, ["state", "exit"]) == [("alive", 2), ("ill", 4), ("alive", 5), ("alive", 7)]
    assert obs.transitions == [("alive", "ill"), ("alive", "dead"), ("ill", "dead")]


def test_sightings():
    sheet = {"id": 1, "t": [10, 12, 15, 19, 22, 30], "s": ["a", "a", "b", "b", "x", "a"]}
    roles = {"id": "id", "time": "t", "state": "s"}
    assert rows(read(sheet, **roles, visits=False)) == [("a", 0, 5, "b"), ("b", 0, 7, "x"), ("x", 0, 8, "a")]
    with pytest.warns(wb.DataWarning, match="after a final one"):
        obs = read(sheet, **roles, visits=True, final=["x"])
    assert rows(obs, ["state", "entry", "last_seen", "exit"]) == [
        ("a", 0, 2, 2),
        ("a", 2, 2, 5),
        ("b", 0, 4, 4),
        ("b", 4, 4, 7),
    ]


def test_users_text_breaks_no_figure_and_no_spreadsheet():
    obs = read({"t": [1, 2, 3], "fate": ["$^{x", "_a$b$", "=1+1"], "mass": [-1.5, 2, 3]}, outcome="fate", unit="$")
    for ax in (obs.plot(), wb.aalen_johansen(obs).plot()):
        ax.figure.canvas.draw()
        assert len(ax.get_legend().get_texts()) >= 3
    text = as_csv(obs.to_frame()).decode()
    assert ",'=1+1," in text and ",-1.5" in text


@needs_shared
class TestFieldSheets:
    def test_plovers(self):
        obs = plovers()
        assert (len(obs), len(obs.excluded)) == (681, 113)

    def test_cricket_dates_give_the_stages(self):
        with quietly():
            stages = {"nymph": "date_start", "subadult": "date_subadult", "adult": "date_adult"}
            dated = wb.read_observations(
                FIELD / "cricket_dates.csv",
                id="cricket",
                stages=stages,
                exit="date_end",
                outcome="reason_removed",
                censored=["Culled", "Missing"],
                fates={"Dead": "dead"},
            )
            spells = wb.read_observations(
                FIELD / "cricket_stages.csv",
                id="cricket",
                state="from",
                entry="start",
                exit="stop",
                outcome="to",
                censored=["censored"],
            )
        columns = ["id", "state", "entry", "exit", "outcome", "clock_start", "temperature"]
        pd.testing.assert_frame_equal(dated.to_frame()[columns], spells.to_frame()[columns])

    def test_coho(self):
        with quietly():
            obs = wb.read_observations(
                FIELD / "coho_moves.csv",
                id="fish_id",
                state="region",
                entry="start",
                exit="stop",
                outcome="next_region",
                unit="hours",
            )
        assert len(obs) + len(obs.excluded) == 1140
        assert obs.to_frame().id[0] == "982000088068519"

    def test_caribou(self):
        with quietly():
            obs = wb.read_observations(
                FIELD / "caribou_collars.csv",
                id="animal-id",
                entry="deploy-on-date",
                exit="deploy-off-date",
                outcome="deployment-end-type",
                censored=["unknown", "removal"],
            )
        assert len(obs) + len(obs.excluded) == len(pd.read_csv(FIELD / "caribou_collars.csv"))
        assert obs.to_frame().id.str.startswith("NA_").any()

    def test_ash(self):
        fates = {"A": "healthy", "AU": "unhealthy", "PD": "dead", "DS": "dead", "DC": "dead", "DN": "dead"}
        with quietly():
            obs = wb.read_observations(
                FIELD / "ash_census.csv",
                id=["tag", "StemTag"],
                time="ExactDate",
                state="status",
                visits=True,
                fates=fates,
                final=["dead"],
                unit="years",
            )
        repeats = next(int(note.split()[0].replace(",", "")) for note in obs.notes if "repeat a final" in note)
        stems = obs.to_frame().id.nunique()
        assert len(obs) + stems + repeats + len(obs.excluded) == len(pd.read_csv(FIELD / "ash_census.csv"))


@pytest.mark.parametrize(
    "layout",
    [
        {"stages": {"egg": "laid", "adult": "grown"}, "exit": "died_at", "event": "died"},
        {"events": {"adult": ("grown", "grew"), "dead": ("died_at", "died")}},
    ],
)
def test_a_survivor_with_no_end_is_not_lost_in_silence(layout):
    with pytest.warns(wb.DataWarning, match=r"1 row \(1\) do not say when watching ended"):
        read({"laid": 0, "grown": [3, 4], "grew": 1, "died_at": [9, None], "died": [1, 0]}, **layout)


def test_an_id_that_may_be_shared_draws_a_warning():
    broods = {"brood": ["a", "a", "b"], "chick": [1, 2, 1], "t": [3, 5, 4]}
    with pytest.warns(wb.DataWarning, match="leave out id"):
        read(broods, id="brood")
    assert read(broods, id=["brood", "chick"]).to_frame().brood.tolist() == ["a", "a", "b"]


def test_fates_joined_by_commas_are_not_one_fate():
    with pytest.raises(wb.InputError, match="Give each fate apart"):
        read({"t": [1, 2, 3], "fate": ["dead", "sold", "moved"]}, outcome="fate", censored="sold,moved")
