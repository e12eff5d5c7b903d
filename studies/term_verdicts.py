"""How often the data check raises a false alarm on fits with formulas, and how often it catches a wrong one.

A number among the names says how many data sets each design gets: `python -m studies term_verdicts 40 season`.
"""

import time

import numpy as np

import workbench as wb
from studies.term_designs import RIGHT, WRONG
from studies.verdicts import data_check
from workbench.common.errors import quietly

FEWER = {"all together": 20, **dict.fromkeys(WRONG, 100)}  # data sets


def p_value(make, seed):
    """NaN where the fit is refused."""
    rng = np.random.default_rng([seed, 2])
    with quietly():
        obs, options = make(rng)
        try:
            fit = wb.fit(obs, **options)
        except wb.InputError:
            return np.nan
        return data_check(obs, fit, rng).p_value


def main(arguments=()):
    counts = [int(argument) for argument in arguments if argument.isdigit()]
    names = [argument for argument in arguments if not argument.isdigit()]
    print("| design | data sets | p at most 0.05, % | mean p | seconds each |\n|---|---|---|---|---|")
    for name in names or RIGHT | WRONG:
        count = counts[0] if counts else FEWER.get(name, 200)
        start = time.process_time()
        found = np.array([p_value((RIGHT | WRONG)[name], seed) for seed in range(count)])
        seconds = (time.process_time() - start) / count
        found = found[~np.isnan(found)]
        row = [name, f"{len(found):,}", f"{100 * (found <= 0.05).mean():.1f}", f"{found.mean():.2f}", f"{seconds:.1f}"]
        print(f"| {' | '.join(row)} |", flush=True)
