"""The loop that every plain sampler shares: calendars, thresholds, ties and limits."""

from __future__ import annotations

import collections
import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.model.calendar import never_together
from workbench.model.state import Clock, State
from workbench.simulation import limits
from workbench.simulation.limits import Limits, fault
from workbench.simulation.reference.clocks import MOST_IDLE, Clocks, Ticking
from workbench.simulation.reference.samplers import Sampler


class Subject(Protocol):
    """A process being run."""

    state: State
    abrupt_steps: int

    def fire(self, name: Any) -> None: ...

    def observe(self, name: Any, clock: Ticking | None, said: Clock | None, fresh: bool) -> None: ...

    def title(self, name: Any) -> Any: ...

    def population(self) -> int: ...


class Instant:
    """Counts the firings with no time passing. A cycle is more of them than the tokens can account for."""

    def __init__(self, subject: Subject) -> None:
        self._per_token = limits.PER_TOKEN + subject.abrupt_steps
        self.firings, self.allowed = 0, limits.AT_ONE_INSTANT + self._per_token * subject.population()
        self._births: collections.Counter[Any] = collections.Counter()

    def count(self, title: Any, growth: int) -> None:
        """New tokens count too, but only from a transition's first firings: a cycle may itself make tokens."""
        self.firings += 1
        if growth > 0:
            self._births[title] += 1
            if self._births[title] <= limits.AT_ONE_INSTANT:
                self.allowed += self._per_token * growth


def idle_fault(time: float) -> limits.Fault:
    return limits.Fault(f"By time {time:g}, calendars had changed over {MOST_IDLE:,} times with no firing. Give until.")


class Stepper:
    def __init__(self, subject: Subject, sampler: Sampler) -> None:
        self.subject, self.state, self.sampler, self.clocks = subject, subject.state, sampler, Clocks()
        self._due: dict[Any, float] = {}  # at this very instant, each with a random rank
        self._ranked: list[tuple[float, int, Any]] = []
        self._turns: list[tuple[float, int, Any]] = []  # when a cause's calendar next changes
        self._turn_of: dict[Any, float] = {}
        self._serial = itertools.count()
        self._until = math.inf

    def run(self, bounds: Limits, stop: Callable[[State], Any]) -> str:
        """Step until something says to stop, and return what."""
        events = idle = 0
        instant, self._until = Instant(self.subject), bounds.until
        self._settle()
        while not stop(self.state):
            limits.heed_halt()
            if events == bounds.max_events:
                return limits.EVENTS
            if not self._due:
                before = self.state._now
                if (stopped := self._advance()) is not None:
                    return stopped
                if self.state._now != before:
                    instant = Instant(self.subject)
                if (idle := idle + 1) > MOST_IDLE and self._until == math.inf:
                    raise idle_fault(before)
                continue
            name, population = self._pop_due(), self.subject.population()
            self.subject.fire(name)
            events, idle = events + 1, 0
            instant.count(self.subject.title(name), self.subject.population() - population)
            self._settle()
            for kind, count, most in (
                (limits.CYCLE, instant.firings, instant.allowed),
                (limits.MANY_TOKENS, self.subject.population(), bounds.max_tokens),
                (limits.MANY_EVENTS, events, None if bounds.max_events else limits.MOST_PLAIN),
            ):
                if most is not None and count > most:
                    raise fault(kind, self.subject.title(name), self.state._now, most)
        return limits.CONDITION

    def _advance(self) -> str | None:
        """Go to the next moment at which anything happens. Thresholds and calendars act before firings."""
        time, names = self.sampler.soonest(self.state._now)
        while self._turns and self._turn_of.get(self._turns[0][2]) != self._turns[0][0]:
            heapq.heappop(self._turns)
        now = min(time, self.state._next_wake(), self._turns[0][0] if self._turns else math.inf)
        if now > self._until or now == math.inf:
            return limits.TIME if now < math.inf else limits.ABSORBED
        early = now > self.state._now * TOGETHER
        self.state._advance(now)
        for name in names if time <= now * TOGETHER else ():
            self._make_due(name)
        while self._turns and self._turns[0][0] <= now * TOGETHER:
            turn, _, name = heapq.heappop(self._turns)
            if self._turn_of.get(name) == turn:
                self._offer(name, *self.clocks.enabled[name], fresh=False, early=early)
        self._settle(early)
        return None

    def _settle(self, early: bool = False) -> None:
        for change in _changes(self.subject, self.clocks):
            self._offer(*change, early=early)

    def _offer(self, name: Any, clock: Ticking | None, said: Clock | None, fresh: bool, early: bool) -> None:
        """Hand a changed clock to the sampler, unless it cannot fire or is due at once.

        It is `early` before the first firing of an instant, when a fixed time at that instant still lies ahead.
        """
        now = self.state._now
        self._turn_of.pop(name, None)
        if clock and said and said.calendar:
            clock = self._in_season(name, clock, said)
        if not clock or not said or not clock.factor:
            return self._withdraw(name)
        reached = early and bool(clock.hazard.outline.fixed_times) and clock.was_ageing(now)
        if fresh or reached:
            self._withdraw(name)
        if name in self._due:
            return None
        started = fresh and not said.has_fired and bool(clock.hazard.outline.fixed_times) and clock.age(now) == 0
        if (reached or started) and self.sampler.rng.standard_exponential() < clock.factor * clock.jump(now):
            return self._make_due(name)
        if clock.is_constant or clock.level(now) < math.inf:
            return self.sampler.change(name, clock, now)
        return self._withdraw(name) if said.lapses else self._make_due(name)

    def _in_season(self, name: Any, clock: Ticking, said: Clock) -> Ticking:
        assert said.calendar is not None
        factor, turn = said.calendar._piece(self.state._now * TOGETHER)
        level = clock.level(self.state._now)
        alive = clock.level(1e300) > level * (1 + 1e-15) or (level == math.inf and not said.lapses)
        if self._until == math.inf and not clock.hazard.outline.is_abrupt and never_together(clock.pace, said.calendar):
            alive = False
        if alive and clock.factor and turn < math.inf and any(said.calendar.factors):
            self._turn_of[name] = turn
            heapq.heappush(self._turns, (turn, next(self._serial), name))
        return clock._replace(factor=clock.factor * factor)

    def _withdraw(self, name: Any) -> None:
        self._due.pop(name, None)
        self.sampler.change(name, None, self.state._now)

    def _make_due(self, name: Any) -> None:
        # The rule for ties: a clock draws a rank when it falls due, and the lowest fires first.
        self._due[name] = rank = self.sampler.rng.random()
        heapq.heappush(self._ranked, (rank, next(self._serial), name))
        self.sampler.change(name, None, self.state._now)

    def _pop_due(self) -> Any:
        while True:
            rank, _, name = heapq.heappop(self._ranked)
            if self._due.get(name) == rank:
                del self._due[name]
                return name


def _changes(subject: Subject, clocks: Clocks) -> Iterator[tuple[Any, Ticking | None, Clock | None, bool]]:
    """Bring the clocks up to date with the state, and tell the subject of each that changed."""
    for name, said, restart in subject.state._settle():
        before = clocks.enabled.get(name)
        clock, fresh = clocks.update(name, said, restart, subject.state._now)
        if fresh or before != clocks.enabled.get(name):
            subject.observe(name, clock, said, fresh)
            yield name, clock, said, fresh


def retrace(subject: Subject, times: Any, act: Callable[[int], None], end: float) -> None:
    """Follow a known path instead of sampling one. `act` carries out the firing with a given number."""
    state, clocks = subject.state, Clocks()

    def settle() -> None:
        collections.deque(_changes(subject, clocks), maxlen=0)

    settle()
    for event, time in enumerate([*np.asarray(times).tolist(), end]):
        while (wake := state._next_wake()) <= time * TOGETHER:
            state._advance(wake)
            settle()
        state._advance(max(time, state._now))
        if event < len(times):
            act(event)
            settle()
