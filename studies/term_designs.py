"""Simulated sheets whose truths have formulas. Lives are drawn on a fine grid of ages, with NumPy alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import workbench as wb

AGES = np.linspace(0, 40, 1601)
MIDDLES = (AGES[1:] + AGES[:-1]) / 2
PERIOD, LAST_BIRTH, STUDY_END = 20.0, 50.0, 60.0
SEASON = f"season({PERIOD:g})"


class Study(NamedTuple):
    obs: wb.Observations
    options: dict  # of the fit that is right


def individuals(rng, size):
    return pd.DataFrame(
        {
            "born": rng.uniform(0, LAST_BIRTH, size),
            "mass": rng.normal(size=size),
            "sex": rng.choice(["f", "m"], size),
            "shore": rng.choice(["east", "west"], size),
            "site": rng.integers(0, 25, size),
        }
    )


def weather(rng):
    """For each shore, a warmth that changes every two days."""
    lines = pd.DataFrame({"time": np.tile(np.arange(0.0, 62, 2), 2), "shore": np.repeat(["east", "west"], 31)})
    return lines.assign(warmth=rng.normal(size=len(lines)))


def by_age(cells):
    """Arrays have a row for each individual, and a column for each step of age."""
    return np.asarray(cells, float)[:, None]


def wave(table, since=0.0):
    return np.sin(2 * np.pi * (by_age(table.born + since) + MIDDLES) / PERIOD)


def warmth(table, lines):
    steps = np.minimum((by_age(table.born) + MIDDLES) // 2, 30).astype(int)
    return lines.warmth.to_numpy()[steps + 31 * (table.shore == "west").to_numpy()[:, None]]


def of_sites(rng, table, sd):
    return by_age(rng.normal(0, sd, 25)[table.site])


def lives(rng, size, shape=1.5, scale=10.0, log_hazard=0.0, log_speed=0.0, log_odds=-np.inf):
    """The age at which each fires, under a Weibull baseline. It is infinite for those who never do."""
    steps = np.diff(AGES) * np.ones((size, 1))
    clock = np.pad(np.cumsum(steps * np.exp(log_speed), axis=1), ((0, 0), (1, 0)))
    rises = np.diff((clock / scale) ** shape, axis=1) * np.exp(log_hazard)
    cumulative = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
    ages = [np.interp(draw, own, AGES, right=np.inf) for draw, own in zip(rng.standard_exponential(size), cumulative)]
    return np.where(rng.random(size) < special.expit(log_odds), np.inf, ages)


def sheet_of(rng, table, late=2.0, visits=0.0, **by_cause):
    """Found up to `late` after birth, and watched until lost or until the study ends. Times are calendar times."""
    ages = np.min(list(by_cause.values()), axis=0)
    cause = np.array(list(by_cause))[np.argmin(list(by_cause.values()), axis=0)]
    entry = late * rng.random(len(table))
    lost = np.minimum(entry + rng.exponential(40, len(table)), np.minimum(STUDY_END - table.born, AGES[-1]))
    seen = exit = np.minimum(ages, lost)
    if visits:
        before = entry + visits * np.floor((exit - entry) / visits)
        seen, exit = np.where(ages < lost, before, lost), np.minimum(before + visits, lost)
    times = {"found": table.born + entry, "seen": table.born + seen, "ended": table.born + exit}
    return table.assign(**times, fate=np.where(ages < lost, cause, ""))[ages > entry]


def read(sheet, **others):
    roles = {"origin": "born", "entry": "found", "last_seen": "seen", "exit": "ended", "outcome": "fate"}
    return wb.read_observations(sheet, **roles, **others)


def smooth_effect(rng, size=300):
    table = individuals(rng, size)
    ages = lives(rng, size, log_hazard=0.8 * by_age(np.sin(1.5 * table.mass)))
    return Study(read(sheet_of(rng, table, dead=ages)), {"family": "smooth", "formula": "s(mass)"})


def accelerated_strata(rng, size=300):
    table = individuals(rng, size)
    shapes = by_age(np.where(table.sex == "m", 1.0, 2.5))
    ages = lives(rng, size, shape=shapes, log_speed=0.4 * by_age(table.mass))
    options = {"family": "weibull", "accelerated": "mass", "strata": "sex"}
    return Study(read(sheet_of(rng, table, dead=ages)), options)


def mixture_at_visits(rng, size=300):
    table = individuals(rng, size)
    ages = lives(rng, size, 2.5, 6, log_hazard=0.5 * by_age(table.sex == "m"), log_odds=table.mass.to_numpy() - 1)
    options = {"family": "weibull", "formula": "sex", "incomplete": "mass"}
    return Study(read(sheet_of(rng, table, visits=2.0, dead=ages)), options)


def season(rng, size=300, family="weibull"):
    table = individuals(rng, size)
    ages = lives(rng, size, log_hazard=wave(table))
    return Study(read(sheet_of(rng, table, dead=ages)), {"family": family, "formula": SEASON})


def degree_days(rng, size=300):
    table, lines = individuals(rng, size), weather(rng)
    hatched = lives(rng, size, shape=4.0, log_speed=0.4 * warmth(table, lines))
    sheet = sheet_of(rng, table, hatched=hatched, eaten=lives(rng, size, 1.0, 20))
    return Study(
        read(sheet), {"family": "weibull", "accelerated": {"alive -> hatched": "warmth"}, "environment": lines}
    )


def random_sites(rng, size=300):
    table = individuals(rng, size)
    ages = lives(rng, size, log_hazard=of_sites(rng, table, 0.7) + 0.4 * by_age(table.mass))
    return Study(read(sheet_of(rng, table, dead=ages)), {"family": "weibull", "formula": "mass + (1|site)"})


def stratified_cox(rng, size=300):
    table, lines = individuals(rng, size), weather(rng)
    shapes = by_age(np.where(table.sex == "m", 1.0, 2.5))
    ages = lives(rng, size, shapes, log_hazard=0.5 * warmth(table, lines) + 0.4 * by_age(table.mass))
    options = {"family": "cox", "formula": "mass + warmth", "strata": "sex", "environment": lines}
    return Study(read(sheet_of(rng, table, dead=ages)), options)


def _in_rows(sheet, cuts):
    """Each stay as a row for every span between two ages. `span` numbers them."""
    rows = []
    for span, (low, high) in enumerate(zip(cuts, [*cuts[1:], np.inf])):
        start, end = np.maximum(sheet.found, sheet.born + low), np.minimum(sheet.ended, sheet.born + high)
        fate = sheet.fate.where(end == sheet.ended, "")
        rows.append(sheet.assign(found=start, seen=end, ended=end, fate=fate, span=span)[start < end])
    return pd.concat(rows).rename_axis("id").reset_index()


def speed_by_row(rng, size=200):
    """Food changes every four days of age, and the clock keeps the age that it has reached."""
    table, food = individuals(rng, size), rng.normal(size=(size, 10))
    ages = lives(rng, size, shape=3.0, log_speed=0.4 * food[:, (MIDDLES // 4).astype(int)])
    rows = _in_rows(sheet_of(rng, table, late=0.0, dead=ages), np.arange(0.0, 40, 4))
    rows["food"] = food[rows.id, rows.span]
    return Study(read(rows, id="id"), {"family": "weibull", "accelerated": "food"})


def sites_by_row(rng, size=200):
    table, food = individuals(rng, size), rng.normal(size=(size, 10))
    ages = lives(rng, size, log_hazard=0.5 * food[:, (MIDDLES // 4).astype(int)] + of_sites(rng, table, 0.8))
    rows = _in_rows(sheet_of(rng, table, dead=ages), np.arange(0.0, 40, 4))
    rows["food"] = food[rows.id, rows.span]
    return Study(read(rows, id="id"), {"family": "weibull", "formula": "food + (1|site)"})


def two_stages(rng, size=200):
    """Eggs hatch sooner in some seasons. Chicks die at a rate that differs by site."""
    table = individuals(rng, size)
    eggs = sheet_of(rng, table, chick=lives(rng, size, 3.0, 6, wave(table)), dead=lives(rng, size, 1.0, 20))
    chicks = eggs[eggs.fate == "chick"]
    died = chicks.ended + lives(rng, len(chicks), 1.0, 8, of_sites(rng, chicks, 0.7))
    ended = np.minimum(died, np.minimum(STUDY_END, chicks.ended + AGES[-1]))
    chicks = chicks.assign(found=chicks.ended, seen=ended, ended=ended, fate=np.where(died == ended, "dead", ""))
    rows = pd.concat([eggs.assign(stage="egg"), chicks.assign(stage="chick")]).rename_axis("id").reset_index()
    formula = {"egg -> chick": SEASON, "chick -> dead": "(1|site)"}
    return Study(read(rows, id="id", state="stage"), {"family": "weibull", "formula": formula})


def all_together(rng, size=400):
    table, lines = individuals(rng, size), weather(rng)
    log_hazard = 0.7 * wave(table) + of_sites(rng, table, 0.5)
    ages = lives(rng, size, 2.0, 7, log_hazard, 0.3 * warmth(table, lines), log_odds=table.mass.to_numpy() - 1.5)
    options = {"formula": f"{SEASON} + (1|site)", "accelerated": "warmth", "incomplete": "mass", "strata": "sex"}
    return Study(read(sheet_of(rng, table, dead=ages)), {"family": "weibull", "environment": lines, **options})


def season_of_one_cause(rng, size=400):
    """The options are wrong: both causes have a season."""
    table = individuals(rng, size)
    starved, eaten = lives(rng, size, log_hazard=wave(table)), lives(rng, size, log_hazard=wave(table, since=5))
    sheet = sheet_of(rng, table, starved=starved, eaten=eaten)
    return Study(read(sheet), {"family": "weibull", "formula": {"alive -> starved": SEASON}})


def speed_as_a_hazard(rng, size=600):
    """The options are wrong: mass acts on the speed, among those who can fire."""
    table = individuals(rng, size)
    ages = lives(rng, size, 4.0, 6, log_speed=0.5 * by_age(table.mass), log_odds=-0.5)
    return Study(read(sheet_of(rng, table, dead=ages)), {"family": "smooth", "formula": "s(mass)"})


RIGHT = {
    "smooth age and effect": smooth_effect,
    "accelerated, strata": accelerated_strata,
    "mixture, visits": mixture_at_visits,
    "season": season,
    "degree-days": degree_days,
    "random sites": random_sites,
    "stratified cox": stratified_cox,
    "speed by row": speed_by_row,
    "random sites, by row": sites_by_row,
    "two stages": two_stages,
    "all together": all_together,
}
WRONG = {"missing season": season_of_one_cause, "speed as a hazard": speed_as_a_hazard}
