"""Predictions averaged over models."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quietly, spells

import workbench as wb

RNG = np.random.default_rng(5)
SHEET = pd.DataFrame({"exit": 10 * RNG.weibull(1.15, 120), "cause": RNG.choice([0, 1, 2], 120, p=[0.1, 0.5, 0.4])})
SHEET = SHEET.assign(sex=RNG.choice(["f", "m"], 120), mass=RNG.normal(size=120), site=np.arange(120) % 6)


def observations(frame=SHEET):
    return spells(**frame.to_dict("list"))


@cache
def ranked():
    obs = observations()
    return wb.compare(
        {
            "null": wb.fit(obs, "exponential"),
            "sex": wb.fit(obs, "exponential", ["sex"]),
            "mass": wb.fit(obs, "weibull", ["mass"]),
        }
    )


def test_survival_is_that_of_exponentials_worked_by_hand():
    def by_hand(rows):
        events = (rows.cause > 0).sum()
        hazard = 8 * events / rows.exit.sum()
        return np.exp(-hazard), np.exp(-hazard) * hazard / np.sqrt(events)

    two = wb.compare({name: ranked().fits[name] for name in ("null", "sex")})
    weights = two.table.set_index("model").weight[["null", "sex"]].to_numpy()
    table = two.predict("survival", [8], at={"sex": ["m", "f"]}).table
    for row in table.itertuples():
        estimates, errors = np.transpose([by_hand(SHEET), by_hand(SHEET[SHEET.sex == row.sex])])
        mean = weights @ estimates
        se = np.sqrt(weights @ (errors**2 + (estimates - mean) ** 2))
        power = np.exp(stats.norm.ppf(0.975) * se / (mean * -np.log(mean)))
        assert row[-4:] == pytest.approx((mean, se, mean**power, mean ** (1 / power)), rel=1e-4)


@pytest.mark.parametrize(
    ("what", "options", "top"),
    [
        ("survival", {}, 1),
        ("survival", {"step": 1}, 1),
        ("incidence", {"times": [0, 3, np.inf], "factors": {("alive", "1"): 2}}, 1),
        ("occupancy", {"times": [0, 5]}, 1),
        ("hazard", {}, np.inf),
        ("cumulative_hazard", {"times": [2, 9], "start": 2}, np.inf),
        ("median", {"start": 2}, np.inf),
        ("mean", {}, np.inf),
        ("mean", {"times": [0.5]}, 0.5),
    ],
)
def test_each_answer_is_the_weighted_mean_and_stays_in_range(what, options, top):
    at = {"sex": ["m", "f"], "mass": [-1, 0.5]}
    rows = pd.MultiIndex.from_product(at.values(), names=list(at)).to_frame()
    table = ranked().predict(what, at=at, **options).table
    own = [fit.predict(what, at=rows, **options).table for fit in ranked().fits.values()]

    pd.testing.assert_frame_equal(table.iloc[:, :-4], own[0].iloc[:, :-4])
    np.testing.assert_allclose(table.estimate, ranked().table.weight @ np.array([one.estimate for one in own]))
    assert (np.diff(table.assign(zero=0, top=top)[["zero", "lower", "estimate", "upper", "top"]]) >= 0).all()


@pytest.mark.parametrize("what", ["survival", "incidence", "occupancy", "hazard", "median", "mean"])
def test_a_model_averaged_with_itself_keeps_its_interval(what):
    """Though it has Student's t, and the second sheet lists its fates in another order."""
    words = SHEET.assign(cause=SHEET.cause.map({0: 0, 1: "eaten", 2: "drowned"}))
    sheets = {
        fate: pd.concat([words[words.cause == fate], words[words.cause != fate]]) for fate in ("eaten", "drowned")
    }
    with quietly():
        twins = wb.compare({fate: wb.fit(observations(own), "weibull", cluster="site") for fate, own in sheets.items()})
    alone = next(iter(twins.fits.values())).predict(what, [4, 9], start=1).table
    pd.testing.assert_frame_equal(twins.predict(what, [4, 9], start=1).table, alone, rtol=1e-4)


def test_each_warning_comes_once_and_names_its_models():
    with pytest.warns(wb.DataWarning) as caught:
        ranked().predict("survival", [500], at={"mass": 40})
    messages = sorted(str(one.message) for one in caught)
    assert len(messages) == 2
    assert messages[0].startswith("For 'mass': mass = 40") and messages[1].startswith("This reaches to 500")


def test_dates_and_new_groups_go_to_the_models_that_read_them():
    laid = pd.Timestamp("2024-01-01") + pd.to_timedelta(3 * np.arange(120), unit="D")
    sheet = SHEET.assign(laid=laid, ended=laid + pd.to_timedelta(SHEET.exit, unit="D"), failed=SHEET.cause > 0)
    with quietly():
        obs = wb.read_observations(sheet, origin="laid", exit="ended", event="failed")
        fits = {
            formula: wb.fit(obs, "exponential", formula=formula) for formula in ("season(365.25)", "(1|site)", "sex")
        }
    prediction = wb.compare(fits).predict("survival", [5], at={"site": [2, None], "origin": ["2024-05-01"]})
    assert prediction.table.site.tolist() == [2, "(new)"]
    assert (prediction.table.origin == pd.Timestamp("2024-05-01")).all()
    assert len(prediction.plot().get_xticks()) == 2


def test_a_model_of_negligible_weight_is_not_asked():
    obs = spells(10 * np.random.default_rng(1).weibull(5, 100), mass=SHEET.mass[:100].tolist())
    fits = {"weibull": wb.fit(obs, "weibull"), "constant": wb.fit(obs, "exponential", ["mass"])}
    table = wb.compare(fits).predict("median", at={"mass": 40}).table  # which would draw a warning
    pd.testing.assert_frame_equal(table.drop(columns="mass"), fits["weibull"].predict("median").table)


def test_an_infinite_answer_is_traced_to_its_model():
    obs = spells(np.minimum(SHEET.exit, 3), (SHEET.exit < 3) * 1)
    fits = {"all": wb.fit(obs, "exponential"), "some": wb.fit(obs, "lognormal", incomplete=True)}
    with pytest.warns(wb.DataWarning) as caught:
        assert wb.compare(fits).predict("mean").table.estimate.item() == np.inf
    assert any("infinite in 'some', so the average is too" in str(one.message) for one in caught)


def test_slips_are_named():
    with pytest.raises(wb.InputError, match="Did you mean 'mass'"):
        ranked().predict("median", at={"mas": 1})
    with pytest.raises(wb.InputError, match="No model here .* 'site'"):
        ranked().predict("median", at={"site": 1})

    later = wb.fit(spells(SHEET.exit + 5, SHEET.cause, entry=5), "exponential")
    with pytest.raises(wb.InputError, match="different clocks"):
        wb.compare({"stay": ranked().fits["null"], "age": later}).predict("median")
