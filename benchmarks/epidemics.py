"""W2, an epidemic on a network, and W3, one on counts."""

import random
import subprocess
import sys

import networkx as nx
import numpy as np
from scipy import sparse

import workbench as wb
from benchmarks.timing import best_times, peak_megabytes, report_rates, require

FINAL_ON_NETWORK, FINAL_ON_COUNTS = 0.956378, 0.940487


def random_graph(size: int) -> sparse.csr_array:
    """Erdos and Renyi's, of mean degree 10."""
    ends = np.random.default_rng(1).integers(size, size=(2, 5 * size), dtype=np.int32)
    return sparse.csr_array((np.ones(10 * size, bool), (ends.ravel(), ends[::-1].ravel())), shape=(size, size))


def network_net(graph: sparse.csr_array | nx.Graph) -> wb.Net:
    net, size = wb.Net(), len(graph) if isinstance(graph, nx.Graph) else graph.shape[0]
    for place, tokens in {"I": 10, "S": size - 10, "R": 0}.items():
        net.place(place, tokens)
    net.contact("infect", graph, by="I", source="S", target="I", hazard=wb.Weibull(2, 8))
    net.transition("recover", "I", "R", wb.Gamma(4, 1.25))
    return net


def on_a_network(size: int = 100_000) -> None:
    """From a NetworkX graph, which EoN runs on as it is and we must convert; from a matrix, the reverse."""
    import EoN

    matrix = random_graph(size)
    graph, net = nx.from_scipy_sparse_array(matrix), network_net(matrix)

    def with_workbench(net: wb.Net) -> int:
        return len(wb.simulate(net, seed=1).events)

    def with_eon(graph: nx.Graph) -> int:
        draw = random.Random(1)
        delays = {
            "trans_time_fxn": lambda *_: draw.weibullvariate(8, 2),
            "rec_time_fxn": lambda *_: draw.gammavariate(4, 1.25),
        }
        return 2 * int(EoN.fast_nonMarkov_SIR(graph, initial_infecteds=range(10), **delays)[3][-1]) - 10

    wb.simulate(net, 1)
    rivals = {
        "workbench, net already built": lambda: with_workbench(net),
        "workbench, from NetworkX": lambda: with_workbench(network_net(graph)),
        "EoN, from NetworkX": lambda: with_eon(graph),
        "workbench, from a sparse matrix": lambda: with_workbench(network_net(matrix)),
        "EoN, from a sparse matrix": lambda: with_eon(nx.from_scipy_sparse_array(matrix)),
    }
    seconds, events = best_times(rivals)
    for name, count in events.items():
        require(f"The final share of {name},", count / 2 / size, FINAL_ON_NETWORK, 0.004 * (1e5 / size) ** 0.5)

    contests = {
        "the run alone": ("workbench, net already built", "EoN, from NetworkX"),
        "with building from NetworkX": ("workbench, from NetworkX", "EoN, from NetworkX"),
        "with building from a sparse matrix": ("workbench, from a sparse matrix", "EoN, from a sparse matrix"),
    }
    for title, pair in contests.items():
        rates = {name: events[name] / seconds[name] for name in pair}
        report_rates(f"W2, network epidemic, N = {size:,}, {title}", rates)


def on_a_large_network() -> None:
    subprocess.run([sys.executable, "-c", "from benchmarks.epidemics import at_a_million; at_a_million()"], check=True)


def at_a_million() -> None:
    """In a process of its own, so that the peak of memory is this run's, with its graph and its event table."""
    matrix = random_graph(10**6)
    seconds, events = best_times({"ours": lambda: len(wb.simulate(network_net(matrix), seed=1).events)}, 2)
    require("The final share", events["ours"] / 2e6, FINAL_ON_NETWORK, 0.002)
    rate = events["ours"] / seconds["ours"]
    print(f"W2 at N = 1,000,000, with building: {rate / 1e6:.2f} M events/s, peak {peak_megabytes():,.0f} MB")


def on_counts(size: int = 10**6) -> None:
    import rebop

    start, times = {"S": size - 100, "I": 100, "R": 0}, np.linspace(0, 250, 251)

    def net() -> wb.Net:
        model = wb.Net({"N": size})
        for place, tokens in start.items():
            model.place(place, tokens)
        model.transition("infect", "S", "I", wb.Exponential(0.3), factor="I / N")
        model.transition("recover", "I", "R", wb.Exponential(0.1))
        return model

    def with_rebop() -> int:
        model = rebop.Gillespie()
        model.add_reaction(0.3 / size, ["S", "I"], ["I", "I"])
        model.add_reaction(0.1, ["I"], ["R"])
        return int(model.run(start, tmax=250, nb_steps=250, rng=1).R[-1])

    rivals = {
        "workbench": lambda: wb.ensemble(net(), 1, times, 1, workers=1).counts.R.iloc[-1],
        "rebop, mass action": with_rebop,
        "workbench, with every event logged": lambda: wb.simulate(net(), 250, 1).counts(times).R.iloc[-1],
    }
    seconds, recovered = best_times(rivals, 7)
    for name, count in recovered.items():
        require(f"{name}'s final share", count / size, FINAL_ON_COUNTS, 0.002)
    report_rates("W3, counts", {name: 2 * recovered[name] / seconds[name] for name in rivals})
