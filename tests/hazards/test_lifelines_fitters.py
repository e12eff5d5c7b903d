"""Every kind of lifelines model gives the hazard that it predicts, or an error that says why not."""

import lifelines
import numpy as np
import pandas as pd
import pytest

import workbench as wb

pytestmark = pytest.mark.filterwarnings("ignore")  # lifelines' own
ONE_ANIMAL = {"mass": 0.5, "site": 1}


@pytest.fixture(scope="module")
def sheet():
    rng, size = np.random.default_rng(3), 120
    mass = rng.normal(size=size)
    days = 0.01 + 9 * rng.weibull(1.5, size) * np.exp(-0.3 * mass)
    return pd.DataFrame(
        {"mass": mass, "site": rng.integers(2, size=size), "days": days, "died": rng.random(size) < 0.8}
    )


REGRESSIONS = {
    "Cox in strata": (lambda: lifelines.CoxPHFitter(), {"strata": "site"}),
    "spline in strata": (
        lambda: lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=3),
        {"strata": "site"},
    ),
    "piecewise in strata": (
        lambda: lifelines.CoxPHFitter(baseline_estimation_method="piecewise", breakpoints=[3, 8]),
        {"strata": "site"},
    ),
    "log-normal": (lifelines.LogNormalAFTFitter, {}),
    "log-logistic": (lifelines.LogLogisticAFTFitter, {"ancillary": True}),
    "generalised gamma": (lambda: lifelines.GeneralizedGammaRegressionFitter(penalizer=0.01), {}),
}


@pytest.mark.parametrize("kind", REGRESSIONS)
def test_a_regression_gives_its_own_prediction(sheet, kind):
    make, options = REGRESSIONS[kind]
    fitter = make().fit(sheet, "days", "died", **options)
    times = np.sort(sheet.query("died and site == 1").days)[[5, 20, 35]]
    expected = fitter.predict_survival_function(pd.DataFrame([ONE_ANIMAL]), times=times).squeeze()
    np.testing.assert_allclose(wb.from_lifelines(fitter, ONE_ANIMAL).survival(times), expected, rtol=1e-5)


def test_an_additive_model_is_refused(sheet):
    with pytest.raises(wb.InputError, match="additive model"):
        wb.from_lifelines(lifelines.AalenAdditiveFitter().fit(sheet, "days", "died"), ONE_ANIMAL)


@pytest.mark.parametrize("kind", ["CoxPHFitter", "WeibullAFTFitter"])
@pytest.mark.parametrize(
    "at", [{"site": "a"}, {"mass": np.nan, "site": "a"}, {"mass": "big", "site": "a"}, {"mass": 1, "site": "c"}, [1, 2]]
)
def test_at_must_describe_one_individual(sheet, kind, at):
    named = sheet.assign(site=sheet.site.map({0: "a", 1: "b"}))
    fitter = getattr(lifelines, kind)().fit(named, "days", "died", formula="mass + site")
    with pytest.raises(wb.InputError, match="one value for each covariate"):
        wb.from_lifelines(fitter, at)


def test_models_without_one_hazard_are_refused(sheet):
    varying = lifelines.CoxTimeVaryingFitter().fit(sheet.assign(start=0), "died", stop_col="days")
    for fitter in (varying, lifelines.KaplanMeierFitter().fit(sheet.days - 3)):
        with pytest.raises(wb.InputError, match="not give one hazard|count up from 0"):
            wb.from_lifelines(fitter)


def test_covariates_for_a_model_without_any_warn(sheet):
    with pytest.warns(wb.DataWarning, match="at is ignored"):
        wb.from_lifelines(lifelines.WeibullFitter().fit(sheet.days), ONE_ANIMAL)
