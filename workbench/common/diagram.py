"""A small directed graph drawn with Matplotlib alone."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench.common import style
from workbench.common.layout import HALF_BOX, laid_out

BENDS = 0.0, 0.16, -0.16, 0.24, -0.24, 0.34, -0.34, 0.46, -0.46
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
    number = {key: index for index, key in enumerate(nodes)}
    solid = [(number[edge.source], number[edge.target]) for edge in edges if not edge.dashed]
    spots = laid_out(len(nodes), solid) * np.array([1.5, 1.4] if all(edge.text for edge in edges) else 1.0)
    low, high = spots.min(axis=0) - [0.9, 0.7], spots.max(axis=0) + np.array([0.9, 0.7])
    figure = style.new_figure(*(high - low))
    ax = figure.add_subplot(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    ax.set_axis_off()
    at, boxes = dict(zip(nodes, spots)), {}
    for key, (text, kind) in nodes.items():
        lines = [line.replace(".", ".\n", len(line) > 15) for line in style.plain(text).split("\n")]
        wrapped = "\n".join(textwrap.fill(line, 18).center(3) for line in "\n".join(lines).split("\n"))
        boxes[key] = ax.text(*at[key], wrapped, ha="center", va="center", fontsize=8, bbox=BOXES[kind]).get_bbox_patch()
    # Arrows stop at the boxes, whose places are known only once drawn. So the arrows lie above, and are drawn later.
    figure.draw_without_rendering()
    pairs = {(edge.source, edge.target) for edge in edges}
    for edge in edges:
        start, end = at[edge.source], at[edge.target]
        bend = _clearest_bend(start, end, spots, two_way=(edge.target, edge.source) in pairs)
        arrow = {"arrowstyle": "-|>", "color": style.COLOURS[1] if edge.dashed else "#333333", "linewidth": 0.8}
        arrow |= {"linestyle": ":" if edge.dashed else "-", "patchA": boxes[edge.source], "patchB": boxes[edge.target]}
        middle = _arc(start, end, bend, 0.5)
        if edge.source == edge.target:
            start, end, bend, middle = start - [0.12, 0.16], end + np.array([0.12, -0.16]), -1.8, start - [0, 0.58]
        ax.annotate("", end, start, arrowprops={**arrow, "connectionstyle": f"arc3,rad={bend}"}, zorder=4)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(*middle, style.plain(edge.text), ha="center", va="center", fontsize=7, bbox=backing, zorder=5)
    return figure


def _arc(start: Any, end: Any, bend: float, share: Any) -> Any:
    return start + share * (end - start) + 2 * share * (1 - share) * bend * (end - start)[::-1] * [-1, 1]


def _clearest_bend(start: Any, end: Any, spots: Any, two_way: bool) -> float:
    """The slightest that crosses the fewest boxes. The two ways between a pair bend apart."""
    others = spots[(spots != start).any(axis=1) & (spots != end).any(axis=1)]

    def crossed(bend: float) -> int:
        points = _arc(start, end, bend, np.linspace(0, 1, 60)[:, None])
        return int((np.abs(points[:, None] - others) < HALF_BOX).all(axis=2).any(axis=0).sum())

    return min(BENDS[1::2] if two_way else BENDS, key=crossed)
