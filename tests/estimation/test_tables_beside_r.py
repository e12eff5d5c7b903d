"""Restricted means, quantiles, ratios and AIC tables against R's survival. `in_r/tables.R` wrote R's answers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quietly

import workbench as wb

FOLDER = Path(__file__).parent / "in_r"
EXPECTED = json.loads((FOLDER / "tables.json").read_text())
LENGTHS, REGRESSIONS = EXPECTED["lengths"], EXPECTED["regressions"]


def observations(case):
    return wb.read_observations(pd.read_csv(FOLDER / f"{case['sheet']}.csv", nrows=case.get("rows")), **case["read"])


@cache
def fitted(name):
    with quietly():
        return wb.fit(observations(REGRESSIONS[name]), **REGRESSIONS[name]["fit"])


@pytest.mark.parametrize("name", LENGTHS)
def test_restricted_means_and_quantiles_are_those_of_survfit(name):
    case = LENGTHS[name]
    with quietly():
        curves = wb.kaplan_meier(observations(case), **case["curve"])
        means, quantiles = curves.restricted_mean(case["times"]), curves.quantile(case["shares"])
    np.testing.assert_allclose(means[["estimate", "se"]], pd.DataFrame(case["means"]), rtol=1e-7)

    # Where a band narrows again, R can put a lower limit after its own estimate.
    theirs = pd.DataFrame(case["quantiles"], dtype=float)
    is_sound = ~(theirs.lower > theirs.estimate)
    np.testing.assert_allclose(quantiles[["estimate", "upper"]], theirs[["estimate", "upper"]], rtol=1e-7)
    np.testing.assert_allclose(quantiles.lower[is_sound], theirs.lower[is_sound], rtol=1e-7)
    assert not (quantiles.lower > quantiles.estimate).any()


@pytest.mark.parametrize("name", REGRESSIONS)
def test_ratios_are_those_of_coxph_and_survreg(name):
    case = REGRESSIONS[name]
    ratios = fitted(name).ratios.set_index("parameter")
    assert sorted(ratios.index) == sorted(case["parameter"])
    assert set(ratios.kind) == {"hazard" if "coxph" in name else "speed"}
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(ratios[column][case["parameter"]], case[column], rtol=1e-5)
    np.testing.assert_allclose(ratios.p_value[case["parameter"]], case["p_value"], rtol=1e-3)


@pytest.mark.parametrize(
    "names",
    [
        ["coxph small", "coxph large"],
        ["coxph small in strata", "coxph large in strata"],
        ["survreg weibull", "survreg lognormal", "survreg loglogistic"],
    ],
)
def test_aic_tables_are_those_of_coxph_and_survreg(names):
    table = wb.compare({name: fitted(name) for name in names}).table.set_index("model")
    for column in ("log_likelihood", "aic"):
        np.testing.assert_allclose(table[column][names], [REGRESSIONS[name][column] for name in names], atol=1e-4)


def test_a_cox_model_with_no_covariate_has_the_null_partial_likelihood():
    with quietly():
        null = wb.fit(observations(REGRESSIONS["coxph small"]), "cox")
    table = wb.compare({"null": null, "x": fitted("coxph small")}).table.set_index("model")
    assert table.log_likelihood["null"] == pytest.approx(EXPECTED["null_cox"], abs=1e-5)
    assert table.parameters["null"] == 0
