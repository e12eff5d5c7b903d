"""Every sampler against the definition of first reaction, on random nets."""

import warnings

import numpy as np
from scipy import stats

import workbench as wb
from studies.oracle import Evidence
from studies.random_nets import random_net

SAMPLERS = ["auto", "first_reaction", "next_reaction", "anderson", "direct"]


def p_values(sampler, nets, runs=1):
    """The number of steps; and p-values of their mean, of their distribution, and of the winners' shares."""
    evidence = Evidence()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.DataWarning)  # a random transition may never fire
        for seed in nets:
            net, specs, table = random_net(seed)
            for run in range(runs):
                limit = None if seed % 5 == 0 else 40  # only independent lives cannot explode
                evidence.add(wb.simulate(net, 5, [seed, run], sampler, max_events=limit), specs, table)
    steps = np.array(evidence.steps)
    level = 2 * stats.norm.sf(abs(steps.mean() - 1) * len(steps) ** 0.5)
    return len(steps), level, stats.kstest(steps, "expon").pvalue, stats.kstest(evidence.winners, "uniform").pvalue


def main(names=()):
    print("| sampler | steps | p, mean step | p, exponential steps | p, winners |\n|---|---|---|---|---|")
    for sampler in names or SAMPLERS:
        steps, *found = p_values(sampler, range(1000), 2 if sampler == "auto" else 1)
        print(f"| {sampler} | {steps:,} | " + " | ".join(f"{p:.2f}" for p in found) + " |", flush=True)
