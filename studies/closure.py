"""Does a fit keep its meaning in a scenario? Every family is tried with every option of `fit` that it can take.

Three things are measured, each in standard errors:

- from time 0, a run has the fit's own occupancy;
- started where the field's individuals entered, as many leave their state as the fit's hazards say;
- draws of the fit's survival centre on the estimate.

The long study also compares the draws' spread with that of the estimates over many data sets.
"""

import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import workbench as wb
from studies.designs import broods, illness, sites, watched, weibull

SMOOTH = ["exponential", "weibull", "gamma", "lognormal", "loglogistic", "gompertz", "auto", "piecewise", "spline"]
FAMILIES = [*SMOOTH, "cox", "empirical"]
NEAR_THE_TRUTH = ["weibull", "piecewise", "spline", "cox", "empirical"]  # a wrong family's errors need not be right
TIMES, FOLLOWED, TOKENS = [4.0, 9.0], 5.0, 20_000
KNOTS = [3, 7]


class Setting(NamedTuple):
    make: Callable[[np.random.Generator], wb.Observations]
    options: dict
    families: list[str]
    at: dict | None = None


def two_causes(rng, size=400, **watching):
    times = np.stack([weibull(rng, 1.6, 12, np.ones(size)), weibull(rng, 1.0, 25, np.ones(size))])
    return watched(rng, times.min(axis=0), np.array(["a", "b"])[times.argmin(axis=0)], **watching)


def dosed(rng):
    dose, male = rng.integers(-1, 2, 400), rng.random(400) < 0.5
    times = weibull(rng, 1.5, 10, np.exp(0.4 * dose - 0.6 * male))
    return watched(rng, times, late=2, dose=dose, sex=np.where(male, "m", "f"))


def in_nests(rng):
    nest = np.repeat(np.arange(60), 8)
    dose = rng.integers(-1, 2, 60)[nest]
    return watched(rng, weibull(rng, 1.5, 10, rng.gamma(2, 0.5, 60)[nest] * np.exp(0.4 * dose)), nest=nest, dose=dose)


def some_never(rng):
    return watched(rng, np.where(rng.random(400) < 0.3, np.inf, weibull(rng, 2.5, 5, np.ones(400))), late=1, end=20.0)


def none_die_young(rng):
    """A flexible hazard has weights of 0 here."""
    return watched(rng, 3.2 + weibull(rng, 1.5, 5, np.ones(400)), late=3)


def several_states(clock):
    def make(rng):
        sheet = illness(rng, 300).to_frame()
        sheet = sheet.assign(entry=sheet.entry + sheet.clock_start, exit=sheet.exit + sheet.clock_start)
        columns = {name: name for name in ("id", "state", "entry", "exit", "outcome")}
        return wb.read_observations(sheet[list(columns)], **columns, clock=clock)

    return make


def seasonal(**reading):
    """Days since one date. The hazard is higher in the first third of each cycle of 12."""

    def make(rng):
        days = np.arange(400)
        level = np.append(0, np.cumsum(np.where(days % 12 < 4, 0.15, 0.04)))
        on = rng.uniform(0, 6, 400)
        death = np.interp(np.interp(on, np.arange(401), level) + rng.standard_exponential(400), level, np.arange(401))
        sheet = pd.DataFrame({"on": 120 + on, "off": 120 + np.minimum(death, 30), "dead": death < 30})
        return wb.read_observations(sheet, entry="on", exit="off", event="dead", **reading)

    return make


def bouts(rng):
    starts = np.tile([0, 100, 200, 300], 100) + rng.uniform(0, 9, 400)
    sheet = pd.DataFrame({"fish": np.arange(400) // 4, "a": starts, "b": starts + weibull(rng, 1.5, 8, np.ones(400))})
    return wb.read_observations(sheet, id="fish", entry="a", exit="b", clock="spell")


SETTINGS = {
    "late entry": Setting(lambda rng: two_causes(rng, late=3), {}, FAMILIES),
    "visits": Setting(lambda rng: watched(rng, weibull(rng, 1.5, 9, np.ones(300)), gap=2), {}, SMOOTH),
    "covariates": Setting(dosed, {"covariates": ["dose", "sex"]}, [*SMOOTH, "cox"], {"dose": 1, "sex": "m"}),
    "frailty, members": Setting(sites(60, 8), {"frailty": "site"}, SMOOTH),
    "frailty, groups": Setting(broods(150, 3, late=3), {"frailty": "brood", "truncation": "group"}, SMOOTH),
    "clusters": Setting(in_nests, {"cluster": "nest"}, FAMILIES),
    "clusters, covariates": Setting(
        in_nests, {"cluster": "nest", "covariates": ["dose"]}, [*SMOOTH, "cox"], {"dose": 1}
    ),
    "incomplete": Setting(some_never, {"incomplete": True}, ["weibull", "gamma", "lognormal", "loglogistic", "auto"]),
    "holding times": Setting(two_causes, {"form": "holding"}, SMOOTH),
    "edges": Setting(none_die_young, {}, ["piecewise", "spline"]),
    "no tail": Setting(lambda rng: two_causes(rng, end=7.0), {"tail": "never"}, ["cox", "empirical"]),
    "reset clock": Setting(several_states("reset"), {}, FAMILIES),
    "forward clock": Setting(several_states("forward"), {}, FAMILIES),
    "spell clock": Setting(bouts, {}, FAMILIES),
    "calendar": Setting(seasonal(origin=120), {}, FAMILIES),
    "cycle": Setting(seasonal(period=12), {}, FAMILIES),
}
CASES = [(name, family) for name, setting in SETTINGS.items() for family in setting.families]


def fitted(name, family, rng):
    setting = SETTINGS[name]
    obs = setting.make(rng)
    knots = {"knots": KNOTS} if family in ("piecewise", "spline") and name != "reset clock" else {}
    return obs, wb.fit(obs, family, **setting.options, **knots)


def frailty_variance(fit):
    return fit.summary.estimate[fit.summary.parameter == "frailty"].sum()


def staying(fit, levels, before=0.0):
    """The chance of surviving further cumulative hazards, over any frailty, for one who has survived `before`."""
    variance = frailty_variance(fit)
    return np.exp(-np.log1p(variance * levels / (1 + variance * before)) / variance if variance > 1e-9 else -levels)


def survival(fit, at):
    return staying(fit, fit.kernel(at=at).waiting_time.cumulative_hazard(TIMES))


def mean_and_error(net, times, seed):
    """Of the counts' shares, over runs, since tokens that share a frailty are not independent."""
    shares = wb.ensemble(net, 20, times, seed, workers=1).counts / net.places.tokens.sum()
    mean = shares.groupby("time").mean()
    binomial = np.sqrt((mean * (1 - mean) + 1e-4) / net.places.tokens.sum() / 20)
    return mean, np.maximum(shares.groupby("time").sem(), binomial)


def miss_from_time_zero(fit, at, seed):
    individuals = pd.DataFrame([at]) if at else None
    mean, error = mean_and_error(wb.Net.from_fit(fit, TOKENS // 20, individuals=individuals), TIMES, seed)
    return ((mean - fit.occupancy(TIMES, at=at)) / error).to_numpy().ravel()


def miss_as_watched(obs, fit, setting, seed):
    """In the share still in the first state, a while after each one's entry. Returns to it are shut off."""
    first = obs.to_frame().drop_duplicates("id")
    state, names = obs.states[0], setting.options.get("covariates", [])
    before, during = np.zeros((2, len(first)))
    for values, rows in first.groupby(names).indices.items() if names else [((), slice(None))]:
        at = dict(zip(names, values if isinstance(values, tuple) else [values]))
        level, entry = fit.kernel(state, at).waiting_time.cumulative_hazard, first.entry.to_numpy()[rows]
        before[rows], during[rows] = level(entry), level(entry + FOLLOWED) - level(entry)
    if setting.options.get("truncation") == "group":
        before = pd.Series(before).groupby(first[setting.options["frailty"]].to_numpy()).transform("sum").to_numpy()

    net = wb.Net.from_fit(fit, 3 * len(first), elapsed="entry")
    for source, target in fit.hazards:
        if target == state:
            net.change(f"{source} -> {target}", factor=0)
    mean, error = mean_and_error(net, [FOLLOWED], seed)
    expected = (staying(fit, during, before) * (first.state == state)).mean()
    return (mean[state].item() - expected) / error[state].item()


def drawn_survivals(fit, at, count, rng):
    return np.array([survival(fit.draw(rng), at) for _ in range(count)])


def miss_of_draws(fit, at, draws):
    """Of their median from the estimate, in their standard deviations."""
    return (np.median(draws, axis=0) - survival(fit, at)) / np.maximum(draws.std(axis=0), 1e-9)


def main(names=(), seeds=5, data_sets=200):
    warnings.simplefilter("ignore", wb.DataWarning)
    print("| setting | fits | runs: rms and largest miss | draws: largest mean miss | draws' sd over the true one |")
    print("|---|---|---|---|---|")
    for name in names or SETTINGS:
        setting, runs, centres, spreads = SETTINGS[name], [], {}, {}
        for family, seed in itertools.product(setting.families, range(seeds)):
            rng = np.random.default_rng([seed, 2])
            obs, fit = fitted(name, family, rng)
            runs += [*miss_from_time_zero(fit, setting.at, rng), miss_as_watched(obs, fit, setting, rng)]
            draws = drawn_survivals(fit, setting.at, 100, rng)
            centres.setdefault(family, []).append(miss_of_draws(fit, setting.at, draws))
            spreads.setdefault(family, []).append(draws.var(axis=0))
        ratios = []
        for family in (family for family in setting.families if family in NEAR_THE_TRUTH):
            fits = (fitted(name, family, np.random.default_rng([seed, 3]))[1] for seed in range(data_sets))
            true = np.std([survival(fit, setting.at) for fit in fits], axis=0, ddof=1)
            ratios += list(np.sqrt(np.mean(spreads[family], axis=0)) / true)
        centre = np.abs([np.mean(misses, axis=0) for misses in centres.values()]).max()
        print(
            f"| {name} | {seeds * len(setting.families)} | {np.sqrt(np.mean(np.square(runs))):.2f}, "
            f"{np.abs(runs).max():.1f} | {centre:.2f} | {min(ratios):.2f} to {max(ratios):.2f} |",
            flush=True,
        )
