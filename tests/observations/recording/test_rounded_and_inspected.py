"""What `rounding=` and `inspected=` make of a sheet. Each interval here was worked out from their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import observations_in, quietly

import workbench as wb
from workbench.observations.observations import dataset_of

pytestmark = pytest.mark.filterwarnings("error::workbench.common.errors.DataWarning")

NAN = np.nan
WEEKLY = [7, 14, 21, 28]


def read(rows, columns="entry exit event", **arguments):
    """Each column is named for its role, but for `step`."""
    roles = {name: name for name in columns.split() if name != "step"}
    return wb.read_observations(pd.DataFrame(rows, columns=columns.split()), **roles, **arguments)


def assert_times(obs, expected, columns="entry last_seen exit"):
    assert_allclose(obs.to_frame()[columns.split()], expected, atol=1e-12)


def day(days):
    return pd.Timestamp("2023-05-01") + pd.to_timedelta(days, "D")


def test_a_rounded_event_lies_within_half_a_unit_and_after_entry():
    obs = read([(0, 4, 1), (0, 4, 0), (0, 0, 1), (2, 2, 1), (3.3, 3, 1)], rounding=1)
    assert_times(obs, [(0, 3.5, 4.5), (0, 4, 4), (0, 0, 0.5), (2, 2, 2.5), (3.3, 3.3, 3.5)])
    assert "rounded to the nearest 1" in str(obs)


def test_rounding_does_not_excuse_an_event_long_before_entry():
    with pytest.warns(wb.DataWarning, match="2 where exit is before entry"):
        assert len(read([(0, 4, 1), (3.5, 3, 1), (3.3, 3, 0)], rounding=1)) == 1


def test_an_event_at_entry_is_told_of_rounding():
    with pytest.warns(wb.DataWarning, match="give rounding="):
        read([(0, 4, 1), (2, 2, 1)])


def test_a_column_of_units():
    obs = read([(0, 10, 1, 5), (0, 3, 1, 1), (0, 2.2, 1, 0), (0, 6, 0, NAN)], "entry exit event step", rounding="step")
    assert_times(obs, [(0, 7.5, 12.5), (0, 2.5, 3.5), (0, 2.2, 2.2), (0, 6, 6)])
    assert "step" not in obs.to_frame()


@pytest.mark.parametrize(
    ("cell", "message", "kept"), [(NAN, "taken as exact", 2), (-1, "from 0 up", 1), ("week", "from 0 up", 1)]
)
def test_an_event_with_no_usable_unit(cell, message, kept):
    with pytest.warns(wb.DataWarning, match=message):
        obs = read([(3, 1), (4, cell)], "exit step", rounding="step")
    assert_times(obs, [(0, 2.5, 3.5), (0, 4, 4)][:kept])


def test_times_that_are_finer_than_the_rounding():
    with pytest.warns(wb.DataWarning, match="not a whole number of the steps"):
        read([3, 4, 9, 12, 14], "exit", rounding=7)


@pytest.mark.parametrize("whole_step", [False, True])
def test_survivors_that_were_watched_through_the_last_step(whole_step):
    """Counts as expected of 5,000 with a constant hazard, watched until 4 or until 4.5, and censored at 4."""
    survival = np.exp(-0.2 * np.array([0, 0.5, 1.5, 2.5, 3.5, 4.5 if whole_step else 4]))
    rows = zip([0, 1, 2, 3, 4, 4], [1, 1, 1, 1, 1, 0], 5000 * -np.diff(survival, append=0))
    with quietly():
        notes = read(rows, "exit event weight", rounding=1).notes
    assert any("censor the survivors 0.5 later" in note for note in notes) == whole_step


def test_an_inspected_event_lies_since_the_inspection_before_and_after_entry():
    obs = read([(0, 7, 1), (2, 7, 1), (0, 21, 1), (16, 21, 1), (0, 28, 0)], inspected=[21, 7, 28, 14, 7])
    assert_times(obs, [(0, 0, 7), (2, 2, 7), (0, 14, 21), (16, 16, 21), (0, 28, 28)])
    assert "looked 4 times" in str(obs)


def test_inspections_are_matched_despite_floating_point():
    assert_times(read([0.3, 0.1 + 0.2], "exit", inspected=np.arange(1, 5) * 0.1), [(0, 0.2, 0.3)] * 2)


@pytest.mark.parametrize(
    ("row", "message", "expected"),
    [
        ((0, 17, 1), "event at a time that is not in inspected", (0, 14, 17)),
        ((0, 17, 0), "censored at a time that is not in inspected", (0, 17, 17)),
        ((0, 30, 0), "censored after the last inspection", (0, 28, 28)),
    ],
)
def test_a_time_that_is_no_inspection(row, message, expected):
    with pytest.warns(wb.DataWarning, match=message):
        assert_times(read([(0, 7, 1), row], inspected=WEEKLY), [(0, 0, 7), expected])


def test_a_row_that_is_split_between_inspections():
    with pytest.warns(wb.DataWarning, match="take up a censored row between two inspections"):
        read([("a", 0, 17, 0), ("a", 17, 21, 1)], "id entry exit event", inspected=WEEKLY)


@pytest.mark.parametrize(
    "written", [day(WEEKLY), day(WEEKLY).to_numpy(), day(WEEKLY).date, day(WEEKLY).strftime("%d/%m/%Y")]
)
def test_dates_of_inspection_are_on_the_calendar(written):
    nests = pd.DataFrame({"laid": day([0, 3]), "found": day([2, 10]), "ended": day([14, 14])})
    obs = wb.read_observations(nests, origin="laid", entry="found", exit="ended", inspected=written, unit="weeks")
    assert_times(obs, np.array([(2, 7, 14), (7, 7, 11)]) / 7)


def test_rounding_of_dates_is_in_the_unit():
    obs = read([(day(0), day(3), 1), (day(2), day(2), 1)], rounding=24, unit="hours")
    assert_times(obs, [(0, 60, 84), (0, 0, 12)])


def test_a_row_s_own_last_seen_stands():
    rows = [(7, 21), (21, 21), (NAN, 21)]
    assert_times(read(rows, "last_seen exit", rounding=1), [(0, 7, 21), (0, 20.5, 21.5), (0, 0, 21)])
    assert_times(read(rows, "last_seen exit", inspected=WEEKLY), [(0, 7, 21), (0, 21, 21), (0, 14, 21)])


def test_an_event_that_takes_up_a_censored_row_ends_it():
    obs = read([("a", 0, 4, 0, NAN), ("a", 4, 4, 1, 2)], "id entry exit event step", rounding="step")
    assert_times(obs, [(0, 3, 5)])


# One egg is laid at 0, hatches at 14 and dies at 28. Another hatches and dies at 14. A third hatches at 28.
HISTORIES = {
    "spells": (
        {
            "id": list("aabbcc"),
            "state": ["egg", "chick"] * 3,
            "exit": [14, 28, 14, 14, 28, 28],
            "outcome": ["chick", "dead", "chick", "dead", "chick", None],
        },
        {"id": "id", "state": "state", "exit": "exit", "outcome": "outcome"},
    ),
    "durations": (
        {
            "id": list("aabbcc"),
            "state": ["egg", "chick"] * 3,
            "days": [14, 14, 14, 0, 28, 0],
            "outcome": ["chick", "dead", "chick", "dead", "chick", None],
        },
        {"id": "id", "state": "state", "duration": "days", "outcome": "outcome"},
    ),
    "stages": (
        {"laid": 0, "hatched": [14, 14, 28], "died": [28, 14, NAN]},
        {"stages": {"egg": "laid", "chick": "hatched", "dead": "died"}, "end": 28},
    ),
    "events": (
        {"hatched": [14, 14, 28], "yes": 1, "died": [28, 14, 28], "dead": [1, 1, 0]},
        {"events": {"chick": ("hatched", "yes"), "dead": ("died", "dead")}},
    ),
    "sightings": (
        {"id": list("aaabbbcc"), "t": [0, 14, 28, 0, 14, 14, 0, 28], "s": (["egg", "chick", "dead"] * 3)[:8]},
        {"id": "id", "time": "t", "state": "s", "visits": False, "final": ["dead"]},
    ),
}


def history(layout, **arguments):
    columns, options = HISTORIES[layout]
    with quietly():  # of the last chick, which may have no time at risk
        return wb.read_observations(pd.DataFrame(columns), **options, **arguments)


@pytest.mark.parametrize("clock", ["reset", "forward", "spell"])
@pytest.mark.parametrize("layout", HISTORIES)
@pytest.mark.parametrize(
    ("arguments", "on_the_sheet"),
    [
        ({"rounding": 2}, [(0, 13, 15), (14, 27, 29), (0, 13, 15), (14, 14, 15), (0, 27, 29)]),
        (
            {"inspected": WEEKLY},
            [(0, 7, 14), (10.5, 21, 28), (0, 7, 14), (10.5, 10.5, 14), (0, 21, 28), (24.5, 28, 28)],
        ),
    ],
    ids=["rounding", "inspected"],
)
def test_the_next_stay_begins_within_the_interval(layout, clock, arguments, on_the_sheet):
    obs = history(layout, clock=clock, **arguments)
    times = np.array(on_the_sheet)
    assert_times(obs, times if clock == "forward" else times - times[:, :1])

    dataset = dataset_of(obs)
    assert not dataset.is_panel
    assert (dataset.spells.follows == ~dataset.spells.first).all()


@pytest.mark.parametrize("arguments", [{"rounding": 2}, {"inspected": WEEKLY}])
def test_occupancy_has_each_move_at_its_recorded_time(arguments):
    with quietly():
        shares = wb.occupancy(history("stages", **arguments)).at([13.9, 14, 28])
    assert_allclose(shares[shares.state == "chick"].estimate, [0, 1 / 3, 1 / 3], atol=1e-12)
    assert_allclose(shares[shares.state == "dead"].estimate, [0, 1 / 3, 2 / 3], atol=1e-12)


def test_a_sighting_s_unit_is_that_of_the_change_that_it_dates():
    sheet = pd.DataFrame({"id": "a", "t": [0, 10, 13], "s": ["egg", "chick", "dead"], "step": [NAN, 5, 1]})
    obs = wb.read_observations(sheet, id="id", time="t", state="s", visits=False, final=["dead"], rounding="step")
    assert_times(obs, [(0, 7.5, 12.5), (0, 2.5, 3.5)])


def test_counts_of_survivors():
    tank = pd.DataFrame({"day": [0, 2, 4], "alive": [9, 7, 4]})
    obs = wb.read_observations(tank, time="day", survivors="alive", visits=False, rounding=1)
    assert_times(obs, [(1.5, 2.5, 2), (3.5, 4.5, 3), (4, 4, 4)], "last_seen exit weight")


def test_an_interval_that_spans_the_turn_of_a_cycle_stays_in_the_first():
    rows = [(300, 365, 1), (300, 5, 1), (3.3, 3, 1)]
    assert_times(
        read(rows, period=365, rounding=1), [(300, 364.5, 365.5), (300, 365, 365), (0, 4.5, 5.5), (3.3, 3.3, 3.5)]
    )

    dated = read([(pd.Timestamp("2022-12-01"), pd.Timestamp("2023-01-01"), 1)], year_starts="01-01", rounding=1)
    assert_times(dated, [(334, 364.5, 365.5)])


def test_inspections_that_are_positions_recur():
    obs = read([(200, 100, 1), (250, 200, 1)], period=365, inspected=[100, 200, 300])
    assert_times(obs, [(200, 300, 465), (250, 365, 365), (0, 100, 200)])


def test_stays_that_are_short_beside_the_rounding():
    sheet = pd.DataFrame({"laid": 0, "hatched": 5, "died": [5, 6, 7] * 10})
    with pytest.warns(wb.DataWarning, match="Stays in 'chick' were taken to begin at the recorded time"):
        wb.read_observations(sheet, **HISTORIES["stages"][1], rounding=1)


def test_stays_that_inspections_could_miss():
    rows = [("a", "well", 7, "ill"), ("a", "ill", 14, "well"), ("a", "well", 28, None)]
    with pytest.warns(wb.DataWarning, match="could begin and end between two inspections"):
        read(rows, "id state exit outcome", inspected=WEEKLY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rounding": 0}, "rounding must be positive"),
        ({"rounding": NAN}, "rounding must be a finite number"),
        ({"rounding": True}, "rounding takes a column, or a number"),
        ({"rounding": pd.Timedelta(days=1)}, "rounding takes a column, or a number"),
        ({"rounding": [1, 2]}, "rounding takes one name or value"),
        ({"rounding": "day"}, "rounding='day' is not a column"),
        ({"rounding": "step"}, "holds no number"),
        ({"inspected": []}, "at least one"),
        ({"inspected": [[7, 14]]}, "takes a list"),
        ({"inspected": [7, None]}, "inspected holds nan"),
        ({"inspected": ["2023-05-01"]}, "not a time like the sheet's numbers"),
        ({"inspected": "step"}, "name it as last_seen"),
        ({"inspected": [5, 10]}, "No event"),
        ({"inspected": WEEKLY, "rounding": 1}, "Give only one"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(wb.InputError, match=message):
        read([(7, "x"), (14, "y")], "exit step", **arguments)


@pytest.mark.parametrize("arguments", [{"rounding": 1}, {"inspected": WEEKLY}])
def test_what_cannot_be_combined(arguments):
    (name,) = arguments
    columns, options = HISTORIES["sightings"]
    with pytest.raises(wb.InputError, match=f"{name} has no meaning together with visits=True"):
        wb.read_observations(pd.DataFrame(columns), **options | {"visits": True}, **arguments)
    with pytest.raises(wb.InputError, match=f"{name} has no meaning together with survivors"):
        read([(0, 9), (7, 5)], "time survivors", **arguments)
    with pytest.raises(wb.InputError, match=f"{name} cannot be combined with last_seen"):
        read(
            [("a", "egg", 3, 14, "chick"), ("a", "chick", 21, 21, "dead")],
            "id state last_seen exit outcome",
            **arguments,
        )


@pytest.mark.parametrize("arguments", [{"rounding": np.int64(7)}, {"rounding": "step"}, {"inspected": day(WEEKLY)}])
def test_a_saved_fit_keeps_them(arguments, tmp_path):
    hatched = np.tile([7, 7, 14, 14, 14], 2)
    sheet = pd.DataFrame(
        {"laid": day(0), "hatched": day(hatched), "died": day([14, 21, 21, 28, 28, 14, 21, 21, 28, NAN])}
    )
    sheet["step"] = [7] * 9 + [0]
    options = HISTORIES["stages"][1] | {"end": day(28)}
    fit = wb.fit(wb.read_observations(sheet, **options, **arguments), "exponential")
    fit.save(tmp_path / "fit.toml")

    before, after = observations_in(fit), observations_in(wb.load(tmp_path / "fit.toml"))
    assert str(after) == str(before)
    for name in dataset_of(before).recording.__dataclass_fields__:
        np.testing.assert_equal(*(getattr(dataset_of(obs).recording, name) for obs in (after, before)))
