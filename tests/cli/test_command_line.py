import inspect
import json
import math
import subprocess
import sys

import fitted_terms
import formula_sheets
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import epidemic

import workbench as wb
from workbench.cli.sheet_flags import READER_FLAGS

ICU = [
    wb.examples.data_path("icu_ventilation.csv"),
    "--id",
    "id",
    "--state",
    "from",
    "--exit",
    "time",
    "--outcome",
    "to",
    "--censored",
    "censored",
]


@pytest.mark.filterwarnings("always::workbench.common.errors.DataWarning")
@pytest.mark.parametrize(("family", "code"), [("weibull", 0), ("exponential", 1)])
def test_roundtrip(run, tmp_path, family, code):
    pd.DataFrame({"Days": [*wb.Weibull(3, 10).sample(150, 1), "?"], "fate": "dead"}).to_csv("sheet.csv", index=False)
    found, out, err = run(
        "roundtrip", "sheet.csv", "--exit", "days", "--outcome", "fate", "--family", family, "--seed", 1, "--json"
    )
    result = json.loads(out)
    assert (found, result["passed"], result["spells"], result["simulation"]["passed"]) == (code, not code, 150, True)
    assert (result["data"]["p_value"] > 0.05) == (not code) and "Warning: 1 row of 151 set aside" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["roundtrip", "absent.csv"], "no file absent.csv"),
        (["fit", ICU[0], "--exit", "tme"], "Did you mean 'time'"),
        (["fit", *ICU, "--family", "a -> b=gamma"], "no transition ('a', 'b')"),
        (["simulate", ICU[0], "--until", 1], "not valid TOML"),
        (["fit", ICU[0], "--exot", "time"], "--exit"),
    ],
)
def test_bad_input(run, arguments, message):
    code, out, err = run(*arguments)
    assert code == 2 and not out and message in err and "Traceback" not in err


def test_from_a_fit_to_its_simulation(run):
    code, out, _ = run(
        "fit", *ICU, "--family", "gamma", "--family", "ventilated->left ICU=exponential", "--out", "fit", "--json"
    )
    assert code == 0 and pd.DataFrame(json.loads(out)["summary"]).family.value_counts().to_dict() == {
        "gamma": 6,
        "exponential": 1,
    }
    assert run("simulate", "fit/model.toml", "--times", "0:10:5", "--individuals", 50, "--out", "run")[0] == 0
    assert pd.read_csv("run/counts.csv").set_index(["run", "time"]).sum(axis=1).tolist() == [50] * 3
    assert list(pd.read_csv("run/events.csv")) == ["time", "transition", "token", "source", "target"]
    assert run("draw", "fit/model.toml", "--out", "fit/diagram.svg")[0] == 0


def test_commands_on_a_net(run):
    net = epidemic(50)
    net.save("a.toml")
    net.reaction("idle", {"R": 1, "nothing": 1}, {}, wb.Exponential(1))
    net.place("nothing")
    net.save("b.toml")
    means = pd.DataFrame(
        json.loads(
            run(
                "simulate",
                "a.toml",
                "--times",
                40,
                "--runs",
                30,
                "--parameter",
                "beta=0,2",
                "--seed",
                1,
                "--workers",
                2,
                "--json",
            )[1]
        )["mean"]
    )
    assert means.S[0] == 45 > 5 > means.S[1]
    assert run("check", "a.toml", "--until", 10, "--seed", 1)[0] == 0 and run("diff", "a.toml", "a.toml")[0] == 0
    assert run("check", "b.toml")[:2] == (1, "'idle' can never fire: no token can reach 'nothing'.\n")
    code, out, _ = run("diff", "a.toml", "b.toml")
    assert code == 1 and "+ transition 'idle'" in out and run("draw", "a.toml")[1].startswith("digraph")


def test_help_loads_no_heavy_library():
    code = "import sys, workbench.cli; print({'numpy', 'pandas', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("sheet", "flags", "spells", "rate"),
    [
        ("on,off\n0,30\n10,\n", "--entry on --exit off --end 100", 2, 1 / 120),
        ("on,off\n2020-01-01,2020-01-31\n2020-01-11,\n", "--entry on --exit off --end 2020-04-10", 2, 1 / 120),
        ("on,off,last\n0,30,50\n10,,100\n", "--entry on --exit off --end last", 2, 1 / 120),
        ("on,days\n2,5\n4,15\n", "--entry on --duration days", 2, 2 / 20),
        ("tank,day,n\na,0,10\na,1,6\nb,0,10\nb,1,4\n", "--id tank --time day --survivors n", 4, math.log(2)),
        ("on,off\n300,35\n10,110\n", "--entry on --exit off --period 365", 3, 2 / 200),
    ],
)
def test_flags_that_say_what_the_times_mean(run, tmp_path, sheet, flags, spells, rate):
    (tmp_path / "sheet.csv").write_text(sheet)
    code, out, err = run("fit", "sheet.csv", *flags.split(), "--family", "exponential", "--json")
    assert (code, err, json.loads(out)["spells"]) == (0, "", spells)
    assert json.loads(out)["summary"][0]["estimate"] == pytest.approx(rate, rel=1e-4)


def test_the_spell_clock(run):
    lengths = wb.Weibull(2, 3).sample(40, 1)
    starts = 20 * np.arange(40)
    pd.DataFrame({"fish": starts // 100, "on": starts, "off": starts + lengths}).to_csv("bouts.csv", index=False)
    flags = "--id fish --entry on --exit off --clock spell --family weibull --json"
    summary = json.loads(run("fit", "bouts.csv", *flags.split())[1])["summary"]
    shape, _, scale = stats.weibull_min.fit(lengths, floc=0)
    assert [row["estimate"] for row in summary] == pytest.approx([shape, scale], rel=1e-3)


def test_truncation(run):
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(20), 15)
    sheet = pd.DataFrame({"site": site, "on": rng.uniform(0, 5, 300)})
    sheet["off"] = rng.exponential(10 / rng.gamma(2, 0.5, 20)[site])
    sheet[sheet.off > sheet.on].to_csv("sheet.csv", index=False)
    obs = wb.read_observations("sheet.csv", entry="on", exit="off")
    flags = "--entry on --exit off --family exponential --frailty site --json"
    found = {}
    for truncation in ("member", "group"):
        found[truncation] = json.loads(run("fit", "sheet.csv", *flags.split(), "--truncation", truncation)[1])["aic"]
        assert found[truncation] == pytest.approx(wb.fit(obs, "exponential", frailty="site", truncation=truncation).aic)
    assert abs(found["member"] - found["group"]) > 0.01


def test_every_argument_of_the_reader_is_a_flag():
    assert {"source", *READER_FLAGS} == set(inspect.signature(wb.read_observations).parameters)


@pytest.mark.parametrize(
    "flags", [["--rounding", "2"], ["--rounding", "step"], ["--inspected", "1,3", "--inspected", "5"]], ids=" ".join
)
def test_rounding_and_inspections(run, flags):
    """Either way 30 lie in (1, 3] and 10 in (3, 5], so the chance q of lasting 2 more has q^10 (1 - q)^40: q = 1/5."""
    later = flags[0] == "--inspected"
    pd.DataFrame({"found": 1, "day": np.repeat([2, 4], [30, 10]) + later, "step": 2}).to_csv("sheet.csv", index=False)
    code, _, _ = run(
        "fit", "sheet.csv", "--entry", "found", "--exit", "day", "--family", "exponential", "--out", "fit.toml", *flags
    )
    assert code == 0
    assert wb.load("fit.toml").summary.estimate.item() == pytest.approx(math.log(5) / 2, rel=1e-5)


def test_formulas(run, tmp_path):
    table = formula_sheets.sheet()
    table.to_csv(tmp_path / "lives.csv", index=False)
    formula_sheets.environment().to_csv(tmp_path / "weather.csv", index=False)
    roles = [
        "--origin",
        "born",
        "--entry",
        "found",
        "--exit",
        "ended",
        "--outcome",
        "fate",
        "--censored",
        "0",
        "--weight",
        "count",
    ]
    flags = [
        *("--family", "weibull", "--strata", "shore", "--environment", "weather.csv", "--accelerated", "warmth"),
        *("--formula", "I(sex == 'm')", "--formula", "alive -> 2=s(depth)", "--incomplete-formula", "alive -> 1=mass"),
    ]
    code, *_ = run("fit", "lives.csv", *roles, *flags, "--out", "fitted")
    expected = wb.fit(
        formula_sheets.read(table),
        "weibull",
        strata="shore",
        environment=formula_sheets.environment(),
        accelerated="warmth",
        formula={"alive -> 1": "I(sex == 'm')", "alive -> 2": "s(depth)"},
        incomplete={"alive -> 1": "mass"},
    )
    assert code == 0 and (tmp_path / "fitted" / "effects.png").exists()
    pd.testing.assert_frame_equal(wb.load(tmp_path / "fitted" / "model.toml").summary, expected.summary, rtol=1e-4)


def test_simulate_a_fit_from_a_date_in_another_environment(run):
    fit = fitted_terms.fitted("environment")
    fit.save("fit.toml")
    weather = formula_sheets.environment().assign(warmth=1.0)
    weather.to_csv("warm.csv", index=False)
    flags = ["--times", "5", "--seed", "1", "--date", "3.5", "--environment", "warm.csv", "--json"]
    code, out, _ = run("simulate", "fit.toml", *flags)
    net = wb.Net.from_fit(fit, date=3.5, environment=weather)
    assert code == 0 and json.loads(out)["mean"][0]["alive"] == wb.ensemble(net, 1, [5], 1).counts.alive.item()

    net.save("net.toml")
    code, _, err = run("simulate", "net.toml", *flags)
    assert code == 2 and "are for a fit" in err
