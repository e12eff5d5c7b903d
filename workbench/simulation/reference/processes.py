"""A `Process` being run."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from workbench.model.process import Process
from workbench.model.state import Clock, State
from workbench.simulation.reference.clocks import Ticking
from workbench.simulation.results.watch import Watch


class RunningProcess:
    """Firings draw from a stream of their own, so that a path can be followed again under another model."""

    abrupt_steps = 0

    def __init__(self, process: Process, key: int) -> None:
        self.state = State(process._substates, process._causes, np.random.default_rng([key, 2]), process)
        self.watch = Watch()
        self.times: list[float] = []
        self.names: list[Any] = []
        self.history: dict[Any, tuple[list[float], list[float]]] = {}  # of each substate that is a number
        self._note(self.state._values, -np.inf)

    def fire(self, name: Any) -> None:
        self.watch.fired(name, self.state._now)
        if name in self.state._causes:
            self.state._fire(name)
        self.times.append(self.state._now)
        self.names.append(name)
        self._note(self.state._written, self.state._now)

    def observe(self, name: Any, clock: Ticking | None, said: Clock | None, fresh: bool) -> None:
        self.watch.changed(name, clock, said, fresh, self.state._now)

    def title(self, name: Any) -> Any:
        return name

    def population(self) -> int:
        return len(self.state._causes)

    def _note(self, keys: Any, time: float) -> None:
        for key in keys:
            value = self.state._values.get(key)
            if (numeric := isinstance(value, numbers.Real | np.bool_)) or key in self.history:
                times, values = self.history.setdefault(key, ([], []))
                times.append(time)
                values.append(float(value) if numeric else 0.0)  # type: ignore[arg-type]
