"""A net's definition as a document, and back. A key whose value is None is not written."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from workbench.common.documents import Heading, write_document
from workbench.common.errors import InputError, one_of, whole
from workbench.common.files import PathLike
from workbench.common.sections import Section
from workbench.conversion.storage import decode_hazard, encode_hazard
from workbench.expressions.syntax import parse
from workbench.model.calendar import Calendar
from workbench.model.files.fitted_terms import SharedTerms, encode_terms, with_decoded_terms
from workbench.model.net.definition import Definition, checked_parameters
from workbench.model.net.graphs import Graph
from workbench.model.net.markings import Marking
from workbench.model.net.routes import Pairing, Route
from workbench.model.net.rules import CONTACT, REACTION, TRANSITION, Rule
from workbench.observations.time_scales import TimeScale

REQUIRED_KEYS = {TRANSITION: ("source", "target"), REACTION: (), CONTACT: ("graph", "by", "source", "target")}
REMOVED = ""  # the target None, which TOML cannot write
MOST_NODES = 100_000_000


def save_net(definition: Definition, path: PathLike) -> None:
    parameters = checked_parameters(definition.parameters)
    places = {name: _encode_marking(marking) for name, marking in definition.places.items()}
    assignments = {name: {"value": str(value), "by": by} for name, (value, by) in definition.assignments.items()}
    shared = SharedTerms.of(definition)
    transitions = {name: _encode_rule(name, rule, shared) for name, rule in definition.transitions.items()}
    body = {
        "parameters": Heading(parameters),
        "places": Heading(places),
        "assign": Heading(assignments),
        "transitions": Heading(transitions),
        **shared.encoded(),
    }
    write_document(path, "net", body)


def decode_net(document: Section) -> Definition:
    with document.inner("parameters", {}) as parameters:
        definition = Definition(checked_parameters(parameters.rest()))

    with document.inner("places", {}) as places:
        for name, value in places.rest().items():
            if isinstance(value, dict):
                with places.inner(name) as section:
                    tokens = _decode_tokens(section)
                    definition.add_place(name, tokens, section.take("elapsed", 0.0, int | float | list | np.ndarray))
            else:
                definition.add_place(name, places.take(name, kind=int))

    with document.inner("assign", {}) as assignments:
        for name in assignments.rest():
            with assignments.inner(name) as section:
                definition.assign(name, section.take("value"), section.take("by", None, str))

    shared = SharedTerms.decoded(document)
    with document.inner("transitions", {}) as transitions:
        for name in transitions.rest():
            with transitions.inner(name) as section:
                definition.add_transition(name, *_decode_rule(section, shared))
    return definition


def _encode_marking(marking: Marking) -> int | dict[str, object]:
    if marking.is_plain:
        return marking.size
    columns = {name: cells.where(cells.notna(), np.nan).to_numpy() for name, cells in marking.table().items()}
    return {
        "tokens": marking.size,
        "elapsed": marking.elapsed if marking.has_elapsed else None,
        "properties": columns or None,
    }


def _decode_tokens(section: Section) -> int | pd.DataFrame:
    if "properties" not in section:
        return section.take("tokens", kind=int)
    columns = section.take("properties", kind=dict)
    table = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})

    lengths = {len(values) for values in columns.values()}
    lengths.add(section.take("tokens", len(table), int))
    if len(lengths) > 1 or not all(isinstance(values, list | np.ndarray) for values in columns.values()):
        raise InputError("Each property must be a list with a value for every token.")
    return table


def _encode_rule(name: str, rule: Rule, shared: SharedTerms) -> Heading:
    table = Heading(verb=None if rule.verb == TRANSITION else rule.verb, **rule.options())
    table["hazard"] = encode_hazard(rule.hazard, name)
    if "target" in table:
        table["target"] = _encode_target(table["target"])
    if rule.calendar:
        table["calendar"] = asdict(rule.calendar)
    if rule.pace:
        table["pace"] = asdict(rule.pace)
    if rule.partner:
        table["partner"] = _encode_partner(rule.partner)
    if rule.graph:
        table["graph"] = _encode_graph(rule.graph)

    table |= encode_terms(name, rule, shared)
    table["watched"] = asdict(rule.watched) if rule.watched else None
    table["time_scale"] = rule.time_scale
    table["unit"] = rule.unit
    table["time_zero"] = rule.time_zero
    return table


def _decode_rule(section: Section, shared: SharedTerms) -> tuple[Rule, dict[str, object]]:
    """A rule with its verb, its hazard and what it has from a fit; and its other options, as a user gives them."""
    verb = one_of("verb", section.take("verb", TRANSITION), REQUIRED_KEYS)
    options: dict[str, object] = {key: section.take(key) for key in REQUIRED_KEYS[verb]}
    hazard = decode_hazard(section.inner("hazard"))
    if "target" in options:
        options["target"] = _decode_target(options["target"])
    for option in ("calendar", "pace"):
        if option in section:
            options[option] = _decode_calendar(section.inner(option))
    if "partner" in section:
        options["partner"] = _decode_partner(section.inner("partner"))
    if "graph" in options:
        options["graph"] = _decode_graph(section.inner("graph"))

    rule = Rule(
        verb,
        hazard,
        watched=_decode_calendar(section.inner("watched")) if "watched" in section else None,
        time_scale=_checked_time_scale(section.take("time_scale")) if "time_scale" in section else None,
        unit=section.take("unit", None, str),
        time_zero=section.take("time_zero", None, str),
    )
    rule = with_decoded_terms(rule, section, shared)
    return rule, {**options, **section.rest()}


def _checked_time_scale(name: object) -> str:
    return one_of("time scale", name, map(str, TimeScale))


def _encode_target(target: object) -> object:
    return _respelt(target, None, REMOVED)


def _decode_target(target: object) -> object:
    return _respelt(target, REMOVED, None)


def _respelt(target: object, old: str | None, new: str | None) -> object:
    """With one spelling of removal changed for the other."""
    if isinstance(target, list):
        return [_respelt(item, old, new) for item in target]
    if isinstance(target, dict):
        return {_respelt(place, old, new): weight for place, weight in target.items()}
    return new if target == old else target


def _encode_partner(partner: Pairing) -> dict[str, object]:
    source, target = partner.route.arguments()
    return {"source": source, "target": _encode_target(target), "weight": str(partner.weight)}


def _decode_partner(section: Section) -> Pairing:
    with section:
        source = section.take("source")
        route = Route.of(source, _decode_target(section.take("target", source)))
        return Pairing(route, parse(section.take("weight", 1), "The weight of a partner"))


def _decode_calendar(section: Section) -> Calendar:
    with section:
        return Calendar(section.take("starts"), section.take("factors"), section.take("period", None))


def _encode_graph(graph: Graph) -> dict[str, object]:
    return {"nodes": graph.nodes, "senders": graph.senders, "receivers": graph.receivers, "weights": graph.weights}


def _decode_graph(section: Section) -> Graph:
    from scipy import sparse

    with section:
        nodes = whole("nodes", section.take("nodes"))
        senders = np.asarray(section.take("senders"))
        receivers = np.asarray(section.take("receivers"))
        are_numbered = all(ends.size == 0 or ends.dtype.kind == "i" for ends in (senders, receivers))
        if nodes > MOST_NODES or not are_numbered:
            raise InputError(f"A graph has at most {MOST_NODES:,} nodes, which senders and receivers number from 0.")

        weights = np.asarray(section.take("weights", np.ones(len(senders))), float)
        edges = senders.astype(np.int64), receivers.astype(np.int64)
        return Graph.of(sparse.coo_array((weights, edges), shape=(nodes, nodes)))
