"""What is refused, what draws a warning, and what can never be run."""

import numpy as np
import pandas as pd
import pytest
from formula_sheets import environment, read, sheet

import workbench as wb

TABLE = sheet(causes=1).assign(
    grams=lambda table: 1000 * table.mass,
    island="one",
    lucky=lambda table: np.where((table.fate == 0) & (table.depth > 1), "yes", "no"),
    band=lambda table: np.digitize(table.depth, [-1, 1]),
)
OBS = read(TABLE)
WEATHER = {"environment": environment()}


@pytest.mark.parametrize(
    ("formula", "message", "marked"),
    [
        ("sex + log(mas)", "Did you mean 'mass'", "log(mas)"),
        ("sex + s(age)", "family='smooth'", "age"),
        ("sex * log(depth)", r"log of a value that is negative or 0, as where depth is -.*rows", "log(depth)"),
        ("I(log(depth) > 0)", "log of a value that is negative", "I(log(depth) > 0)"),
        ("I(1 / band)", "divides by 0", "I(1 / band)"),
        ("log(sex)", "'sex' must be a finite number", "log(sex)"),
        ("mass + sex + grams", "'grams' is collinear", "grams"),
        ("depth + s(depth)", r"'s\(depth\)' is collinear", "s(depth)"),
        ("mass + island", "'island' is constant", "island"),
        ("I(sex == 'M')", "is constant", "I(sex == 'M')"),
        ("mass + lucky", "no event where lucky is 'yes'", "lucky"),
        ("sex + s(band)", "3 distinct values", "s(band)"),
        ("sex + (1|island)", "needs several groups", "(1|island)"),
        ("C(mass)", "the limit is 50", "C(mass)"),
        ("C(brood):C(year):sex", "over 500 columns", "C(brood):C(year):sex"),
        ("ended", "was read as exit", "ended"),
    ],
)
def test_a_fault_in_the_data_is_pointed_at(formula, message, marked):
    with pytest.raises(wb.InputError, match=message) as error:
        wb.fit(OBS, "weibull", formula=formula)
    *_, shown, marks = str(error.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cox", "accelerated": "mass"}, "'cox'.*cannot take 'accelerated'"),
        ({"family": "cox", "formula": "(1|brood)"}, "'cox'.*cannot take 'a random effect'"),
        ({"family": "empirical", "strata": "sex"}, "cannot take 'strata'. Try family='cox'"),
        ({"family": "piecewise", "accelerated": "mass"}, "cannot take 'accelerated'"),
        ({"family": "smooth", "knots": [3]}, "cannot take 'knots'"),
        ({"form": "holding", "formula": "mass"}, "holding.*cannot be combined with 'formula'"),
        ({"frailty": "brood", "formula": "(1|year)"}, "frailty cannot be combined with 'a random effect'"),
        ({"covariates": ["sex"], "formula": "mass"}, "both covariates and formula"),
        ({"formula": "mass", "accelerated": "mass"}, "'mass' cannot be in both"),
        ({"formula": "sex", "strata": "sex"}, "collinear with the strata"),
        ({"strata": "lucky"}, "no event where lucky is 'yes'"),
        ({"strata": ["sex", "shore"]}, "one column"),
        ({"incomplete": "season(7)"}, "settled when a stay begins"),
        ({"incomplete": "rain", **WEATHER}, "settled when a stay begins"),
        ({"formula": "season(7)", "accelerated": "(1|brood)"}, "Move it to formula"),
        ({"formula": "(1|brood)", "cluster": "year"}, "must lie within one cluster"),
        ({"formula": "mass", **WEATHER}, "No formula reads the environment"),
        ({"formula": "rian", **WEATHER}, "Did you mean 'rain'"),
        ({"formula": "rain", "environment": environment().query("time > 5")}, "gap in the environment"),
        ({"formula": "season(1e-6)"}, "pieces, and the limit"),
        ({"formula": {("alive", "2"): "mass"}}, "no transition"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(wb.InputError, match=message):
        wb.fit(OBS, **{"family": "weibull"} | options)


@pytest.mark.parametrize("argument", ["formula", "accelerated", "incomplete"])
@pytest.mark.parametrize(
    "template",
    [
        "__import__('pathlib').Path('{}').touch()",
        "I(open('{}', 'w'))",
        "log(eval('open(''{}'', ''w'')'))",
        "s(mass.tofile('{}'))",
        "I(mass.__class__)",
        "mass.real",
        "np.log(mass)",
        "I([x for x in mass])",
        "I(lambda: mass)",
        "import os",
    ],
)
def test_code_is_refused_from_the_call_and_from_a_file(argument, template, tmp_path):
    code = template.format(tmp_path / "ran")
    with pytest.raises(wb.InputError):
        wb.fit(OBS, "weibull", **{argument: code})

    path = tmp_path / "fit.toml"
    wb.fit(OBS, "weibull", **{argument: "log(mass)"}).save(path)
    text = path.read_text()
    for spot in (f'{argument} = "log(mass)"', 'variable = "log(mass)"'):
        assert spot in text
        path.write_text(text.replace(spot, spot.replace("log(mass)", code)))
        with pytest.raises(wb.InputError):
            wb.load(path)
    assert not (tmp_path / "ran").exists()


def test_a_formula_that_was_edited_in_a_file_is_refused(tmp_path):
    path = tmp_path / "fit.toml"
    wb.fit(OBS, "weibull", formula="mass + sex").save(path)
    path.write_text(path.read_text().replace("mass + sex", "mass * sex"))
    with pytest.raises(wb.InputError, match="has been edited"):
        wb.load(path)


def test_rows_that_lack_a_value_are_counted_aloud():
    table = TABLE.assign(mass=TABLE.mass.mask(TABLE.index < 7), brood=TABLE.brood.mask(TABLE.index == 9))
    complete = table.dropna()
    events = table.drop(complete.index).query("fate > 0")["count"].sum()
    with pytest.warns(wb.DataWarning, match=f"8 rows of 400, with {events} events, left out.*'mass' or 'brood'"):
        fit = wb.fit(read(table), "weibull", formula="log(mass) + (1|brood)")
    assert fit.aic == pytest.approx(wb.fit(read(complete), "weibull", formula="log(mass) + (1|brood)").aic)
    with pytest.raises(wb.InputError, match="'mass' is missing for 7 spells"):
        wb.fit(read(table), "weibull", ["mass"])


def test_a_branch_that_is_not_taken_may_have_no_value():
    fit = wb.fit(OBS, "weibull", formula="I(log(depth) if depth > 0 else 0)")
    by_hand = read(TABLE.assign(x=np.log(TABLE.depth.where(TABLE.depth > 0, 1))))
    assert fit.aic == pytest.approx(wb.fit(by_hand, "weibull", ["x"]).aic)


def test_whole_days_cannot_show_the_hour():
    table = pd.DataFrame({"found": pd.Timestamp("2024-05-01"), "days": np.arange(30) % 11 + 1})
    with pytest.raises(wb.InputError, match="too coarse"):
        wb.fit(wb.read_observations(table, entry="found", duration="days"), "weibull", formula="season(1)")


def test_a_rare_cause_has_no_random_effect(tmp_path):
    table = TABLE.assign(fate=np.where(TABLE.index == TABLE.fate.idxmax(), 2, TABLE.fate), count=1)
    with pytest.warns(wb.DataWarning, match="alive -> 2 has only 1 event, so it has no random effect"):
        fit = wb.fit(read(table), "exponential", formula="(1|shore/brood) + depth")
    fit.save(tmp_path / "fit.toml")
    assert wb.load(tmp_path / "fit.toml").summary.query("outcome == '2'").parameter.tolist() == ["rate", "depth"]


def test_dated_deaths_under_daily_weather_draw_a_warning():
    """Storms triple the hazard on their own day. The warning's remedy finds that."""
    rng = np.random.default_rng(1)
    storm = rng.random(100) < 0.2
    dies = rng.random((1500, 100)) < 0.005 * 3.0**storm
    days = pd.date_range("2024-05-01", periods=100)
    table = pd.DataFrame({"a": days[0], "b": days[np.where(dies.any(1), dies.argmax(1), 99)], "died": dies.any(1)})
    obs = wb.read_observations(table.query("b > a"), entry="a", exit="b", event="died")
    with pytest.warns(wb.DataWarning, match="those of the day before"):
        wb.fit(obs, "exponential", formula="storm", environment=pd.DataFrame({"time": days, "storm": 1 * storm}))

    earlier = pd.DataFrame({"time": days - pd.Timedelta(hours=12), "storm": 1 * storm})
    effect = wb.fit(obs, "exponential", formula="storm", environment=earlier).summary.iloc[1]
    assert abs(effect.estimate - np.log(3)) < 4 * effect.se


def test_a_season_on_a_sheet_of_ages_draws_a_warning():
    obs = wb.read_observations(pd.DataFrame({"age": wb.Weibull(2, 20).sample(100, seed=1)}), exit="age")
    with pytest.warns(wb.DataWarning, match="cannot be told from age"):
        wb.fit(obs, "weibull", formula="season(365.25)")


def test_a_year_of_weeks_draws_a_warning():
    found = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(60) * 37, "D")
    obs = wb.read_observations(
        pd.DataFrame({"a": found, "b": found[::-1] + pd.Timedelta(days=3000)}), entry="a", exit="b", unit="weeks"
    )
    with pytest.warns(wb.DataWarning) as caught:
        wb.fit(obs, "exponential", formula="season(365.25)")
    assert any("cycle of 365.25 weeks" in str(one.message) for one in caught)


def test_small_groups_that_enter_late_draw_a_warning():
    rng = np.random.default_rng(1)
    brood = np.arange(1200) // 4
    table = pd.DataFrame({"a": 0.5, "b": rng.exponential(np.exp(rng.normal(size=300))[brood]), "brood": brood})
    with pytest.warns(wb.DataWarning, match="small and enter late"):
        fit = wb.fit(
            wb.read_observations(table.query("b > a"), entry="a", exit="b"), "exponential", formula="(1|brood)"
        )
    assert any("found or missed by itself" in note for note in fit.notes)


def test_draws_of_a_smooth_hazard_stay_near_the_data():
    """The hazard is unbounded on the log scale where there are no events, but is not therefore large."""
    ages = 20 + wb.Gamma(6, 1).sample(40, seed=1)
    fit = wb.fit(wb.read_observations(pd.DataFrame({"age": ages}), exit="age"), "smooth")
    assert min(fit.draw(seed).hazards["alive", "event"].survival(15) for seed in range(60)) > 0.05 ** (3 / 40)
