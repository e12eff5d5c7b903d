"""Formulas on real field data, against the reference values from R's survreg, glm, lme4 and mgcv."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import FIELD, model_of, needs_shared, parameter, quietly

import workbench as wb
from workbench.estimation.results.figures.effect_curves import age_curves, season_curve

pytestmark = needs_shared

TEMPERATURE = "temperature + I(temperature**2)"
NESTS = {"origin": "nest_initiation_date", "entry": "found_date", "exit": "end_date", "outcome": "fate"}
SHARE_OF_GAIN = 0.9  # of mgcv's, in AIC. Its basis differs, so its AIC is a guide and not a target.


def read(source, **options):
    with quietly():
        return wb.read_observations(source, **options)


def crickets():
    stages = pd.read_csv(FIELD / "cricket_stages.csv")
    nymphs = stages[stages["from"] == "nymph"]
    return read(nymphs.assign(moulted=nymphs.to == "subadult"), entry="start", exit="stop", event="moulted")


def plover_failures():
    fates = dict.fromkeys(["Predated", "Flooded", "Abandoned", "Unhatched"], "failed")
    return read(FIELD / "plover_nests.csv", **NESTS, fates=fates, censored=["Unknown", "Other", "Hatch"])


@cache
def plover_fates(formula=None):
    return wb.fit(read(FIELD / "plover_nests.csv", **NESTS, censored=["Unknown", "Other"]), "smooth", formula=formula)


@cache
def coho_aic(family, formula=None):
    roles = {"id": "fish_id", "state": "region", "entry": "start", "exit": "stop", "outcome": "next_region"}
    with quietly():
        return wb.fit(read(FIELD / "coho_moves.csv", **roles, unit="hours"), family, formula=formula).aic


@pytest.mark.parametrize(
    ("family", "log_likelihood"), [("weibull", -465.623264), ("lognormal", -431.785884), ("loglogistic", -427.963773)]
)
def test_warmth_speeds_crickets_as_in_survreg(family, log_likelihood):
    assert wb.fit(crickets(), family, accelerated=TEMPERATURE).log_likelihood == pytest.approx(log_likelihood, abs=0.01)


@pytest.mark.parametrize(
    ("family", "median", "lower", "upper"),
    [
        ("weibull", 38.91831, 37.13187, 40.79069),
        ("lognormal", 38.06513, 36.75338, 39.42369),
        ("loglogistic", 37.7418, 36.5395, 38.9837),
    ],
)
def test_the_median_cricket_at_27_degrees(family, median, lower, upper):
    """The reference table has the last of these in the Weibull's row, but survreg gives them as they are here."""
    error = np.log(upper / lower) / (2 * 1.959964)
    kernel = wb.fit(crickets(), family, accelerated=TEMPERATURE).kernel(at={"temperature": 27})
    assert kernel.waiting_time.inverse_cumulative_hazard(np.log(2)) == pytest.approx(median, rel=0.02 * error)


@pytest.mark.parametrize("limit", [("lower", 36.5395), ("upper", 38.9837)], ids=lambda limit: limit[0])
def test_the_limits_of_the_median_cricket(limit):
    """With temperature counted from 27, the log-logistic's scale is that median."""
    fit = wb.fit(crickets(), "loglogistic", accelerated="I(temperature - 27) + I((temperature - 27)**2)")
    assert parameter(fit, "scale")[limit[0]] == pytest.approx(limit[1], abs=1e-3)


def test_plover_years_as_in_glm():
    obs = plover_failures()
    assert len(obs) == 681
    assert wb.fit(obs, "exponential", formula="C(year)").log_likelihood == pytest.approx(-1251.86747, abs=0.01)


@pytest.mark.parametrize(
    ("formula", "log_likelihood", "estimates"),
    [
        ("(1|year)", -1262.49455, {"rate": 0.0238634, "sd(year)": 0.280934}),
        ("(1|year) + (1|site)", -1258.15965, {"rate": 0.0272562, "sd(year)": 0.260359, "sd(site)": 0.370348}),
    ],
)
def test_plover_years_and_sites_as_in_lme4(formula, log_likelihood, estimates):
    """The reference has no errors. lme4 stops at about three digits, which is under 1% of one."""
    fit = wb.fit(plover_failures(), "exponential", formula=formula)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.01)
    assert {name: parameter(fit, name).estimate for name in estimates} == pytest.approx(estimates, rel=1e-3)


def test_plover_fates_are_as_smooth_in_age_as_in_mgcv():
    """mgcv's AIC tends to about this as its pieces shorten. A tenth of the season's gain is the slack."""
    assert plover_fates().aic <= 5309 + (1 - SHARE_OF_GAIN) * (5309 - 5196)
    # mgcv counts the level apart from the smooth, and we count it in.
    assert parameter(plover_fates(), "edf(smooth)", "Hatch").estimate == pytest.approx(6.1 + 1, abs=1.5)


def test_the_season_gains_plovers_what_it_does_in_mgcv():
    assert plover_fates().aic - plover_fates("season(365.25)").aic >= SHARE_OF_GAIN * (5309 - 5196)


@pytest.mark.parametrize(("day", "hazard"), [(120, 0.0008), (150, 0.0026), (180, 0.019)])
def test_floods_come_late_in_the_season(day, hazard):
    """The reference is rough: mgcv's errors here are 0.2 to 0.7 on the log scale. The hazard spans a factor of 24."""
    model = model_of(plover_fates("season(365.25)"))
    flooding = model.transitions[model.dataset.pair_of(("alive", "Flooded"))]
    (by_age,) = age_curves(model, flooding)
    by_day = season_curve(model, flooding, *flooding.predictors)
    log_hazard = np.interp(20, by_age.x, by_age.estimate) + np.interp(day, by_day.x, by_day.estimate)
    assert log_hazard == pytest.approx(np.log(hazard), abs=0.3)


@pytest.mark.parametrize(("formula", "aic"), [(None, 8222), ("season(24)", 7263), ("season(24) + (1|fish_id)", 7065)])
def test_coho_gain_what_they_do_in_mgcv(formula, aic):
    """Each move has its own hazard. The reference's constant AIC is not on our scale, so only gains compare."""
    assert coho_aic("exponential") - coho_aic("smooth", formula) >= SHARE_OF_GAIN * (8516 - aic)
