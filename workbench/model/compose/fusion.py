"""Two places, or two transitions, made one."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from workbench.common.errors import InputError, listed, warn
from workbench.expressions.syntax import ONE, TALLIES, Node, joined
from workbench.hazards.families.exponential import Exponential
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking
from workbench.model.net.routes import Pairing
from workbench.model.net.rules import REACTION, TRANSITION, NamedExpressions, Rule
from workbench.model.net.vocabulary import OF_OTHER, OF_SELF
from workbench.model.terms.reshaping import substituted

Entry = TypeVar("Entry")

# The options that a fused transition has only one of, each with the value by which a part leaves it to the other.
UNSTATED = {
    "hazard": Exponential(1),
    "clock": None,
    "memory": "restart",
    "calendar": None,
    "pace": None,
    "partner": None,
}


def merge(table: dict[str, Entry], name: str, value: Entry, what: str) -> None:
    """Add an entry, which must agree with any that is there."""
    if table.setdefault(name, value) != value:
        raise InputError(
            f"The parts give different {what} {name!r}: {table[name]} and {value}. Give it in one part only."
        )


def merge_place(whole: Definition, name: str, marking: Marking) -> None:
    """An empty place agrees with any marking."""
    if name not in whole.places or not whole.places[name].size:
        whole.places[name] = marking
    elif marking.size:
        merge(whole.places, name, marking, "markings of place")


def fused(name: str, one: Rule, other: Rule) -> Rule:
    """One clock, whose factors multiply, and which has the conditions and effects of both."""
    if one == other:
        return one
    if one.verb == REACTION and other.verb != REACTION:  # the token that fires is `one`'s
        one, other = other, one
    if other.verb != REACTION and not _move_alike(one, other):
        other = _as_partner(name, one, other)

    options = _stated_by_either(name, one, other)
    options["sets"] = _merged_values(name, one.sets, other.sets)
    options["offspring"] = _merged_values(name, one.offspring, other.offspring)
    options["factor"] = joined("*", [one.factor, other.factor])
    are_of_one_fit = one.risk == other.risk  # then its covariates count once
    options["risk"] = one.risk if are_of_one_fit else joined("*", [one.risk, other.risk])
    options["speed"] = _joint_speed(one, other)
    options["when"] = joined("and", [one.when, other.when])
    options["restarts"] = [*one.restarts, *other.restarts]

    both = replace(
        _with_terms_of_both(name, one, other),
        takes=one.takes + other.takes,
        gives=one.gives + other.gives,
        watched=one.watched or other.watched,
        time_scale=one.time_scale or other.time_scale,
        unit=one.unit or other.unit,
        time_zero=one.time_zero or other.time_zero,
    )
    return both.rewritten().changed(name, options)  # rewriting adds up what is taken, or given, in one place


def _joint_speed(one: Rule, other: Rule) -> Node:
    """Speeds multiply, but that of one fit counts once."""
    if one.fitted_speed == other.fitted_speed != ONE:
        return joined("*", [one.speed, substituted(other.speed, {other.fitted_speed: ONE})])
    return joined("*", [one.speed, other.speed])


def _with_terms_of_both(name: str, one: Rule, other: Rule) -> Rule:
    """`one`, with what either has of a fit. Seasons multiply; of the other terms there can be only one."""
    stated: dict[str, object] = {}
    for rule in (one, other):
        terms = {"strata": rule.strata, "never": rule.never and str(rule.never), "environment": rule.environment}
        terms["date"] = str(rule.date) if rule.follows_the_date else None
        for term, value in terms.items():
            if value is not None:
                merge(stated, term, value, f"settings for {name!r} of")

    return replace(
        one,
        strata=one.strata or other.strata,
        never=one.never or other.never,
        environment=one.environment or other.environment,
        date=one.date if one.follows_the_date else other.date,
        seasons=tuple(dict.fromkeys([*one.seasons, *other.seasons])),
        speed_seasons=tuple(dict.fromkeys([*one.speed_seasons, *other.speed_seasons])),
        groupings=tuple(dict.fromkeys([*one.groupings, *other.groupings])),
        fitted_speed=joined("*", dict.fromkeys([one.fitted_speed, other.fitted_speed])),
    )


def _stated_by_either(name: str, one: Rule, other: Rule) -> dict[str, object]:
    stated: dict[str, object] = {}
    for option, unstated in UNSTATED.items():
        for value in (getattr(one, option), getattr(other, option)):
            if value != unstated:
                merge(stated, option, value, f"settings for {name!r} of")
    return stated


def _merged_values(name: str, one: NamedExpressions, other: NamedExpressions) -> dict[str, Node]:
    values = dict(one)
    for key, value in other:
        merge(values, key, value, f"values in {name!r} for")
    return values


def warn_of_repeats(name: str, one: Rule, other: Rule) -> None:
    """What two parts both say may be two causes, or one that both took from the same net. Only the user knows."""
    if one.verb != other.verb or not _move_alike(one, other):
        return
    remedy = "To join scenarios of one net, make all their changes in one copy of it."
    if one == other:
        if one.is_fitted and one.factor != ONE:
            warn(f"Two parts give {name!r} the same factor, {one.factor}, and it counts only once. {remedy}")
        return

    common_factors = set(one.factor.operands("*")) & set(other.factor.operands("*"))
    if written := sorted(str(factor) for factor in common_factors if factor != ONE):
        warn(f"Two parts give {name!r} the factor {' * '.join(written)}, and it counts twice. {remedy}")

    if not one.is_fitted and one.speed == other.speed != ONE:
        warn(f"Two parts give {name!r} the speed {one.speed}, and it counts twice. {remedy}")

    taken = {place for place, count in one.takes if (place, count) in other.takes}
    given = {place for place, amount in one.gives if (place, amount) in other.gives}
    if places := sorted(taken | given):
        warn(f"In two parts {name!r} takes or gives the same in {listed(places)}, and that counts twice. {remedy}")


def _move_alike(one: Rule, other: Rule) -> bool:
    return one.route.unordered() == other.route.unordered() and one.by == other.by and one.graph == other.graph


def _as_partner(name: str, one: Rule, other: Rule) -> Rule:
    """`other`, with its own token as the partner of `one`'s."""
    are_single = all(rule.verb == TRANSITION and rule.partner is None for rule in (one, other))
    rates = (other.factor, other.risk, other.speed, other.date, other.never or ONE, other.clock or ONE)
    is_keyed = other.strata is not None or (other.environment is not None and bool(other.environment.keys))
    rate_reads_token = is_keyed or any(rate.has(*OF_SELF) for rate in rates)
    if not are_single or rate_reads_token:
        raise InputError(
            f"The parts of {name!r} cannot be fused: a firing has one token and one partner, and only the first's "
            "properties can bear on its rate."
        )
    if any(node.op in TALLIES and node.has(*OF_SELF) for node in other.nodes()):
        warn(
            f"In {name!r} the second part's token becomes a partner, which a count cannot be matched with. The count "
            "now takes in every group, and is too large. List that part first."
        )

    turned = other.rewritten(expression=_with_self_as_other)
    sets = tuple((f"other.{key}", value) for key, value in turned.sets)
    if turned.when.has(*OF_OTHER):  # a condition on the token says which tokens can be the partner
        return replace(turned, sets=sets, partner=Pairing(turned.route, turned.when), when=ONE)
    return replace(turned, sets=sets, partner=Pairing(turned.route, ONE))


def _with_self_as_other(expression: Node) -> Node:
    return expression.mapped(lambda node: node._replace(op=node.op.replace("self", "other")))
