"""Regressions against R's survreg, coxph, glm, glmer and gam. `in_r/fits.R` wrote the sheets and R's answers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import model_of, parameter, quietly

import workbench as wb
from workbench.estimation.predictors.smooths import Season, SmoothEffect
from workbench.estimation.results.figures.effect_curves import age_curves, season_curve, smooth_curve

FOLDER = Path(__file__).parent / "in_r"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
REGRESSIONS, SMOOTHS = EXPECTED["regressions"], EXPECTED["smooths"]
CURVES = [(name, variable) for name, case in SMOOTHS.items() for variable in case["curves"]]

# mgcv has another basis and penalty, so its smooths are other estimates from the same data, and cannot be matched to
# digits. These bounds say that the choice of program matters less than chance does.
CURVE = 1.0  # of mgcv's standard errors, which is half of the way to the edge of its band
EFFECTIVE = 2.0  # parameters, of the 5 to 8 that such curves take: one bend more or less
ERROR = 0.25  # a variance is about proportional to the effective parameters, so 2 in 5 moves an error by a fifth
GAIN = 0.1  # of mgcv's gain in AIC, either way: less would be a missed signal, and more a miscounted penalty
DEVIATION = 0.5  # standard errors: REML raises an sd of 20 groups by about a sixth of one, and the curves differ too


def fitted(case, which="fit"):
    options = dict(case[which])
    if "environment" in options:
        options["environment"] = FOLDER / f"{options['environment']}.csv"
    with quietly():
        return wb.fit(wb.read_observations(FOLDER / f"{case['sheet']}.csv", **case["read"]), **options)


@cache
def smooth_fit(name):
    return fitted(SMOOTHS[name])


def curves_of(fit):
    """By R's names for their variables."""
    model = model_of(fit)
    (transition,) = model.transitions.values()
    curves = {"age": next(age_curves(model, transition), None)}
    for predictor in transition.predictors:
        if isinstance(predictor, SmoothEffect):
            curves["x"] = smooth_curve(model, transition, predictor)
        elif isinstance(predictor, Season):
            curves["phase"] = season_curve(model, transition, predictor)
    return curves


def smooths_with(key):
    return [name for name, case in SMOOTHS.items() if key in case]


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_regression_agrees_with_r(name):
    case = REGRESSIONS[name]
    fit = fitted(case)
    if case["fit"]["family"] != "cox":
        assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=0.01)

    summary = fit.summary[~fit.summary.parameter.str.startswith("edf(")].set_index("parameter")
    assert sorted(summary.index) == sorted(case["estimates"])
    for term, error in case["errors"].items():
        assert summary.estimate[term] == pytest.approx(case["estimates"][term], abs=0.02 * error), term
        assert summary.se[term] == pytest.approx(error, rel=0.03), term


@pytest.mark.parametrize(("name", "variable"), CURVES)
def test_a_curve_is_near_that_of_mgcv(name, variable):
    ours, theirs = curves_of(smooth_fit(name))[variable], SMOOTHS[name]["curves"][variable]
    misses = (np.interp(theirs["at"], ours.x, ours.estimate) - theirs["estimate"]) / theirs["se"]
    assert np.abs(misses).max() <= CURVE
    assert ours.effective == pytest.approx(theirs["effective"], abs=EFFECTIVE)


@pytest.mark.parametrize(("name", "variable"), CURVES)
def test_a_band_is_as_wide_as_that_of_mgcv(name, variable, request):
    if name == "age":
        reason = "At age 15, where events are few and our penalty is stiffer, our error is just under 3/4 of mgcv's."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    ours, theirs = curves_of(smooth_fit(name))[variable], SMOOTHS[name]["curves"][variable]
    assert np.interp(theirs["at"], ours.x, ours.se) == pytest.approx(theirs["se"], rel=ERROR)


@pytest.mark.parametrize("name", smooths_with("log_hazards"))
def test_a_smooth_kernel_has_the_hazards_of_mgcv(name):
    fit, theirs = smooth_fit(name), SMOOTHS[name]["log_hazards"]
    for age, x, estimate, se in zip(theirs["at"]["age"], theirs["at"]["x"], theirs["estimate"], theirs["se"]):
        kernel = fit.kernel(at={"x": x} if "x" in SMOOTHS[name]["curves"] else None)
        assert kernel.waiting_time.log_hazard(age) == pytest.approx(estimate, abs=CURVE * se), (age, x)


@pytest.mark.parametrize("name", SMOOTHS)
def test_smooths_gain_the_aic_that_mgcv_does(name):
    gain = fitted(SMOOTHS[name], "simpler").aic - smooth_fit(name).aic
    assert gain == pytest.approx(SMOOTHS[name]["aic_gain"], rel=GAIN)


@pytest.mark.parametrize("name", smooths_with("sd"))
def test_sites_vary_beside_smooths_as_in_mgcv(name):
    ours, theirs = parameter(smooth_fit(name), "sd(site)"), SMOOTHS[name]["sd"]
    assert ours.estimate == pytest.approx(theirs["estimate"], abs=DEVIATION * theirs["se"])
    assert ours.se == pytest.approx(theirs["se"], rel=ERROR)
