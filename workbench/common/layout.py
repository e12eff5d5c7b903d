"""Where the nodes of a drawing go: in layers along the flow, or, where that tangles, wherever edges are clearest."""

import itertools
from collections import Counter
from typing import Any

import numpy as np

from workbench.common.arrays import Array

CELL, HALF_BOX = np.array([1.5, 0.8]), np.array([0.55, 0.25])  # inches
MOST_COLUMNS = 9
TANGLED = 6  # crossings, with an edge through a box counting as `THROUGH` of them
THROUGH, PER_INCH = 4.0, 0.25
MOST_UNTANGLED = 60  # nodes; the search grows as the fourth power
NEARBY = np.array(list(itertools.product(range(-2, 3), range(-3, 4))))


def laid_out(size: int, edges: list[tuple[int, int]]) -> Array:
    """A row of x and y, in inches, for each of the nodes 0 to `size - 1`."""
    import networkx as nx

    flow = nx.DiGraph(edges)
    flow.add_nodes_from(range(size))
    cells, lines = _layered(flow), np.array([line for line in flow.to_undirected().edges if line[0] != line[1]])
    if 0 < len(lines) <= 2 * MOST_UNTANGLED and size <= MOST_UNTANGLED and _tangle(cells, lines, lines) > 2 * TANGLED:
        searched = (_untangled(start, lines) for start in _sprung(flow))
        cells = min([cells, *searched], key=lambda cells: _cost(cells, lines, lines))
    return cells * CELL


def _layered(flow: Any) -> Array:
    """Columns by the longest path, once cycles are broken; rows by the mean row of each node's neighbours."""
    import networkx as nx

    forward = nx.empty_graph(len(flow), nx.DiGraph)
    first = min(flow, key=lambda node: (flow.in_degree(node) > 0, node))
    for source, target in [*nx.edge_bfs(flow, first), *sorted(flow.edges, key=lambda edge: edge[0])]:
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    column = {node: index for index, layer in enumerate(nx.topological_generations(forward)) for node in layer}
    cells, top = np.zeros((len(flow), 2)), 0.0
    for members in sorted(map(sorted, nx.weakly_connected_components(flow))):
        sizes, row = Counter(column[node] for node in members), {node: float(node) for node in members}
        for sweep in range(8):
            for layer in sorted(sizes, reverse=bool(sweep % 2)):
                here = [node for node in members if column[node] == layer]
                here.sort(key=lambda node: np.mean([row[other] for other in nx.all_neighbors(flow, node)] or [0.0]))
                row |= {node: index + (max(sizes.values()) - len(here)) / 2 for index, node in enumerate(here)}
        height = max(sizes.values()) + 0.4
        for node in members:  # a long chain winds back and forth
            band, step = divmod(column[node], MOST_COLUMNS)
            cells[node] = MOST_COLUMNS - 1 - step if band % 2 else step, top + band * height + row[node]
        top += height * (1 + max(sizes) // MOST_COLUMNS)
    return cells


def _sprung(flow: Any) -> list[Array]:
    """Kamada and Kawai's layout at two angles, with each node moved to a cell of its own."""
    import networkx as nx
    from scipy.optimize import linear_sum_assignment

    graph = flow.to_undirected()
    graph.add_edges_from(itertools.pairwise(map(min, list(nx.connected_components(graph)))))
    found = nx.kamada_kawai_layout(graph)
    points = np.array([found[node] for node in range(len(graph))])
    half = int(np.sqrt(len(graph) * 0.7)) + 1
    grid, starts = np.array(list(itertools.product(range(-half + 1, half), range(-half, half + 1)))), []
    for turned in (points, points @ [[1, 1], [-1, 1]]):
        scaled = (turned - turned.min(axis=0)) / np.ptp(turned, axis=0) * np.ptp(grid, axis=0) + grid.min(axis=0)
        starts.append(grid[linear_sum_assignment(((scaled[:, None] - grid) ** 2).sum(axis=2))[1]])
    return starts


def _untangled(cells: Array, lines: Array) -> Array:
    """Move each node in turn to the best free cell nearby, until none gains."""
    for _ in range(6):
        before = cells
        for node in range(len(cells)):
            own, taken = lines[(lines == node).any(axis=1)], set(map(tuple, np.delete(cells, node, axis=0)))
            free = [cell for cell in [cells[node], *(cells[node] + NEARBY)] if tuple(cell) not in taken]
            trials = (np.vstack([cells[:node], cell, cells[node + 1 :]]) for cell in free)
            cells = min(trials, key=lambda trial: _cost(trial, own, lines) + THROUGH * _through(trial, lines, [node]))
        if (cells == before).all():
            break
    return cells


def _cost(cells: Array, some: Array, lines: Array) -> float:
    lengths = np.linalg.norm((cells[some[:, 0]] - cells[some[:, 1]]) * CELL, axis=1)
    return _tangle(cells, some, lines) + PER_INCH * float((lengths**1.3).sum())


def _tangle(cells: Array, some: Array, lines: Array) -> float:
    """How often `some` of the lines cross the others, or pass through a box."""
    points = cells @ [1, 1j]
    (a, b), (c, d) = points[some].T[:, :, None], points[lines].T

    def apart(start: Array, end: Array, one: Array, other: Array) -> Array:
        return ((one - start) / (end - start)).imag * ((other - start) / (end - start)).imag < -1e-9

    return float((apart(a, b, c, d) & apart(c, d, a, b)).sum()) + THROUGH * _through(cells, some, range(len(cells)))


def _through(cells: Array, lines: Array, nodes: Any) -> int:
    points = cells * CELL / HALF_BOX @ [1, 1j]
    start, end = points[lines].T[:, :, None]
    along = (points[nodes] - start) / (end - start)
    return int(((along.real > 1e-9) & (along.real < 1 - 1e-9) & (np.abs(along.imag * (end - start)) < 1.2)).sum())
