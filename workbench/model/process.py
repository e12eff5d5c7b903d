"""`Process`: the general long-lived competing process, with any substates and causes written in Python."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import numpy as np

from workbench.common.errors import InputError
from workbench.common.text import Block, Readable, counted
from workbench.hazards.base import Hazard
from workbench.model.state import FIRING, Cause, RunningState, State, checked_cause

Key = TypeVar("Key", bound=Hashable)


class Process(Readable):
    """Substates, and causes that compete to change them.

    Each function of a cause is handed the state `s`, which acts as a dictionary. What depends on what is found from
    the substates that they read and write. In an enabling function, `s.after(t)` says whether time `t` has come. A
    firing function also has `s.time`, `s.random` (a NumPy generator), `s.cause(...)` and `s.drop(name)`.

    >>> import workbench as wb
    >>> p = wb.Process({"hungry": True, "meals": 0})
    >>> p.cause("eat", enabling=lambda s: wb.Weibull(2, 1) if s["hungry"] else None,
    ...         firing=lambda s: s.update(hungry=False, meals=s["meals"] + 1))
    >>> wb.simulate(p, seed=1).substates
    {'hungry': False, 'meals': 1}
    """

    def __init__(self, substates: Mapping[Key, object] | None = None) -> None:
        if not isinstance(substates, Mapping | None):
            raise InputError(f"Give the substates as a dictionary, not {substates!r}.")
        self._substates: dict[Hashable, object] = dict(substates.items()) if substates else {}
        self._causes: dict[Hashable, Cause] = {}

    def cause(
        self, name: Hashable, enabling: Callable[[State], Hazard | None], firing: Callable[[State], object]
    ) -> None:
        """Add a cause. `enabling` returns its hazard, or None while it is disabled; `firing` changes the state.

        If an enabled cause returns another hazard, it keeps its enabling time and the new one holds from then on.
        Called from a firing function, this adds the cause to that run alone.
        """
        running = FIRING.get()
        if running is not None and running.process is self:
            running.for_user.cause(name, enabling, firing)
        elif name in self._causes:
            raise InputError(f"There is already a cause {name!r}.")
        else:
            self._causes[name] = checked_cause(name, enabling, firing)

    def _blocks(self) -> list[Block]:
        return [f"A process of {counted(len(self._substates), 'substate')} and {counted(len(self._causes), 'cause')}."]


def starting_state(process: Process, rng: np.random.Generator) -> RunningState:
    """For one run. Nothing that happens in it changes the process."""
    return RunningState(process._substates, process._causes, rng, process)
