"""The state of a running process. It notes what each function reads, and so knows what a change affects.

A user's functions are handed a `State`. The samplers work on the `RunningState` behind it.
"""

from __future__ import annotations

import contextvars
import copy
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from workbench.common.errors import InputError
from workbench.expressions.instants import TOGETHER
from workbench.hazards.base import Hazard
from workbench.model.agenda import Agenda
from workbench.model.calendar import Calendar
from workbench.model.terms.seasons import Cycle

ABSENT = object()  # the value of a substate that does not exist
KEYS = object()  # what a function reads when it iterates over the state, or takes its length
UNCHANGING = (int, float, str, bytes, tuple, frozenset, type(None), np.generic, Hazard)  # cannot be changed in place

# The state whose firing function is being called, if any.
FIRING: contextvars.ContextVar[RunningState | None] = contextvars.ContextVar("firing", default=None)

# After a change, causes are brought up to date in the order of their ranks. Those of the first two ranks are watchers:
# they have no clock, and keep up the derived substates that later ranks read.
RANKS = TALLY_RANK, FACTOR_RANK, CLOCK_RANK = range(3)

OrderedSet: TypeAlias = dict[Hashable, None]  # the order of a plain set varies, and a seed would not repeat a run


class Stretch(NamedTuple):
    """A part of a clock's past in which these held still. It lasts until the next one starts."""

    start: float
    speed: float
    factor: float


class Past(Protocol):
    def stretches(self, start: float, end: float) -> list[Stretch]: ...


class Terms(NamedTuple):
    """What a net's clock declares besides, if it has a speed or comes from a fit. `Rule` gives their meaning."""

    speed: float
    speed_seasons: tuple[Cycle, ...]
    seasons: tuple[Cycle, ...]
    date: float
    never: float
    past: Past  # it is asked only if the clock starts part-way


class Clock(NamedTuple):
    """All that an enabled cause can declare of its clock. A bare hazard stands for `Clock(hazard)`."""

    hazard: Hazard
    factor: float = 1.0
    origin: float | None = None  # the time from which age counts, if not that of enabling
    elapsed: float = 0.0  # its age at that time
    pace: Calendar | None = None
    resumes: bool = False  # it keeps its age while it is disabled
    lapses: bool = False  # past the end of a bounded hazard it never fires, where others fire at once
    calendar: Calendar | None = None
    has_fired: bool = False  # since its stated origin, so a fixed time of 0 is behind it
    terms: Terms | None = None  # with them, `elapsed` is the time lived before the run, and not an age


class Cause(NamedTuple):
    """`enabling` returns a hazard, a `Clock` or None, and `firing` changes the state."""

    enabling: Callable[[State], object]
    firing: Callable[[State], object] | None = None
    rank: int = CLOCK_RANK


def checked_cause(name: Hashable, enabling: object, firing: object) -> Cause:
    if not callable(enabling) or not callable(firing):
        raise InputError(f"Cause {name!r} needs two functions of the state, as enabling and firing.")
    return Cause(enabling, firing)


class State(MutableMapping[Hashable, Any]):
    """What the functions of a cause are handed. It acts as a dictionary of the substates."""

    def __init__(self, running: RunningState) -> None:
        self._running = running

    @property
    def time(self) -> float:
        """The time of this firing."""
        if not self._running.may_write:
            raise InputError("An enabling function cannot read the time, which changes between events. Use s.after(t).")
        return self._running.now

    @property
    def random(self) -> np.random.Generator:
        """The run's generator, for a firing with a random result."""
        self._running.require_firing("draw random numbers")
        return self._running.rng

    def after(self, time: float) -> bool:
        """Whether `time` has come. An enabling function that asks is called again at that moment."""
        return self._running.has_come(time)

    def cause(self, name: Hashable, enabling: Callable[[State], object], firing: Callable[[State], object]) -> None:
        """Add a cause to this run, or give one new functions."""
        self._running.add_cause(name, checked_cause(name, enabling, firing))

    def drop(self, name: Hashable) -> None:
        """Remove a cause from this run, if it is there."""
        self._running.drop_cause(name)

    def __getitem__(self, key: Hashable) -> Any:
        return self._running[key]

    def __setitem__(self, key: Hashable, value: object) -> None:
        self._running[key] = value

    def __delitem__(self, key: Hashable) -> None:
        del self._running[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._running)

    def __len__(self) -> int:
        return len(self._running)


class RunningState(MutableMapping[Hashable, Any]):
    """The substates and causes of one run, and which enabling function depends on which substate.

    Indexing it is noted as a read or a write. `substates` holds the same values, and looking there is not noted.
    """

    def __init__(
        self,
        substates: dict[Hashable, object],
        causes: Mapping[Hashable, Cause],
        rng: np.random.Generator,
        process: object = None,
    ) -> None:
        self.substates = copy.deepcopy(substates)
        self.causes = dict(causes)
        self.rng = rng
        self.process = process  # of which this is a run
        self.for_user = State(self)
        self.now = 0.0
        self.may_write = True
        self.written: OrderedSet = {}  # the substates that the last firing may have changed

        self._readers_of: dict[Hashable, OrderedSet] = {}  # by substate, the causes that read it
        self._read_by: dict[Hashable, OrderedSet] = {}  # by cause, the substates that it read
        self._thresholds = Agenda()  # by cause, the next time for which it waits
        self._outdated: list[OrderedSet] = [{} for _ in RANKS]  # the causes to ask again
        self._outdated[CLOCK_RANK] = dict.fromkeys(causes)
        self._restarted: set[Hashable] = set()

        # Of the enabling function that is being called:
        self._reads: OrderedSet | None = None
        self._threshold = math.inf

    # Substates

    def __getitem__(self, key: Hashable) -> Any:
        if self._reads is not None:
            self._reads[key] = None
            return self.substates[key]
        value = self.substates[key]
        if not isinstance(value, UNCHANGING):  # a firing may change a list or an array in place
            self._note_change(key)
        return value

    def __setitem__(self, key: Hashable, value: object) -> None:
        self.require_firing("change a substate")
        old = self.substates.get(key, ABSENT)
        self.substates[key] = value
        is_unchanged = type(old) is type(value) and isinstance(value, int | float | str) and old == value
        if not is_unchanged:
            self._note_change(key)
        if old is ABSENT:
            self._note_change(KEYS)

    def __delitem__(self, key: Hashable) -> None:
        self.require_firing("remove a substate")
        del self.substates[key]
        self._note_change(key)
        self._note_change(KEYS)

    def __iter__(self) -> Iterator[Hashable]:
        self._note_read_of_keys()
        return iter(self.substates)

    def __len__(self) -> int:
        self._note_read_of_keys()
        return len(self.substates)

    def require_firing(self, action: str) -> None:
        if not self.may_write:
            raise InputError(f"An enabling function cannot {action}. Only a firing function can.")

    def _note_read_of_keys(self) -> None:
        if self._reads is not None:
            self._reads[KEYS] = None

    def _note_change(self, key: Hashable) -> None:
        self.written[key] = None
        for name in self._readers_of.get(key, ()):
            if name in self.causes:
                self._outdated[self.causes[name].rank][name] = None

    # Causes

    def add_cause(self, name: Hashable, cause: Cause) -> None:
        self.require_firing("add a cause")
        self.causes[name] = cause
        self._outdated[cause.rank][name] = None

    def drop_cause(self, name: Hashable) -> None:
        self.require_firing("drop a cause")
        cause = self.causes.pop(name, None)
        if cause is None:
            return
        self._outdated[cause.rank][name] = None
        if cause.rank == CLOCK_RANK:
            self._restarted.add(name)

    def restart(self, name: Hashable) -> None:
        if name in self.causes:
            self._restarted.add(name)
            self._outdated[CLOCK_RANK][name] = None

    def fire(self, name: Hashable) -> None:
        self.written = {}
        self.restart(name)
        firing = self.causes[name].firing
        assert firing is not None
        outer = FIRING.set(self)
        try:
            firing(self.for_user)
        finally:
            FIRING.reset(outer)

    # Time

    def has_come(self, time: float) -> bool:
        """If it has not, it is a threshold at which the enabling function that asked is called again."""
        has_come = self.now * TOGETHER >= time
        if not has_come and time < self._threshold:
            self._threshold = time
        return has_come

    def next_threshold(self) -> float:
        return self._thresholds.first_time()

    def advance_to(self, time: float) -> None:
        self.now = time
        while self.next_threshold() <= time * TOGETHER:
            name = self._thresholds.take_first()
            self._outdated[self.causes[name].rank][name] = None

    # Clocks

    def outdated_clocks(self) -> Iterator[tuple[Hashable, Clock | None, bool]]:
        """Ask each cause that a change may have affected. Gives its name, its clock, and whether that restarts."""
        for rank in RANKS:
            outdated = self._outdated[rank]
            self._outdated[rank] = {}
            for name in outdated:
                answer = self._ask(name)
                if rank == CLOCK_RANK:
                    yield name, _as_clock(name, answer), name in self._restarted
        self._restarted.clear()

    def _ask(self, name: Hashable) -> object:
        """Call a cause's enabling function, and note afresh what it depends on."""
        self._forget_reads(name)
        cause = self.causes.get(name)
        if cause is None:
            self._thresholds.cancel(name)
            return None

        reads: OrderedSet = {}
        self._reads = self._read_by[name] = reads
        self._threshold = math.inf
        self.may_write = cause.rank != CLOCK_RANK
        try:
            answer = cause.enabling(self.for_user)
        finally:
            self._reads = None
            self.may_write = True

        for key in reads:
            self._readers_of.setdefault(key, {})[name] = None
        if self._threshold < math.inf:
            self._thresholds.enter(name, self._threshold)
        else:
            self._thresholds.cancel(name)
        return answer

    def _forget_reads(self, name: Hashable) -> None:
        for key in self._read_by.pop(name, ()):
            readers = self._readers_of[key]
            del readers[name]
            if not readers:
                del self._readers_of[key]


def _as_clock(name: Hashable, answer: object) -> Clock | None:
    if answer is None or isinstance(answer, Clock):
        return answer
    if isinstance(answer, Hazard):
        return Clock(answer)
    raise InputError(f"The enabling function of {name!r} must return a hazard or None, not {answer!r}.")
