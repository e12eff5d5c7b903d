"""What only the user can know has an argument, and without it a warning. Any other warning fails a test."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import FIELD, needs_shared, observations_in, parameter, value

import workbench as wb

CLOCKS = ["reset", "forward", "spell"]
SCALES = [*({"clock": clock} for clock in CLOCKS), {"period": 365}]


def read(columns, **options):
    return wb.read_observations(pd.DataFrame(columns), **options)


def spans(obs, columns=("entry", "exit", "outcome")):
    return [tuple(row) for row in obs.to_frame().fillna({"outcome": ""})[list(columns)].round(9).to_numpy()]


def survival(obs, time):
    return value(wb.kaplan_meier(obs), time)


def rate(obs):
    return parameter(wb.fit(obs, "exponential"), "rate").estimate


def as_dates(columns, *names):
    sheet = pd.DataFrame(columns)
    return sheet.assign(**{name: pd.Timestamp("2020-01-01") + pd.to_timedelta(sheet[name], "D") for name in names})


# Five gulls are tagged on day 0. Two die, on days 31 and 60, and three are alive when the study ends on day 200.
GULLS = {"on": 0, "off": [31, 60, None, None, None], "fate": ["dead", "dead", None, None, None]}
FLAGGED = {"on": 0, "off": GULLS["off"], "died": [1, 1, 0, None, 0]}
SEEN = {"id": [1, 1, 2, 2, 3, 4, 5], "on": [0, 31, 0, 60, 0, 0, 0], "is": ["alive", "dead"] * 2 + ["alive"] * 3}
BLANK_EXITS = {
    "spells": (GULLS, {"entry": "on", "exit": "off", "outcome": "fate"}),
    "still alive": (
        GULLS | {"fate": ["dead"] * 2 + ["alive"] * 3},
        {"entry": "on", "exit": "off", "outcome": "fate", "censored": ["alive"]},
    ),
    "a flag": (FLAGGED, {"entry": "on", "exit": "off", "event": "died"}),
    "no fates": ({"on": 0, "off": GULLS["off"]}, {"entry": "on", "exit": "off"}),
    "durations": (GULLS, {"entry": "on", "duration": "off", "outcome": "fate"}),
    "stages": (GULLS, {"stages": {"alive": "on"}, "exit": "off", "outcome": "fate"}),
    "events": (FLAGGED | {"died": [1, 1, 0, 0, 0]}, {"entry": "on", "events": {"dead": ("off", "died")}}),
    "sightings": (SEEN, {"id": "id", "time": "on", "state": "is", "visits": False}),
}


@pytest.mark.parametrize("layout", BLANK_EXITS)
class TestBlankExits:
    def test_they_warn_of_the_bias(self, layout):
        sheet, options = BLANK_EXITS[layout]
        with pytest.warns(wb.DataWarning, match="3 rows.*survival is too low.*end="):
            assert survival(read(sheet, **options), 60) == 0

    @pytest.mark.parametrize("clock", CLOCKS)
    @pytest.mark.parametrize("end", [200, "last"])
    def test_end_censors_them(self, layout, clock, end):
        sheet, options = BLANK_EXITS[layout]
        obs = read(sheet | {"last": 200}, **options, end=end, clock=clock)
        assert survival(obs, 100) == pytest.approx(3 / 5)
        assert rate(obs) == pytest.approx(2 / (31 + 60 + 3 * 200))

    def test_end_may_be_a_date(self, layout):
        sheet, options = BLANK_EXITS[layout]
        times = [name for name in ("on", "off") if name in sheet and name != options.get("duration")]
        assert rate(read(as_dates(sheet, *times), **options, end="2020-07-19")) == pytest.approx(2 / 691)

    def test_end_on_a_cycle(self, layout):
        sheet, options = BLANK_EXITS[layout]
        obs = read(sheet, **options, end=200, period=80)
        assert len(obs) == 2 + 3 * 3 and rate(obs) == pytest.approx(2 / 691)


@pytest.mark.parametrize("fate", ["dead", "tag failed"])
def test_a_fate_with_no_date_is_no_survivor(fate):
    sheet = GULLS | {"fate": ["dead", "dead", fate, None, None]}
    with pytest.warns(wb.DataWarning, match=r"1 row of 5 set aside.*'off' is missing \(rows 2\)"):
        obs = read(sheet, entry="on", exit="off", outcome="fate", censored=["tag failed"], end=200)
    assert survival(obs, 100) == pytest.approx(2 / 4)


@pytest.mark.parametrize("layout", [{"exit": "off"}, {"duration": "days"}, {"stages": {"a": "on"}, "exit": "off"}])
def test_a_first_tag_with_no_end_does_not_hide_a_later_death(layout):
    sheet = {"id": 1, "on": [0, 20], "off": [None, 25], "days": [None, 5], "fate": [None, "dead"]}
    with pytest.warns(wb.DataWarning, match=r"1 row of 2 set aside.*is missing \(rows 0\)"):
        obs = read(sheet, id="id", entry="on", outcome="fate", end=30, origin=0, **layout)
    assert spans(obs) == [(20, 25, "dead")]


def test_a_last_animal_year_runs_to_the_end():
    sheet = {"id": 1, "on": [50, 0], "off": [365, None], "fate": None}
    obs = read(sheet, id="id", entry="on", exit="off", outcome="fate", end=100, period=365)
    assert spans(obs) == [(50, 365, ""), (0, 100, "")]


@pytest.mark.parametrize("word", ["?", "unknown"])
def test_an_unknown_exit_is_not_taken_for_a_survivor_in_silence(word):
    with pytest.warns(wb.DataWarning, match=r"1 row \(2\) say that 'off' is not known.*survival is too high"):
        read(GULLS | {"off": [31, 60, word, None, "NA"]}, entry="on", exit="off", outcome="fate", end=200)


@pytest.mark.parametrize("end", [None, 200])
def test_survivors_whose_rows_are_empty_are_questioned(end, tmp_path):
    sheet = pd.DataFrame({"t": [31, None, 60], "fate": ["dead", None, "dead"]})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    for source in (sheet, tmp_path / "sheet.csv"):
        with pytest.warns(wb.DataWarning, match="empty rows are passed over.*survival is too low"):
            wb.read_observations(source, outcome="fate", end=end)
    assert survival(read(sheet.assign(bird=[1, 2, 3]), outcome="fate", end=200), 100) == pytest.approx(1 / 3)


def test_an_end_before_some_exits_is_questioned():
    with pytest.warns(wb.DataWarning, match=r"1 row \(1\) go on after end"):
        read(GULLS, entry="on", exit="off", outcome="fate", end=50)


def test_an_empty_sheet_is_not_blamed_on_the_end():
    with pytest.raises(wb.InputError, match="no usable row"):
        read({"on": [], "off": []}, entry="on", exit="off", end="2021-06-30")


def test_stages_need_only_an_end():
    obs = read({"laid": [0, 0], "hatched": [4, None]}, stages={"egg": "laid", "chick": "hatched"}, end=9)
    assert spans(obs) == [(0, 4, "chick"), (0, 9, "")]


def test_a_row_with_only_its_first_stage_and_no_end_is_set_aside():
    sheet = {"laid": [0, None], "hatched": [4, 3], "out": [9, None], "fate": ["dead", None]}
    with pytest.warns(wb.DataWarning, match="1 row of 2 set aside.*end="):
        obs = read(sheet, stages={"egg": "laid", "chick": "hatched"}, exit="out", outcome="fate")
    assert spans(obs) == [(0, 4, "chick"), (0, 5, "dead")]


@needs_shared
def test_gulls_alive_at_the_export():
    options = {"entry": "deploy-on-timestamp", "exit": "deploy-off-timestamp", "outcome": "deployment-end-type"}
    options["censored"] = ["equipment failure"]
    with pytest.warns(wb.DataWarning, match="7 rows of 204 set aside") as caught:
        obs = wb.read_observations(FIELD / "gull_tags.csv", **options, end="2024-11-12T15:00Z")
    assert len(caught) == 1 and "end=" not in str(caught[0].message)
    assert len(obs) == 197 and survival(obs, 365) == pytest.approx(0.287183, abs=1e-6)

    with pytest.warns(wb.DataWarning, match="survival is too low.*end="):
        obs = wb.read_observations(FIELD / "gull_tags.csv", **options)
    assert survival(obs, 365) == pytest.approx(0.067, abs=5e-4)


class TestLengths:
    NESTS = pd.DataFrame({"found": [1, 3, 0], "duration": [6, 8, 4], "dead": [1, 1, 0]})

    def test_a_length_taken_as_the_exit_is_questioned(self):
        with pytest.warns(wb.DataWarning, match="hazards too high: give duration='duration'"):
            read(self.NESTS, entry="found", event="dead")
        assert rate(read(self.NESTS, entry="found", exit="duration", event="dead")) == pytest.approx(2 / 14)

    def test_from_zero_a_length_is_the_exit(self):
        assert rate(read(self.NESTS.drop(columns="found"), event="dead")) == pytest.approx(2 / 18)

    @pytest.mark.parametrize(("clock", "exits"), [("reset", [7, 11, 4]), ("forward", [7, 11, 4]), ("spell", [6, 8, 4])])
    def test_duration_counts_from_entry(self, clock, exits):
        obs = read(self.NESTS, entry="found", duration="duration", event="dead", clock=clock)
        assert obs.to_frame().exit.tolist() == exits and rate(obs) == pytest.approx(2 / 18)

    def test_without_entries_they_are_laid_end_to_end(self):
        sheet = {"id": 1, "is": ["egg", "chick"], "length": [3, 5], "to": ["chick", "dead"]}
        options = {"id": "id", "state": "is", "outcome": "to", "clock": "forward"}
        assert spans(read(sheet, **options, duration="length")) == [(0, 3, "chick"), (3, 8, "dead")]
        with pytest.warns(wb.DataWarning, match="give duration='length'"):
            read(sheet, **options, exit="length")

    def test_beside_dates_they_are_in_the_unit(self):
        sheet = as_dates({"on": [0, 3], "hours": [36, 12], "clock": ["36:00:00", "12:00:00"]}, "on")
        assert read(sheet, entry="on", duration="clock").to_frame().exit.tolist() == [1.5, 0.5]
        assert read(sheet, entry="on", duration="hours", unit="hours").to_frame().exit.tolist() == [36, 12]
        with pytest.warns(wb.DataWarning, match="give unit='hours'"):
            read(sheet, entry="on", duration="hours")

    @pytest.mark.parametrize("start", [1.7e12, 1.7e9, 2_450_000, 45_000, 2001])
    def test_an_epoch_is_no_age(self, start):
        lengths = np.arange(1, 41)
        sheet = {"a": start + np.arange(40) % 7, "b": start + np.arange(40) % 7 + lengths}
        assert read(sheet, entry="a", exit="b", origin="entry").to_frame().exit.tolist() == lengths.tolist()
        with pytest.warns(wb.DataWarning, match="read as ages since 0.*origin=0"):
            read(sheet, entry="a", exit="b")
        assert read(sheet, entry="a", exit="b", origin=0).to_frame().exit.tolist() == sheet["b"].tolist()

    def test_milliseconds_in_seconds_since_1970_stay_apart(self):
        sheet = {"a": [1.7e9] * 40, "b": 1.7e9 + np.arange(1, 41) / 1000}
        for origin in (0, "entry"):
            assert read(sheet, entry="a", exit="b", origin=origin).to_frame().exit.nunique() == 40

    def test_a_spreadsheets_dates_count_days_in_any_unit(self):
        sheet, options = {"a": [44329.25], "b": [44329.5]}, {"entry": "a", "exit": "b", "origin": "entry"}
        with pytest.warns(wb.DataWarning, match="read as hours.*dates='excel'"):
            read(sheet, **options, unit="hours")
        assert spans(read(sheet, **options, unit="hours", dates="excel")) == [(0, 6, "event")]
        assert spans(read(sheet, **options, unit="days")) == [(0, 0.25, "event")]
        with pytest.raises(wb.InputError, match="end='2021-06-30'.*dates='excel'"):
            read(sheet, **options, end="2021-06-30")


class TestRowsThatLookAlike:
    BOUTS = pd.DataFrame({"fish": list("aaabbb"), "in": [0, 10, 20] * 2, "out": [1, 12, 23, 3, 12, 21]})

    @pytest.mark.parametrize("origin", [{}, {"origin": "entry"}])
    @pytest.mark.parametrize("dates", [(), ("in", "out")])
    def test_bouts_are_questioned(self, origin, dates):
        sheet, options = as_dates(self.BOUTS, *dates), {"id": "fish", "entry": "in", "exit": "out"} | origin
        with pytest.warns(wb.DataWarning, match="look too long: give clock='spell'"):
            assumed = read(sheet, **options)
        assert spans(assumed) == spans(read(sheet, **options, clock="reset"))
        assert read(sheet, **options, clock="spell").to_frame().exit.tolist() == [1, 2, 3, 3, 2, 1]

    def test_whole_years_survived_are_not_one_spell(self):
        sheet = {"id": list("AAAABBBBCD"), "year": [1, 2, 3, 4] * 2 + [1, 1], "in": 0, "out": [365] * 8 + [100, 200]}
        sheet |= {"died": [0] * 8 + [1, 1], "fate": [None] * 8 + ["shot"] * 2}
        options = {"entry": "in", "exit": "out", "event": "died", "outcome": "fate"}
        with pytest.warns(wb.DataWarning, match="period=365"):
            assumed = read(sheet, **options, id="id")
        for obs in (assumed, read(sheet, **options, id="id", period=365), read(sheet, **options, id=["id", "year"])):
            assert len(obs) == 10 and survival(obs, 365) == pytest.approx(0.8)

    def test_sightings_that_repeat_a_state_are_counted(self):
        sheet = {"id": 1, "t": [0, 2, 3, 7], "is": ["sea", "sea", "sea", "nest"]}
        obs = read(sheet, id="id", time="t", state="is", visits=False)
        assert spans(obs) == [(0, 7, "nest")] and obs.notes[0].startswith("2 rows (1, 2) repeat the state")

    def test_only_fates_pool_two_stays(self):
        sheet = {"is": ["ill"], "t0": 0, "t1": 4, "t2": 9, "yes": 1}
        relapse = read(sheet, state="is", events={"ill": ("t1", "yes"), "dead": ("t2", "yes")})
        assert spans(relapse) == [(0, 4, "ill"), (0, 5, "dead")]
        instars = read(sheet, stages={"L1": "t0", "L2": "t1"}, exit="t2", event="yes", fates={"L1": "L", "L2": "L"})
        assert spans(instars) == [(0, 9, "event")]


class TestCountsOfSurvivors:
    TANK = pd.DataFrame({"time": [0, 1, 2, 3, 4], "Nsurv": [20, 20, 19, 19, 18]})

    @pytest.mark.parametrize("name", ["Nsurv", "alive", "No. surviving", "levende"])
    @pytest.mark.parametrize("weighted", [False, True])
    def test_they_are_recognised(self, name, weighted):
        with pytest.warns(wb.DataWarning, match=f"survival is far too low.*survivors={name!r}"):
            read(self.TANK.rename(columns={"Nsurv": name}), **({"weight": name} if weighted else {}))

    def test_counts_of_deaths_are_not_questioned(self):
        assert survival(read({"time": [1, 2, 3], "deaths": [5, 3, 2]}, weight="deaths"), 2) == pytest.approx(0.2)

    @pytest.mark.parametrize("clock", CLOCKS)
    @pytest.mark.parametrize("dates", [(), ("time",)])
    def test_deaths_lie_between_counts(self, clock, dates):
        obs = read(as_dates(self.TANK, *dates), time="time", survivors="Nsurv", clock=clock)
        groups = spans(obs, ["last_seen", "exit", "outcome", "weight"])
        assert groups == [(1, 2, "dead", 1), (3, 4, "dead", 1), (4, 4, "", 18)]
        assert survival(obs, 4) == pytest.approx(0.9)
        assert np.exp(-rate(obs)) == pytest.approx(1 - 2 / 78, abs=1e-6)  # 2 deaths in 78 animal-days begun

    def test_a_count_that_rises_is_set_aside(self):
        with pytest.warns(wb.DataWarning, match="more are alive than at an earlier count.*survival is too low"):
            obs = read(self.TANK.assign(Nsurv=[20, 19, 20, 19, 18]), time="time", survivors="Nsurv")
        assert survival(obs, 4) == pytest.approx(0.9)

    @pytest.mark.parametrize(
        ("name", "values"), [("Survival (%)", [100, 90, 60]), ("pctAlive", [100, 90, 60]), ("alive", [1, 0.9, 0.6])]
    )
    def test_shares_are_questioned(self, name, values):
        with pytest.warns(wb.DataWarning, match="looks like a share.*give the numbers alive"):
            obs = read({"time": [0, 1, 2], name: values}, time="time", survivors=name)
        assert survival(obs, 2) == pytest.approx(0.6)

    def test_cohorts_must_be_told_apart(self):
        with pytest.raises(wb.InputError, match="counted twice.*Name as id"):
            read(pd.concat([self.TANK] * 2), time="time", survivors="Nsurv")

    @needs_shared
    def test_propiconazole(self):
        obs = wb.read_observations(FIELD / "propiconazole.csv", id="replicate", time="time", survivors="Nsurv")
        assert obs.to_frame().weight.sum() == 161 and obs.to_frame().conc.nunique() == 8
        assert survival(obs, 4) == pytest.approx(88 / 161, abs=1e-6)


class TestCensoredFates:
    @pytest.mark.parametrize(
        ("encoding", "dead", "gone"),
        [
            ("cp1250", "padł", "żyje"),
            ("cp1250", "úhyn", "přežil"),
            ("cp1257", "žuvo", "išskrido į pietus"),
            ("cp1254", "öldü", "sağ"),
            ("cp1254", "öldü", "kayıp"),  # noqa: RUF001
            ("mac_roman", "mort", "censuré"),
            ("mac_roman", "tot", "überlebt"),
            ("cp850", "død", "væk"),
            ("koi8_r", "погиб", "жив"),
        ],
    )
    def test_the_users_words_choose_the_encoding(self, encoding, dead, gone, tmp_path):
        path = tmp_path / "sheet.csv"
        path.write_bytes(f"t;fate\n1;{dead}\n2;{gone}\n3;{dead}\n4;{gone}\n".encode(encoding))
        obs = wb.read_observations(path, exit="t", outcome="fate", censored=[gone])
        assert obs.to_frame().outcome.fillna("").tolist() == [dead, "", dead, ""]

    def test_so_do_the_names_of_columns(self, tmp_path):
        path = tmp_path / "sheet.csv"
        path.write_bytes("věk;osud\n1;sežrán\n".encode("cp1250"))
        assert wb.read_observations(path, exit="věk", outcome="osud").transitions == [("alive", "sežrán")]

    @pytest.mark.parametrize(("given", "found"), [("přežil", "pøežil"), ("moved", "moved on"), ("sold", "solld")])
    def test_a_label_that_nearly_matches_is_questioned(self, given, found):
        with pytest.warns(wb.DataWarning, match=f"No row has the censored fate {given!r}, but {found!r}"):
            read({"t": [1, 2], "fate": ["dead", found]}, outcome="fate", censored=[given])

    @pytest.mark.parametrize("word", ["FADE", "signal lost", "emigrated", "collar_dropped", "out of range"])
    @pytest.mark.parametrize(
        "layout",
        [{"exit": "t", "outcome": "fate"}, {"stages": {"alive": "zero"}, "exit": "t", "outcome": "fate"}],
    )
    def test_a_tracking_word_is_questioned(self, word, layout):
        sheet = {"zero": 0, "t": [1, 2, 3, 4], "fate": [word, word, "PRED", word]}
        with pytest.warns(wb.DataWarning, match="survival is too low: add it to censored"):
            read(sheet, **layout)
        assert survival(read(sheet, **layout, censored=[word]), 4) == pytest.approx(0.5)

    def test_a_death_of_unknown_cause_is_not_questioned(self):
        sheet = {"t": [1, 2, 3], "fate": ["unknown", "shot", None], "died": [1, 1, 0]}
        assert survival(read(sheet, outcome="fate", event="died"), 3) == pytest.approx(1 / 3)
        with pytest.warns(wb.DataWarning, match="'unknown' looks like censoring"):
            read(sheet, outcome="fate")

    def test_a_flag_that_may_mean_the_opposite_is_questioned(self):
        with pytest.warns(wb.DataWarning, match="events and survivors are swapped"):
            read({"t": [1, 2], "censored": [0, 1]}, event="censored")

    def test_a_log_with_no_header_is_refused(self, tmp_path):
        (path := tmp_path / "log.dat").write_text("Title=x\n#BEGIN DATA\n0, t\n120, u\n300, o\n450, u\n900, EOF\n")
        with pytest.raises(wb.InputError, match="add a row of names"):
            wb.read_observations(path)


# One falls ill and dies on day 4. The other falls ill on day 2, and is alive on day 9.
SAME_DAY = {
    "spells": (
        {"id": [1, 1, 2, 2], "is": ["well", "ill"] * 2, "a": [0, 4, 0, 2], "b": [4, 4, 2, 9]}
        | {"to": ["ill", "dead", "ill", None]},
        {"id": "id", "state": "is", "entry": "a", "exit": "b", "outcome": "to"},
    ),
    "stages": (
        {"a": 0, "b": [4, 2], "c": [4, 9], "to": ["dead", None]},
        {"stages": {"well": "a", "ill": "b"}, "exit": "c", "outcome": "to"},
    ),
    "events": (
        {"b": [4, 2], "fell": 1, "c": [4, 9], "died": [1, 0]},
        {"events": {"dead": ("c", "died"), "ill": ("b", "fell")}},
    ),
    "sightings": (
        {"id": [1, 1, 1, 2, 2, 2], "t": [0, 4, 4, 0, 2, 9], "is": ["well", "ill", "dead", "well", "ill", "ill"]},
        {"id": "id", "time": "t", "state": "is", "visits": False},
    ),
}


@pytest.mark.parametrize("scale", SCALES, ids=str)
class TestEventsOfNoLength:
    @pytest.mark.parametrize("layout", SAME_DAY)
    def test_a_death_on_the_day_of_arrival_counts(self, layout, scale):
        sheet, options = SAME_DAY[layout]
        shares = wb.occupancy(read(sheet, **options, **scale)).at([8]).set_index("state").estimate
        assert shares["dead"] == pytest.approx(0.5)

    def test_one_at_the_start_counts_if_all_were_watched_from_then(self, scale):
        obs = read({"t": [0, 3, 5, 5], "died": [1, 1, 0, 0]}, event="died", **scale)
        assert survival(obs, 4) == pytest.approx(0.5)

    def test_one_on_the_day_that_a_stay_was_split_ends_it(self, scale):
        sheet = {"id": 1, "a": [0, 4], "b": [4, 4], "to": [None, "dead"]}
        assert spans(read(sheet, id="id", entry="a", exit="b", outcome="to", **scale)) == [(0, 4, "dead")]


@pytest.mark.parametrize("scale", [{"clock": "reset"}, {"clock": "forward"}, {"period": 365}], ids=str)
def test_nests_found_already_over_are_set_aside_at_any_age(scale):
    """As by R's Surv(found, end)."""
    sheet = {"found": [0, 0, 6, 5], "end": [0, 30, 6, 30], "fate": ["deserted", "hatched"] * 2}
    with pytest.warns(wb.DataWarning, match="2 events went uncounted"):
        obs = read(sheet, entry="found", exit="end", outcome="fate", **scale)
    assert obs.excluded.row.tolist() == [0, 2] and value(wb.aalen_johansen(obs), 30, "hatched") == 1


class TestUnknownFates:
    def nests(self, fate, **options):
        sheet = {"ok": [5, 5, 9, 12], "check": [20, 20, 10, 12], "fate": [fate, fate, "eaten", fate]}
        return read(sheet, last_seen="ok", exit="check", outcome="fate", censored=[fate], **options)

    @pytest.mark.parametrize("scale", SCALES, ids=str)
    @pytest.mark.parametrize(("fate", "days_survived"), [("unknown", 5 + 5 + 9 + 12), ("active", 20 + 20 + 9 + 12)])
    def test_they_are_censored_when_last_seen(self, fate, days_survived, scale):
        # The likelihood is exp(-rate * days_survived) * (1 - exp(-rate)).
        best = optimize.brentq(lambda rate: 1 / np.expm1(rate) - days_survived, 1e-4, 1)
        assert rate(self.nests(fate, **scale)) == pytest.approx(best, rel=1e-4)

    def test_a_word_that_could_mean_either_is_questioned(self):
        with pytest.warns(wb.DataWarning, match="censored at last_seen.*hazards are too high"):
            assert self.nests("other").to_frame().exit.tolist() == [5, 5, 10, 12]


def test_a_final_event_ends_the_history():
    sheet = {"rel": [2, 3, 9], "rel_s": [1, 1, 0], "dead": [5, 6, 9], "dead_s": [1, 1, 0]}
    obs = read(sheet, events={name: (name, f"{name}_s") for name in ("rel", "dead")}, final=["rel"])
    shares = wb.occupancy(obs).at([8]).set_index("state").estimate
    assert shares.to_dict() == pytest.approx({"alive": 1 / 3, "rel": 2 / 3, "dead": 0})


def test_two_events_at_one_time_are_noted():
    obs = read({"a": [2], "b": 5, "both": 5, "yes": 1}, events={name: (name, "yes") for name in ("a", "b", "both")})
    assert "two events at one time" in obs.notes[0] and "'a', 'b', 'both'" in obs.notes[0]


class TestFrames:
    DOSES = pd.DataFrame({"t": [8.0, 8.0, 4.0, 4.0, 2.0, 2.0], "dose": [0, 0, 1, 1, 2, 2]})

    @pytest.mark.parametrize("number", [int, float, np.float32, Decimal])
    def test_numbers_held_as_objects_are_numbers(self, number):
        sheet = pd.DataFrame({name: pd.Series(map(number, cells), dtype=object) for name, cells in self.DOSES.items()})
        fit = wb.fit(wb.read_observations(sheet), "exponential", covariates=["dose"])
        assert fit.summary.estimate.tolist() == pytest.approx([1 / 8, np.log(2)], rel=1e-4)

    def test_a_column_of_lists_is_refused_only_where_it_is_used(self):
        obs = wb.read_observations(self.DOSES.assign(dose=[[1, 2]] * 6))
        assert rate(obs) == pytest.approx(6 / 28)
        with pytest.raises(wb.InputError, match="'dose' holds lists"):
            wb.fit(obs, "exponential", covariates=["dose"])

    def test_another_librarys_frame_is_converted(self):
        frame = type("DataFrame", (), {"__module__": "polars", "to_pandas": lambda _: self.DOSES})()
        assert rate(wb.read_observations(frame)) == pytest.approx(6 / 28)

    @pytest.mark.parametrize("source", [{"t": [1]}, [[1]], np.ones((2, 2)), pd.Series([1]), None])
    def test_anything_else_is_refused(self, source):
        with pytest.raises(wb.InputError, match="a pandas DataFrame"):
            wb.read_observations(source)


def test_one_date_as_origin_on_the_reset_clock_is_questioned():
    sheet = {"id": [1, 1, 2], "is": ["well", "ill", "ill"], "on": [110, 120, 115], "off": [120, 130, 140]}
    sheet["fate"] = ["ill", "dead", "dead"]
    roles = {"id": "id", "state": "is", "entry": "on", "exit": "off", "outcome": "fate", "origin": 100}
    with pytest.warns(wb.DataWarning, match=r"1 later stay \(rows 1\).*clock='forward'"):
        read(sheet, **roles)
    assert read(sheet, **roles, clock="forward").to_frame().entry.tolist() == [10, 20, 15]
    assert read(sheet, **roles, clock="reset").to_frame().entry.tolist() == [10, 0, 15]


def test_a_lost_larva_does_not_vanish_unannounced():
    sheet = {"laid": 0, "hatched": [3, 4], "off": [9, None], "fate": ["dead", "lost"]}
    with pytest.warns(wb.DataWarning, match=r"1 row \(1\) were lost at no stated time"):
        read(sheet, stages={"egg": "laid", "larva": "hatched"}, exit="off", outcome="fate", censored=["lost"])


def test_a_final_stage_skips_nothing():
    sheet = {"egg": 0, "chick": [14, None], "fledged": [28, None], "failed": [None, 5]}
    assert len(read(sheet, stages={name: name for name in sheet}, final=["fledged", "failed"], end=99)) == 3


def test_an_event_that_was_watched_for_less_long_is_questioned():
    sheet = {"ill_at": [2, 5, 4], "ill": [0, 0, 1], "dead_at": [6, 5, 9], "dead": 1}
    with pytest.warns(wb.DataWarning, match=r"1 row \(0\) stop watching for 'ill'"):
        read(sheet, events={"ill": ("ill_at", "ill"), "dead": ("dead_at", "dead")})


BY_AGE = {"id": "id", "time": "age", "state": "is", "visits": True, "final": ["dead"]}


class TestSightings:
    def test_ages_are_questioned(self):
        sheet = {"id": 1, "age": [3, 4, 5], "is": ["alive", "alive", "dead"]}
        with pytest.warns(wb.DataWarning, match="give origin=0"):
            read(sheet, **BY_AGE)
        assert read(sheet, **BY_AGE, origin=0).to_frame().exit.tolist() == [4, 5]
        assert read(sheet, **BY_AGE, origin="entry").to_frame().exit.tolist() == [1, 2]

    @pytest.mark.parametrize("name", ["NestAge", "nest_day", "incubation day", "days_since_laying", "dph"])
    def test_so_are_ages_by_other_names(self, name):
        with pytest.warns(wb.DataWarning, match="give origin=0"):
            read({"id": 1, name: [3, 4, 5], "is": ["alive", "alive", "dead"]}, **BY_AGE | {"time": name})

    def test_so_is_missing_as_a_state(self):
        with pytest.warns(wb.DataWarning, match="'missing' was read as a state"):
            read({"id": 1, "age": [0, 1, 2, 3], "is": ["alive", "missing", "alive", "dead"]}, **BY_AGE)


def test_a_last_fate_on_every_row_is_questioned():
    sheet = pd.DataFrame({"id": np.repeat(range(6), 2), "on": [0, 1] * 6, "off": [1, 2] * 6})
    sheet["fate"] = np.where(sheet.id < 5, "prédation", None)
    roles = {"id": "id", "entry": "on", "exit": "off", "outcome": "fate"}
    with pytest.warns(wb.DataWarning, match="5 rows.*copied to all its rows"):
        read(sheet, **roles)
    assert rate(read(sheet.assign(fate=sheet.fate.where(sheet.on == 1)), **roles)) == pytest.approx(5 / 12)


def test_an_unnamed_frequency_is_questioned():
    with pytest.warns(wb.DataWarning, match="'Freq' was not named as weight"):
        read({"t": [1, 2], "Freq": [3, 1]}, exit="t")
    assert len(read({"t": [1, 2], "freq": [150.12, 151.3]}, exit="t")) == 2  # of a collar


NESTS = {"laid": 0, "hatched": [12, 13, None, 12], "ended": [20, 25, 9, 24], "eaten": [1, 0, 1, 0]}
FOUND = [3, 8, 5, 0]
NEST_LAYOUTS = {
    "spells": {"origin": "laid", "exit": "ended", "event": "eaten"},
    "stages": {"stages": {"eggs": "laid", "chicks": "hatched"}, "exit": "ended", "event": "eaten"},
    "events": {"origin": "laid", "events": {"eaten": ("ended", "eaten")}},
}


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("header", ["entry", "found", "Date_Found", "collared"])
@pytest.mark.parametrize("layout", NEST_LAYOUTS)
def test_an_unnamed_entry_is_questioned_in_every_layout(layout, header, dated):
    sheet = as_dates(NESTS | {header: FOUND}, *["laid", "hatched", "ended", header] * dated)
    with pytest.warns(wb.DataWarning, match=f"'{header}' was not named as entry"):
        read(sheet, **NEST_LAYOUTS[layout])
    spells = read(sheet, entry=header, **NEST_LAYOUTS[layout]).to_frame()
    assert (spells.exit - spells.entry).sum() == pytest.approx(17 + 17 + 4 + 24)


@pytest.mark.parametrize(
    "column",
    [
        {"found": NESTS["ended"]},
        {"found": ["dog", "rope", "dog", "eye"]},
        {"found": ["2020-05-13", "2020-05-14", "2020-05-20", "2020-05-21"]},
        {"tagged": [0, 1, 1, 0]},
        {"tagged": [2019, 2020, 2020, 2021]},
        {"age at capture": FOUND},
    ],
)
def test_a_column_that_cannot_be_the_entry_is_a_covariate(column):
    obs = read(NESTS | column, **NEST_LAYOUTS["spells"])
    assert len(obs) == 4 and not obs.notes


@pytest.mark.parametrize("layout", NEST_LAYOUTS)
def test_an_unnamed_frequency_is_questioned_in_every_layout(layout):
    with pytest.warns(wb.DataWarning, match="'Freq' was not named as weight"):
        read(NESTS | {"Freq": [3, 1, 2, 1]}, **NEST_LAYOUTS[layout])


def test_an_unnamed_fate_is_questioned_beside_stages():
    with pytest.warns(wb.DataWarning, match="'status' was not named as outcome or event, so all are censored"):
        read(NESTS | {"status": NESTS["eaten"]}, stages={"eggs": "laid", "chicks": "hatched"}, exit="ended")


def test_the_summary_says_how_many_weighted_rows_stand_for():
    assert "they stand for 2,000." in repr(read({"t": [1, 2], "n": [1500, 500]}, exit="t", weight="n"))
    assert "stand for" not in repr(read({"t": [1, 2]}, exit="t"))


def test_a_covariate_that_changes_between_sightings_warns_when_it_is_used(tmp_path):
    stay = [(0, "alive", 0), (2, "alive", 1), (5, "dead", 1)]
    sightings = [(i, day * (i + 1), state, sick or i % 3 == 0, i % 2) for i in range(40) for day, state, sick in stay]
    sheet = pd.DataFrame(sightings, columns=["id", "day", "state", "sick", "sex"]).astype({"sick": int})
    obs = wb.read_observations(sheet, id="id", time="day", state="state", visits=False, final=["dead"])
    wb.fit(obs, "exponential", ["sex"]).save(tmp_path / "fit.toml")
    for same in (obs, observations_in(wb.load(tmp_path / "fit.toml"))):
        with pytest.warns(wb.DataWarning, match="'sick' changes between sightings"):
            wb.fit(same, "exponential", ["sick"])
    with pytest.warns(wb.DataWarning, match="'sick' changes between sightings"):
        wb.kaplan_meier(obs, by="sick")


@pytest.mark.parametrize("alive", ["A", "L"])
def test_alive_and_dead_as_initials_are_questioned(alive):
    sheet = pd.DataFrame({"day": range(1, 21), "fate": [alive, "D"] * 10})
    with pytest.warns(wb.DataWarning, match=f"'{alive}' looks like censoring"):
        wb.read_observations(sheet, exit="day", outcome="fate")
    assert wb.read_observations(sheet, exit="day", outcome="fate", censored=[alive]).transitions == [("alive", "D")]
