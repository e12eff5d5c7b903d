"""W2, an epidemic on a network, and W3, one on counts."""

import random
import subprocess
import sys

import numpy as np
from scipy import sparse

import workbench as wb
from benchmarks.timing import best_times, report_rates, require

FINAL_ON_NETWORK, FINAL_ON_COUNTS = 0.956378, 0.940487


def random_graph(size: int) -> sparse.csr_array:
    """Erdos and Renyi's, of mean degree 10."""
    ends = np.random.default_rng(1).integers(size, size=(2, 5 * size), dtype=np.int32)
    return sparse.csr_array((np.ones(10 * size, bool), (ends.ravel(), ends[::-1].ravel())), shape=(size, size))


def network_net(graph: sparse.csr_array) -> wb.Net:
    net = wb.Net()
    for place, tokens in {"I": 10, "S": graph.shape[0] - 10, "R": 0}.items():
        net.place(place, tokens)
    net.contact("infect", graph, by="I", source="S", target="I", hazard=wb.Weibull(2, 8))
    net.transition("recover", "I", "R", wb.Gamma(4, 1.25))
    return net


def on_a_network(size: int = 100_000) -> None:
    import EoN
    import networkx as nx

    graph, draw = random_graph(size), random.Random(1)
    net, peer = network_net(graph), nx.from_scipy_sparse_array(graph)

    def with_eon() -> int:
        delays = {
            "trans_time_fxn": lambda *_: draw.weibullvariate(8, 2),
            "rec_time_fxn": lambda *_: draw.gammavariate(4, 1.25),
        }
        return 2 * int(EoN.fast_nonMarkov_SIR(peer, initial_infecteds=range(10), **delays)[3][-1]) - 10

    wb.simulate(net, 1)
    seconds, events = best_times({"workbench": lambda: len(wb.simulate(net, seed=1).events), "EoN": with_eon})
    for name, count in events.items():
        require(f"{name}'s final share", count / 2 / size, FINAL_ON_NETWORK, 0.004)
    report_rates(f"W2, network epidemic, N = {size:,}", {name: events[name] / seconds[name] for name in events})
    subprocess.run([sys.executable, "-c", "from benchmarks.epidemics import at_a_million; at_a_million()"], check=True)


def at_a_million() -> None:
    """In a process of its own, so that the peak of memory is this run's, with its graph and its event table."""
    from benchmarks.timing import peak_megabytes

    net = network_net(random_graph(10**6))
    seconds, events = best_times({"ours": lambda: len(wb.simulate(net, seed=1).events)}, 2)
    require("The final share", events["ours"] / 2e6, FINAL_ON_NETWORK, 0.002)
    print(
        f"  at N = 1,000,000: {events['ours'] / seconds['ours'] / 1e6:.2f} M events/s, peak {peak_megabytes():,.0f} MB"
    )


def on_counts(size: int = 10**6) -> None:
    import rebop

    net, peer = wb.Net({"N": size}), rebop.Gillespie()
    start = {"S": size - 100, "I": 100, "R": 0}
    for place, tokens in start.items():
        net.place(place, tokens)
    net.transition("infect", "S", "I", wb.Exponential(0.3), factor="I / N")
    net.transition("recover", "I", "R", wb.Exponential(0.1))
    peer.add_reaction(0.3 / size, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.1, ["I"], ["R"])
    times = np.linspace(0, 250, 251)
    rivals = {
        "workbench": lambda: wb.ensemble(net, 1, times, 1, workers=1).counts.R.iloc[-1],
        "rebop, mass action": lambda: int(peer.run(start, tmax=250, nb_steps=250, rng=1).R[-1]),
        "workbench, with every event logged": lambda: wb.simulate(net, 250, 1).counts(times).R.iloc[-1],
    }
    seconds, recovered = best_times(rivals, 7)
    for name, count in recovered.items():
        require(f"{name}'s final share", count / size, FINAL_ON_COUNTS, 0.002)
    report_rates("W3, counts", {name: 2 * recovered[name] / seconds[name] for name in rivals})
