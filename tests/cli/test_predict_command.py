import json

import numpy as np
import pandas as pd
import pytest
from support import epidemic, quietly

import workbench as wb

PLOTS = ["01", "02", "wet, low"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    rng = np.random.default_rng(2)
    laid = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 365, 150), unit="D")
    sheet = pd.DataFrame({"laid": laid, "ended": laid + pd.to_timedelta(rng.exponential(20, 150), unit="D")})
    sheet = sheet.assign(fate=rng.choice(["eaten", "hatched"], 150), plot=rng.choice(PLOTS, 150), mass=rng.random(150))
    path = tmp_path_factory.mktemp("fit") / "model.toml"
    with quietly():
        obs = wb.read_observations(sheet, origin="laid", exit="ended", outcome="fate")
        wb.fit(obs, "exponential", formula={"alive -> eaten": "plot + mass + season(365.25)"}).save(path)
    return path


@pytest.fixture
def predict(run, saved):
    return lambda *flags, model=saved: run("predict", model, *flags)


def test_it_writes_the_table_of_fit_predict_and_a_figure(predict, saved, tmp_path):
    flags = ["--at", "plot=01,02", "--at", "plot=wet, low", "--at", "mass=0.25:0.75:0.25", "--start", 2]
    code, out, _ = predict(
        "--what", "incidence", "--times", "5,30", *flags, "--factors", "alive -> eaten=0.5", "--out", "a"
    )
    at = {"plot": PLOTS, "mass": [0.25, 0.5, 0.75]}
    expected = wb.load(saved).predict("incidence", [5, 30], at=at, start=2, factors={("alive", "eaten"): 0.5})
    assert code == 0 and "multiplied by 0.5" in out
    pd.testing.assert_frame_equal(pd.read_csv("a/prediction.csv"), expected.table, check_dtype=False)
    assert (tmp_path / "a" / "prediction.png").read_bytes().startswith(b"\x89PNG")


def test_dates_come_as_a_range_or_from_a_file(predict, tmp_path):
    (tmp_path / "rows.csv").write_text("origin\n2024-04-01\n2024-04-11\n2024-04-21\n")
    tables = []
    for at in ("origin=2024-04-01:2024-04-25:10", "origin=2024-04-01,2024-04-11,2024-04-21", "rows.csv"):
        _, out, _ = predict("--times", 10, "--step", 1, "--at", at, "--json", "--out", "daily.csv")
        tables.append(json.loads(out)["table"])
    assert tables[0] == tables[1] == tables[2]
    assert [row["origin"][:10] for row in tables[0]] == ["2024-04-01", "2024-04-11", "2024-04-21"]
    assert (tmp_path / "daily.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--what", "survivl"], "Did you mean 'survival'"),
        (["--at", "mass"], "as NAME=VALUE"),
        (["--at", "mass=heavy"], "must be a finite number"),
        (["--at", "origin=2024-02-30:2024-03-05:1"], "dates that exist"),
        (["--times", "0:10"], "START:STOP:STEP"),
        (["--factors", "alive -> eaten=0,5"], "one number"),
    ],
)
def test_bad_flags_are_named(predict, flags, message):
    code, _, err = predict(*flags)
    assert code == 2 and message in err


def test_a_net_is_refused(predict):
    epidemic(10).save("net.toml")
    code, _, err = predict(model="net.toml")
    assert code == 2 and "needs a fit" in err


def test_none_is_a_new_group_and_a_year_has_no_comma(predict):
    rng = np.random.default_rng(1)
    year = rng.integers(2001, 2009, 400)
    sheet = pd.DataFrame({"exit": rng.exponential(np.exp(0.3 * (year % 4))), "died": 1, "year": year})
    wb.fit(wb.read_observations(sheet, exit="exit", event="died"), "exponential", formula="(1|year)").save("years.toml")
    assert "2008" in predict("--times", 1, "--at", "year=2008", model="years.toml")[1]
    code, out, err = predict("--times", 1, "--at", "year=None", model="years.toml")
    assert code == 0 and "(new)" in out and not err
