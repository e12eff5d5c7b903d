"""The loop that every plain sampler shares: calendars, seasons, thresholds, ties and limits.

A hazard's seasons are sampled by thinning. The sampler is given the clock under a bound on them, and a firing that it
proposes is kept with the chance `seasons / bound`.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.model.agenda import Agenda
from workbench.model.calendar import integral_to, never_together, season_at
from workbench.model.state import RunningState, State, Terms
from workbench.model.terms.seasons import seasonal_factor
from workbench.simulation import limits
from workbench.simulation.limits import Limits, fault
from workbench.simulation.reference.ages import Clocks, EnabledClock
from workbench.simulation.reference.clocks import FOREVER, MOST_IDLE, RunningClock
from workbench.simulation.reference.paces import SeasonalPace, largest_step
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


class Change(NamedTuple):
    """Of one cause's clock. None stands for a clock that is disabled."""

    name: Hashable
    before: EnabledClock | None
    after: EnabledClock | None
    is_started: bool = False


class Thinned(NamedTuple):
    """The sampler has this clock, whose factor takes in `bound` in place of the seasons of `terms`."""

    clock: RunningClock[float]
    terms: Terms
    bound: float


def idle_fault(time: float) -> limits.Fault:
    return limits.Fault(f"By time {time:g}, calendars had changed over {MOST_IDLE:,} times with no firing. Give until.")


class Stepper:
    """Runs a model with a sampler. An enabled clock is either with the sampler, or due at this very instant."""

    def __init__(self, model: RunningModel, sampler: Sampler, bounds: Limits) -> None:
        self.model = model
        self.state = model.state
        self.sampler = sampler
        self.bounds = bounds
        self.clocks = Clocks(sampler.rng)
        self._due = Agenda()  # by random rank, in place of a time
        self._season_ends = Agenda()  # when each cause's calendar next changes, or a horizon or a bound runs out
        self._thinned: dict[Hashable, Thinned] = {}  # those with the sampler that have seasons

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
        in_new_season = list(self._season_ends.take_until(now * TOGETHER))
        if firing.time <= now * TOGETHER:
            for name in firing.causes:
                if name not in self._thinned or self._survives_thinning(self._thinned[name]):
                    self._make_due(name)
                else:
                    self._withdraw(name)
                    self._look_again(name, is_new_instant=False)  # a fixed time now has had its chance
        for name in in_new_season:
            self._look_again(name, is_new_instant)
        self._update_clocks(is_new_instant)
        return None

    def _survives_thinning(self, thinned: Thinned) -> bool:
        """Of a firing that the sampler proposed for now. At the end of a bounded time it must."""
        clock, terms, bound = thinned
        now = self.state.now
        if clock.cumulative_hazard(now) == math.inf:
            return True
        kept = _season(terms, now) / bound

        # A fixed time was proposed with the chance 1 - exp(-jump), and should fire with 1 - exp(-jump * kept).
        jump = clock.factor * clock.jump(now)
        if jump:
            kept = math.expm1(-jump * kept) / math.expm1(-jump)
        return self.sampler.rng.random() < kept

    def _update_clocks(self, is_new_instant: bool = False) -> None:
        for change in _changed_clocks(self.model, self.clocks):
            self._reschedule(change, is_new_instant)

    def _look_again(self, name: Hashable, is_new_instant: bool) -> None:
        enabled = self.clocks.enabled[name]
        self._reschedule(Change(name, enabled, enabled), is_new_instant)

    def _reschedule(self, change: Change, is_new_instant: bool) -> None:
        """Hand a changed clock to the sampler, unless it cannot fire or is due at once.

        An instant is new until its first firing. Until then, a fixed time at that instant still lies ahead.
        """
        name, before, enabled, is_started = change
        now = self.state.now
        self._season_ends.cancel(name)
        self._thinned.pop(name, None)
        if enabled is None or (enabled.draw and enabled.draw.never_fires):
            self._withdraw(name)
            return
        declared = enabled.declared
        clock, bound = self._in_season(name, enabled)
        if not clock.factor:
            self._withdraw(name)
            return

        has_fixed_times = bool(clock.hazard.outline.fixed_times)
        until_now = clock if is_started or before is None else before.running
        may_reach_fixed_time = has_fixed_times and is_new_instant and until_now.was_ageing(now)
        changes_stratum = declared.terms is not None and until_now.hazard != clock.hazard
        if is_started or may_reach_fixed_time or changes_stratum:
            self._withdraw(name)
        if name in self._due:
            return

        # At a fixed time it fires with the chance 1 - exp(-factor * jump).
        starts_at_age_zero = has_fixed_times and is_started and not declared.has_fired and clock.age(now) == 0
        may_jump = may_reach_fixed_time or starts_at_age_zero
        jump = clock.factor * _season(declared.terms, now) * clock.jump(now) if may_jump else 0.0
        if may_jump and self.sampler.rng.standard_exponential() < jump:
            self._make_due(name)
        elif clock.is_constant or clock.cumulative_hazard(now) < math.inf:
            self._hand_to_sampler(name, clock, declared.terms, bound)
        elif declared.lapses:
            self._withdraw(name)
        else:  # it is overdue
            self._make_due(name)

    def _in_season(self, name: Hashable, enabled: EnabledClock) -> tuple[RunningClock[float], float]:
        """The clock under its calendar's present factor, and a bound on its smooth seasons.

        It is looked at again when either no longer holds, or when its pace meets its horizon.
        """
        clock, declared, _ = enabled
        if not (declared.calendar or declared.terms):
            return clock, 1.0
        just_after = self.state.now * TOGETHER
        factor, end = season_at(declared.calendar, just_after) if declared.calendar else (1.0, math.inf)
        bound = 1.0
        if declared.terms and declared.terms.seasons and factor:
            bound, end_of_bound = _bound_on_seasons(declared.terms, just_after)
            end = min(end, end_of_bound)
        pace = clock.pace
        if isinstance(pace, SeasonalPace):
            pace = pace._replace(horizon=pace.reach_beyond(just_after))
            end = min(end, pace.horizon)

        if end < math.inf and self._can_still_fire(enabled):
            self._season_ends.enter(name, end)
        return RunningClock(clock.hazard, pace, clock.origin, clock.factor * factor, clock.speed), bound

    def _hand_to_sampler(self, name: Hashable, clock: RunningClock[float], terms: Terms | None, bound: float) -> None:
        if terms and terms.seasons:
            clock = replace(clock, factor=clock.factor * bound)
            self._thinned[name] = Thinned(clock, terms, bound)
        self.sampler.change(name, clock if clock.speed else None, self.state.now)

    def _can_still_fire(self, enabled: EnabledClock) -> bool:
        """If it cannot, following its seasons would keep a run from ever ending."""
        clock, declared, _ = enabled
        calendar = declared.calendar
        if not clock.factor or (calendar and not any(calendar.factors)):
            return False
        is_endless = self.bounds.until == math.inf
        if is_endless and not clock.hazard.outline.is_abrupt and never_together(declared.pace, calendar):
            return False
        so_far = clock.cumulative_hazard(self.state.now)
        if so_far == math.inf:
            return not declared.lapses
        return _cumulative_hazard_in_the_end(clock, self.state.now) > so_far * (1 + 1e-15)

    def _withdraw(self, name: Hashable) -> None:
        self._due.cancel(name)
        self.sampler.change(name, None, self.state.now)

    def _make_due(self, name: Hashable) -> None:
        # The rule for ties: a clock draws a rank when it falls due, and the lowest fires first.
        self._due.enter(name, self.sampler.rng.random())
        self.sampler.change(name, None, self.state.now)


def _season(terms: Terms | None, now: float) -> float:
    return float(seasonal_factor(terms.seasons, np.asarray(terms.date + now))) if terms else 1.0


def _bound_on_seasons(terms: Terms, now: float) -> tuple[float, float]:
    """A bound on their product from now on, and until when it holds.

    A B-spline is never above its largest coefficient, nor steeper than the line between two neighbours. So within
    1 / slope the seasons rise by a factor of e at most.
    """
    peak = math.exp(sum(max(cycle.coefficients) for cycle in terms.seasons))
    nearby = math.e * _season(terms, now)
    if peak <= nearby:
        return peak, math.inf
    slope = sum(largest_step(cycle) * len(cycle.coefficients) / cycle.period for cycle in terms.seasons)
    return nearby, now + 1 / slope


def _cumulative_hazard_in_the_end(clock: RunningClock[float], now: float) -> float:
    """Or a bound on it, under a seasonal pace, which cannot be followed so far."""
    if not isinstance(clock.pace, SeasonalPace):
        return clock.cumulative_hazard(FOREVER)
    calendar = clock.pace.calendar
    has_stopped = calendar is not None and integral_to(calendar, FOREVER) == integral_to(calendar, now)
    return clock.hazard.outline.total if clock.speed and not has_stopped else clock.cumulative_hazard(now)


def _changed_clocks(model: RunningModel, clocks: Clocks) -> Iterator[Change]:
    """Bring the clocks up to date with the state."""
    state = model.state
    for name, declared, restart in state.outdated_clocks():
        before = clocks.enabled.get(name)
        clock, is_started = clocks.update(name, declared, restart, state.now)
        if is_started or clock != before:
            if model.risk_log is not None:
                model.risk_log.note_change(name, clock, is_started, state.now)
            yield Change(name, before, clock, is_started)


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
