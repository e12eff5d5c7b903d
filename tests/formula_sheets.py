"""Simulated sheets for formulas, and a slow likelihood on a fine grid that shares no code with the package."""

import numpy as np
import pandas as pd
from scipy import special

import workbench as wb

CHANGES = np.arange(0.0, 60, 2)  # of the environment


def environment():
    rng = np.random.default_rng(7)
    lines = pd.DataFrame({"time": np.tile(CHANGES, 2), "shore": np.repeat(["east", "west"], len(CHANGES))})
    return lines.assign(warmth=rng.normal(size=len(lines)), rain=rng.gamma(4, 0.25, len(lines)))


def sheet(size=400, seed=1, visits=False, causes=2):
    """Staggered births, late entry, weights, and a share that never has either event. Times are calendar times."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "born": rng.uniform(0, 20, size),
            "mass": rng.lognormal(0, 0.3, size),
            "depth": rng.uniform(-2, 2, size),
            "sex": rng.choice(["f", "m"], size),
            "shore": rng.choice(["east", "west"], size),
            "brood": rng.integers(0, 40, size),
            "year": rng.integers(2001, 2009, size),
            "count": rng.integers(1, 3, size),
        }
    )
    effects = rng.normal(0, 0.5, 40)[table.brood] + 0.5 * np.sin(1.5 * table.depth) + 0.4 * (table.sex == "m")
    entry = rng.uniform(0, 1.5, size) * (rng.random(size) < 0.4)
    age = (entry**2 + 25 * rng.exponential(size=size) / np.exp(effects)) ** 0.5
    age[rng.random(size) < 0.25] = np.inf
    end = rng.uniform(12, 25, size)
    fate = np.where(age < end, rng.integers(1, causes + 1, size), 0)
    exit = np.minimum(age, end)
    seen = exit
    if visits:
        at_visits = (fate > 0) & (rng.random(size) < 0.6)
        seen = np.where(at_visits, np.maximum(np.floor(exit), entry), exit)
        exit = np.where(at_visits, np.ceil(exit), exit)
    return table.assign(found=table.born + entry, seen=table.born + seen, ended=table.born + exit, fate=fate)


def read(table, **others):
    roles = {"origin": "born", "entry": "found", "last_seen": "seen", "exit": "ended", "outcome": "fate"}
    return wb.read_observations(table, **roles, censored=[0], weight="count", **others)


def slow_log_likelihood(table, hazards, steps=4000):
    """`hazards[fate](row, calendar)` gives, at fine steps of one life, a speed, a factor on the hazard, a baseline's
    cumulative hazard as a function, and the log odds of never firing."""
    total = 0.0
    for row in table.itertuples():
        marks = [row.found, row.seen, row.ended, row.ended - 1e-7, *CHANGES]
        edges = np.union1d(row.born + (row.ended - row.born) * np.linspace(0, 1, steps) ** 2, marks)
        edges = edges[(row.born <= edges) & (edges <= row.ended)]
        edges = edges[np.append(True, np.diff(edges) > 1e-10)]
        middles = (edges[1:] + edges[:-1]) / 2

        increments = {}
        for fate, hazard in hazards.items():
            speed, factor, cumulative, log_odds = hazard(row, middles)
            ages = np.append(0, np.cumsum(speed * np.diff(edges)))
            of_those_who_fire = np.append(0, np.cumsum(factor * np.diff(cumulative(ages))))
            never = special.expit(log_odds)
            increments[fate] = -np.diff(np.log(never + (1 - never) * np.exp(-of_those_who_fire)))

        of_all = sum(increments.values())
        term = -of_all[(row.found < middles) & (middles < row.seen)].sum()
        if row.fate and row.seen < row.ended:
            inside = middles > row.seen
            before = np.cumsum(of_all[inside]) - of_all[inside] / 2
            term += np.log(increments[row.fate][inside] @ np.exp(-before))
        elif row.fate:
            term += np.log(increments[row.fate][-1] / np.diff(edges)[-1])
        total += row.count * term
    return total
