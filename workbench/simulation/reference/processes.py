"""A `Process` being run."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from workbench.model.process import Process, starting_state
from workbench.simulation.reference.risk_log import RiskLog
from workbench.simulation.streams import FIRINGS, stream


class History(NamedTuple):
    """The values that one substate took, each from its time on."""

    times: list[float]
    values: list[float]


class RunningProcess:
    abrupt_steps = 0

    def __init__(self, process: Process, key: int) -> None:
        self.key = key
        self.state = starting_state(process, stream(key, FIRINGS))
        self.risk_log = RiskLog()
        self.times: list[float] = []  # of the firings
        self.names: list[Hashable] = []  # of the causes that fired
        self.histories: dict[Hashable, History] = {}  # of each substate that has ever been a number
        self._record(self.state.substates, -math.inf)

    def fire(self, name: Hashable) -> None:
        now = self.state.now
        self.risk_log.note_firing(name, now)
        if name in self.state.causes:  # it may be missing, where a path is followed again under another process
            self.state.fire(name)
        self.times.append(now)
        self.names.append(name)
        self._record(self.state.written, now)

    def title(self, name: Hashable) -> Hashable:
        return name

    def population(self) -> int:
        return len(self.state.causes)

    def _record(self, keys: Iterable[Hashable], time: float) -> None:
        for key in keys:
            value = self.state.substates.get(key)
            if isinstance(value, numbers.Real | np.bool_):
                number = float(value)
            elif key in self.histories:  # it was removed, or is a number no longer
                number = 0.0
            else:
                continue
            history = self.histories.setdefault(key, History([], []))
            history.times.append(time)
            history.values.append(number)
