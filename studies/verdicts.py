"""How often each check raises a false alarm, and how often it catches a wrong model."""

import numpy as np

import workbench as wb
from studies.designs import DESIGNS, WEIBULL, competing, illness, watched, weibull
from workbench.observations.observations import dataset_of
from workbench.validation.candidate import Candidate
from workbench.validation.checks.data_check import compare_with_replicates
from workbench.validation.checks.verdict import data_verdict

REPLICATES = 39  # the level is exact for any number; the default of 199 adds power and resolution
LEVELS = [
    "late entry and dropout",
    "rounding",
    "visits",
    "one visit",
    "covariates",
    "changing covariate",
    "frailty",
    "frailty, sites",
    "several states",
    "unseen arrivals",
]
HOLDING = {("alive", "a"): wb.Gamma(2, 1), ("alive", "b"): wb.Weibull(3, 5)}


def data_check(obs, model, rng):
    """The round trip's second question alone."""
    return data_verdict(compare_with_replicates(Candidate.of(dataset_of(obs), model), None, 0.0, REPLICATES, rng), 0.0)


def own_fit(name):
    def check(rng):
        obs = DESIGNS[name].make(rng)
        return data_check(obs, wb.fit(obs, **DESIGNS[name].options), rng)

    return check


def held_out(rng):
    make = competing(200, late=4)
    return data_check(make(rng), wb.fit(make(rng), **WEIBULL), rng)


def exponential_for_weibull(rng):
    obs = watched(rng, weibull(rng, 2, 10, np.ones(300)))
    return data_check(obs, wb.fit(obs, "exponential"), rng)


def holding_times_raced(rng):
    first = rng.random(300) < 0.3
    times = np.where(first, rng.gamma(2, 1, 300), weibull(rng, 3, 5, np.ones(300)))
    return data_check(watched(rng, times, np.where(first, "a", "b")), HOLDING, rng)


def simulated(error):
    def check(rng):
        net = wb.Net()
        net.place("alive", 100_000)
        net.transition("dead", "alive", None, wb.Gamma(2, 3).proportional(1 + error))
        return wb.check_hazards(wb.simulate(net, seed=rng), {("alive", "dead"): wb.Gamma(2, 3)})

    return check


FALSE_ALARMS = {name: own_fit(name) for name in LEVELS} | {"held-out data": held_out}
FALSE_ALARMS |= {
    "semi-Markov test": lambda rng: wb.check_semi_markov(illness(rng, 300)),
    "simulation check": simulated(0.0),
}
CATCHES = {
    "exponential for Weibull": exponential_for_weibull,
    "holding times raced": holding_times_raced,
    "hazard 3% off": simulated(0.03),
}


def p_values(check, count):
    return np.array([check(np.random.default_rng([seed, 1])).p_value for seed in range(count)])


def main(names=()):
    print("| design | data sets | p at most 0.05, % | p at most 0.001, % |\n|---|---|---|---|")
    for name in names or FALSE_ALARMS | CATCHES:
        found = p_values((FALSE_ALARMS | CATCHES)[name], 200 if name in CATCHES else 1000)
        print(
            f"| {name} | {len(found):,} | {100 * (found <= 0.05).mean():.1f} | {100 * (found <= 0.001).mean():.1f} |",
            flush=True,
        )
