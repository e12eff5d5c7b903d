"""Every sampler against the rules of clocks, on random nets."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import workbench as wb
from studies.composed_nets import composed_net
from studies.oracle import Evidence, RuleBroken
from studies.random_nets import random_net

SAMPLERS = ["auto", "first_reaction", "next_reaction", "anderson", "direct"]
KINDS = {"smooth": random_net, "abrupt": partial(random_net, abrupt=True), "composed": composed_net}
MOST_EVENTS = 40


def p_values(sampler, seeds, kinds=tuple(KINDS)):
    """The numbers of steps and of ties; and p-values of the steps' mean and distribution, the winners and the ties."""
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
    steps = np.array(evidence.steps)
    return (
        len(steps),
        len(evidence.ties),
        2 * stats.norm.sf(abs(steps.mean() - 1) * len(steps) ** 0.5),
        stats.kstest(steps, "expon").pvalue,
        *(stats.kstest(found, "uniform").pvalue if found else 1.0 for found in (evidence.winners, evidence.ties)),
    )


def _run(net, sampler, seed, kind):
    # A limit on events would keep independent lives off their own path, and they cannot explode.
    unlimited = sampler == "auto" and seed % 5 == 0 and kind != "composed"
    try:
        return wb.simulate(net, 5, seed, sampler, max_events=None if unlimited else MOST_EVENTS)
    except wb.InputError as error:
        if not (unlimited and "without time passing" in str(error)):
            raise
        return error.run  # the oracle sees whether its firings were all due


def main(names=()):
    print("| sampler | steps | ties | p, mean step | p, exponential steps | p, winners | p, ties |")
    print("|---|---|---|---|---|---|---|")
    for sampler in names or SAMPLERS:
        steps, ties, *found = p_values(sampler, range(1000 if sampler == "auto" else 300))
        print(f"| {sampler} | {steps:,} | {ties:,} | " + " | ".join(f"{p:.2f}" for p in found) + " |", flush=True)
