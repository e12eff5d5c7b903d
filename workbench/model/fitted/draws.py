"""A draw from a fit, put into a net that was made from the fit and may have been changed since.

A fitted term is known by its numbers, wherever composing or the user has put it, and only that term is replaced.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError, listed, warn
from workbench.common.text import arrow
from workbench.estimation.results.fit import Fit, model_of
from workbench.expressions.syntax import Node, own_property
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.fitted.environments import with_derived
from workbench.model.fitted.frailty import Past, redraw_frailty
from workbench.model.fitted.risks import Transition
from workbench.model.fitted.terms import FittedTerms, Translator
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking
from workbench.model.net.net import Net, definition_of
from workbench.model.net.rules import Rule
from workbench.model.terms.groups import Grouping
from workbench.model.terms.reshaping import Reshaping, reshaping_of, substituted
from workbench.model.terms.seasons import Cycle
from workbench.model.terms.series import Series

REMEDY = "Scale a fitted hazard with factor=, or pass a function that builds the net from a fit."
ROUNDING = 1e-9  # by which a fit's numbers may differ from those in a net that another machine made of it


class _Match(NamedTuple):
    """Where a transition of the net holds the terms of one of the fit."""

    transition: Transition
    reshapings: list[Reshaping]  # of each stratum's hazard
    effects: list[Node]  # as the rule has them, for each of `FittedTerms.effects`
    cycles: list[Cycle]  # likewise
    groupings: list[Grouping]


class UncertainNet:
    """The transitions of a net that a fit still governs."""

    def __init__(self, net: Net, fit: Fit) -> None:
        self.fit = fit
        self.translator = Translator(fit)
        self.terms = {transition: self.translator.terms(fit, transition) for transition in fit.hazards}
        self.names = list(definition_of(net).transitions)

        self.matches: dict[str, _Match] = {}
        for name, rule in definition_of(net).transitions.items():
            if match := self._match(name, rule):
                self.matches[name] = match
        if not self.matches:
            raise InputError(
                f"No transition of this net has the fit's name and hazard, so there is nothing to draw. {REMEDY}"
            )

    def _match(self, name: str, rule: Rule) -> _Match | None:
        """By its name, under whatever name space and patch, or else by its terms alone."""
        namesakes = sorted((key for key in self.terms if _is_named_for(name, key)), key=lambda key: -len(arrow(*key)))
        for key in namesakes:
            if match := _matched(rule, key, self.terms[key]):
                return match
        if not rule.is_fitted:
            return None
        alike = [match for key, terms in self.terms.items() if (match := _matched(rule, key, terms))]
        return alike[0] if len(alike) == 1 else None

    def apply(self, net: Net, draw: Fit) -> None:
        """Give a copy of the net the terms of a draw from the fit. The user's own changes stay."""
        definition = definition_of(net)
        drawn = {key: self.translator.terms(draw, key) for key in {one.transition for one in self.matches.values()}}
        environments: dict[tuple[Transition, Series], Series] = {}  # which copies of one transition go on sharing

        pasts: dict[str, Past] = {}
        for name, match in self.matches.items():
            key = match.transition
            rule = definition.transitions[name]
            new = _redrawn(rule, match, drawn[key])
            if rule.environment and drawn[key].derived:
                if (key, rule.environment) not in environments:
                    environments[key, rule.environment] = with_derived(rule.environment, drawn[key].derived)
                new = replace(new, environment=environments[key, rule.environment])
            definition.transitions[name] = new

            if model_of(self.fit).frailty_column:
                for past in _pasts_of_sources(definition, rule, key, pasts):
                    past.as_fitted[key] = _unchanged(self.terms[key], rule)
                    past.as_drawn[key] = _unchanged(drawn[key], new)

        self._redraw_groups(definition, drawn)
        if model_of(self.fit).frailty_column:
            redraw_frailty(definition, self.fit, draw, pasts)

    def _redraw_groups(self, definition: Definition, drawn: dict[Transition, FittedTerms]) -> None:
        """In every transition that has them, since a token holds each effect once."""
        groupings = {
            old.name: replace(new, name=old.name)
            for match in self.matches.values()
            for old, new in zip(match.groupings, drawn[match.transition].groupings)
        }
        for name, rule in definition.transitions.items():
            if rule.groupings:
                own = tuple(groupings.get(grouping.name, grouping) for grouping in rule.groupings)
                definition.transitions[name] = replace(rule, groupings=own)


def warn_of_what_is_not_drawn(parts: Sequence[UncertainNet]) -> None:
    """`parts` are one net under each of its uncertain fits."""
    drawn = [name for part in parts for name in part.matches]
    if twice := sorted({name for name in drawn if drawn.count(name) > 1} if len(parts) > 1 else ()):
        raise InputError(f"uncertainty lists two fits that both give {listed(twice)}. List each fit once.")

    others = set(parts[0].names).difference(drawn)
    transitions = [key for part in parts for key in part.terms]
    changed = [
        name for name in parts[0].names if name in others and any(_is_named_for(name, key) for key in transitions)
    ]
    if changed:
        warn(
            f"{listed(changed)} no longer has its fitted hazard, or has another fit's, so its uncertainty is left "
            f"out. Give several fits as a list. {REMEDY}"
        )


def _is_named_for(name: str, transition: Transition) -> bool:
    """As is "north.egg -> hatched.3", with its name space and its patch."""
    return f".{arrow(*transition)}." in f".{name}."


def _matched(rule: Rule, transition: Transition, terms: FittedTerms) -> _Match | None:
    """All or nothing: the terms vary together, so one drawn without the others would vary far too much."""
    fitted = terms.as_rule()
    if len(rule.hazards) != len(fitted.hazards):
        return None
    reshapings = [reshaping_of(own, hazard) for own, hazard in zip(rule.hazards, fitted.hazards)]
    if None in reshapings:
        return None

    groupings = [_same_grouping(rule, grouping) for grouping in terms.groupings]
    if None in groupings:
        return None
    found = [grouping for grouping in groupings if grouping]

    cycles = [_same_cycle(rule, cycle) for cycle in terms.cycles]
    effects = [_same_effect(rule, _under_names(effect, terms, found)) for effect in terms.effects]
    if None in cycles or None in effects:
        return None
    return _Match(transition, [*filter(None, reshapings)], [*filter(None, effects)], [*filter(None, cycles)], found)


def _same_grouping(rule: Rule, fitted: Grouping) -> Grouping | None:
    """Composing may have lengthened its name."""
    for own in rule.groupings:
        if own.name.startswith(fitted.name) and own.keys == fitted.keys and _are_close(own.sd, fitted.sd):
            return own
    return None


def _same_cycle(rule: Rule, fitted: Cycle) -> Cycle | None:
    for own in (*rule.seasons, *rule.speed_seasons):
        has_its_form = own.period == fitted.period and len(own.coefficients) == len(fitted.coefficients)
        if has_its_form and all(map(_are_close, own.coefficients, fitted.coefficients)):
            return own
    return None


def _same_effect(rule: Rule, fitted: Node) -> Node | None:
    return next((node for node in rule.nodes() if _are_alike(node, fitted)), None)


def _are_alike(one: Node, other: Node) -> bool:
    if one.op != other.op or len(one.args) != len(other.args):
        return False
    if one.op == "number":
        return _are_close(one.value, other.value)
    return one.value == other.value and all(map(_are_alike, one.args, other.args))


def _are_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ROUNDING, abs_tol=ROUNDING**2)


def _under_names(effect: Node, terms: FittedTerms, groupings: list[Grouping]) -> Node:
    """With the names that the net has for the random effects."""
    names = {one.name: own.name for one, own in zip(terms.groupings, groupings) if one.name != own.name}
    return substituted(effect, {own_property(old): own_property(new) for old, new in names.items()})


def _redrawn(rule: Rule, match: _Match, drawn: FittedTerms) -> Rule:
    hazards = tuple(reshaping.of(hazard) for reshaping, hazard in zip(match.reshapings, drawn.as_rule().hazards))
    effects = {old: _under_names(new, drawn, match.groupings) for old, new in zip(match.effects, drawn.effects)}
    cycles = {old: old._replace(coefficients=new.coefficients) for old, new in zip(match.cycles, drawn.cycles)}
    return replace(
        rule.rewritten(expression=lambda expression: substituted(expression, effects)),
        hazard=hazards[0],
        strata=rule.strata and rule.strata._replace(hazards=hazards),
        seasons=tuple(cycles.get(cycle, cycle) for cycle in rule.seasons),
        speed_seasons=tuple(cycles.get(cycle, cycle) for cycle in rule.speed_seasons),
    )


def _unchanged(terms: FittedTerms, rule: Rule) -> Rule:
    """The fit's own hazard, on the dates and in the environment of a net's rule."""
    return replace(terms.as_rule(), environment=rule.environment, date=rule.date)


def _pasts_of_sources(definition: Definition, rule: Rule, key: Transition, pasts: dict[str, Past]) -> list[Past]:
    """Those that are not yet in `pasts` are added."""
    state, _ = key
    places = [place for place in rule.route.sources if place in definition.places]
    for place in places:
        pasts.setdefault(place, Past(state, _readings(rule, definition.places[place]), {}, {}))
    return [pasts[place] for place in places]


def _readings(rule: Rule, marking: Marking) -> Array:
    """Of each starting token's clock."""
    readings = marking.ages() if str(rule.clock) == FROM_BIRTH else marking.elapsed
    return np.broadcast_to(readings, marking.size)
