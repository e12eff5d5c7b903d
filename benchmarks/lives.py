"""W1 and W4: lives of health, illness and death, with every event logged."""

import random

import numpy as np

import workbench as wb
from benchmarks.timing import best_times, report_rates, require

MEAN_LIFE, SD_LIFE = 36.0746, 33.23
HEALTHY, ILL, DEAD = range(3)


def lives_net(size: int) -> wb.Net:
    net = wb.Net()
    net.place("healthy", size)
    net.place("ill")
    net.place("dead")
    net.transition("fall ill", "healthy", "ill", wb.Weibull(1.5, 10))
    net.transition("die healthy", "healthy", "dead", wb.Gamma(2, 20))
    net.transition("recover", "ill", "healthy", wb.Gamma(3, 1))
    net.transition("die ill", "ill", "dead", wb.Weibull(0.8, 15))
    return net


def with_workbench(size: int) -> tuple[int, np.ndarray]:
    events = wb.simulate(lives_net(size), seed=1).events
    return len(events), events.time.to_numpy()[events.target == "dead"]


def with_simpy(size: int) -> tuple[int, np.ndarray]:
    """Schedules only the winner of each race, the quickest way to use SimPy."""
    import simpy

    environment, draw, log = simpy.Environment(), random.Random(1), []

    def life(token: int):
        state = HEALTHY
        while state != DEAD:
            if state == HEALTHY:
                change, death = draw.weibullvariate(10, 1.5), draw.gammavariate(2, 20)
            else:
                change, death = draw.gammavariate(3, 1), draw.weibullvariate(15, 0.8)
            yield environment.timeout(min(change, death))
            source, state = state, DEAD if death < change else 1 - state
            log.append((environment.now, token, source, state))

    for token in range(size):
        environment.process(life(token))
    environment.run()
    return len(log), np.array([time for time, _, _, target in log if target == DEAD])


def with_numpy(size: int) -> tuple[int, np.ndarray]:
    """Written for this model alone: all the living change state together, so no state need be looked up."""
    rng, tokens, now, state, log = np.random.default_rng(1), np.arange(size), np.zeros(size), HEALTHY, []
    while count := len(tokens):
        if state == HEALTHY:
            change, death = 10 * rng.weibull(1.5, count), rng.gamma(2, 20, count)
        else:
            change, death = rng.gamma(3, 1, count), 15 * rng.weibull(0.8, count)
        now, lives = now + np.minimum(change, death), change < death
        log.append((now, tokens, np.full(count, state), np.where(lives, 1 - state, DEAD)))
        tokens, now, state = tokens[lives], now[lives], 1 - state
    columns = [np.concatenate(column) for column in zip(*log)]
    order = np.argsort(columns[0])
    times, _, _, targets = (column[order] for column in columns)
    return len(times), times[targets == DEAD]


def independent(size: int = 100_000) -> None:
    with_workbench(10)
    rivals = {"workbench": with_workbench, "NumPy by hand, log sorted": with_numpy, "SimPy": with_simpy}
    seconds, results = best_times({name: lambda run=run: run(size) for name, run in rivals.items()})
    for name, (_, deaths) in results.items():
        require(f"{name}'s mean life", deaths.mean(), MEAN_LIFE, 4 * SD_LIFE / size**0.5)
    report_rates("W1, independent lives", {name: results[name][0] / seconds[name] for name in rivals})


def coupled() -> None:
    """W4: every event changes the hazard of every healthy individual."""

    def run(size: int) -> wb.Run:
        net = lives_net(size)
        net.change("fall ill", factor=f"0.5 + 5 * ill / {size}")
        return wb.simulate(net, seed=1)

    require("The check of W4's hazards", wb.check_hazards(run(3000)).passed, True, 0)
    rivals = {f"workbench, N = {size:,}": lambda size=size: len(run(size).events) for size in (10**5, 10**6)}
    seconds, events = best_times(rivals | {"SimPy on the uncoupled W1": lambda: with_simpy(10**5)[0]}, 3)
    report_rates("W4, aged and coupled", {name: events[name] / seconds[name] for name in events})


def many_patches(patches: int = 1000) -> None:
    import networkx as nx

    link = wb.Net()
    link.transition("move", "healthy", "next.healthy", wb.Gamma(2, 10), factor="healthy / 100")
    seconds, nets = best_times(
        {"build": lambda: wb.replicate(lives_net(100), nx.cycle_graph(patches), link, clocks="restart")}
    )
    run, events = best_times({"run": lambda: len(wb.simulate(nets["build"], seed=1).events)}, 2)
    print(
        f"{patches:,} patches: built in {seconds['build']:.2f} s; checked and run, {events['run']:,} events, in "
        f"{run['run']:.2f} s"
    )
