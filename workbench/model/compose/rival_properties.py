"""Where one part's `assign` or random effect, which reaches every token, would overwrite what another part means."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from workbench.common.errors import InputError, listed, warn
from workbench.expressions.syntax import Node
from workbench.model.net.definition import Definition
from workbench.model.net.rules import NamedExpressions
from workbench.model.net.traits import FRAILTY, draws_at_birth
from workbench.model.terms.groups import Grouping
from workbench.model.terms.reshaping import substituted


def _assigned_by_others(part: Definition, parts: Sequence[Definition]) -> set[str]:
    return {name for other in parts for name in other.assignments} - part.assignments.keys()


def refuse_rival_properties(parts: Sequence[Definition]) -> None:
    for part in parts:
        set_on_self = {name for rule in part.transitions.values() for name, _ in rule.sets}
        if rivals := sorted((part.table_properties | set_on_self) & _assigned_by_others(part, parts)):
            raise InputError(
                f"One part assigns {listed(rivals)} to every token, and another has its own. Rename it in one."
            )


def refuse_rival_frailties(parts: Sequence[Definition]) -> None:
    draws = {draws_at_birth(part).get(FRAILTY) for part in parts} - {None}
    if len(draws) > 1:
        raise InputError(
            "The parts have the frailties of different fits, and a net can draw only one. Fit the parts together, as "
            "states of one sheet, or fit all but one of them without frailty."
        )


def name_effects_apart(parts: Sequence[Definition]) -> None:
    """Two fits may give their random effects one name, as two species' on "alive -> dead". The later is numbered."""
    known: dict[str, Grouping] = {}
    for part in parts:
        for name, grouping in part.groupings.items():
            names = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
            renamed = next(new for new in (replace(grouping, name=one) for one in names) if _claims(known, new))
            if renamed.name != name:
                _rename_effect(part, name, renamed)


def _claims(known: dict[str, Grouping], grouping: Grouping) -> bool:
    return known.setdefault(grouping.name, grouping) == grouping


def _rename_effect(part: Definition, old: str, grouping: Grouping) -> None:
    def renamed(expression: Node) -> Node:
        return substituted(
            expression, {Node(role, (), old): Node(role, (), grouping.name) for role in ("self", "other")}
        )

    def with_new_keys(values: NamedExpressions) -> NamedExpressions:
        keys = {old: grouping.name, f"other.{old}": f"other.{grouping.name}"}
        return tuple(sorted((keys.get(key, key), value) for key, value in values))

    for name, rule in part.transitions.items():
        rule = rule.rewritten(expression=renamed)
        groupings = tuple(grouping if own.name == old else own for own in rule.groupings)
        part.transitions[name] = replace(
            rule, groupings=groupings, sets=with_new_keys(rule.sets), offspring=with_new_keys(rule.offspring)
        )
    part.assignments = {
        grouping.name if name == old else name: assignment._replace(value=renamed(assignment.value))
        for name, assignment in part.assignments.items()
    }
    for name, marking in part.places.items():
        if marking.has(old):
            table = marking.table().rename(columns={old: grouping.name})
            part.places[name] = replace(marking, properties=table.sort_index(axis=1))


def warn_of_overwritten_properties(parts: Sequence[Definition]) -> None:
    overwritten: set[str] = set()
    for part in parts:
        own = part.table_properties | {name for name, _ in part.written_at_firings()}
        overwritten |= own & _assigned_by_others(part, parts)
    if overwritten:
        warn(
            f"One part assigns {listed(sorted(overwritten))} to every token, which replaces the starting values of "
            "another that has its own. Rename it in one."
        )


def warn_of_assigned_births(parts: Sequence[Definition]) -> None:
    affected = [part for part in parts if "born" in _assigned_by_others(part, parts) and part.token_count]
    if any(rule.reads("age", "born") for part in affected for rule in part.transitions.values()):
        warn(
            "One part assigns 'born' to every token, which changes the ages of another part's tokens too. Give "
            "births as a column of the place's table."
        )
