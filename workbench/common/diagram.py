"""A small directed graph as a figure. Lengths are in inches.

It is drawn here because NetworkX's arrows stop at markers of a set size, and not at boxes that fit their text.
"""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array
from workbench.common.layout import HALF_BOX, laid_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

Key = TypeVar("Key", bound=Hashable)

BOXES = {
    "place": {"boxstyle": "round,pad=0.45,rounding_size=0.9", "facecolor": "#DCECF7", "edgecolor": style.COLOURS[0]},
    "transition": {"boxstyle": "square,pad=0.3", "facecolor": "#F2F2F2", "edgecolor": style.GREY},
}
MARGIN = np.array([0.9, 0.7])
ROOM_FOR_LABELS = np.array([1.5, 1.4])  # the stretch of a drawing in which every edge has one

# In characters.
LONG_NAME = 15  # a longer one is broken after its first dot
WIDEST_LINE = 18
NARROWEST_LINE = 3

BENDS = (0.0, 0.16, -0.16, 0.24, -0.24, 0.34, -0.34, 0.46, -0.46)  # as shares of an arrow's length, slightest first

# An edge from a node to itself is a loop above it. Its ends and its label are measured from the node's centre.
LOOP_START = np.array([-0.12, -0.16])
LOOP_END = np.array([0.12, -0.16])
LOOP_LABEL = np.array([0.0, -0.58])
LOOP_BEND = -1.8


class Node(NamedTuple):
    text: str
    kind: str  # a key of `BOXES`


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    text: str = ""
    dashed: bool = False


class _Arc(NamedTuple):
    start: Array
    end: Array
    bend: float

    def at(self, share: float | Array) -> Array:
        """The point that lies so far along it. Matplotlib's arc is a parabola."""
        chord = self.end - self.start
        across = chord[::-1] * [-1, 1]
        return self.start + share * chord + 2 * share * (1 - share) * self.bend * across


def draw_graph(nodes: Mapping[Key, Node], edges: Sequence[Edge]) -> Figure:
    number: dict[Hashable, int] = {key: index for index, key in enumerate(nodes)}
    ends = [(number[edge.source], number[edge.target]) for edge in edges]
    centres = laid_out(len(nodes), [pair for pair, edge in zip(ends, edges) if not edge.dashed])
    if all(edge.text for edge in edges):
        centres = centres * ROOM_FOR_LABELS

    left, top = centres.min(axis=0) - MARGIN
    right, bottom = centres.max(axis=0) + MARGIN
    figure = style.new_figure(right - left, bottom - top)
    ax = figure.add_subplot(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()

    # Arrows stop at the boxes, whose places are known only once drawn. So the arrows lie above, and are drawn later.
    boxes = [_draw_box(ax, node, centre) for node, centre in zip(nodes.values(), centres)]
    figure.draw_without_rendering()

    pairs = set(ends)
    for edge, (source, target) in zip(edges, ends):
        if source == target:
            arc = _Arc(centres[source] + LOOP_START, centres[source] + LOOP_END, LOOP_BEND)
            label_at = centres[source] + LOOP_LABEL
        else:
            arc = _clearest_arc(centres, source, target, is_two_way=(target, source) in pairs)
            label_at = arc.at(0.5)
        _draw_arrow(ax, arc, boxes[source], boxes[target], edge.dashed)
        _draw_label(ax, edge.text, label_at)
    return figure


def _draw_box(ax: Axes, node: Node, centre: Array) -> Patch | None:
    x, y = centre
    text = ax.text(x, y, _wrapped(node.text), ha="center", va="center", fontsize=8, bbox=BOXES[node.kind])
    return text.get_bbox_patch()


def _wrapped(text: str) -> str:
    lines = []
    for line in style.plain(text).split("\n"):
        if len(line) > LONG_NAME:
            line = line.replace(".", ".\n", 1)
        lines += line.split("\n")
    return "\n".join(textwrap.fill(line, WIDEST_LINE).center(NARROWEST_LINE) for line in lines)


def _clearest_arc(centres: Array, source: int, target: int, is_two_way: bool) -> _Arc:
    """The slightest that crosses the fewest boxes, and those the least. The two ways between a pair bend apart."""
    others = np.delete(centres, [source, target], axis=0)
    shares = np.linspace(0, 1, 60)[:, None]

    def obstruction(arc: _Arc) -> tuple[int, float]:
        from_centres = np.abs(arc.at(shares)[:, None] - others) / HALF_BOX
        depths = 1 - from_centres.max(axis=2).min(axis=0)  # into each box: 0 at its edge, and 1 at its centre
        return int((depths > 0).sum()), float(depths[depths > 0].sum())

    bends = [bend for bend in BENDS if bend > 0] if is_two_way else BENDS
    return min((_Arc(centres[source], centres[target], bend) for bend in bends), key=obstruction)


def _draw_arrow(ax: Axes, arc: _Arc, from_box: Patch | None, to_box: Patch | None, dashed: bool) -> None:
    arrow = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={arc.bend}",
        "color": style.COLOURS[1] if dashed else "#333333",
        "linestyle": ":" if dashed else "-",
        "linewidth": 0.8,
        "patchA": from_box,
        "patchB": to_box,
    }
    ax.annotate("", tuple(arc.end), tuple(arc.start), arrowprops=arrow, zorder=4)


def _draw_label(ax: Axes, text: str, centre: Array) -> None:
    x, y = centre
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text(x, y, style.plain(text), ha="center", va="center", fontsize=7, bbox=backing, zorder=5)
