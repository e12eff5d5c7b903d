"""Fits to rounded and inspected times have the likelihood that SciPy gives, and find the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import FIELD, SIGMAS, needs_shared

import workbench as wb

pytestmark = pytest.mark.filterwarnings("error::workbench.common.errors.DataWarning")

VISITS = np.array([2.0, 3, 6, 7, 10, 12])
RECORDINGS = {"rounding": 1, "inspected": VISITS}


def recorded(times, how, visits=VISITS):
    return np.round(times) if how == "rounding" else np.append(visits, np.inf)[np.searchsorted(visits, times)]


def nests(how, size, rng):
    """Found late, and then eaten (Weibull 1, 8) or hatched (Weibull 2, 5), unless watching ended at a visit."""
    eaten, hatched = 8 * rng.weibull(1, size), 5 * rng.weibull(2, size)
    time = np.minimum(eaten, hatched)
    found = rng.choice([0, 1, 1.3], size)
    lost = rng.choice(VISITS[2:], size)
    fate = np.where(time > lost, None, np.where(eaten < hatched, "eaten", "hatched"))
    sheet = pd.DataFrame({"found": found, "ended": np.where(time > lost, lost, recorded(time, how)), "fate": fate})
    return sheet[time > found].value_counts(dropna=False).reset_index()


def fit_of(sheet, how):
    roles = {"entry": "found", "exit": "ended", "outcome": "fate", "weight": "count"}
    return wb.fit(wb.read_observations(sheet, **roles, **{how: RECORDINGS[how]}), "weibull")


def log_likelihood(fit, rows):
    """Each row has entry, the two ends of the interval, the fate and a count."""
    laws = {fate: stats.weibull_min(hazard.shape, scale=hazard.scale) for (_, fate), hazard in fit.hazards.items()}

    def survival(time):
        return np.prod([law.sf(time) for law in laws.values()])

    def density(time, fate):
        return np.prod([law.pdf(time) if name == fate else law.sf(time) for name, law in laws.items()])

    total = 0.0
    for entry, low, high, fate, count in rows:
        chance = survival(high) if pd.isna(fate) else integrate.quad(density, low, high, args=(fate,))[0]
        total += count * np.log(chance / survival(entry))
    return total


@pytest.mark.parametrize("how", RECORDINGS)
def test_the_likelihood_is_that_of_the_intervals(how):
    sheet = nests(how, 300, np.random.default_rng(1))
    rows = []
    for found, ended, fate, count in sheet.itertuples(index=False):
        if how == "rounding":
            rows.append((found, max(found, ended - 0.5), ended + 0.5 * pd.notna(fate), fate, count))
        else:
            rows.append((found, max([found, *VISITS[ended > VISITS]]), ended, fate, count))
    fit = fit_of(sheet, how)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit, rows), abs=1e-3)


@pytest.mark.parametrize("how", RECORDINGS)
def test_competing_causes_with_late_entry(how):
    summary = fit_of(nests(how, 30_000, np.random.default_rng(2)), how).summary
    assert (np.abs(summary.estimate - [1, 8, 2, 5]) < SIGMAS * summary.se).all()


@pytest.mark.parametrize("clock", ["reset", "forward"])
@pytest.mark.parametrize("how", RECORDINGS)
def test_a_later_stay_keeps_its_family(how, clock):
    rng = np.random.default_rng(3)
    size = 5000
    hatched = 4 * rng.weibull(2, size)
    age_at_arrival = hatched if clock == "forward" else 0
    grown = hatched - age_at_arrival + 8 * np.sqrt((age_at_arrival / 8) ** 2 + rng.exponential(size=size))

    visits = np.cumsum([0.5, 1.5] * 20)
    sheet = pd.DataFrame({"laid": 0, "hatched": recorded(hatched, how, visits), "grown": recorded(grown, how, visits)})
    stages = {"egg": "laid", "larva": "hatched", "adult": "grown"}
    obs = wb.read_observations(sheet, stages=stages, end=40, clock=clock, **{how: 1 if how == "rounding" else visits})
    summary = wb.fit(obs, "weibull").summary
    assert (np.abs(summary.estimate - [2, 4, 2, 8]) < SIGMAS * summary.se).all()


@needs_shared
def test_rabies():
    sheet = pd.read_csv(FIELD / "rabies_infectious.csv")
    fates = dict.fromkeys(sheet.Outcome.dropna(), "ended")
    censored = ["Alive", "Tied"]
    fates = {fate: "ended" for fate in fates if fate not in censored}
    obs = wb.read_observations(
        sheet, exit="Infectious.period", outcome="Outcome", censored=censored, fates=fates, rounding=1
    )
    days = sheet["Infectious.period"].to_numpy()
    ended = sheet.Outcome.isin(fates).to_numpy()
    data = stats.CensoredData(right=days[~ended], interval=np.column_stack([days[ended] - 0.5, days[ended] + 0.5]))
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert wb.fit(obs, "weibull").summary.estimate.tolist() == pytest.approx([shape, scale], rel=1e-3)
