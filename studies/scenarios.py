"""Does a simulation of a saved and reloaded fit give what `fit.predict` says, for every kind of term?

The two share no numerical code. Three things are measured:

- the largest gap between them over all states and times, in Monte Carlo standard errors, for the study's individuals;
- the same for one stated individual, who starts part-way through life with one hazard halved;
- the spread of runs under `uncertainty=`, less that of chance, over the prediction's standard error.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import workbench as wb
from workbench.estimation.results.answers.conditions import names_read
from workbench.estimation.results.fit import model_of

SIZE = 600
TIMES = [5.0, 12.0]
START = 3.0
STEP = 0.02  # of the ages on which the sheets are simulated
ONE = {"sex": "m", "mass": 1.3, "depth": 0.7, "shore": "west", "site": 3, "year": 2, "origin": 13.4}


@cache
def weather():
    rng = np.random.default_rng(3)
    lines = pd.DataFrame({"time": np.tile(np.arange(0.0, 120, 1.5), 2), "shore": np.repeat(["east", "west"], 80)})
    return lines.assign(warmth=rng.normal(size=160), rain=rng.gamma(4, 0.25, 160))


def individuals(rng):
    columns = {
        "born": rng.uniform(0, 40, SIZE),
        "sex": rng.choice(["f", "m"], SIZE),
        "mass": rng.lognormal(0, 0.3, SIZE),
        "depth": rng.uniform(-2, 2, SIZE),
        "shore": rng.choice(["east", "west"], SIZE),
        "site": rng.integers(0, 15, SIZE),
        "year": rng.integers(0, 6, SIZE),
    }
    table = pd.DataFrame(columns).rename_axis("animal").reset_index()
    of_groups = rng.normal(0, 0.6, 15)[table.site] + rng.normal(0, 0.4, 6)[table.year]
    return table, of_groups + 0.6 * np.sin(1.5 * table.depth) + 0.4 * (table.sex == "m")


def stays(rng, table, log_risks, begins, scale):
    """Of a Weibull clock that warmth speeds, under a season. They are infinite past 30."""
    dates = begins.to_numpy()[:, None] + np.arange(STEP / 2, 30, STEP)
    rows = np.minimum(dates // 1.5, 79).astype(int) + 80 * (table.shore == "west").to_numpy()[:, None]
    speeds = np.exp(0.3 * weather().warmth.to_numpy()[rows] + 0.5 * np.log(table.mass.to_numpy())[:, None])
    rises = np.diff((np.cumsum(speeds * STEP, axis=1) / scale) ** 1.6, prepend=0.0)
    cumulative = np.cumsum(rises * np.exp(np.asarray(log_risks)[:, None] + 0.8 * np.cos(dates * np.pi / 10)), axis=1)
    steps = (cumulative < rng.exponential(size=(len(table), 1))).sum(axis=1)
    return np.where(steps < dates.shape[1], STEP * (steps + rng.random(len(table))), np.inf)


@cache
def nests(visits=False):
    """Two causes, late entry, and a share that is safe from the first."""
    rng = np.random.default_rng(1)
    table, log_risks = individuals(rng)
    is_safe = rng.random(SIZE) < special.expit(-1 + 0.7 * table.depth)
    eaten = np.where(is_safe, np.inf, stays(rng, table, log_risks, table.born, 8))
    lost = stays(rng, table, log_risks / 2, table.born, 22)
    entry = rng.uniform(0, 1.5, SIZE) * (rng.random(SIZE) < 0.3)
    age = np.minimum(np.minimum(eaten, lost), rng.uniform(15, 28, SIZE))
    fate = np.select([age == eaten, age == lost], ["eaten", "lost"], "open")
    seen, exit = age, age
    if visits:
        seen, exit = np.where(fate == "open", np.ceil(age), np.maximum(np.floor(age), entry)), np.ceil(age)
    table = table.assign(found=table.born + entry, seen=table.born + seen, ended=table.born + exit, fate=fate)
    roles = {"origin": "born", "entry": "found", "last_seen": "seen", "exit": "ended", "outcome": "fate"}
    return wb.read_observations(table[age > entry], **roles, censored=["open"])


@cache
def illnesses():
    """From well to ill and back, and from ill to dead."""
    rng = np.random.default_rng(2)
    table, log_risks = individuals(rng)
    now, rows = table.born.copy(), []
    is_followed = np.ones(SIZE, bool)
    for state, scales in 20 * [("well", {"ill": 5}), ("ill", {"well": 4, "dead": 7})]:
        lengths = np.array([stays(rng, table, log_risks, now, scale) for scale in scales.values()])
        ended = np.minimum(now + lengths.min(axis=0), table.born + 20)
        fate = np.where(ended < table.born + 20, np.array(list(scales))[lengths.argmin(axis=0)], "open")
        rows.append(table.assign(state=state, found=now, ended=ended, fate=fate)[is_followed])
        is_followed &= ~np.isin(fate, ["open", "dead"])
        now = ended
        if not is_followed.any():
            break
    return pd.concat(rows, ignore_index=True)


def histories(clock):
    roles = {"id": "animal", "state": "state", "origin": "born", "entry": "found", "exit": "ended", "outcome": "fate"}
    return wb.read_observations(illnesses(), **roles, censored=["open"], clock=clock)


def panel():
    spells = illnesses()
    ages = pd.DataFrame({"age": np.arange(0.0, 20, 2)})
    visits = spells.merge(ages, how="cross").query("found <= born + age < ended")
    last = spells[spells.fate == "dead"].assign(state="dead", age=lambda t: 2 * np.ceil((t.ended - t.born) / 2))
    table = pd.concat([visits, last])[["animal", "age", "state", "sex", "depth"]].sort_values(["animal", "age"])
    return wb.read_observations(table, id="animal", time="age", state="state", visits=True)


class Case(NamedTuple):
    observations: Callable[[], wb.Observations]
    family: str
    options: dict


def on_nests(family, **options):
    return Case(nests, family, options)


def on_first(text):
    return {("alive", "eaten"): text}


ALL_TERMS = "sex + s(depth) + rain + season(20) + (1|site)"
CASES = {
    "no terms": on_nests("gamma"),
    "an interaction": on_nests("weibull", formula="sex * log(mass)"),
    "a smooth": on_nests("gompertz", formula="s(depth)"),
    "a smooth age": on_nests("smooth", formula="sex"),
    "a speed": on_nests("lognormal", accelerated="mass + I(mass**2)"),
    "a share that never fires": on_nests("weibull", formula="sex", incomplete=on_first(True)),
    "a formula for that share": on_nests("weibull", formula="sex", incomplete=on_first("depth")),
    "strata": on_nests("loglogistic", formula="mass", strata="sex"),
    "a season": on_nests("weibull", formula="season(20)"),
    "a season of the speed": on_nests("lognormal", accelerated="season(20)"),
    "an environment": on_nests("weibull", formula="rain * sex"),
    "an environment of the speed": on_nests("gamma", accelerated="warmth"),
    "a random effect": on_nests("weibull", formula="(1|site)"),
    "crossed random effects": on_nests("weibull", formula="sex + (1|site) + (1|year)"),
    "a random speed": on_nests("lognormal", accelerated="(1|site)"),
    "frailty": on_nests("weibull", formula="sex + season(20)", frailty="site"),
    "clusters": on_nests("weibull", formula="sex + depth", cluster="animal"),
    "holding times": on_nests("gamma", form="holding"),
    "Cox": on_nests("cox", formula="sex + s(depth)"),
    "Cox with strata and a calendar": on_nests("cox", formula="rain + season(20)", strata="sex"),
    "empirical": on_nests("empirical"),
    "empirical between visits": Case(lambda: nests(visits=True), "empirical", {}),
    "a smooth age, a season and a random effect": on_nests("smooth", formula="season(20) + (1|site)"),
    "all together": on_nests(
        "lognormal", formula=ALL_TERMS, accelerated="warmth + mass", incomplete=on_first("depth"), strata="shore"
    ),
    "all together between visits": Case(
        lambda: nests(visits=True), "weibull", {"formula": ALL_TERMS, "accelerated": "warmth"}
    ),
    "the reset clock": Case(lambda: histories("reset"), "weibull", {"formula": "sex + (1|site)"}),
    "the reset clock with frailty": Case(lambda: histories("reset"), "weibull", {"frailty": "site"}),
    "the reset clock with Cox": Case(lambda: histories("reset"), "cox", {"formula": "sex"}),
    "the reset clock with a calendar": Case(
        lambda: histories("reset"), "weibull", {"formula": "season(20)", "accelerated": "warmth"}
    ),
    "the forward clock": Case(lambda: histories("forward"), "weibull", {"formula": "sex + season(20) + (1|site)"}),
    "the forward clock with a speed": Case(lambda: histories("forward"), "lognormal", {"accelerated": "warmth + mass"}),
    "a panel": Case(panel, "exponential", {"formula": {("well", "ill"): "sex + s(depth)"}}),
}


def fitted(case):
    """Saved, and opened again."""
    options = dict(case.options)
    if any(name in str(options) for name in ("rain", "warmth")):
        options["environment"] = weather()
    return reloaded(wb.fit(case.observations(), case.family, **options))


def reloaded(saved):
    with tempfile.TemporaryDirectory() as folder:
        saved.save(Path(folder) / "saved.toml")
        return wb.load(Path(folder) / "saved.toml")


def shares_in_runs(net, times, runs, seed, **options):
    """With a row for each run, and a column for each state and time."""
    counts = wb.ensemble(reloaded(net), runs, times, seed, workers=1, **options).counts
    return counts.div(counts.sum(axis=1), axis=0).unstack("time")


def largest_gap(shares, predicted):
    gaps = shares.mean() - predicted
    return (gaps.abs() / shares.sem()).max(skipna=False)


def by_state_and_time(prediction, start=0.0):
    return prediction.table.assign(time=prediction.table.time - start).set_index(["state", "time"])


def copies(fit, tokens):
    """Whole copies of the study, so that each individual counts equally."""
    individuals = len(np.unique(model_of(fit).dataset.spells.individual))
    return wb.Net.from_fit(fit, individuals * max(tokens // individuals, 1))


def gap_of_study(fit, tokens, runs):
    predicted = by_state_and_time(fit.predict("occupancy", TIMES))
    return largest_gap(shares_in_runs(copies(fit, tokens), TIMES, runs, seed=1), predicted.estimate)


def gap_of_one(fit, tokens, runs):
    at = {name: value for name, value in ONE.items() if name in names_read(model_of(fit))}
    state = "alive" if ("alive", "eaten") in fit.hazards else "well"
    halved = next(transition for transition in fit.hazards if transition[0] == state)
    # In a net, time without an event that recurs says nothing of a token's frailty, so those start at 0.
    start = 0.0 if state == "well" and model_of(fit).frailty else START
    # And a scenario's factor does not reach back into the past that selected a frailty, as a prediction's does.
    factor = 1.0 if start and model_of(fit).frailty else 0.5
    prediction = fit.predict("occupancy", TIMES, at=at, start=start, state=state, factors={halved: factor})

    date = {"date": at.pop("origin") + start} if "origin" in at else {}
    net = wb.Net.from_fit(fit, tokens, individuals=pd.DataFrame(at, index=[0]), start=state, elapsed=start, **date)
    net.change(" -> ".join(halved), factor=factor)
    shares = shares_in_runs(net, np.array(TIMES) - start, runs, seed=2)
    return largest_gap(shares, by_state_and_time(prediction, start).estimate)


def spread_of_draws(fit, tokens, runs):
    """The mean ratio over states and times."""
    net = copies(fit, tokens)
    with_draws = shares_in_runs(net, TIMES, runs, seed=3, uncertainty=fit).var()
    of_chance = shares_in_runs(net, TIMES, runs, seed=3).var()
    return (np.sqrt(with_draws - of_chance) / by_state_and_time(fit.predict("occupancy", TIMES)).se).mean(skipna=False)


def main(chosen):
    warnings.simplefilter("ignore", wb.DataWarning)
    print(f"{'fit':45} {'study':>6} {'one':>6} {'spread':>7}")
    for name in chosen or CASES:
        fit = fitted(CASES[name])
        gaps = gap_of_study(fit, 6000, 100), gap_of_one(fit, 6000, 100)
        print(f"{name:45} {gaps[0]:6.1f} {gaps[1]:6.1f} {spread_of_draws(fit, 6000, 300):7.2f}", flush=True)
