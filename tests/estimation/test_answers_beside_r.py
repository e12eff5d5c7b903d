"""`fit.predict` against R's survreg, coxph and survfit. `in_r/answers.R` wrote R's answers."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import FIELD, needs_shared, quietly
from test_regression_references import TEMPERATURE, crickets

import workbench as wb

FOLDER = Path(__file__).parent / "in_r"
CASES = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_prediction_is_that_of_r(name):
    case = CASES[name]
    ask = dict(case["ask"])
    if "at" in ask:
        ask["at"] = pd.DataFrame(ask["at"])
    with quietly():
        fit = wb.fit(wb.read_observations(FOLDER / f"{case['sheet']}.csv", **case["read"]), **case["fit"])
    table = fit.predict(**ask).table
    for column, expected in case["numbers"].items():
        assert table[column].to_numpy() == pytest.approx(expected, rel=1e-6 if column == "estimate" else 2e-4), column


@needs_shared
@pytest.mark.parametrize(
    ("family", "expected"), [("loglogistic", [37.7418, 36.5395, 38.9837]), ("weibull", [38.91831, 37.13187, 40.79069])]
)
def test_the_crickets_median_is_that_of_survreg(family, expected):
    table = wb.fit(crickets(), family, accelerated=TEMPERATURE).predict("median", at={"temperature": 27}).table
    assert table[["estimate", "lower", "upper"]].to_numpy()[0] == pytest.approx(expected, abs=2e-4)


@needs_shared
def test_the_mallards_daily_survival_is_that_of_mark():
    nests = pd.read_csv(FIELD / "mallard.csv")
    roles = {"entry": "FirstFound", "last_seen": "LastPresent", "exit": "LastChecked", "event": "Fate"}
    with quietly():
        fit = wb.fit(wb.read_observations(nests, **roles), "exponential")
    assert fit.predict("survival", step=1).table.estimate.to_numpy() == pytest.approx(0.952829, abs=1e-6)
