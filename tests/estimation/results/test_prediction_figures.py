"""A prediction's figure shows its table's own numbers, each where a reader would look for it."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.estimation.results.answers.prediction import Asked, Prediction

AGES = np.arange(0.0, 31.0)
DATES = pd.date_range("2024-04-01", "2024-06-30", freq="3D")


def prediction(what="survival", times=AGES, outcomes=("any",), states=("alive",), at=None, **asked):
    at = at or {}
    rows = itertools.product(*at.values(), states, outcomes, times)
    table = pd.DataFrame(rows, columns=[*at, "state", "outcome", "time"])
    estimate = np.linspace(0.9, 0.3, len(table))
    table = table.assign(estimate=estimate, se=0.02, lower=estimate - 0.05, upper=estimate + 0.03)
    usual = Asked(what, tuple(at), start=0.0, step=None, factors={}, unit="days", time_scale="age")
    return Prediction(table, (), usual._replace(**asked))


def legend(owner):
    return [text.get_text() for text in (owner.legends[0] if hasattr(owner, "legends") else owner.legend_).texts]


def test_curves_run_over_time_with_their_bands():
    asked = prediction(at={"sex": ["f", "m"], "mass": [12.5]}, factors={("alive", "eaten"): 0.5})
    ax = asked.plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)) == ("Age (days)", "Survival", ["sex f", "sex m"])
    assert ax.get_title("left").startswith("mass 12.5, hazard of alive -> eaten")
    for line, band, (_, rows) in zip(ax.lines, ax.collections, asked.table.groupby("sex"), strict=True):
        np.testing.assert_array_equal(line.get_xydata(), rows[["time", "estimate"]])
        assert set(band.get_paths()[0].vertices[:, 1]) == {*rows.lower, *rows.upper}


@pytest.mark.parametrize("dates", [DATES, DATES.date, DATES.strftime("%Y-%m-%d"), DATES.tz_localize("Etc/GMT+5")])
def test_a_column_with_more_values_than_time_is_the_axis(dates):
    ax = prediction(times=[5.0, 20.0], at={"origin": dates}, step=1.0).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Date at age 0", "Daily survival")
    assert legend(ax) == ["age 5 days", "age 20 days"]
    assert np.ptp(ax.get_xlim()) == pytest.approx(90)


@pytest.mark.parametrize(("column", "levels"), [("habitat", ["wood", "marsh", "field"]), ("year", range(2006, 2014))])
def test_categories_are_points_with_bars(column, levels):
    asked = prediction("median", [np.nan], at={column: levels}, categories=(column,))
    ax = asked.plot()
    assert [text.get_text() for text in ax.get_xticklabels()] == list(map(str, levels))
    assert (ax.get_ylabel(), ax.lines[0].get_linestyle()) == ("Median time (days)", "None")
    np.testing.assert_array_equal(np.array(ax.collections[0].get_segments())[:, :, 1], asked.table[["lower", "upper"]])


def test_outcomes_get_panels_unless_axes_are_given():
    asked = prediction("incidence", outcomes=["eaten", "hatched"], at={"sex": ["f", "m"]})
    figure = asked.plot()
    assert [ax.get_title("left") for ax in figure.axes] == ["eaten", "hatched"]
    assert legend(figure) == ["sex f", "sex m"]

    _, ax = plt.subplots()
    assert asked.plot(ax=ax) is ax
    assert legend(ax) == ["eaten, sex f", "hatched, sex f", "eaten, sex m", "hatched, sex m"]


def test_many_values_of_a_number_get_a_colour_bar():
    ax = prediction(at={"mass": np.arange(12.0)}).plot()
    assert len(ax.lines) == 12 and ax.legend_ is None and ax.figure.axes[1].get_ylabel() == "mass"


def test_columns_of_a_frame_that_change_together_make_one_curve():
    asked = prediction(times=[30.0], at={"mass": np.arange(12.0)})
    table = asked.table.assign(wing=asked.table.mass**2)
    ax = Prediction(table, (), asked._asked._replace(at=("mass", "wing"))).plot()
    assert (len(ax.lines), ax.get_xlabel(), ax.get_title("left")) == (1, "mass (with wing)", "age 30 days")


def test_what_is_infinite_runs_off_the_figure():
    asked = prediction("median", [np.nan], at={"sex": ["f", "m"]})
    asked.table.loc[0, "upper"] = asked.table.loc[1, ["estimate", "upper"]] = np.inf
    ax = asked.plot()
    assert ax.collections[0].get_segments()[0][1, 1] > ax.get_ylim()[1] > 0.9

    asked.table.loc[0, "estimate"] = np.inf
    with pytest.raises(wb.InputError, match="nothing to draw"):
        asked.plot()


@pytest.mark.parametrize(
    ("what", "times", "title"),
    [
        ("survival", [*range(10), np.inf], "Survival"),
        ("incidence", [np.inf], "Cumulative incidence"),
        ("hazard", [0, 1, 2, 3, 4], "Hazard (per day)"),
        ("cumulative_hazard", None, "Cumulative hazard"),
        ("occupancy", [0, 5], "Share in state"),
        ("median", None, "Median time (days)"),
        ("mean", [5, 10], "Mean time (days)"),
    ],
)
def test_every_answer_of_a_fit_is_drawn(what, times, title):
    figure = wb.fit(wb.examples.icu_ventilation(), "weibull").predict(what, times).plot().figure
    figure.canvas.draw()
    assert {ax.get_ylabel() for ax in figure.axes} == {title}
