"""Fitted hazards on the engine: a smooth age, a season and a random effect beside W1, and a long environment."""

import numpy as np
import pandas as pd

import workbench as wb
from benchmarks.lives import with_workbench
from benchmarks.timing import best_times, report_rates, require
from workbench.common.errors import quietly

YEAR = 365.0
SITES = 40
OLDEST = 60.0  # days; every nest has ended by then
STEP = 0.05  # days, of the grid on which the made-up nests are lived


def nest_sheet(size: int = 4000) -> pd.DataFrame:
    """Predation falls with age, peaks in summer and differs by site. Hatching comes at about 30 days."""
    rng = np.random.default_rng(1)
    laid = rng.uniform(0, 2 * YEAR, size)
    sites = rng.integers(SITES, size=size)
    ages = np.arange(STEP / 2, OLDEST, STEP)
    log_risks = 0.8 * np.sin(2 * np.pi * (laid[:, None] + ages) / YEAR) + rng.normal(0, 0.5, SITES)[sites, None]
    cumulative = STEP * np.cumsum((0.01 + 0.03 * np.exp(-ages / 8)) * np.exp(log_risks), axis=1)
    eaten = STEP * ((cumulative < rng.exponential(size=(size, 1))).sum(axis=1) + rng.random(size))
    hatched = rng.gamma(25, 1.2, size)
    return pd.DataFrame(
        {
            "laid": laid,
            "ended": laid + np.minimum(eaten, hatched),
            "fate": np.where(eaten < hatched, "eaten", "hatched"),
            "site": [f"site {site}" for site in sites],
        }
    )


def nests_read(sheet: pd.DataFrame) -> wb.Observations:
    return wb.read_observations(sheet, origin="laid", exit="ended", outcome="fate")


def beside_w1(size: int = 100_000) -> None:
    """A nest has one event, where a life in W1 has six, so whatever is done once for each token counts in full."""
    sheet = nest_sheet()
    with quietly():
        fit = wb.fit(nests_read(sheet), "smooth", formula=f"season({YEAR}) + (1|site)")
        net = wb.Net.from_fit(fit, size)

        def fates(net: wb.Net) -> tuple[int, np.ndarray]:
            events = wb.simulate(net, seed=1).events
            return len(events), events.target == "eaten"

        rivals = {
            "the fit's nests": lambda: fates(net),
            "W1": lambda: with_workbench(size),
            "the nests, with Net.from_fit": lambda: fates(wb.Net.from_fit(fit, size)),
        }
        seconds, results = best_times(rivals, rounds=9)

    eaten = (sheet.fate == "eaten").mean()
    require("The share eaten", results["the fit's nests"][1].mean(), eaten, 4 * 0.5 / len(sheet) ** 0.5)
    rates = {name: results[name][0] / seconds[name] for name in rivals}
    report_rates("A smooth age, a season and a random effect", rates)
