"""How often 95% intervals cover the truth."""

import numpy as np

import workbench as wb
from studies.designs import DESIGNS


def scores(name, count):
    """For each data set and parameter: whether the interval covers, and the error in standard errors."""
    design, covered, errors = DESIGNS[name], [], []
    truth = np.array(list(design.truth.values()))
    for seed in range(count):
        summary = wb.fit(design.make(np.random.default_rng(seed)), **design.options).summary
        rows = summary.set_index(["outcome", "parameter"]).loc[list(design.truth)]
        covered.append((rows.lower <= truth) & (truth <= rows.upper))
        errors.append((rows.estimate - truth) / rows.se)
    return np.array(covered), np.array(errors)


def main(names=()):
    print("| design | parameters | coverage, % | largest median error, in standard errors |\n|---|---|---|---|")
    for name in names or (name for name, design in DESIGNS.items() if design.truth):
        covered, errors = scores(name, 1000)
        rates, bias = 100 * covered.mean(axis=0), np.abs(np.nanmedian(errors, axis=0)).max()
        print(f"| {name} | {len(rates)} | {rates.min():.1f} to {rates.max():.1f} | {bias:.2f} |", flush=True)
