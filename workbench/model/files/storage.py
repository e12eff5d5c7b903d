"""A net as a document, and `load`, which opens whatever `.save` wrote."""

from __future__ import annotations

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.common.documents import Heading, read_document, write_document
from workbench.common.errors import InputError, one_of, whole
from workbench.common.files import PathLike
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard, encode_hazard
from workbench.estimation.results.storage import decode_fit
from workbench.model.calendar import Calendar
from workbench.model.net.graphs import Graph
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net, checked_parameters
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Partner, Rule
from workbench.observations.time_scales import TimeScale

NEEDED = {TRANSITION: ("source", "target"), REACTION: (), CONTACT: ("graph", "by", "source", "target")}
REMOVED = ""  # TOML has no None
MOST_NODES = 100_000_000


def load(path: PathLike) -> Any:
    """Open the net or the fit that `.save` wrote, or a net written by hand. Nothing in the file is ever run.

    Given the folder of a round trip's report, it opens the model there.
    """
    if isinstance(path, str | os.PathLike) and Path(path, "model.toml").is_file():
        path = Path(path, "model.toml")
    with read_document(path) as document:
        kind = one_of("kind of model", document.take("kind", "net"), ["net", "fit"])
        return _decode_net(document) if kind == "net" else decode_fit(document)


def save_net(net: Net, path: PathLike) -> None:
    body = {
        "parameters": Heading(checked_parameters(net.parameters)),
        "places": Heading({name: _encode_marking(marking) for name, marking in net._places.items()}),
        "assign": Heading({name: {"value": str(value), "by": by} for name, (value, by) in net._assigned.items()}),
        "transitions": Heading({name: _encode_rule(name, rule) for name, rule in net._rules.items()}),
    }
    write_document(path, "net", body)


def _decode_net(document: Section) -> Net:
    with document.inner("parameters", {}) as section:
        net = Net(section.rest())
    with document.inner("places", {}) as places:
        for name, value in places.rest().items():
            if not isinstance(value, dict):
                net.place(name, places.take(name, kind=int))
                continue
            with places.inner(name) as section:
                net.place(
                    name, _decode_tokens(section), elapsed=section.take("elapsed", 0.0, int | float | list | np.ndarray)
                )
    with document.inner("assign", {}) as assigned:
        for name in assigned.rest():
            with assigned.inner(name) as section:
                net.assign(name, section.take("value"), section.take("by", None, str))
    with document.inner("transitions", {}) as transitions:
        for name in transitions.rest():
            with transitions.inner(name) as section:
                net._add(name, *_decode_rule(section))
    return net


def _encode_marking(marking: Marking) -> Any:
    if marking.is_plain:
        return marking.size
    columns = {name: cells.where(cells.notna(), np.nan).to_numpy() for name, cells in marking.table().items()}
    return {
        "tokens": marking.size,
        "elapsed": marking.elapsed if np.any(marking.elapsed) else None,
        "properties": columns or None,
    }


def _decode_tokens(section: Section) -> Any:
    if "properties" not in section:
        return section.take("tokens", kind=int)
    table = pd.DataFrame({name: pd.Series(values) for name, values in section.take("properties", kind=dict).items()})
    lengths = {len(values) for values in section.take("properties").values()} | {
        section.take("tokens", len(table), int)
    }
    if len(lengths) > 1 or not all(
        isinstance(values, list | np.ndarray) for values in section.take("properties").values()
    ):
        raise InputError("Each property must be a list with a value for every token.")
    return table


def _target(target: Any, old: Any, new: Any) -> Any:
    """With one spelling of removal changed for the other."""
    if isinstance(target, list):
        return [_target(item, old, new) for item in target]
    if isinstance(target, dict):
        return {new if place == old else place: weight for place, weight in target.items()}
    return new if target == old else target


def _encode_rule(name: str, rule: Rule) -> Heading:
    table = Heading(verb=None if rule.verb == TRANSITION else rule.verb, **rule.options())
    table["hazard"] = encode_hazard(rule.hazard, name)
    if "target" in table:
        table["target"] = _target(table["target"], None, REMOVED)
    for option in {"calendar", "pace"} & table.keys():
        table[option] = asdict(table[option])
    if rule.watched:
        table["watched"] = asdict(rule.watched)
    table["time_scale"], table["unit"], table["time_zero"] = rule.time_scale, rule.unit, rule.time_zero
    if rule.partner:
        source, target = rule.partner._route.arguments()
        table["partner"] = {
            "source": source,
            "target": _target(target, None, REMOVED),
            "weight": str(rule.partner._weight),
        }
    if graph := rule.graph:
        table["graph"] = {
            "nodes": graph.nodes,
            "senders": graph.senders,
            "receivers": graph.receivers,
            "weights": graph.weights,
        }
    return table


def _decode_rule(section: Section) -> tuple[Rule, dict[str, Any]]:
    verb = one_of("verb", section.take("verb", TRANSITION), NEEDED)
    options = {key: section.take(key) for key in NEEDED[verb]}
    hazard = decode_hazard(section.inner("hazard"))
    if "target" in options:
        options["target"] = _target(options["target"], REMOVED, None)
    for option in ("calendar", "pace"):
        if option in section:
            options[option] = _decode_calendar(section.inner(option))
    if "partner" in section:
        with section.inner("partner") as inner:
            source = inner.take("source")
            options["partner"] = Partner(
                source, _target(inner.take("target", source), REMOVED, None), inner.take("weight", 1)
            )
    if "graph" in options:
        options["graph"] = _decode_graph(section.inner("graph"))
    watched = _decode_calendar(section.inner("watched")) if "watched" in section else None
    scale = one_of("time scale", section.take("time_scale"), map(str, TimeScale)) if "time_scale" in section else None
    unit, zero = section.take("unit", None, str), section.take("time_zero", None, str)
    return Rule(verb, hazard, watched=watched, time_scale=scale, unit=unit, time_zero=zero), options | section.rest()


def _decode_calendar(section: Section) -> Calendar:
    with section:
        return Calendar(section.take("starts"), section.take("factors"), section.take("period", None))


def _decode_graph(section: Section) -> Graph:
    from scipy import sparse

    with section:
        nodes = whole("nodes", section.take("nodes"))
        ends = [np.asarray(section.take(key)) for key in ("senders", "receivers")]
        if nodes > MOST_NODES or any(end.size and end.dtype.kind != "i" for end in ends):
            raise InputError(f"A graph has at most {MOST_NODES:,} nodes, which senders and receivers number from 0.")
        weights = np.asarray(section.take("weights", np.ones(len(ends[0]))), float)
        return Graph.of(sparse.coo_array((weights, tuple(end.astype(np.int64) for end in ends)), shape=(nodes, nodes)))
