"""A net as a drawing, and in Graphviz's language."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

from workbench.common.diagram import Edge, Node, draw_graph
from workbench.common.errors import InputError
from workbench.model.net.definition import Definition
from workbench.model.net.routes import Route
from workbench.model.net.structure import bipartite_graph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BOXES = 150
MOST_BOXES_WHEN_SPLIT = MOST_BOXES // 4
INVISIBLE = "\N{ZERO WIDTH SPACE}"  # tells apart the names of boxes that show one transition


def draw_net(definition: Definition) -> Figure:
    if not definition.places:
        raise InputError("The net has no places to draw. Add some with net.place(name, tokens).")
    size = _box_count(definition)
    if size > MOST_BOXES:
        raise InputError(
            f"A drawing of {size:,} places and transitions would not be legible; the limit is {MOST_BOXES}. Use to_dot."
        )
    split = _split_by_source(definition)
    drawn = split if _box_count(split) <= MOST_BOXES_WHEN_SPLIT else definition
    return draw_graph(*_boxes_and_arrows(drawn))


def as_dot(definition: Definition) -> str:
    boxes, arrows = _boxes_and_arrows(definition)
    ids = {key: f"n{number}" for number, key in enumerate(boxes)}

    lines = ["digraph net {", "  rankdir=LR;"]
    for key, box in boxes.items():
        shape = "ellipse" if box.kind == "place" else "box"
        lines.append(f"  {ids[key]} [label={_quoted(box.text)}, shape={shape}];")
    for arrow in arrows:
        style = "dotted" if arrow.dashed else "solid"
        lines.append(f"  {ids[arrow.source]} -> {ids[arrow.target]} [label={_quoted(arrow.text)}, style={style}];")
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def _box_count(definition: Definition) -> int:
    return len(definition.places) + len(definition.transitions)


def _split_by_source(definition: Definition) -> Definition:
    """A box for each source, where one box would hide which source leads to which target."""
    split = definition.copy()
    for name, rule in definition.transitions.items():
        targets_differ = len(set(rule.route.targets)) > 1
        can_stay = any(source == target for source, target in rule.route.moves())
        if targets_differ and not can_stay:
            for number, (source, outcomes) in enumerate(rule.route.branches()):
                split.transitions[name + INVISIBLE * number] = replace(rule, route=Route((source,), (outcomes,)))
    return split


def _boxes_and_arrows(definition: Definition) -> tuple[dict[Hashable, Node], list[Edge]]:
    graph = bipartite_graph(definition)
    boxes: dict[Hashable, Node] = {}
    for (kind, name), attributes in graph.nodes.items():
        text = name.rstrip(INVISIBLE)
        if attributes.get("tokens"):
            text += f"\n{attributes['tokens']:,}"
        boxes[kind, name] = Node(text, kind)

    arrows = [
        Edge(source, target, _multiplicity(attributes.get("number", 1)), dashed=attributes["kind"] == "reads")
        for (source, target), attributes in graph.edges.items()
    ]
    return boxes, arrows


def _multiplicity(number: float) -> str:
    if math.isnan(number):
        return "some"
    return "" if number == 1 else f"{number:g}"
