"""Which of a token's clocks have had their one firing, and from what origin. It outlasts the token's stays.

Each actor has a chain of records in `m.spent`. Those of a token that has gone form a chain of their own, for reuse.
"""

from typing import Any

from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.machine import NONE


@kernel
def _find(m: Any, actor: int, rule: int) -> int:
    found = m.first_spent[actor]
    while found != NONE and m.spent[found].rule != rule:
        found = m.spent[found].next
    return found


@kernel
def is_spent(m: Any, actor: int, rule: int, origin: float) -> bool:
    found = _find(m, actor, rule)
    return found != NONE and m.spent[found].origin == origin


@kernel
def mark_spent(m: Any, actor: int, rule: int, origin: float) -> None:
    s, found = m.s[0], _find(m, actor, rule)
    if found == NONE:
        if s.free_spent != NONE:
            found, s.free_spent = s.free_spent, m.spent[s.free_spent].next
        else:
            found, s.spent = s.spent, s.spent + 1
        m.spent[found].rule, m.spent[found].next = rule, m.first_spent[actor]
        m.first_spent[actor] = found
    m.spent[found].origin = origin


@kernel
def forget_spent(m: Any, actor: int) -> None:
    s = m.s[0]
    while m.first_spent[actor] != NONE:
        first = m.first_spent[actor]
        m.first_spent[actor] = m.spent[first].next
        m.spent[first].next, s.free_spent = s.free_spent, first
