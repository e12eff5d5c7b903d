"""How often the 95% intervals of a formula's terms cover the truth. For a curve it is the average along it."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import workbench as wb
from workbench.estimation.results.figures.effect_curves import age_curves, season_curve, smooth_curve
from workbench.estimation.results.fit import model_of

SIZE = 400
YEAR = 365.25


def watched(rng, ages, longest, **columns):
    """A third enter late, so some are never found, and each is censored at random."""
    size = len(ages)
    entry = rng.uniform(0, longest / 8, size) * (rng.random(size) < 1 / 3)
    end = entry + rng.uniform(longest / 3, longest, size)
    born = columns.pop("born", np.zeros(size))
    times = {"born": born, "found": born + entry, "ended": born + np.minimum(ages, end)}
    table = pd.DataFrame({**times, "died": ages < end, **columns})[ages > entry]
    return wb.read_observations(table, origin="born", entry="found", exit="ended", event="died"), table


def weibull_ages(rng, log_risk):
    return 10 * (rng.exponential(size=len(log_risk)) / np.exp(log_risk)) ** (1 / 1.5)


def ages_under(rng, hazard, grid):
    """By inverting each individual's cumulative hazard. `hazard` has a row for each, at the middles of the grid."""
    cumulative = np.pad(np.cumsum(hazard * np.diff(grid), axis=1), ((0, 0), (1, 0)))
    return np.array([np.interp(rng.exponential(), row, grid, right=np.inf) for row in cumulative])


def covers(fit, name, truth):
    (row,) = fit.summary[fit.summary.parameter == name].itertuples()
    return row.lower <= truth <= row.upper


def covers_curve(curve, truth):
    return np.mean(np.abs(curve.estimate - truth) <= 1.959964 * curve.se)


def only_term(fit):
    model = model_of(fit)
    (transition,) = model.transitions.values()
    return model, transition, *transition.predictors


def proportional(rng):
    mass, male = rng.lognormal(0, 0.4, SIZE), rng.random(SIZE) < 0.5
    ages = weibull_ages(rng, 0.3 * male - 0.8 * np.log(mass) + 0.5 * male * np.log(mass))
    obs, _ = watched(rng, ages, 20, mass=mass, sex=np.where(male, "m", "f"))
    return covers(wb.fit(obs, "weibull", formula="sex * log(mass)"), "sex=m:log(mass)", 0.5)


def accelerated(rng):
    warmth = rng.uniform(15, 30, SIZE)
    obs, _ = watched(rng, rng.lognormal(3.5, 0.4, SIZE) / np.exp(0.06 * warmth), 20, warmth=warmth)
    return covers(wb.fit(obs, "lognormal", accelerated="warmth"), "warmth", 0.06)


def never_firing(rng):
    depth = rng.normal(size=SIZE)
    ages = np.where(rng.random(SIZE) < special.expit(-0.7 + 0.8 * depth), np.inf, weibull_ages(rng, 0 * depth))
    obs, _ = watched(rng, ages, 45, depth=depth)
    return covers(wb.fit(obs, "weibull", incomplete="depth"), "depth", 0.8)


def beside_a_random_effect(rng):
    """The covariate differs among sites as much as within them."""
    site = np.arange(SIZE) % 40
    cover = rng.normal(size=40)[site] + rng.normal(size=SIZE)
    ages = weibull_ages(rng, 0.4 * cover + rng.normal(0, 0.6, 40)[site])
    table = pd.DataFrame({"exit": np.minimum(ages, 15), "died": ages < 15, "cover": cover, "site": site})
    obs = wb.read_observations(table, exit="exit", event="died")
    return covers(wb.fit(obs, "weibull", formula="cover + (1|site)"), "cover", 0.4)


def smooth(rng, truth=lambda x: 0.7 * np.sin(2 * x) + 0.2 * x):
    depth = rng.uniform(-2, 2, SIZE)
    obs, table = watched(rng, weibull_ages(rng, truth(depth)), 20, depth=depth)
    curve = smooth_curve(*only_term(wb.fit(obs, "weibull", formula="s(depth)")))
    return covers_curve(curve, truth(curve.x) - truth(table.depth).mean())


def season(rng, size=0.8):
    def truth(date):
        return size * (np.cos(2 * np.pi * date / YEAR) + 0.4 * np.sin(4 * np.pi * date / YEAR))

    born, grid = rng.uniform(0, 2 * YEAR, SIZE), np.linspace(0, 700, 1401)
    ages = ages_under(rng, np.exp(truth(born[:, None] + (grid[1:] + grid[:-1]) / 2)) / 250, grid)
    obs, table = watched(rng, ages, 600, born=born)
    curve = season_curve(*only_term(wb.fit(obs, "exponential", formula=f"season({YEAR})")))
    over_spells = truth(np.linspace(table.found, table.ended, 200)).mean(axis=0)
    return covers_curve(curve, truth(curve.x) - np.average(over_spells, weights=table.ended - table.found))


def smooth_age(rng):
    """High in the young, then low, then rising."""

    def truth(age):
        return np.log(0.15 * np.exp(-age / 2) + 0.02 + 0.003 * np.exp(age / 5))

    grid = np.linspace(0, 35, 1401)
    ages = ages_under(rng, np.tile(np.exp(truth((grid[1:] + grid[:-1]) / 2)), (SIZE, 1)), grid)
    (curve,) = age_curves(*only_term(wb.fit(watched(rng, ages, 30)[0], "smooth")))
    return covers_curve(curve, truth(curve.x))


STUDIES = {
    "a proportional interaction": proportional,
    "an accelerated effect": accelerated,
    "an effect on never firing": never_firing,
    "a slope beside a random effect": beside_a_random_effect,
    "a smooth": smooth,
    "a smooth that is nearly straight": lambda rng: smooth(rng, lambda x: 0.3 * x + 0.08 * x**2),
    "a season": season,
    "a faint season": lambda rng: season(rng, 0.15),
    "a smooth hazard in age": smooth_age,
}


def coverage(name, count):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.DataWarning)
        return np.array([STUDIES[name](np.random.default_rng(seed)) for seed in range(count)], float)


def main(names=()):
    print("| term | coverage, % | its error |\n|---|---|---|")
    for name in names or STUDIES:
        covered = 100 * coverage(name, 1000)
        print(f"| {name} | {covered.mean():.1f} | {covered.std() / np.sqrt(len(covered)):.1f} |", flush=True)
