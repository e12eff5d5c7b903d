"""What is refused, what draws a warning, and what can never be run."""

import numpy as np
import pandas as pd
import pytest
from formula_sheets import environment, read, sheet
from support import quietly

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


@pytest.mark.parametrize(
    "options", [{"formula": "s(depth)"}, {"formula": "sex:mass"}, {"accelerated": "mass"}, {"strata": "sex"}]
)
def test_no_scenario_leaves_a_term_out(options):
    with quietly():
        fit = wb.fit(OBS, "weibull", **options)
    with pytest.raises(wb.InputError, match="plain columns, and this fit has"):
        wb.Net.from_fit(fit)
    with pytest.raises(wb.InputError, match="plain columns, and this fit has"):
        wb.roundtrip(OBS, fit)
