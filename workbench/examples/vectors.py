"""The paper's vector and host: two compartmental models, each of which infects the other."""

import workbench as wb


def vector_and_host(hosts: int = 200, vectors: int = 1000, bites: float = 0.1) -> wb.Net:
    """One host is infectious at first. `bites` is per vector and day. All values are assumed.

    A vector that dies is replaced by a susceptible one. On average the first case leads to
    `bites**2 * vectors / hosts * 8 * 10` more: it is infectious for 8 days, and a vector lives 10.
    """
    parameters = {"bites": bites, "hosts": hosts}

    host = wb.Net(parameters)
    host.place("susceptible", hosts - 1)
    host.place("infected", 1)
    host.place("immune")
    host.place("biting")
    host.transition("infect", "susceptible", "infected", wb.Exponential(1), factor="bites * biting / hosts")
    host.transition("recover", "infected", "immune", wb.Gamma(4, 2))

    vector = wb.Net(parameters)
    vector.place("susceptible", vectors)
    vector.place("infected")
    vector.place("bitten")
    vector.transition("infect", "susceptible", "infected", wb.Exponential(1), factor="bites * bitten / hosts")
    vector.transition("die", "infected", "susceptible", wb.Exponential(1 / 10))

    # Each net's infected are the very tokens that the other counts as biting, or as bitten.
    fused = {
        "host.infected": ["host.infected", "vector.bitten"],
        "vector.infected": ["vector.infected", "host.biting"],
    }
    return wb.compose({"host": host, "vector": vector}, places=fused)
