"""Every sampler against the rules of clocks, on random nets."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import workbench as wb
from studies.composed_nets import composed_net
from studies.oracle import Evidence, RuleBroken
from studies.random_nets import net_with_speeds, random_net, sharp_net

SAMPLERS = ["auto", "first_reaction", "next_reaction", "anderson", "direct"]
KINDS = {
    "sharp": sharp_net,
    "abrupt": partial(random_net, abrupt=True),
    "smooth": random_net,
    "composed": composed_net,
    "speeds": net_with_speeds,
}
MOST_EVENTS = 40
QUICK_NETS = 200  # of each kind, that the tests give the engine
LEVEL = 1e-4  # of significance: a smaller p-value fails those tests
UNTIL = 5


def evidence_of(sampler, seeds, kinds=tuple(KINDS)):
    """It raises `RuleBroken` for a run that the rules forbid."""
    evidence = Evidence()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.DataWarning)  # a random transition may never fire
        for kind in kinds:
            for seed in seeds:
                net, specs, table = KINDS[kind](seed)
                try:
                    evidence.add(_run(net, sampler, seed, kind), specs, table, MOST_EVENTS)
                except RuleBroken as error:
                    raise RuleBroken(f"In {kind} net {seed}, on {sampler}: {error}") from None
    return evidence


def p_values(evidence):
    """Of the steps' mean and distribution, the winners, the ties, and the firings at fixed times that are chances."""
    steps = np.array(evidence.steps)
    z_of_mean = (steps.mean() - 1) * len(steps) ** 0.5  # a unit exponential has mean 1 and variance 1
    return (
        _two_sided_p(z_of_mean),
        stats.kstest(steps, "expon").pvalue,
        _p_of_uniform(evidence.winners),
        _p_of_uniform(evidence.ties),
        _p_of_trials(evidence.trials),
    )


def _two_sided_p(z):
    return 2 * stats.norm.sf(abs(z))


def _p_of_uniform(values):
    return stats.kstest(values, "uniform").pvalue if values else 1.0


def _p_of_trials(trials):
    """Whether outcomes are as surprising as they should be. Errors of opposite signs do not cancel in this score:

    z = sum(w * (fired - p)) / sqrt(sum(w^2 * p * (1 - p))),  where p = 1 - exp(-jump) and w = 1 - 2 * p
    """
    jumps, fired = np.reshape(trials, (-1, 2)).T
    chances = -np.expm1(-jumps)
    weights = 1 - 2 * chances
    variance = weights**2 @ (chances * (1 - chances))
    if not variance:
        return 1.0
    return _two_sided_p(weights @ (fired - chances) / variance**0.5)


def _run(net, sampler, seed, kind):
    # A limit on events would keep independent lives off their own path, and they cannot explode.
    is_from_random_net = kind in ("smooth", "abrupt") or (kind == "speeds" and seed % 3 < 2)
    has_independent_lives = is_from_random_net and seed % 5 == 0
    unlimited = sampler == "auto" and has_independent_lives
    try:
        return wb.simulate(net, UNTIL, seed, sampler, max_events=None if unlimited else MOST_EVENTS)
    except wb.InputError as error:
        if not (unlimited and "without time passing" in str(error)):
            raise
        return error.run  # the oracle sees whether its firings were all due


def main(names=()):
    print("| sampler | steps | ties | p, mean step | p, exponential steps | p, winners | p, ties | p, fixed chances |")
    print("|---|---|---|---|---|---|---|---|")
    for sampler in names or SAMPLERS:
        nets_of_each_kind = 1000 if sampler == "auto" else 300
        evidence = evidence_of(sampler, range(nets_of_each_kind))
        found = " | ".join(f"{p:.2f}" for p in p_values(evidence))
        print(f"| {sampler} | {len(evidence.steps):,} | {len(evidence.ties):,} | {found} |", flush=True)
