"""Smooths and random effects: beside R's mgcv on field data, and alone on many simulated spells."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import workbench as wb
from benchmarks.timing import best_times, peak_megabytes, require
from workbench.common.errors import quietly
from workbench.estimation.results.figures.effect_curves import season_curve
from workbench.estimation.results.fit import model_of
from workbench.observations.environment.calendar import clock_zeros, new_year_before
from workbench.observations.observations import dataset_of

FIELD = Path(__file__).resolve().parents[2] / "shared" / "field"
SCRIPT = Path(__file__).with_suffix(".R")
METHODS = {"gam": 'gam(method="REML")', "bam": "bam(discrete=TRUE)"}
SHARE_OF_GAIN = 0.9


class Model(NamedTuple):
    title: str
    formula: str | None
    terms: tuple[str, ...]  # as formulas.R names them
    reference_aic: float


class Study(NamedTuple):
    file: str
    roles: dict[str, object]
    width: float  # of mgcv's pieces. Finer ones would only slow it, since these reach the reference's gains.
    period: float
    models: list[Model]
    constant_aic: float | None = None  # in the reference. Without it, gains are checked over the first model.


PLOVERS = Study(
    "plover_nests.csv",
    {
        "origin": "nest_initiation_date",
        "entry": "found_date",
        "exit": "end_date",
        "outcome": "fate",
        "censored": ["Unknown", "Other"],
    },
    width=1,
    period=365.25,
    models=[
        Model("smooth in age", None, ("age",), 5309),
        Model("with the season", "season(365.25)", ("age", "season"), 5196),
    ],
)
COHO = Study(
    "coho_moves.csv",
    {"id": "fish_id", "state": "region", "entry": "start", "exit": "stop", "outcome": "next_region", "unit": "hours"},
    width=2,
    period=24,
    models=[
        Model("smooth in the stay", None, ("age",), 8222),
        Model("with the hour of day", "season(24)", ("age", "season"), 7263),
        Model("with an effect for each fish", "season(24) + (1|fish_id)", ("age", "season", "id"), 7065),
    ],
    constant_aic=8516,
)


class Mgcv:
    """Runs R on the very spells that we read, and adds up the CPU time that it reports for splitting and fitting."""

    def __init__(self, study: Study, obs: wb.Observations, folder: Path) -> None:
        dataset = dataset_of(obs)
        zeros = clock_zeros(dataset, dataset.spells) - new_year_before(dataset)
        self.study, self.path, self.seconds = study, folder / study.file, 0.0
        obs.to_frame()[["id", "state", "entry", "exit", "outcome"]].assign(zero=zeros).to_csv(self.path, index=False)

    def aic(self, method: str, terms: tuple[str, ...]) -> float:
        command = ["Rscript", SCRIPT, self.path, method, str(self.study.width), str(self.study.period), *terms]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"R failed:\n{done.stderr}")
        seconds, aic = map(float, done.stdout.split())
        self.seconds += seconds
        return aic

    def clock(self) -> float:
        """Our own CPU time leaves out that of children, and so R's start-up."""
        return time.process_time() + self.seconds


def beside_mgcv(rounds: int = 3) -> None:
    if lacking := _lacking():
        print(f"Smooths beside mgcv: skipped, since {lacking}.")
        return
    with tempfile.TemporaryDirectory() as folder, quietly():
        for study in (PLOVERS, COHO):
            _race(study, Path(folder), rounds)


def _lacking() -> str | None:
    if not FIELD.is_dir():
        return "the reference data in ../shared are not here"
    if not shutil.which("Rscript"):
        return "Rscript is not on the path"
    if subprocess.run(["Rscript", "-e", "library(survival); library(mgcv)"], capture_output=True).returncode:
        return "R lacks survival or mgcv"
    return None


def _race(study: Study, folder: Path, rounds: int) -> None:
    obs = wb.read_observations(FIELD / study.file, **study.roles)
    mgcv = Mgcv(study, obs, folder)
    # Each side gains over its own constant hazards, since a stay of no length is an interval to us and not to R.
    constants = {"ours": wb.fit(obs, "exponential").aic} | dict.fromkeys(METHODS.values(), mgcv.aic("gam", ()))

    def ours(formula: str | None) -> float:
        return wb.fit(obs, "smooth", formula=formula).aic

    print(f"{study.file}, {len(obs):,} spells, in {obs.unit}; mgcv's pieces are {study.width} long")
    print("  A gain is the fall in AIC from constant hazards.")
    simplest = study.constant_aic and (study.constant_aic, constants)
    for model in study.models:
        rivals = {"ours": partial(ours, model.formula)}
        rivals |= {name: partial(mgcv.aic, method, model.terms) for method, name in METHODS.items()}
        seconds, aics = best_times(rivals, rounds, mgcv.clock)
        simplest = simplest or (model.reference_aic, aics)
        reference_gain = simplest[0] - model.reference_aic

        print(f"  {model.title}")
        for name, aic in aics.items():
            if (gain := simplest[1][name] - aic) < SHARE_OF_GAIN * reference_gain:
                raise SystemExit(f"The gain in AIC of {name} is {gain:.0f}, but the reference's is {reference_gain}.")
            ratio = f"   {seconds[name] / seconds['ours']:6.2f} times our time" if name != "ours" else ""
            print(f"    {name:<22}{seconds[name]:8.2f} s   AIC {aic:7.1f}, gain {constants[name] - aic:7.1f}{ratio}")


YEAR, SHAPE, SCALE, SD, SWING, LONGEST = 365.25, 1.5, 100.0, 0.5, 0.6, 200.0
LEVELS = 5000


def _season(calendar: np.ndarray) -> np.ndarray:
    return SWING * np.cos(2 * np.pi * calendar / YEAR)


def seasonal_lives(size: int) -> pd.DataFrame:
    """By thinning: deaths are proposed at the season's highest hazard, and kept in proportion to its present one."""
    rng = np.random.default_rng(1)
    site, born = np.arange(size) % LEVELS, rng.uniform(0, 3 * YEAR, size)
    highest = np.exp(SWING + rng.normal(0, SD, LEVELS)[site])
    age, living = np.zeros(size), np.arange(size)
    while living.size:
        cumulative = (age[living] / SCALE) ** SHAPE + rng.exponential(size=living.size) / highest[living]
        age[living] = SCALE * cumulative ** (1 / SHAPE)
        is_spared = rng.random(living.size) > np.exp(_season(born[living] + age[living]) - SWING)
        living = living[is_spared & (age[living] < LONGEST)]
    return pd.DataFrame({"site": site, "born": born, "ended": born + np.minimum(age, LONGEST), "died": age < LONGEST})


def _fitted(sheet: pd.DataFrame) -> wb.Fit:
    with quietly():
        obs = wb.read_observations(sheet, origin="born", exit="ended", event="died")
        return wb.fit(obs, "weibull", formula=f"season({YEAR}) + (1|site)")


def _require_truth(fit: wb.Fit, sheet: pd.DataFrame) -> None:
    """The fit's season has a mean of 0 over the time watched, so the true season's mean belongs to the scale."""
    turns = 2 * np.pi / YEAR
    mean = SWING * (np.sin(turns * sheet.ended) - np.sin(turns * sheet.born)).sum() / turns
    mean /= (sheet.ended - sheet.born).sum()
    summary = fit.summary.set_index("parameter")
    for name, truth in {"shape": SHAPE, "scale": SCALE * np.exp(-mean / SHAPE), "sd(site)": SD}.items():
        require(f"Our {name}", summary.estimate[name], truth, 4 * summary.se[name])

    model = model_of(fit)
    (transition,) = model.transitions.values()
    curve = season_curve(model, transition, next(one for one in transition.predictors if one.cycle))
    for day, estimate, se in zip(curve.x, curve.estimate, curve.se):
        require(f"Our season on day {day:.0f}", estimate, _season(day) - mean, 4 * se)


def many_sites(sizes: tuple[int, ...] = (10**4, 10**5), rounds: int = 3) -> None:
    sheets = {size: seasonal_lives(size) for size in sizes}
    seconds, fits = best_times({str(size): partial(_fitted, sheet) for size, sheet in sheets.items()}, rounds)
    print(f"Weibull with a season and {LEVELS:,} random sites")
    before = None
    for size, sheet in sheets.items():
        _require_truth(fits[str(size)], sheet)
        command = [sys.executable, "-c", f"from benchmarks.formulas import print_peak; print_peak({size})"]
        peak = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        taken = seconds[str(size)]
        ratio = f"   {taken / before:5.1f} times a tenth as many" if before else ""
        print(f"  {size:>10,} spells {taken:8.2f} s, peak {peak:,.0f} MB{ratio}")
        before = taken


def print_peak(size: int) -> None:
    """In a process of its own, so that the peak of memory is this fit's."""
    _fitted(seasonal_lives(size))
    print(peak_megabytes())
