"""Times that are positions in a cycle, and spells that each have their own clock."""

import numpy as np
import pandas as pd
import pytest
from support import FIELD, needs_shared, parameter, value

import workbench as wb

ROLES = {"entry": "in", "exit": "out", "outcome": "fate"}


def read(columns, **options):
    return wb.read_observations(pd.DataFrame(columns), **options)


def spans(obs):
    return [(*row[:2], row[2] or None) for row in obs.to_frame()[["entry", "exit", "outcome"]].fillna("").to_numpy()]


@pytest.mark.parametrize(
    ("entry", "exit", "expected"),
    [
        (300, 800, [(300, 365, None), (0, 365, None), (0, 70, "dead")]),
        (300, 40, [(300, 365, None), (0, 40, "dead")]),
        (10, 365, [(10, 365, "dead")]),
        (10, 366, [(10, 365, None), (0, 1, "dead")]),
        (365, 20, [(0, 20, "dead")]),
        (-5, 20, [(360, 365, None), (0, 20, "dead")]),
    ],
)
def test_a_spell_is_cut_where_the_cycle_turns(entry, exit, expected):
    obs = read({"in": [entry], "out": [exit], "fate": "dead"}, **ROLES, period=365)
    assert spans(obs) == expected
    assert obs.clock == "forward" and "of 1 individual" in repr(obs)


def test_a_constant_origin_starts_the_cycle():
    obs = read({"in": [160], "out": [100], "fate": "dead"}, **ROLES, period=365, origin=150)
    assert spans(obs) == [(10, 315, "dead")]


def test_running_times_do_not_wrap():
    with pytest.warns(wb.DataWarning, match="exit is before entry"):
        assert len(read({"in": [300, 400], "out": [40, 500], "fate": "dead"}, **ROLES, period=365)) == 1


def test_period_is_year_starts_for_numbers():
    days = pd.DataFrame({"in": [20, 300, 400], "out": [500, 1000, 730], "fate": ["dead", None, "dead"]})
    dated = days.assign(**{c: pd.Timestamp("2021-01-01") + pd.to_timedelta(days[c], "D") for c in ("in", "out")})
    assert spans(read(days, **ROLES, period=365)) == spans(read(dated, **ROLES, year_starts="01-01"))
    with pytest.raises(wb.InputError, match="year_starts"):
        read(dated, **ROLES, period=365)
    with pytest.raises(wb.InputError, match="period must be positive"):
        read(days, **ROLES, period=0)


def test_every_layout_wraps():
    expected = [(350, 365, None), (0, 10, "b"), (10, 30, "c")]
    stages = read(
        {"a": [350], "b": 10, "out": 30, "fate": "c"},
        stages={"a": "a", "b": "b"},
        exit="out",
        outcome="fate",
        period=365,
    )
    events = read({"in": [350], "b": 10, "c": 30, "s": 1}, events={k: (k, "s") for k in "bc"}, entry="in", period=365)
    with pytest.warns(wb.DataWarning, match="put in the next cycle"):
        seen = read(
            {"id": 1, "t": [350, 10, 30], "s": list("abc")}, id="id", time="t", state="s", visits=False, period=365
        )
    assert spans(stages) == spans(events) == spans(seen) == expected


YEARS = {
    "deer": list("aaabbc"),
    "year": [3, 1, 2, 1, 2, 1],
    "in": [0, 50, 0, 0, 0, 0],
    "out": [100, 365, 365, 365, 365, 200],
    "died": [1, 0, 0, 0, 0, 1],
    "fate": ["shot", "shot", "shot", None, None, "shot"],
}


@pytest.mark.parametrize("id", ["deer", ["deer", "year"]])
def test_animal_years_keep_their_animal(id):
    obs = read(YEARS, **ROLES, event="died", id=id, period=365)
    assert obs.to_frame()[["id", "year"]].to_numpy().tolist() == [[d, y] for d, y in zip("aaabbc", [1, 2, 3, 1, 2, 1])]
    assert value(wb.kaplan_meier(obs), 365) == pytest.approx(4 / 6)


def test_animal_years_without_a_period_are_kept_and_questioned():
    with pytest.warns(wb.DataWarning, match="period=365"):
        obs = read(YEARS, **ROLES, event="died", id="deer")
    assert value(wb.kaplan_meier(obs), 365) == pytest.approx(4 / 6)


def test_only_rows_for_different_outcomes_are_one_spell():
    sheet = {"id": 1, "in": 0, "out": [12] * 4 + [5] * 2, "fate": ["fox", "owl"] * 3, "status": [0] * 5 + [1]}
    obs = read(sheet, **ROLES, id="id", event="status", period=12)
    assert spans(obs) == [(0, 12, None), (0, 12, None), (0, 5, "owl")]
    with pytest.warns(wb.DataWarning, match="overlaps an earlier spell"):
        read(sheet, **ROLES, id="id", event="status")


@needs_shared
@pytest.mark.parametrize("id", ["id", ["id", "year"]])
def test_coyotes_survive_each_year_alike(id):
    sheet = pd.read_csv(FIELD / "coyote.csv")
    obs = wb.read_observations(FIELD / "coyote.csv", id=id, entry="entry", exit="exit", event="event", period=365)
    assert len(obs) == 97 and obs.to_frame().id.nunique() == sheet.id.nunique()
    assert value(wb.kaplan_meier(obs), 365) == pytest.approx(0.679, abs=5e-4)
    first, third = wb.fit(obs, "lognormal").occupancy([365, 3 * 365]).alive
    assert third == pytest.approx(first**3, rel=1e-4)


BOUTS = {"fish": list("aaabbb"), "in": [0, 10, 20] * 2, "out": [1, 12, 23, 3, 12, 21], "fate": "left"}


def test_each_bout_counts_from_its_own_entry():
    obs = read(BOUTS, **ROLES, id="fish", clock="spell")
    assert spans(obs) == [(0, length, "left") for length in (1, 2, 3, 3, 2, 1)]
    assert obs.clock == "spell" and obs.to_frame().clock_start.tolist() == BOUTS["in"]
    assert parameter(wb.fit(obs, "exponential"), "rate").estimate == pytest.approx(6 / 12)


@pytest.mark.parametrize("scale", [{"clock": "spell"}, {"period": np.int64(24)}])
def test_the_time_scale_is_saved(scale, tmp_path):
    fit = wb.fit(read(BOUTS, **ROLES, id="fish", **scale), "weibull")
    fit.save(tmp_path / "fit.toml")
    again = wb.load(tmp_path / "fit.toml")
    assert not wb.diff(fit, again)
    ages = [2, 30]
    hazards = [model.hazards["alive", "left"].cumulative_hazard(ages) for model in (fit, again)]
    assert hazards[0] == pytest.approx(hazards[1])


@pytest.mark.parametrize(("entry", "length", "arrival"), [(0.1, 0.2, 0.3), (0.7, 0.1, 0.8)])
class TestSumsThatDoNotQuiteTie:
    """In floating point, entry + length is just over or under the arrival."""

    def stays(self, entry, length, arrival, illness, **options):
        sheet = {"id": 1, "is": ["well", "ill"], "in": [entry, arrival], "for": [length, illness]}
        sheet["fate"] = ["ill", "dead"]
        return read(sheet, id="id", state="is", entry="in", duration="for", outcome="fate", **options)

    def test_a_death_at_the_turn_of_the_cycle_counts(self, entry, length, arrival):
        obs = self.stays(entry, length, arrival, illness=0, period=arrival)
        assert obs.to_frame().outcome.tolist() == ["ill", "dead"]
        assert obs.to_frame().exit.tolist() == pytest.approx([arrival] * 2)

    def test_so_does_one_within_the_cycle(self, entry, length, arrival):
        obs = self.stays(entry, length, arrival, illness=0, period=1)
        assert obs.to_frame().outcome.tolist() == ["ill", "dead"]

    def test_a_split_bout_is_questioned(self, entry, length, arrival):
        sheet = {"id": 1, "in": [entry, arrival], "for": [length, 1], "fate": [None, "left"]}
        with pytest.warns(wb.DataWarning, match="take up a censored stay"):
            read(sheet, id="id", entry="in", duration="for", outcome="fate", clock="spell")


@pytest.mark.parametrize(
    ("laid", "found", "ended", "watched"),
    [(340, 4, 20, 16), (340, 350, 20, 35), (2, 360, 20, 18), (10, 5, 20, 10), (340, 4, None, 26), (10, 5, None, 20)],
)
def test_a_nest_found_across_the_new_year_keeps_its_late_entry(laid, found, ended, watched):
    sheet = {"laid": [laid], "found": found, "ended": ended, "fate": "eaten" if ended else None}
    obs = read(sheet, stages={"egg": "laid"}, entry="found", exit="ended", outcome="fate", period=365, end=30)
    assert (obs.to_frame().exit - obs.to_frame().entry).sum() == watched


@pytest.mark.parametrize("gap", [300, 800])
def test_the_turn_of_a_cycle_is_not_a_visit(gap):
    """With two states and equal gaps, the estimated chances of a change are the observed shares."""
    rng = np.random.default_rng(1)
    occupied = np.cumsum(rng.random((200, 6)) < 0.2, axis=1) % 2
    sheet = {"pond": np.repeat(np.arange(200), 6), "day": np.tile(100 + gap * np.arange(6), 200)}
    obs = read({**sheet, "is": occupied.ravel()}, id="pond", time="day", state="is", visits=True, period=365)
    changes = np.array([np.diff(occupied)[occupied[:, :-1] == state].astype(bool).mean() for state in (0, 1)])
    rates = changes / changes.sum() * -np.log1p(-changes.sum()) / gap
    trip = wb.roundtrip(obs, family="exponential", seed=1)
    assert [trip.fit.hazards[key].hazard(0) for key in (("0", "1"), ("1", "0"))] == pytest.approx(rates, rel=1e-4)
    assert trip.data.passed
