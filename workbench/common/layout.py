"""Where the nodes of a drawing go: in layers along the flow, or, where that tangles, by NetworkX's spring model.

The layers are ordered here because NetworkX's `multipartite_layout` does nothing to keep edges from crossing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from workbench.common.arrays import Array, ratio

if TYPE_CHECKING:
    import networkx as nx

# Each node takes a cell of a grid. Sizes are widths and heights, in inches.
CELL = np.array([1.5, 0.8])
HALF_BOX = np.array([0.55, 0.25])

MOST_COLUMNS = 9  # a longer chain winds back and forth
GAP_BETWEEN_BANDS = 0.4  # rows
SWEEPS = 8  # over the layers, to order their rows
ANGLES = 24  # at which a spring layout is tried
CELLS_PER_NODE = (1.5, 2, 2.5, 3)  # in the grids on which it is tried
MOST_LINES = 500  # beyond them no layout is clear, and judging one is slow

# How unclear a drawing is, as a score.
PER_CROSSING = 2.0
PER_LINE_THROUGH_A_BOX = 4.0
PER_INCH = 0.25  # of each line, with long ones counting for more
TANGLED = 12.0  # of crossings and lines through boxes


def laid_out(size: int, edges: list[tuple[int, int]]) -> Array:
    """A row of x and y, in inches, for each of the nodes 0 to `size - 1`."""
    import networkx as nx

    flow = nx.DiGraph(edges)
    flow.add_nodes_from(range(size))
    layered = _layered(flow) * CELL

    lines = np.array([(one, other) for one, other in flow.to_undirected().edges if one != other])
    if not 0 < len(lines) <= MOST_LINES or _tangle(layered, lines) <= TANGLED:
        return layered
    candidates = [layered, *(cells * CELL for cells in _sprung(flow))]
    return min(candidates, key=lambda points: _tangle(points, lines) + _length(points, lines))


def _layered(flow: nx.DiGraph) -> Array:
    """Each node's column and row. Parts that are not connected lie one below another."""
    import networkx as nx

    layer_of: dict[int, int] = {}
    for layer, nodes in enumerate(nx.topological_generations(_without_cycles(flow))):
        layer_of |= dict.fromkeys(nodes, layer)

    cells = np.zeros((len(flow), 2))
    top = 0.0
    for part in sorted(map(sorted, nx.weakly_connected_components(flow))):
        depth = 1 + max(layer_of[node] for node in part)
        layers = [[node for node in part if layer_of[node] == layer] for layer in range(depth)]
        row_of = _rows(flow, layers)
        band_height = max(map(len, layers)) + GAP_BETWEEN_BANDS
        for node in part:
            band, column = divmod(layer_of[node], MOST_COLUMNS)
            if band % 2:
                column = MOST_COLUMNS - 1 - column
            cells[node] = column, top + band * band_height + row_of[node]
        top += band_height * (1 + (depth - 1) // MOST_COLUMNS)
    return cells


def _without_cycles(flow: nx.DiGraph) -> nx.DiGraph:
    """Edges are taken outward from a first node, and any that would close a cycle is left out."""
    import networkx as nx

    first = min(flow, key=lambda node: (flow.in_degree(node) > 0, node))
    by_source = sorted(flow.edges, key=lambda edge: edge[0])
    forward = nx.empty_graph(len(flow), nx.DiGraph)
    for source, target in [*nx.edge_bfs(flow, first), *by_source]:
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    return forward


def _rows(flow: nx.DiGraph, layers: list[list[int]]) -> dict[int, float]:
    """The barycentre method: each layer in turn is sorted by the mean row of each node's neighbours, and centred."""
    import networkx as nx

    row_of = {node: float(node) for layer in layers for node in layer}
    height = max(map(len, layers))

    def mean_of_neighbours(node: int) -> float:
        rows = [row_of[neighbour] for neighbour in nx.all_neighbors(flow, node)]
        return sum(rows) / len(rows) if rows else 0.0

    for sweep in range(SWEEPS):
        for layer in reversed(layers) if sweep % 2 else layers:
            for position, node in enumerate(sorted(layer, key=mean_of_neighbours)):
                row_of[node] = position + (height - len(layer)) / 2
    return row_of


def _sprung(flow: nx.DiGraph) -> Iterator[Array]:
    """Kamada and Kawai's layout at several angles and sizes, with each node moved to a cell of its own."""
    import networkx as nx
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    graph = flow.to_undirected()
    first_of_each_part = [min(part) for part in nx.connected_components(graph)]
    graph.add_edges_from(itertools.pairwise(first_of_each_part))  # or the parts would lie on top of each other
    positions = nx.kamada_kawai_layout(graph)
    points = np.array([positions[node] for node in range(len(graph))])

    for angle, cells_per_node in itertools.product(np.linspace(0, np.pi, ANGLES, endpoint=False), CELLS_PER_NODE):
        grid = _grid(cells_per_node * len(graph))
        turned = points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        stretched = ratio(turned - turned.min(axis=0), np.ptp(turned, axis=0)) * grid.max(axis=0)
        _, cells = linear_sum_assignment(cdist(stretched, grid, "sqeuclidean"))
        yield grid[cells]


def _grid(cells: float) -> Array:
    """The columns and rows of at least so many cells, which make about a square on the page."""
    width, height = CELL
    columns = math.ceil(math.sqrt(cells * height / width))
    rows = math.ceil(cells / columns)
    return np.array(list(itertools.product(range(columns), range(rows))))


def _length(points: Array, lines: Array) -> float:
    inches = np.linalg.norm(points[lines[:, 0]] - points[lines[:, 1]], axis=1)
    return PER_INCH * float((inches**1.3).sum())


def _tangle(points: Array, lines: Array) -> float:
    return PER_CROSSING * crossings(points, lines) + PER_LINE_THROUGH_A_BOX * lines_through_boxes(points, lines)


def crossings(points: Array, lines: Array) -> int:
    """Two lines cross if each has its ends on opposite sides of the other."""
    _, aside = _seen_from_lines(points, lines)
    parts_the_ends = aside[:, lines[:, 0]] * aside[:, lines[:, 1]] < -1e-9
    return int((parts_the_ends & parts_the_ends.T).sum()) // 2


def lines_through_boxes(points: Array, lines: Array) -> int:
    """Measured in half boxes, a line passes through a box if it comes within a little over 1 of its centre."""
    along, aside = _seen_from_lines(points / HALF_BOX, lines)
    is_between_the_ends = (along > 1e-9) & (along < 1 - 1e-9)
    return int((is_between_the_ends & (np.abs(aside) < 1.2)).sum())


def _seen_from_lines(points: Array, lines: Array) -> tuple[Array, Array]:
    """By line and point: how far along the line the point is, from 0 to 1, and its signed distance to one side."""
    plane = points[:, 0] + 1j * points[:, 1]
    start = plane[lines[:, :1]]
    direction = plane[lines[:, 1:]] - start
    relative = (plane - start) / direction
    return relative.real, relative.imag * np.abs(direction)
