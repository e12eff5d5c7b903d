"""A small directed graph drawn in layers with Matplotlib alone."""

import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.common import style

COLUMN, ROW = 1.5, 0.8  # inches between nodes
MOST_COLUMNS = 9
BOXES = {
    "place": {"boxstyle": "round,pad=0.45,rounding_size=0.9", "facecolor": "#DCECF7", "edgecolor": style.COLOURS[0]},
    "transition": {"boxstyle": "square,pad=0.3", "facecolor": "#F2F2F2", "edgecolor": style.GREY},
}


class Node(NamedTuple):
    text: str
    kind: str


class Edge(NamedTuple):
    source: Any
    target: Any
    text: str = ""
    dashed: bool = False


def draw_graph(nodes: Mapping[Any, Node], edges: Sequence[Edge]) -> Any:
    spots = _layout(list(nodes), edges) * np.array([1.5, 1.4] if all(edge.text for edge in edges) else 1.0)
    low, high = spots.min(axis=0) - [0.9, 0.7], spots.max(axis=0) + np.array([0.9, 0.7])
    figure = style.new_figure(*(high - low))
    ax = figure.add_subplot(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    ax.set_axis_off()
    at, boxes = dict(zip(nodes, spots)), {}
    for key, (text, kind) in nodes.items():
        lines = [line.replace(".", ".\n", len(line) > 15) for line in style.plain(text).split("\n")]
        wrapped = "\n".join(textwrap.fill(line, 18).center(3) for line in "\n".join(lines).split("\n"))
        boxes[key] = ax.text(
            *at[key], wrapped, ha="center", va="center", fontsize=8, bbox=BOXES[kind], zorder=4
        ).get_bbox_patch()
    figure.draw_without_rendering()  # arrows stop at the boxes, whose sizes are known only once drawn
    pairs = {(edge.source, edge.target) for edge in edges}
    for edge in edges:
        start, end = at[edge.source], at[edge.target]
        bend = 0.16 * ((edge.target, edge.source) in pairs) or 0.22 * _passes_a_node(start, end, spots)
        arrow = {"arrowstyle": "-|>", "color": style.COLOURS[1] if edge.dashed else "#333333", "linewidth": 0.8}
        arrow |= {"linestyle": ":" if edge.dashed else "-", "patchA": boxes[edge.source], "patchB": boxes[edge.target]}
        middle = (start + end) / 2 + bend / 2 * (end - start)[::-1] * [-1, 1]
        if edge.source == edge.target:
            start, end, bend, middle = start - [0.12, 0.16], end + np.array([0.12, -0.16]), -1.8, start - [0, 0.58]
        ax.annotate("", end, start, arrowprops={**arrow, "connectionstyle": f"arc3,rad={bend}"})
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(*middle, style.plain(edge.text), ha="center", va="center", fontsize=7, bbox=backing, zorder=5)
    return figure


def _passes_a_node(start: Any, end: Any, spots: Any) -> bool:
    along = (spots - start) @ (end - start) / max((end - start) @ (end - start), 1e-9)
    distance = np.linalg.norm((spots - start - along[:, None] * (end - start)) / [2, 1], axis=1)
    return bool(((along > 0.02) & (along < 0.98) & (distance < 0.22)).any())


def _layout(keys: list[Hashable], edges: Sequence[Edge]) -> Any:
    """Columns by the longest path, once cycles are broken; rows by the mean row of each node's neighbours."""
    import networkx as nx

    flow = nx.DiGraph([(edge.source, edge.target) for edge in edges if not edge.dashed])
    flow.add_nodes_from(keys)
    forward, order = nx.DiGraph(), {key: index for index, key in enumerate(keys)}
    forward.add_nodes_from(keys)
    for source, target in nx.edge_bfs(flow, sorted(keys, key=lambda key: (flow.in_degree(key) > 0, order[key]))[:1]):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    for source, target in sorted(flow.edges, key=lambda edge: order[edge[0]]):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    column = {key: index for index, layer in enumerate(nx.topological_generations(forward)) for key in layer}
    spots, top = {}, 0.0
    for part in sorted(nx.weakly_connected_components(flow), key=lambda part: min(map(order.__getitem__, part))):
        sizes, members = Counter(column[key] for key in part), sorted(part, key=order.__getitem__)
        row = {key: float(order[key]) for key in members}
        for sweep in range(8):
            for layer in sorted(sizes, reverse=bool(sweep % 2)):
                here = [key for key in members if column[key] == layer]
                here.sort(key=lambda key: np.mean([row[other] for other in nx.all_neighbors(flow, key)] or [0.0]))
                row |= {key: index + (max(sizes.values()) - len(here)) / 2 for index, key in enumerate(here)}
        height = max(sizes.values()) + 0.4
        for key in members:  # a long chain winds back and forth
            band, step = divmod(column[key], MOST_COLUMNS)
            spots[key] = (
                (MOST_COLUMNS - 1 - step if band % 2 else step) * COLUMN,
                (top + band * height + row[key]) * ROW,
            )
        top += height * (1 + max(sizes) // MOST_COLUMNS)
    return np.array([spots[key] for key in keys])
