"""The paper's metapopulation: frogs that leave a crowded pond sooner, and that jump soon or not at all."""

import networkx as nx

import workbench as wb


def metapopulation(ponds: int = 3, frogs: int = 60, crowding: float = 0.05) -> wb.Net:
    """Ponds in a row, with every frog in the first. Time is in days, and all values are assumed.

    Towards each neighbouring pond, a frog alone has an even chance of ever jumping. Each other frog in its pond
    adds `crowding` to the factor on that hazard.
    """
    pond = wb.Net({"crowding": crowding})
    pond.place("frogs")

    link = wb.Net()
    soon_or_never = wb.Gamma(2, 1.5).incomplete(0.5)
    link.transition("jump", "frogs", "next.frogs", soon_or_never, factor="1 + crowding * (frogs - 1)")

    row = nx.path_graph(ponds)
    row.nodes[0]["frogs"] = frogs
    return wb.replicate(pond, row, link)
