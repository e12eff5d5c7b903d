"""The loop that every plain sampler shares: calendars, thresholds, ties and limits."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Protocol

from workbench.expressions.instants import TOGETHER
from workbench.model.agenda import Agenda
from workbench.model.calendar import Calendar, never_together, season_at
from workbench.model.state import RunningState, State
from workbench.simulation import limits
from workbench.simulation.limits import Limits, fault
from workbench.simulation.reference.clocks import FOREVER, MOST_IDLE, Clocks, EnabledClock, RunningClock
from workbench.simulation.reference.risk_log import RiskLog
from workbench.simulation.reference.samplers import Sampler


class RunningModel(Protocol):
    """A process or a net that is being run."""

    state: RunningState
    abrupt_steps: int  # how many of its transitions have a fixed or bounded time

    @property
    def risk_log(self) -> RiskLog | None:
        """Where each change of a clock is noted, if anywhere."""

    def fire(self, name: Hashable) -> None: ...

    def title(self, name: Hashable) -> Hashable:
        """What the user calls a cause."""

    def population(self) -> int: ...


class Instant:
    """Counts the firings with no time passing. A cycle is more of them than the tokens can account for."""

    def __init__(self, model: RunningModel) -> None:
        self._per_token = limits.PER_TOKEN + model.abrupt_steps
        self._births: collections.Counter[Hashable] = collections.Counter()
        self.firings = 0
        self.allowed = limits.AT_ONE_INSTANT + self._per_token * model.population()

    def count(self, title: Hashable, growth: int) -> None:
        """New tokens count too, but only from a transition's first firings: a cycle may itself make tokens."""
        self.firings += 1
        if growth > 0:
            self._births[title] += 1
            if self._births[title] <= limits.AT_ONE_INSTANT:
                self.allowed += self._per_token * growth


def idle_fault(time: float) -> limits.Fault:
    return limits.Fault(f"By time {time:g}, calendars had changed over {MOST_IDLE:,} times with no firing. Give until.")


class Stepper:
    """Runs a model with a sampler. An enabled clock is either with the sampler, or due at this very instant."""

    def __init__(self, model: RunningModel, sampler: Sampler, bounds: Limits) -> None:
        self.model = model
        self.state = model.state
        self.sampler = sampler
        self.bounds = bounds
        self.clocks = Clocks()
        self._due = Agenda()  # by random rank, in place of a time
        self._season_ends = Agenda()  # when each cause's calendar next changes

    def run(self, stop: Callable[[State], object]) -> str:
        """Step until something says to stop, and return what."""
        events = 0
        idle_steps = 0
        instant = Instant(self.model)
        self._update_clocks()

        while not stop(self.state.for_user):
            limits.heed_halt()
            if events == self.bounds.max_events:
                return limits.EVENTS

            if self._due:
                events += 1
                idle_steps = 0
                self._fire(self._due.take_first(), events, instant)
                continue

            before = self.state.now
            stopped = self._advance()
            if stopped is not None:
                return stopped
            if self.state.now != before:
                instant = Instant(self.model)
            idle_steps += 1
            if idle_steps > MOST_IDLE and self.bounds.until == math.inf:
                raise idle_fault(before)
        return limits.CONDITION

    def _fire(self, name: Hashable, events: int, instant: Instant) -> None:
        title = self.model.title(name)
        before = self.model.population()
        self.model.fire(name)
        population = self.model.population()
        instant.count(title, growth=population - before)
        self._update_clocks()

        if instant.firings > instant.allowed:
            raise fault(limits.CYCLE, title, self.state.now)
        if self.bounds.max_tokens is not None and population > self.bounds.max_tokens:
            raise fault(limits.MANY_TOKENS, title, self.state.now, self.bounds.max_tokens)
        if self.bounds.max_events is None and events > limits.MOST_PLAIN:
            raise fault(limits.MANY_EVENTS, title, self.state.now, limits.MOST_PLAIN)

    def _advance(self) -> str | None:
        """Go to the next moment at which anything happens, or say why there is none.

        Thresholds and calendars act before the firings of that moment.
        """
        firing = self.sampler.next_firing(self.state.now)
        now = min(firing.time, self.state.next_threshold(), self._season_ends.first_time())
        if now == math.inf:
            return limits.ABSORBED
        if now > self.bounds.until:
            return limits.TIME

        is_new_instant = now > self.state.now * TOGETHER
        self.state.advance_to(now)
        if firing.time <= now * TOGETHER:
            for name in firing.causes:
                self._make_due(name)
        for name in self._season_ends.take_until(now * TOGETHER):
            self._reschedule(name, self.clocks.enabled[name], False, is_new_instant)
        self._update_clocks(is_new_instant)
        return None

    def _update_clocks(self, is_new_instant: bool = False) -> None:
        for name, clock, is_started in _changed_clocks(self.model, self.clocks):
            self._reschedule(name, clock, is_started, is_new_instant)

    def _reschedule(self, name: Hashable, enabled: EnabledClock | None, is_started: bool, is_new_instant: bool) -> None:
        """Hand a changed clock to the sampler, unless it cannot fire or is due at once.

        An instant is new until its first firing. Until then, a fixed time at that instant still lies ahead.
        """
        now = self.state.now
        self._season_ends.cancel(name)
        if enabled is None:
            self._withdraw(name)
            return
        clock, declared = enabled
        if declared.calendar:
            clock = self._in_season(name, enabled, declared.calendar)
        if not clock.factor:
            self._withdraw(name)
            return

        has_fixed_times = bool(clock.hazard.outline.fixed_times)
        may_reach_fixed_time = has_fixed_times and is_new_instant and clock.was_ageing(now)
        if is_started or may_reach_fixed_time:
            self._withdraw(name)
        if name in self._due:
            return

        # At a fixed time it fires with the chance 1 - exp(-factor * jump).
        starts_at_age_zero = has_fixed_times and is_started and not declared.has_fired and clock.age(now) == 0
        may_jump = may_reach_fixed_time or starts_at_age_zero
        if may_jump and self.sampler.rng.standard_exponential() < clock.factor * clock.jump(now):
            self._make_due(name)
        elif clock.is_constant or clock.cumulative_hazard(now) < math.inf:
            self.sampler.change(name, clock, now)
        elif declared.lapses:
            self._withdraw(name)
        else:  # it is overdue
            self._make_due(name)

    def _in_season(self, name: Hashable, enabled: EnabledClock, calendar: Calendar) -> RunningClock[float]:
        """The clock with its calendar's present factor. It is looked at again when the season ends."""
        factor, end = season_at(calendar, self.state.now * TOGETHER)
        if end < math.inf and self._can_still_fire(enabled, calendar):
            self._season_ends.enter(name, end)
        clock = enabled.running
        return RunningClock(clock.hazard, clock.pace, clock.origin, clock.factor * factor)

    def _can_still_fire(self, enabled: EnabledClock, calendar: Calendar) -> bool:
        """If it cannot, following its seasons would keep a run from ever ending."""
        clock, declared = enabled
        if not clock.factor or not any(calendar.factors):
            return False
        is_endless = self.bounds.until == math.inf
        if is_endless and not clock.hazard.outline.is_abrupt and never_together(clock.pace, calendar):
            return False
        so_far = clock.cumulative_hazard(self.state.now)
        if so_far == math.inf:
            return not declared.lapses
        return clock.cumulative_hazard(FOREVER) > so_far * (1 + 1e-15)

    def _withdraw(self, name: Hashable) -> None:
        self._due.cancel(name)
        self.sampler.change(name, None, self.state.now)

    def _make_due(self, name: Hashable) -> None:
        # The rule for ties: a clock draws a rank when it falls due, and the lowest fires first.
        self._due.enter(name, self.sampler.rng.random())
        self.sampler.change(name, None, self.state.now)


def _changed_clocks(model: RunningModel, clocks: Clocks) -> Iterator[tuple[Hashable, EnabledClock | None, bool]]:
    """Bring the clocks up to date with the state. Gives each that changed, and whether it is newly started."""
    state = model.state
    for name, declared, restart in state.outdated_clocks():
        before = clocks.enabled.get(name)
        clock, is_started = clocks.update(name, declared, restart, state.now)
        if is_started or clock != before:
            if model.risk_log is not None:
                model.risk_log.note_change(name, clock, is_started, state.now)
            yield name, clock, is_started


def retrace(model: RunningModel, times: Sequence[float], carry_out: Callable[[int], None], end: float) -> None:
    """Follow a known path instead of sampling one. `carry_out` makes the firing with a given number."""
    state = model.state
    clocks = Clocks()

    def update_clocks() -> None:
        for _ in _changed_clocks(model, clocks):
            pass  # there is no sampler to tell

    def advance_to(time: float) -> None:
        while state.next_threshold() <= time * TOGETHER:
            state.advance_to(state.next_threshold())
            update_clocks()
        state.advance_to(max(time, state.now))

    update_clocks()
    for event, time in enumerate(times):
        advance_to(time)
        carry_out(event)
        update_clocks()
    advance_to(end)
