"""The state of a running process. It notes what each function reads, and so knows what a change affects."""

from __future__ import annotations

import contextvars
import copy
import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, MutableMapping
from typing import Any, NamedTuple

import numpy as np

from workbench.common.errors import InputError
from workbench.expressions.instants import TOGETHER
from workbench.hazards.base import Hazard
from workbench.model.calendar import Calendar

ABSENT, KEYS = object(), object()  # the value of a substate that does not exist; what iterating over the state reads
UNCHANGING = (int, float, str, bytes, tuple, frozenset, type(None), np.generic, Hazard)
FIRING: contextvars.ContextVar[State | None] = contextvars.ContextVar("firing", default=None)


class Clock(NamedTuple):
    """All that an enabled cause can say of its clock. A bare hazard stands for `Clock(hazard)`."""

    hazard: Hazard
    factor: float = 1.0
    origin: float | None = None  # the time from which age counts, if not that of enabling
    elapsed: float = 0.0  # its age at that time
    pace: Calendar | None = None
    resumes: bool = False
    lapses: bool = False  # past the end of a bounded hazard it never fires, where others fire at once
    calendar: Calendar | None = None
    has_fired: bool = False  # since its stated origin, so a fixed time of 0 is behind it


class Cause(NamedTuple):
    """Below rank 2 it is a watcher, which has no clock and keeps derived substates up to date, lowest rank first."""

    enabling: Callable[[Any], Any]
    firing: Callable[[Any], Any] | None = None
    rank: int = 2


def checked_cause(name: Hashable, enabling: Any, firing: Any) -> Cause:
    if not callable(enabling) or not callable(firing):
        raise InputError(f"Cause {name!r} needs two functions of the state, as enabling and firing.")
    return Cause(enabling, firing)


class State(MutableMapping[Any, Any]):
    """Dictionaries serve as ordered sets here, so that a seed repeats a run."""

    def __init__(
        self, substates: dict[Any, Any], causes: dict[Any, Cause], rng: np.random.Generator, owner: Any = None
    ) -> None:
        self._values, self._causes, self._rng, self._owner = copy.deepcopy(substates), dict(causes), rng, owner
        self._now = 0.0
        self._readers: dict[Any, dict[Any, None]] = {}
        self._reads: dict[Any, dict[Any, None]] = {}
        self._reading: dict[Any, None] | None = None
        self._may_write = True
        self._written: dict[Any, None] = {}
        self._stale: list[dict[Any, None]] = [{}, {}, dict.fromkeys(causes)]
        self._restarted: set[Any] = set()
        self._wakes: list[tuple[float, int, Any]] = []
        self._wake_of: dict[Any, float] = {}
        self._wake, self._serial = math.inf, itertools.count()

    @property
    def time(self) -> float:
        """The time of this firing."""
        if not self._may_write:
            raise InputError("An enabling function cannot read the time, which changes between events. Use s.after(t).")
        return self._now

    @property
    def random(self) -> np.random.Generator:
        """The run's generator, for a firing with a random result."""
        self._require_firing("draw random numbers")
        return self._rng

    def after(self, time: float) -> bool:
        """Whether `time` has come. An enabling function that asks is called again at that moment."""
        has_come = self._now * TOGETHER >= time
        if not has_come and time < self._wake:
            self._wake = time
        return has_come

    def cause(self, name: Hashable, enabling: Callable[[State], Any], firing: Callable[[State], Any]) -> None:
        """Add a cause to this run, or give one new functions."""
        self._add(name, checked_cause(name, enabling, firing))

    def drop(self, name: Hashable) -> None:
        """Remove a cause from this run, if it is there."""
        self._require_firing("drop a cause")
        if cause := self._causes.pop(name, None):
            self._stale[cause.rank][name] = None
            self._restarted.update([name] * (cause.rank == 2))

    def __getitem__(self, key: Any) -> Any:
        if self._reading is not None:
            self._reading[key] = None
            return self._values[key]
        value = self._values[key]
        if not isinstance(value, UNCHANGING):  # a list or an array may be changed in place
            self._touch(key)
        return value

    def __setitem__(self, key: Any, value: Any) -> None:
        self._require_firing("change a substate")
        old, self._values[key] = self._values.get(key, ABSENT), value
        if type(old) is not type(value) or not isinstance(value, int | float | str) or old != value:
            self._touch(key)
        if old is ABSENT:
            self._touch(KEYS)

    def __delitem__(self, key: Any) -> None:
        self._require_firing("remove a substate")
        del self._values[key]
        self._touch(key)
        self._touch(KEYS)

    def __iter__(self) -> Iterator[Any]:
        len(self)
        return iter(self._values)

    def __len__(self) -> int:
        if self._reading is not None:
            self._reading[KEYS] = None
        return len(self._values)

    def _require_firing(self, what: str) -> None:
        if not self._may_write:
            raise InputError(f"An enabling function cannot {what}. Only a firing function can.")

    def _add(self, name: Hashable, cause: Cause) -> None:
        self._require_firing("add a cause")
        self._causes[name] = cause
        self._stale[cause.rank][name] = None

    def _touch(self, key: Any) -> None:
        self._written[key] = None
        for name in self._readers.get(key, ()):
            if name in self._causes:
                self._stale[self._causes[name].rank][name] = None

    def _restart(self, name: Any) -> None:
        if name in self._causes:
            self._restarted.add(name)
            self._stale[2][name] = None

    def _fire(self, name: Any) -> None:
        self._written = {}
        self._restart(name)
        firing, mark = self._causes[name].firing, FIRING.set(self)
        try:
            assert firing is not None
            firing(self)
        finally:
            FIRING.reset(mark)

    def _next_wake(self) -> float:
        while self._wakes and self._wake_of.get(self._wakes[0][2]) != self._wakes[0][0]:
            heapq.heappop(self._wakes)
        return self._wakes[0][0] if self._wakes else math.inf

    def _advance(self, time: float) -> None:
        self._now = time
        while self._next_wake() <= time * TOGETHER:
            name = heapq.heappop(self._wakes)[2]
            del self._wake_of[name]
            self._stale[self._causes[name].rank][name] = None

    def _settle(self) -> Iterator[tuple[Any, Clock | None, bool]]:
        """Each cause that may have changed, with its clock and whether that restarts."""
        for rank in range(3):
            stale, self._stale[rank] = self._stale[rank], {}
            for name in stale:
                clock = self._evaluate(name)
                if rank < 2:
                    continue
                if not isinstance(clock, Clock | Hazard | None):
                    raise InputError(f"The enabling function of {name!r} must return a hazard or None, not {clock!r}.")
                yield name, Clock(clock) if isinstance(clock, Hazard) else clock, name in self._restarted
        self._restarted.clear()

    def _evaluate(self, name: Any) -> Any:
        for key in self._reads.pop(name, ()):
            del self._readers[key][name]
            if not self._readers[key]:
                del self._readers[key]
        known, cause = self._wake_of.pop(name, None), self._causes.get(name)
        if cause is None:
            return None
        self._reading = self._reads[name] = reads = dict[Any, None]()
        self._wake, self._may_write = math.inf, cause.rank < 2
        try:
            result = cause.enabling(self)
        finally:
            self._reading, self._may_write = None, True
        for key in reads:
            self._readers.setdefault(key, {})[name] = None
        if self._wake < math.inf:
            self._wake_of[name] = self._wake
            if known != self._wake:
                heapq.heappush(self._wakes, (self._wake, next(self._serial), name))
        return result
