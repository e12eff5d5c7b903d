"""A net as a drawing, and in Graphviz's language."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from workbench.common.diagram import Edge, Node, draw_graph
from workbench.common.errors import InputError
from workbench.model.net.rules import Route

if TYPE_CHECKING:
    from workbench.model.net.net import Net

MOST_NODES = 150


def _parts(net: Net) -> tuple[dict[Any, Node], list[Edge]]:
    graph = net.graph()
    nodes = {
        key: Node(
            key[1].rstrip("\N{ZERO WIDTH SPACE}") + (f"\n{data['tokens']:,}" if data.get("tokens") else ""), key[0]
        )
        for key, data in graph.nodes.items()
    }
    return nodes, [
        Edge(ends[0], ends[1], _multiple(data.get("number", 1)), data["kind"] == "reads")
        for ends, data in graph.edges.items()
    ]


def _multiple(number: float) -> str:
    return "" if number == 1 else "some" if math.isnan(number) else f"{number:g}"


def _one_way_each(net: Net) -> Net:
    """A box for each source, where one box would hide which source leads to which target."""
    drawn = net.copy()
    for name, rule in net._rules.items():
        if len(set(rule.route.targets)) > 1 and not any(source == target for source, target in rule.route.moves()):
            for index, way in enumerate(zip(*rule.route)):
                drawn._rules[name + "\N{ZERO WIDTH SPACE}" * index] = replace(rule, route=Route((way[0],), (way[1],)))
    return drawn if len(drawn._places) + len(drawn._rules) <= MOST_NODES // 4 else net


def draw_net(net: Net) -> Any:
    if not net._places:
        raise InputError("The net has no places to draw. Add some with net.place(name, tokens).")
    if (size := len(net._places) + len(net._rules)) > MOST_NODES:
        raise InputError(
            f"A drawing of {size:,} places and transitions would not be legible; the limit is {MOST_NODES}. Use to_dot."
        )
    return draw_graph(*_parts(_one_way_each(net)))


def as_dot(net: Net) -> str:
    def quoted(text: str) -> str:
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'

    nodes, edges = _parts(net)
    number = {key: index for index, key in enumerate(nodes)}
    lines = [
        f"  n{number[key]} [label={quoted(text)}, shape={'ellipse' if kind == 'place' else 'box'}];"
        for key, (text, kind) in nodes.items()
    ]
    lines += [
        f"  n{number[a]} -> n{number[b]} [label={quoted(text)}, style={'dotted' if dashed else 'solid'}];"
        for a, b, text, dashed in edges
    ]
    return "\n".join(["digraph net {", "  rankdir=LR;", *lines, "}", ""])
