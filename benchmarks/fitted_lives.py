"""Fits with a smooth age, a season and a random effect, simulated beside W1."""

import numpy as np
import pandas as pd

import workbench as wb
from benchmarks.lives import with_workbench
from benchmarks.timing import best_times, report_rates, require
from workbench.common.errors import quietly

YEAR = 365.0
SITES = 40
FORMULA = f"season({YEAR:g}) + (1|site)"
SWING, SITE_SD = 0.8, 0.4  # of the log hazard

# Each state's ways out, as the shape and scale of a Weibull hazard.
LIVES = {"healthy": {"ill": (1.5, 10), "dead": (2, 35)}, "ill": {"healthy": (2, 3.4), "dead": (0.8, 15)}}
NESTS = {"nest": {"eaten": (0.8, 60), "hatched": (6, 32)}}


def made_up_sheet(states: dict[str, dict[str, tuple[float, float]]], size: int) -> pd.DataFrame:
    """A row for each stay. Every hazard has its own season and effects of site, and is sampled by thinning."""
    rng = np.random.default_rng(1)
    ways = [(state, outcome) for state, outcomes in states.items() for outcome in outcomes]
    peak_dates = {way: rng.uniform(0, YEAR) for way in ways}
    effects = {way: rng.normal(0, SITE_SD, SITES) for way in ways}

    def firing(way: tuple[str, str], site: int, began: float) -> float:
        shape, scale = states[way[0]][way[1]]
        cumulative = 0.0
        while True:
            cumulative += rng.exponential() / np.exp(SWING + effects[way][site])
            date = began + scale * cumulative ** (1 / shape)
            if np.log(rng.random()) < SWING * (np.cos(2 * np.pi * (date - peak_dates[way]) / YEAR) - 1):
                return date

    rows = []
    for individual in range(size):
        state, site, now = next(iter(states)), rng.integers(SITES), rng.uniform(0, 2 * YEAR)
        while state in states:
            end, outcome = min((firing((state, outcome), site, now), outcome) for outcome in states[state])
            rows.append((individual, f"site {site}", state, now, end, outcome))
            state, now = outcome, end
    return pd.DataFrame(rows, columns=["id", "site", "state", "began", "ended", "outcome"])


def fit_to(sheet: pd.DataFrame) -> wb.Fit:
    observations = wb.read_observations(sheet, id="id", state="state", origin="began", exit="ended", outcome="outcome")
    return wb.fit(observations, "smooth", formula=FORMULA)


def beside_w1(size: int = 100_000) -> None:
    """The lives are those of W1. A nest has one event where a life has several, so work for each token weighs more."""
    with quietly():
        _time("W1's lives, fitted", fit_to(made_up_sheet(LIVES, 1000)), size)
        _time("Nests, fitted", fit_to(made_up_sheet(NESTS, 4000)), size)


def _time(title: str, fit: wb.Fit, size: int) -> None:
    net = wb.Net.from_fit(fit, size)
    rivals = {
        "with Net.from_fit": lambda: wb.simulate(wb.Net.from_fit(fit, size), seed=1).events,
        "the run alone": lambda: wb.simulate(net, seed=1).events,
        "W1": lambda: range(with_workbench(size)[0]),
    }
    seconds, events = best_times(rivals, rounds=15)

    first = events["the run alone"].groupby("token").first()
    expected = fit.predict("incidence", [10], state=first.source.iloc[0]).table.iloc[0]
    share = ((first.target == expected.outcome) & (first.time <= 10)).mean()
    require(f"The share {expected.outcome} by 10", share, expected.estimate, 4 * 0.5 / size**0.5)

    rates = {name: len(events[name]) / seconds[name] for name in rivals}
    for name in ("with Net.from_fit", "the run alone"):
        report_rates(title, {name: rates[name], "W1": rates["W1"]})
