"""What each cause's clock keeps while other things change: its age, and whether it is one that never fires."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from workbench.expressions.instants import TOGETHER
from workbench.model.state import Clock, Terms
from workbench.simulation.reference.clocks import RunningClock
from workbench.simulation.reference.paces import pace_of, paced
from workbench.simulation.reference.pasts import Gathered, gathered


class NeverDraw(NamedTuple):
    """Whether a clock is one that never fires. It is drawn when the clock starts anew, and holds when it resumes."""

    number: int  # tells it from the run's other draws
    log_odds: float  # of never firing: logit(never) + the hazard integrated over the clock's past
    never_fires: bool


class EnabledClock(NamedTuple):
    """A clock as it runs, and as its cause declared it."""

    running: RunningClock[float]
    declared: Clock
    draw: NeverDraw | None = None


class _Paused(NamedTuple):
    age: float
    draw: NeverDraw | None


class Clocks:
    """Gives each cause its origin: a clock that stays enabled keeps its age, whatever else changes.

    Where a path is followed again there is no `rng`, since nobody can see which clocks were ones that never fire.
    """

    def __init__(self, rng: np.random.Generator | None = None) -> None:
        self.enabled: dict[Hashable, EnabledClock] = {}
        self._paused: dict[Hashable, _Paused] = {}  # the disabled clocks that will resume
        self._rng = rng
        self._draws = itertools.count()

    def update(
        self, name: Hashable, declared: Clock | None, restart: bool, now: float
    ) -> tuple[EnabledClock | None, bool]:
        """The clock from now on, and whether it is newly started."""
        old = self.enabled.pop(name, None)
        if restart:
            old = None
            self._paused.pop(name, None)

        if declared is None:
            if old is not None and old.declared.resumes:
                age = old.running.exact_age(now) if old.declared.terms else old.running.age(now)
                self._paused[name] = _Paused(age, old.draw)
            return None, False

        paused = self._paused.pop(name, None)
        if declared.terms is None:
            clock = _without_terms(declared, old, paused, now)
            is_started = old is None or old.running.origin != clock.running.origin
        elif old is not None and old.declared.origin == declared.origin and not _loses_head_start(old, declared):
            clock = _going_on(old, declared, declared.terms, now)
            is_started = False
        elif paused is not None:
            clock = EnabledClock(_at_age(paused.age, declared, declared.terms, now), declared, paused.draw)
            is_started = True
        else:
            clock = self._started_anew(declared, declared.terms, now)
            is_started = True
        self.enabled[name] = clock
        return clock, is_started

    def _started_anew(self, declared: Clock, terms: Terms, now: float) -> EnabledClock:
        past = gathered(declared, terms, now)
        draw = self._draw(terms.never, past) if terms.never else None
        return EnabledClock(_at_age(past.age, declared, terms, now), declared, draw)

    def _draw(self, never: float, past: Gathered) -> NeverDraw:
        """P(it never fires | it has not fired so far) = never / (never + (1 - never) * exp(-H))"""
        log_odds = math.inf if never == 1 else math.log(never / (1 - never)) + past.hazard
        never_fires = self._rng is not None and self._rng.logistic() < log_odds
        return NeverDraw(next(self._draws), log_odds, never_fires)


def _without_terms(declared: Clock, old: EnabledClock | None, paused: _Paused | None, now: float) -> EnabledClock:
    if declared.origin is not None:
        origin = paced(declared.pace, declared.origin) - declared.elapsed
    elif old is not None:
        origin = old.running.origin
    else:
        origin = paced(declared.pace, now) - (declared.elapsed if paused is None else paused.age)
    return EnabledClock(RunningClock(declared.hazard, declared.pace, float(origin), float(declared.factor)), declared)


def _loses_head_start(old: EnabledClock, declared: Clock) -> bool:
    """As does a contact that is restarted at time 0, though its origin stays the same."""
    return declared.origin is not None and old.declared.elapsed != declared.elapsed


def _going_on(old: EnabledClock, declared: Clock, terms: Terms, now: float) -> EnabledClock:
    running = old.running
    pace = pace_of(declared.pace, terms.speed_seasons, terms.date)
    if (terms.speed, pace) == (running.speed, running.pace):  # so that rounding does not gather in its origin
        running = RunningClock(declared.hazard, pace, running.origin, declared.factor, terms.speed)
    else:
        running = _at_age(running.exact_age(now), declared, terms, now)
    return EnabledClock(running, declared, old.draw)


def _at_age(age: float, declared: Clock, terms: Terms, now: float) -> RunningClock[float]:
    """The clock that reads `age` now. But one whose origin has not passed reads 0 at that origin."""
    pace = pace_of(declared.pace, terms.speed_seasons, terms.date)
    if declared.origin is not None and now <= declared.origin * TOGETHER and not declared.elapsed:
        origin = terms.speed * paced(pace, declared.origin)
    else:
        origin = terms.speed * paced(pace, now) - age
    return RunningClock(declared.hazard, pace, float(origin), declared.factor, terms.speed)
