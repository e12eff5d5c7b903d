"""Random nets joined by `compose`, `replicate` and `product`, with the rules that the whole should then follow."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

import workbench as wb
from studies.random_nets import ENDS, FIXED_TIMES, HAZARDS, PLACES, Spec, add_rule, random_net


def composed_net(seed):
    """As `random_net` gives them: the net, its rules, and its starting tokens."""
    net, specs, table = [_composed, _replicated, _multiplied][seed % 3](seed)
    position = {place: index for index, place in enumerate(net.places.index)}
    return net, specs, table.sort_values("place", key=lambda places: places.map(position), kind="stable")


def _composed(seed):
    """Two nets that share the place "c"."""
    parts = {"p": random_net(seed, abrupt=True), "q": random_net(seed + 10**6 + 1, abrupt=True, homes=["a", "b"])}
    net = wb.compose({name: part[0] for name, part in parts.items()}, places={"c": ["p.c", "q.c"]})
    specs, tables = [], []
    for name, (_, own, table) in parts.items():
        places = {"a": [f"{name}.a"], "b": [f"{name}.b"], "c": ["c"]}
        specs += [_renamed(spec, places, f"{name}.{{}}", name) for spec in own]
        tables.append(_placed(table, places, name))
    return net, specs, pd.concat(tables)


def _replicated(seed):
    """Two patches, with moves between their places "a"."""
    (patch, own, table), link, hazard = random_net(seed, abrupt=True), wb.Net(), _any_hazard(seed)
    link.transition("move", "a", "next.a", hazard)
    specs, tables = [], []
    for here, there in ("01", "10"):
        places = {place: [f"{place}.{here}"] for place in PLACES}
        specs += [_renamed(spec, places, f"{{}}.{here}", here) for spec in own]
        targets = {f"a.{here}": [f"a.{there}"]}
        specs.append(Spec(f"move.{here}.{there}", "transition", hazard, [f"a.{here}"], targets=targets))
        tables.append(_placed(table, places, here))
    return wb.replicate(patch, nx.path_graph(2), link), specs, pd.concat(tables)


def _multiplied(seed):
    """Each individual also goes to and fro between "u" and "v"."""
    (first, own, table), second = random_net(seed, abrupt=True, takes=False), wb.Net()
    second.place("u")
    second.place("v")
    moves = [
        Spec("out", "transition", _any_hazard(seed), ["u"], "v", options={"clock": "self.born"}),
        Spec("back", "transition", _any_hazard(seed + 1), ["v"], "u"),
    ]
    for spec in moves:
        add_rule(second, spec)
    rows = {place: [f"{place}.u", f"{place}.v"] for place in PLACES}
    columns = {side: [f"{place}.{side}" for place in PLACES] for side in "uv"}
    specs = [_renamed(spec, rows, "{}", "") for spec in own] + [_renamed(spec, columns, "{}", "") for spec in moves]
    return wb.product(first, second), specs, _placed(table, rows, "")


def _any_hazard(seed):
    hazards = [*HAZARDS, *FIXED_TIMES, *ENDS]
    return hazards[np.random.default_rng([seed, 1]).integers(len(hazards))]


def _renamed(spec, places, pattern, part):
    """`places` gives what each place has become. A move leads from the i-th of its source to the i-th of its target."""
    targets = {
        new: [target and places[target][index] for target in spec.targets[source]]
        for source in spec.sources
        for index, new in enumerate(places[source])
    }
    restarts = spec.options.get("restarts")
    return replace(
        spec,
        name=pattern.format(spec.name),
        sources=list(targets),
        targets=targets,
        by=[new for place in spec.by for new in places[place]],
        options=spec.options | {"restarts": restarts and pattern.format(restarts)},
        part=part,
        places=places,
    )


def _placed(table, places, part):
    return table.assign(place=[places[place][0] for place in table.place], part=part)
