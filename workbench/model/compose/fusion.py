"""Two places, or two transitions, made one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from workbench.common.errors import InputError, listed, warn
from workbench.expressions.syntax import ONE, Node, joined
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net
from workbench.model.net.rules import REACTION, TRANSITION, Partner, Rule

PASSIVE = Exponential(1)


def merge(table: dict[str, Any], name: str, value: Any, what: str) -> None:
    if table.setdefault(name, value) != value:
        raise InputError(
            f"The parts give different {what} {name!r}: {table[name]} and {value}. Give it in one part only."
        )


def merge_place(whole: Net, name: str, marking: Marking) -> None:
    if name not in whole._places or not whole._places[name].size:
        whole._places[name] = marking
    elif marking.size:
        merge(whole._places, name, marking, "markings of place")


def fused(name: str, one: Rule, other: Rule) -> Rule:
    if one == other:
        return one
    if one.verb == REACTION and other.verb != REACTION:
        one, other = other, one
    if other.verb != REACTION and not _move_alike(one, other):
        other = _as_partner(name, one, other)
    single: dict[str, Any] = {}
    for option, idle in {
        "hazard": PASSIVE,
        "clock": None,
        "memory": "restart",
        "calendar": None,
        "pace": None,
        "partner": None,
    }.items():
        for value in (value for rule in (one, other) if (value := getattr(rule, option)) != idle):
            merge(single, option, value, f"settings for {name!r} of")
    for option in ("sets", "offspring"):
        single[option] = dict(getattr(one, option))
        for key, value in getattr(other, option):
            merge(single[option], key, value, f"values in {name!r} for")
    both = {
        option: joined(op, [getattr(one, option), getattr(other, option)])
        for option, op in (("factor", "*"), ("risk", "*"), ("when", "and"))
    }
    if one.risk == other.risk:  # two scenarios of one fit
        both["risk"] = one.risk
    one = replace(one, watched=one.watched or other.watched, time_scale=one.time_scale or other.time_scale)
    one = replace(one, unit=one.unit or other.unit, time_zero=one.time_zero or other.time_zero)
    summed = replace(one, takes=one.takes + other.takes, gives=one.gives + other.gives).rewritten(str, lambda e: e, str)
    return summed.changed(name, {**single, **both, "restarts": [*one.restarts, *other.restarts]})


def warn_of_repeats(name: str, one: Rule, other: Rule) -> None:
    """What two parts both say may be two causes, or one that both took from the same net. Only the user knows."""
    if one.verb != other.verb or not _move_alike(one, other):
        return
    remedy = "To join scenarios of one net, make all their changes in one copy of it."
    if one == other:
        if one.is_fitted and one.factor != ONE:
            warn(f"Two parts give {name!r} the same factor, {one.factor}, and it counts only once. {remedy}")
        return
    if factors := sorted(map(str, _multiplicands(one.factor) & _multiplicands(other.factor))):
        warn(f"Two parts give {name!r} the factor {' * '.join(factors)}, and it counts twice. {remedy}")
    if places := sorted({place for place, _ in {*one.takes} & {*other.takes} | {*one.gives} & {*other.gives}}):
        warn(f"In two parts {name!r} takes or gives the same in {listed(places)}, and that counts twice. {remedy}")


def _multiplicands(product: Node) -> set[Node]:
    if product.op == "*":
        return {factor for part in product.args for factor in _multiplicands(part)}
    return {product} - {ONE}


def _move_alike(one: Rule, other: Rule) -> bool:
    return (one.route.unordered(), one.by, one.graph) == (other.route.unordered(), other.by, other.graph)


def _as_partner(name: str, one: Rule, other: Rule) -> Rule:
    if (
        (one.verb, other.verb) != (TRANSITION, TRANSITION)
        or one.partner
        or other.partner
        or any(e.has("self", "self.at") for e in (other.factor, other.risk, other.clock or ONE))
    ):
        raise InputError(
            f"The parts of {name!r} cannot be fused: a firing has one token and one partner, and only the first's "
            "properties can bear on its rate."
        )
    counts = (node for e in other.expressions() for node in e.walk() if node.op in ("count", "total"))
    if any(count.has("self", "self.at") for count in counts):
        warn(
            f"In {name!r} the second part's token becomes a partner, which a count cannot be matched with. The count "
            "now takes in every group, and is too large. List that part first."
        )
    turned = other.rewritten(
        str, lambda e: e.mapped(lambda node: node._replace(op=node.op.replace("self", "other"))), str
    )
    personal = turned.when.has("other", "other.at")
    partner = Partner(*turned.route.arguments(), turned.when if personal else ONE)
    return replace(
        turned,
        partner=partner,
        when=ONE if personal else turned.when,
        sets=tuple((f"other.{key}", value) for key, value in turned.sets),
    )
