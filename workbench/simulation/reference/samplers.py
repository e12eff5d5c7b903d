"""The paper's samplers. Each is exact, and each answers one question: which clock fires next, and when?

All rest on one fact: the hazard that a clock integrates before it fires is a unit exponential.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.instants import TOGETHER
from workbench.hazards.base import Hazard
from workbench.simulation.reference.clocks import FOREVER, TINY, RunningClock
from workbench.simulation.reference.paces import Pace

ClockKind: TypeAlias = tuple[Hazard, Pace]

VAST_FACTOR = 1e6  # above it, a clock's wait may be lost in the rounding of the time
VAST_INTEGRAL = 1e6  # far above any unit exponential; it keeps infinity from the root finder


class NextFiring(NamedTuple):
    time: float
    causes: list[Hashable]  # all that are due then. Only fixed times give several


class Sampler:
    """The contract. Times are absolute, and `now` never goes back.

    A sampler is given only clocks with a positive factor and speed that are not due already. It is told of a clock
    that fired, or restarts, by its removal. The caller may ask what is next and then do something sooner.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def change(self, name: Hashable, clock: RunningClock[float] | None, now: float) -> None:
        """From `now` on the cause has this clock, or none."""
        raise NotImplementedError

    def next_firing(self, now: float) -> NextFiring:
        raise NotImplementedError


class LikeClocks(NamedTuple):
    """Those of one kind, as arrays."""

    names: list[Hashable]
    clocks: RunningClock[Array]


class FirstReaction(Sampler):
    """Draw a time for every clock at every step, and take the least. Clocks of one kind are drawn together."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        # A clock's origin and factor are kept as one complex number, from which arrays are made quickly.
        self._by_kind: dict[ClockKind, dict[Hashable, complex]] = {}
        self._kind_of: dict[Hashable, ClockKind] = {}
        self._speeds: dict[Hashable, float] = {}  # those that are not 1

    def change(self, name: Hashable, clock: RunningClock[float] | None, now: float) -> None:
        old_kind = self._kind_of.pop(name, None)
        if old_kind is not None:
            self._speeds.pop(name, None)
            del self._by_kind[old_kind][name]
            if not self._by_kind[old_kind]:
                del self._by_kind[old_kind]
        if clock is not None:
            kind = self._kind_of[name] = (clock.hazard, clock.pace)
            self._by_kind.setdefault(kind, {})[name] = complex(clock.origin, clock.factor)
            if clock.speed != 1:
                self._speeds[name] = clock.speed

    def next_firing(self, now: float) -> NextFiring:
        return self._race(self._groups(), now)

    def _groups(self) -> list[LikeClocks]:
        groups = []
        for (hazard, pace), members in self._by_kind.items():
            packed = np.fromiter(members.values(), complex, len(members))
            speeds = np.array([self._speeds.get(name, 1.0) for name in members]) if self._speeds else 1.0
            groups.append(LikeClocks(list(members), RunningClock(hazard, pace, packed.real, packed.imag, speeds)))
        return groups

    def _race(self, groups: list[LikeClocks], now: float) -> NextFiring:
        drawn = [clocks.firing_time(now, self.rng.standard_exponential(len(names))) for names, clocks in groups]
        first = min((float(times.min()) for times in drawn), default=math.inf)
        winners: list[Hashable] = []
        for group, times in zip(groups, drawn):
            winners += [group.names[index] for index in np.flatnonzero(times <= first * TOGETHER)]
        return NextFiring(first, winners)


class Direct(FirstReaction):
    """Draw the time from the summed hazard, then the cause from its share of the hazard at that time.

    With constant hazards this is Gillespie's method. A clock with a fixed or bounded time has no finite share of the
    hazard, so it is drawn by itself.
    """

    def next_firing(self, now: float) -> NextFiring:
        groups = self._groups()
        abrupt = [group for group in groups if group.clocks.hazard.outline.is_abrupt]
        smooth = [group for group in groups if not group.clocks.hazard.outline.is_abrupt]
        first_abrupt = self._race(abrupt, now)
        if not smooth:
            return first_abrupt

        kinds = [group.clocks for group in smooth]
        time = _time_of_summed_hazard(kinds, now, self.rng.standard_exponential())
        if time >= first_abrupt.time:
            return first_abrupt

        names = [name for group in smooth for name in group.names]
        return NextFiring(time, [names[weighted_choice(_shares_of_hazard(kinds, now, time), self.rng)]])


def weighted_choice(weights: Array | list[float], rng: np.random.Generator) -> int:
    """A position, drawn with a chance in proportion to its weight."""
    sums = np.cumsum(weights)
    return int(np.searchsorted(sums, rng.random() * sums[-1], side="right"))


def _time_of_summed_hazard(kinds: list[RunningClock[Array]], now: float, target: float) -> float:
    """The time t at which the sum over all clocks of `factor * (H(age at t) - H(age now))` reaches `target`."""
    if all(clocks.is_constant and clocks.age(now).min() >= 0 for clocks in kinds):
        total_rate = sum(clocks.rate(now).sum() for clocks in kinds)
        return now + float(np.divide(target, total_rate))

    so_far = [clocks.cumulative_hazard(now) for clocks in kinds]

    def excess(wait: float) -> float:
        integrals = (
            clocks.factor @ (clocks.cumulative_hazard(now + wait) - start) for clocks, start in zip(kinds, so_far)
        )
        return min(sum(integrals), VAST_INTEGRAL) - target

    def wait_until_one_reaches(integral: float) -> float:
        return min(float(clocks.firing_time(now, integral).min()) for clocks in kinds) - now

    # At the root, some clock has integrated at least an equal part of the target, and none more than all of it.
    count = sum(len(clocks.origin) for clocks in kinds)
    shortest = wait_until_one_reaches(target / count)
    longest = wait_until_one_reaches(target)
    return now + _root(excess, shortest, longest, tolerance=TINY + 1e-16 * now)


def _root(rising: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Where a rising function passes 0. If `high` is infinite it may never do so, and the root is then infinite."""
    from scipy.optimize import brentq

    if high == math.inf:
        high = max(low, TINY)
        while high < FOREVER and rising(high) < 0:
            low = high
            high *= 1e3
        if high >= FOREVER:
            return math.inf
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return brentq(rising, low, high, xtol=tolerance, rtol=1e-12, maxiter=2000)


def _shares_of_hazard(kinds: list[RunningClock[Array]], now: float, time: float) -> Array:
    """Each clock's, up to a common factor."""
    rates = np.concatenate([clocks.rate(time) for clocks in kinds])
    if 0 < rates.sum() < math.inf:
        return rates
    # Rounding has put the time on an infinite hazard, or on the edge of a span with none. Integrate across it.
    just_before = max(now, time * (1 - 1e-11))
    just_after = time * (1 + 1e-11) + TINY
    return np.concatenate([clocks.integrated_hazard(just_before, just_after) for clocks in kinds])


class PutativeFiring(NamedTuple):
    """When a cause will fire, if nothing changes."""

    time: float
    serial: int  # orders equal times
    name: Hashable


class Queued(Sampler):
    """Keeps each clock's putative time in a heap, so that an event touches only the clocks that it affects."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._putative: dict[Hashable, PutativeFiring] = {}
        self._heap: list[PutativeFiring] = []  # it also holds those that have been replaced
        self._serial = itertools.count()

    def next_firing(self, now: float) -> NextFiring:
        due: list[PutativeFiring] = []
        while self._heap:
            if due and not self._heap[0].time <= due[0].time * TOGETHER < math.inf:
                break
            firing = heapq.heappop(self._heap)
            if self._putative.get(firing.name) is firing:
                due.append(firing)

        for firing in due:  # the caller may do something sooner
            heapq.heappush(self._heap, firing)
        return NextFiring(due[0].time if due else math.inf, [firing.name for firing in due])

    def _schedule(self, name: Hashable, time: float) -> None:
        firing = self._putative[name] = PutativeFiring(float(time), next(self._serial), name)
        heapq.heappush(self._heap, firing)
        is_mostly_replaced = len(self._heap) > 4 * len(self._putative) + 100
        if is_mostly_replaced:
            self._heap = sorted(self._putative.values())


class NextReaction(Queued):
    """Gibson and Bruck: when a clock changes, the hazard between now and its putative time carries over."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._clocks: dict[Hashable, RunningClock[float]] = {}

    def change(self, name: Hashable, clock: RunningClock[float] | None, now: float) -> None:
        old = self._clocks.pop(name, None)
        putative = self._putative.pop(name, None)
        if clock is None:
            return

        # A fixed time does not tell what was drawn, nor does a wait that a vast factor has lost in rounding.
        if old is None or putative is None or old.hazard.outline.is_abrupt or old.factor * old.speed > VAST_FACTOR:
            remaining = self.rng.standard_exponential()
        elif putative.time < math.inf:
            remaining = old.integrated_hazard(now, putative.time)
        else:  # all that is known is that it outlasted the whole of an incomplete hazard
            remaining = old.integrated_hazard(now, FOREVER) + self.rng.standard_exponential()
        self._clocks[name] = clock
        self._schedule(name, clock.firing_time(now, remaining))


class InternalTime(NamedTuple):
    """At the time `since`, the clock had this much hazard `remaining` to integrate before it fires."""

    clock: RunningClock[float]
    since: float
    remaining: float


class Anderson(Queued):
    """Each cause follows a unit Poisson process on its own internal time, which is its integrated hazard."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._internal: dict[Hashable, InternalTime] = {}

    def change(self, name: Hashable, clock: RunningClock[float] | None, now: float) -> None:
        old = self._internal.pop(name, None)
        self._putative.pop(name, None)
        if clock is None:
            return

        if old is None:
            remaining = self.rng.standard_exponential()
        else:
            remaining = max(old.remaining - old.clock.integrated_hazard(old.since, now), TINY)
        self._internal[name] = InternalTime(clock, now, remaining)
        self._schedule(name, clock.firing_time(now, remaining))


SAMPLERS = {"first_reaction": FirstReaction, "next_reaction": NextReaction, "anderson": Anderson, "direct": Direct}
