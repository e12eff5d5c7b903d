"""Many small runs, two workers, memory, and what shared random numbers save."""

import time
import tracemalloc

import numpy as np

import workbench as wb
from benchmarks.lives import lives_net
from benchmarks.timing import best_times, report_rates, require

MEAN_CASES = float(np.dot(range(6), [0.197531, 0.081707, 0.072636, 0.100233, 0.185561, 0.362332]))


def household(susceptible: int = 5, infected: int = 1) -> wb.Net:
    net = wb.Net({"pair": 0.4 / susceptible})
    for place, tokens in {"S": susceptible, "I": infected, "R": 0}.items():
        net.place(place, tokens)
    net.transition("infect", "S", "I", wb.Exponential(1), factor="pair * I")
    net.transition("recover", "I", "R", wb.Gamma(4, 1.25))
    return net


def many_runs() -> None:
    def events(net: wb.Net, runs: int, workers: int = 1) -> int:
        return int((2 * wb.ensemble(net, runs, seed=1, workers=workers).counts.R - net.places.tokens.I).sum())

    seconds, counts = best_times(
        {
            "100,000 households": lambda: events(household(), 10**5),
            "one long run": lambda: events(household(400_000, 100), 1),
        }
    )
    require("The mean of new cases", (counts["100,000 households"] / 1e5 - 1) / 2, MEAN_CASES, 0.025)
    report_rates("Ensembles", {name: counts[name] / seconds[name] for name in counts})
    teams = {f"workers={n}": lambda n=n: events(household(5000, 20), 1000, n) for n in (2, 1)}
    seconds, counts = best_times(teams, clock=time.perf_counter)  # a second worker saves waiting, and no CPU time
    require("The difference between one worker and two", np.ptp(list(counts.values())), 0, 0)
    report_rates("Workers", {name: counts[name] / seconds[name] for name in counts})

    cycling = lives_net(1000)
    cycling.transition("replace", "dead", "healthy", wb.Exponential(1))
    for until in (1e3, 1e5):
        tracemalloc.start()
        wb.ensemble(cycling, 1, [until], 1)
        print(f"  peak memory with about {until * 200:,.0f} events: {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB")
        tracemalloc.stop()


def shared_numbers() -> None:
    print("Variance of a difference between scenarios: under two seeds, over that under one")
    lives = lives_net(200)
    lives.parameters["c"] = 1
    lives.change("fall ill", factor="c")
    markov = household(200, 10)
    markov.change("recover", hazard=wb.Exponential(0.2))
    cases = {
        "independent lives": (lives, "c", "dead"),
        "epidemic": (household(200, 10), "pair", "R"),
        "counts": (markov, "pair", "R"),
    }
    for name, (net, parameter, place) in cases.items():
        base, same, other = (
            wb.ensemble(net, 4000, [30], seed, {parameter: net.parameters[parameter] * c}).counts[place]
            for c, seed in ((1, 1), (1.1, 1), (1.1, 2))
        )
        print(f"  {name:<34}{(other - base).var() / (same - base).var():8.1f}")
