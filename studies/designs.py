"""Simulated field sheets with known truths, made with NumPy alone so that they owe nothing to our samplers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats

import workbench as wb


class Design(NamedTuple):
    make: Callable[[np.random.Generator], wb.Observations]
    options: dict  # of the fit
    truth: dict  # by outcome and parameter; "a" is the one outcome where there is one


def watched(rng, times, causes="a", late=0.0, dropout=25.0, rounded=False, gap=0.0, end=np.inf, keep=None, **columns):
    """Enter up to `late`, lose at a constant rate, and perhaps round or visit. Who ends before entry is unseen."""
    size = len(times)
    entry = late * rng.random(size)
    lost = np.minimum(entry + rng.exponential(dropout, size), end)
    if rounded:
        entry, times, lost = np.floor(entry), np.ceil(times), np.ceil(lost)
    sheet = pd.DataFrame(
        {"entry": entry, "exit": np.minimum(times, lost), "fate": np.where(times <= lost, causes, ""), **columns}
    )
    roles = {"entry": "entry", "exit": "exit", "outcome": "fate"}
    if gap:
        visits = entry[:, None] + np.cumsum(np.c_[np.zeros(size), gap * rng.uniform(0.5, 1.5, (size, 200))], axis=1)
        visits = np.minimum(visits, lost[:, None])
        after = np.clip((visits < sheet.exit.to_numpy()[:, None]).sum(axis=1), 1, 200)
        sheet = sheet.assign(seen=visits[np.arange(size), after - 1], exit=visits[np.arange(size), after])
        roles["last_seen"] = "seen"
    entered = (times > entry) & (lost > entry)
    return wb.read_observations(sheet[entered if keep is None else keep(entered)], **roles)


def weibull(rng, shape, scale, risk):
    """With the hazard multiplied by `risk`, which also gives the number of draws."""
    return scale * (rng.standard_exponential(np.shape(risk)) / risk) ** (1 / shape)


def of_family(peer, size=400, **watching):
    return lambda rng: watched(rng, peer.rvs(size, random_state=rng), late=3, **watching)


def competing(size=300, **watching):
    def make(rng):
        first, second = weibull(rng, 2, 8, np.ones(size)), weibull(rng, 1, 15, np.ones(size))
        return watched(rng, np.minimum(first, second), np.where(first < second, "a", "b"), **watching)

    return make


def stepped(rng):
    level = rng.standard_exponential(400)
    return watched(rng, np.where(level < 0.25, level / 0.05, 5 + (level - 0.25) / 0.2), late=3)


def rising_line(rng):
    return watched(rng, 50 * (np.sqrt(0.01 + 0.04 * rng.standard_exponential(600)) - 0.1), end=10.0)


def incomplete(rng):
    return watched(rng, np.where(rng.random(400) < 0.3, np.inf, weibull(rng, 2.5, 5, np.ones(400))), late=2, end=15.0)


def with_covariates(rng):
    mass, male = rng.normal(2, 1, 300), rng.random(300) < 0.5
    times = weibull(rng, 1.5, 12, np.exp(0.4 * mass - 0.6 * male))
    return watched(rng, times, late=3, mass=mass, sex=np.where(male, "m", "f"))


def changing_covariate(rng):
    """Each individual is warmed from a time of its own, which ends one spell and starts the next."""
    switch, level = rng.uniform(1, 8, 300), rng.standard_exponential(300)
    before = (switch / 8) ** 1.5
    time = 8 * np.where(level < before, level, before + (level - before) / np.exp(0.7)) ** (1 / 1.5)
    cold = pd.DataFrame({"exit": np.minimum(time, switch), "fate": np.where(time < switch, "a", ""), "warm": 0})
    warm = pd.DataFrame({"exit": time, "fate": "a", "warm": 1})[time > switch]
    return wb.read_observations(pd.concat([cold, warm]).reset_index(), id="index", exit="exit", outcome="fate")


def broods(count, size, **watching):
    """A brood is in the study only if all of it lived to be entered."""

    def make(rng):
        brood = np.repeat(np.arange(count), size)
        times = weibull(rng, 1.5, 10, rng.gamma(2, 0.5, count)[brood])
        return watched(
            rng, times, keep=lambda entered: entered.reshape(count, size).all(axis=1)[brood], brood=brood, **watching
        )

    return make


def sites(count, size, late=3):
    """Each animal at a site is found late, or missed, by itself."""

    def make(rng):
        site = np.repeat(np.arange(count), size)
        return watched(rng, weibull(rng, 1.5, 10, rng.gamma(2, 0.5, count)[site]), late=late, site=site)

    return make


def clustered(rng):
    """Each member's own law is the Weibull, and a normal copula ties a nest together."""
    nest, site = np.repeat(np.arange(150), 4), rng.normal(size=150)
    level = -stats.norm.logsf(0.7 * rng.normal(size=150)[nest] + 0.51**0.5 * rng.normal(size=600))
    return watched(rng, 10 * (level / np.exp(0.4 * site[nest])) ** (1 / 1.5), late=2, nest=nest, site=site[nest])


def holding(rng):
    """About 40% are censored."""
    first = rng.random(600) < 0.3
    times = np.where(first, weibull(rng, 2, 3, np.ones(600)), weibull(rng, 3, 7, np.ones(600)))
    return watched(rng, times, np.where(first, "a", "b"), late=2, dropout=8.2)


RATES = np.array([[-0.4, 0.3, 0.1], [0.2, -0.5, 0.3], [0, 0, 0]])


def panel(rng):
    below, state, rows = np.cumsum(linalg.expm(RATES), axis=1), rng.integers(0, 2, 200), []
    for visit in range(6):
        rows.append(pd.DataFrame({"id": range(200), "year": visit, "state": np.array(["well", "ill", "dead"])[state]}))
        state = (rng.random((200, 1)) > below[state, :2]).sum(axis=1)
    return wb.read_observations(pd.concat(rows), id="id", time="year", state="state", visits=True, final=["dead"])


def inspected_once(rng):
    visit = rng.uniform(1, 15, 400).round()
    found = weibull(rng, 1.5, 10, np.ones(400)) < visit
    sheet = pd.DataFrame({"seen": np.where(found, 0, visit), "exit": visit, "fate": np.where(found, "a", "")})
    return wb.read_observations(sheet, last_seen="seen", exit="exit", outcome="fate")


def illness(rng, size=150):
    """Falling ill and recovering, until death or the end of watching."""
    who, now, end, ill, rows = np.arange(size), np.zeros(size), rng.uniform(5, 30, size), False, []
    while len(who):
        change = weibull(rng, *((2, 3) if ill else (1.5, 8)), 1 + 0 * now)
        death = rng.exponential(10 if ill else 40, len(who))
        now = now + np.minimum(change, death)
        fate = np.where(now > end, "", np.where(change < death, "well" if ill else "ill", "dead"))
        rows.append(
            pd.DataFrame({"id": who, "state": "ill" if ill else "well", "exit": np.minimum(now, end), "fate": fate})
        )
        on = (now < end) & (change < death)
        who, now, end, ill = who[on], now[on], end[on], not ill
    return wb.read_observations(pd.concat(rows), id="id", state="state", exit="exit", outcome="fate")


WEIBULL, BASELINE = {"family": "weibull"}, {("a", "shape"): 1.5, ("a", "scale"): 10}
TWO = {("a", "shape"): 2, ("a", "scale"): 8, ("b", "shape"): 1, ("b", "scale"): 15}
EFFECTS = {("a", "mass"): 0.4, ("a", "sex=m"): -0.6}
ROBUST = {"covariates": ["site"], "cluster": "nest"}
WHOLE_BROODS = {"frailty": "brood", "truncation": "group"}

DESIGNS = {
    "late entry and dropout": Design(competing(late=4), WEIBULL, TWO),
    "rounding": Design(competing(late=4, rounded=True), WEIBULL, {}),
    "visits": Design(of_family(stats.weibull_min(1.5, scale=10), 250, gap=3), WEIBULL, BASELINE),
    "visits, competing": Design(competing(late=4, gap=3), WEIBULL, TWO),
    "one visit": Design(inspected_once, WEIBULL, BASELINE),
    "gamma": Design(of_family(stats.gamma(2, scale=4)), {"family": "gamma"}, {("a", "shape"): 2, ("a", "scale"): 4}),
    "lognormal": Design(
        of_family(stats.lognorm(0.7, scale=np.exp(2))), {"family": "lognormal"}, {("a", "mu"): 2, ("a", "sigma"): 0.7}
    ),
    "loglogistic": Design(
        of_family(stats.fisk(2.5, scale=8)), {"family": "loglogistic"}, {("a", "shape"): 2.5, ("a", "scale"): 8}
    ),
    "gompertz": Design(
        of_family(stats.gompertz(0.25, scale=5)), {"family": "gompertz"}, {("a", "shape"): 0.2, ("a", "rate"): 0.05}
    ),
    "piecewise": Design(
        stepped, {"family": "piecewise", "knots": [5]}, {("a", "rate from 0"): 0.05, ("a", "rate from 5"): 0.2}
    ),
    "spline": Design(
        rising_line,
        {"family": "spline", "knots": [5]},
        {("a", f"weight {i + 1}"): w for i, w in enumerate([0.1, 0.15, 0.25, 0.3])},
    ),
    "incomplete": Design(
        incomplete, WEIBULL | {"incomplete": True}, {("a", "shape"): 2.5, ("a", "scale"): 5, ("a", "never"): 0.3}
    ),
    "covariates": Design(
        with_covariates, WEIBULL | {"covariates": ["mass", "sex"]}, EFFECTS | {("a", "shape"): 1.5, ("a", "scale"): 12}
    ),
    "changing covariate": Design(
        changing_covariate,
        WEIBULL | {"covariates": ["warm"]},
        {("a", "warm"): 0.7, ("a", "shape"): 1.5, ("a", "scale"): 8},
    ),
    "cox": Design(with_covariates, {"family": "cox", "covariates": ["mass", "sex"]}, EFFECTS),
    "frailty": Design(broods(200, 3, late=3), WEIBULL | WHOLE_BROODS, BASELINE | {("a", "frailty"): 0.5}),
    "frailty, visits": Design(
        broods(150, 3, late=2, gap=3), WEIBULL | WHOLE_BROODS, BASELINE | {("a", "frailty"): 0.5}
    ),
    "frailty, sites": Design(sites(60, 10), WEIBULL | {"frailty": "site"}, BASELINE | {("a", "frailty"): 0.5}),
    "clusters": Design(clustered, WEIBULL | ROBUST, BASELINE | {("a", "site"): 0.4}),
    "clusters, cox": Design(clustered, {"family": "cox"} | ROBUST, {("a", "site"): 0.4}),
    "holding times": Design(
        holding,
        WEIBULL | {"form": "holding"},
        {("a", "probability"): 0.3, ("a", "shape"): 2, ("a", "scale"): 3, ("b", "shape"): 3, ("b", "scale"): 7},
    ),
    "unseen arrivals": Design(panel, {"family": "exponential"}, {("ill", "rate"): 0.3, ("well", "rate"): 0.2}),
    "several states": Design(
        illness, WEIBULL, {("ill", "shape"): 1.5, ("ill", "scale"): 8, ("well", "shape"): 2, ("well", "scale"): 3}
    ),
}
