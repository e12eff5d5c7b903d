"""In every layout, each of the reader's arguments changes the spells, or is named by a warning or a refusal."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import workbench as wb

# Each sheet has one bird whose watch has no end, and one row that cannot be used.
BIRDS = ["čáp", "sýc", "výr", "kos"]
SIGHTINGS = {
    "bird": np.repeat(BIRDS, [3, 3, 2, 1]),
    "t0": [2, 5, 9, 2, 4, 11, 2, 6, None],
    "stage": ["egg", "chick", "dead", "egg", "chick", "chick", "egg", "chick", "egg"],
}
SPELLS = {
    "bird": np.repeat(BIRDS, [2, 2, 2, 1]),
    "stage": ["egg", "chick"] * 3 + ["egg"],
    "t0": [2, 5, 2, 4, 2, 6, None],
    "t1": [5, 9, 4, 11, 6, None, 8],
    "days": [3, 4, 2, 7, 4, None, 8],
    "fate": ["chick", "dead", "chick", None, "chick", None, "dead"],
}
PASSAGES = {
    "bird": BIRDS,
    "t0": [2, 2, 2, None],
    "t1": [5, 4, 6, None],
    "t2": [9, 11, None, None],
    "fate": ["dead", None, None, None],
    "hatched": 1,
    "died": [1, 0, 0, 0],
}
COUNTS = {"bird": np.repeat(BIRDS[:2], [3, 4]), "t0": [2, 5, 9, 2, 4, 11, None], "n": [9, 7, 3, 8, 8, 5, 1]}
STAYS = {"state": "stage", "entry": "t0", "outcome": "fate"}
LAYOUTS = {
    "spells": (SPELLS, STAYS | {"exit": "t1"}),
    "durations": (SPELLS, STAYS | {"duration": "days"}),
    "stages": (PASSAGES, {"stages": {"egg": "t0", "chick": "t1"}, "exit": "t2", "outcome": "fate"}),
    "events": (PASSAGES, {"events": {"chick": ("t1", "hatched"), "dead": ("t2", "died")}, "entry": "t0"}),
    "sightings": (SIGHTINGS, {"time": "t0", "state": "stage", "visits": False}),
    "visits": (SIGHTINGS, {"time": "t0", "state": "stage", "visits": True}),
    "survivors": (COUNTS, {"time": "t0", "survivors": "n"}),
}
TIMES = ["t0", "t1", "t2", "born", "early", "late", "over"]
CHANGES = [
    ("id", "ring"),
    ("state", "place"),
    ("entry", "early"),
    ("exit", "late"),
    ("duration", "two"),
    ("end", "over"),
    ("outcome", "place"),
    ("event", "zero"),
    ("censored", ["dead"]),
    ("last_seen", "early"),
    ("rounding", 1),
    ("rounding", "two"),
    ("inspected", [4, 5, 6, 9, 11]),
    ("inspected", ["04/01/2021", "05/01/2021", "06/01/2021", "09/01/2021", "11/01/2021"]),
    ("origin", "born"),
    ("weight", "two"),
    ("clock", "forward"),
    ("clock", "spell"),
    ("strict", True),
    ("fates", {"dead": "eaten"}),
    ("fates", {"chick": "nestling"}),
    ("stages", {"pupa": "early"}),
    ("events", {"flew": ("late", "zero")}),
    ("time", "late"),
    ("survivors", "two"),
    ("visits", None),  # the opposite of the layout's own
    ("final", ["chick"]),
    ("unit", "weeks"),
    ("year_starts", "01-07"),
    ("period", 7),
    ("dates", "month_first"),
    ("decimal", ","),
    ("encoding", "cp1252"),
    ("sheet", "nests"),
]


def written(columns, dated, path):
    sheet = pd.DataFrame(columns).assign(ring=lambda rows: rows.bird.str.upper(), place="sea", two=2, zero=0)
    sheet = sheet.assign(born=1.0, early=3.0, late=lambda rows: 12 + rows.index, over=30.0)
    for name in sheet.columns.intersection(TIMES) if dated else ():
        sheet[name] = pd.Timestamp("2020-12-31") + pd.to_timedelta(sheet[name], "D")
    sheet.to_csv(path, index=False, float_format="%.3f", date_format="%d/%m/%Y")


def result(path, options):
    """The spells without their covariates, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wb.DataWarning)
        obs = wb.read_observations(path, **options)
    spells = obs.to_frame()[["id", "state", "outcome", "entry", "last_seen", "exit", "weight"]]
    return (spells.to_csv(), obs.unit), {str(warning.message) for warning in caught}


def has_nothing_to_act_on(layout, dated, argument, value):
    cohorts_have_one_stay = layout == "survivors" and value in ("forward", {"chick": "nestling"})
    no_numbers = dated and argument == "decimal" and layout != "durations"
    return cohorts_have_one_stay or no_numbers


def test_the_grid_has_every_argument():
    assert {"source", *dict(CHANGES)} == set(inspect.signature(wb.read_observations).parameters)


@pytest.mark.parametrize("dated", [False, True], ids=["numbers", "dates"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_argument_is_ignored(layout, dated, tmp_path):
    columns, options = LAYOUTS[layout]
    options = options | {"id": "bird"} | ({"dates": "day_first"} if dated else {})
    written(columns, dated, path := tmp_path / "sheet.csv")

    ignored = []
    for argument, value in CHANGES:
        if has_nothing_to_act_on(layout, dated, argument, value):
            continue
        before = options | ({"origin": "born"} if argument == "clock" else {})  # late entry sets the clocks apart
        usual, usual_warnings = result(path, before)
        changed = before | {argument: not options.get("visits", True) if argument == "visits" else value}
        try:
            found, said = result(path, changed)
        except wb.InputError as error:
            found, said = usual, {str(error)}
        if found == usual and not any(re.search(rf"\b{argument}\b", text) for text in said - usual_warnings):
            ignored.append((argument, value, said - usual_warnings))
    assert not ignored


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("argument", "value"), [("clock", "spell"), ("origin", "born")])
def test_a_cycle_says_what_it_overrides(layout, argument, value, tmp_path):
    columns, options = LAYOUTS[layout]
    written(columns, False, path := tmp_path / "sheet.csv")
    options = options | {"id": "bird", "period": 7}
    found, said = result(path, options | {argument: value})
    assert found == result(path, options)[0]
    assert any(re.match(rf"{argument}\S* has no effect here", text) for text in said)


@pytest.mark.parametrize("argument", ["sheet", "encoding"])
def test_a_frame_says_that_it_is_no_file(argument):
    with pytest.warns(wb.DataWarning, match=f"{argument} has no effect here"):
        wb.read_observations(pd.DataFrame({"t": [1, 2]}), **{argument: "utf-8"})


@pytest.mark.parametrize("argument", ["exit", "weight", "origin", "end"])
@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_values_in_place_of_a_name_are_refused(argument, kind):
    with pytest.raises(wb.InputError, match=f"{argument} takes one name or value"):
        wb.read_observations(pd.DataFrame({"t": [1, 2]}), **{argument: kind([3, 4])})


def test_a_column_of_blanks_beside_a_decimal_comma():
    sheet = pd.DataFrame({"t": ["1,5", "2,25"], "seen": [None, None], "fate": ["dead", "dead"]})
    spells = wb.read_observations(sheet, exit="t", last_seen="seen", outcome="fate", decimal=",").to_frame()
    assert (spells.last_seen.tolist(), spells.exit.tolist()) == ([0, 0], [1.5, 2.25])


def test_an_order_of_dates_where_there_are_only_lengths():
    with pytest.warns(wb.DataWarning, match="dates has no effect"):
        obs = wb.read_observations(pd.DataFrame({"watched": [3, 5]}), duration="watched", dates="day_first")
    assert (obs.to_frame().exit.tolist(), obs.unit) == ([3, 5], None)
