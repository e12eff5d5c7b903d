"""Which of an actor's clocks have had their one firing, and from what origin. It outlasts a token's stays.

Each actor has a chain of records in `machine.spent`. Those of tokens that have gone form one more chain, for reuse.
"""

from workbench.simulation.engine.compiling import kernel
from workbench.simulation.engine.layout.machine import Machine
from workbench.simulation.engine.layout.records import NONE


@kernel
def is_spent(machine: Machine, actor: int, rule_index: int, origin: float) -> bool:
    position = _find(machine, actor, rule_index)
    return position != NONE and machine.spent[position].origin == origin


@kernel
def mark_spent(machine: Machine, actor: int, rule_index: int, origin: float) -> None:
    status = machine.status[0]
    position = _find(machine, actor, rule_index)
    if position == NONE:
        if status.first_free_spent != NONE:
            position = status.first_free_spent
            status.first_free_spent = machine.spent[position].next
        else:
            position = status.spent_count
            status.spent_count += 1
        machine.spent[position].rule = rule_index
        machine.spent[position].next = machine.first_spent[actor]
        machine.first_spent[actor] = position
    machine.spent[position].origin = origin


@kernel
def forget_spent(machine: Machine, actor: int) -> None:
    status = machine.status[0]
    while machine.first_spent[actor] != NONE:
        position = machine.first_spent[actor]
        machine.first_spent[actor] = machine.spent[position].next
        machine.spent[position].next = status.first_free_spent
        status.first_free_spent = position


@kernel
def _find(machine: Machine, actor: int, rule_index: int) -> int:
    position = machine.first_spent[actor]
    while position != NONE and machine.spent[position].rule != rule_index:
        position = machine.spent[position].next
    return position
