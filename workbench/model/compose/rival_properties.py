"""Where one part's `assign`, which reaches every token of the whole, would overwrite what another part means."""

from collections.abc import Sequence

from workbench.common.errors import InputError, listed, warn
from workbench.model.net.definition import Definition
from workbench.model.net.traits import FRAILTY, draws_at_birth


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
