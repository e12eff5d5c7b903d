"""The paper's samplers. Each is exact, and each answers one question: which clock fires next, and when?"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.instants import TOGETHER
from workbench.simulation.reference.clocks import Ticking

Soonest = tuple[float, list[Any]]


class Sampler:
    """The contract. Times are absolute, and `now` never goes back.

    A sampler is given only clocks with a positive factor that are not due already. It is told of a clock that fired,
    or restarts, by its removal. The caller may ask what is next and then do something sooner.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def change(self, name: Any, clock: Ticking | None, now: float) -> None:
        """From `now` on the cause has this clock, or none."""
        raise NotImplementedError

    def soonest(self, now: float) -> Soonest:
        """The time of the next firing, and every cause that is due then. Only fixed times give several."""
        raise NotImplementedError


class FirstReaction(Sampler):
    """Draw a time for every clock at every step, and take the least. Clocks of one kind are drawn together."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._kinds: dict[Any, dict[Any, complex]] = {}  # origin and factor as one number make arrays quickly
        self._kind_of: dict[Any, Any] = {}

    def change(self, name: Any, clock: Ticking | None, now: float) -> None:
        if (kind := self._kind_of.pop(name, None)) is not None:
            del self._kinds[kind][name]
            if not self._kinds[kind]:
                del self._kinds[kind]
        if clock is not None:
            self._kind_of[name] = kind = clock.hazard, clock.pace
            self._kinds.setdefault(kind, {})[name] = complex(clock.origin, clock.factor)

    def soonest(self, now: float) -> Soonest:
        return self._first(list(self._batches()), now)

    def _batches(self) -> Iterator[tuple[list[Any], Ticking]]:
        for (hazard, pace), members in self._kinds.items():
            pairs = np.fromiter(members.values(), complex, len(members))
            yield list(members), Ticking(hazard, pace, pairs.real, pairs.imag)

    def _first(self, batches: list[tuple[list[Any], Ticking]], now: float) -> Soonest:
        times = [clocks.due(now, self.rng.standard_exponential(len(names))) for names, clocks in batches]
        least = min((float(own.min()) for own in times), default=math.inf)
        return least, [
            names[i] for (names, _), own in zip(batches, times) for i in np.flatnonzero(own <= least * TOGETHER)
        ]


class Direct(FirstReaction):
    """Draw the time from the summed hazard, then the cause from its share of the hazard at that time.

    With constant hazards this is Gillespie's method. A clock with a fixed or bounded time has no finite share of the
    hazard, so it is drawn by itself.
    """

    def soonest(self, now: float) -> Soonest:
        batches = list(self._batches())
        abrupt = self._first([batch for batch in batches if batch[1].hazard.outline.is_abrupt], now)
        smooth = [batch for batch in batches if not batch[1].hazard.outline.is_abrupt]
        kinds = [clocks for _, clocks in smooth]
        time = self._time(kinds, now, self.rng.standard_exponential()) if smooth else math.inf
        if time >= abrupt[0]:
            return abrupt
        shares = np.cumsum(self._rates(kinds, now, time))
        names = [name for own, _ in smooth for name in own]
        return time, [names[np.searchsorted(shares, self.rng.random() * shares[-1], side="right")]]

    @staticmethod
    def _time(kinds: list[Ticking], now: float, amount: float) -> float:
        if all(clocks.is_constant and clocks.origin.max() <= now for clocks in kinds):
            return now + float(np.divide(amount, sum(clocks.rate(now).sum() for clocks in kinds)))
        from scipy.optimize import brentq

        levels = [clocks.level(now) for clocks in kinds]

        def excess(wait: float) -> float:
            return min(sum(c.factor @ (c.level(now + wait) - level) for c, level in zip(kinds, levels)), 1e6) - amount

        # No clock can have spent more than the whole amount, nor all of them less than an equal part of it.
        count = sum(len(level) for level in levels)
        low, high = (
            min(float(clocks.due(now, part).min()) for clocks in kinds) - now for part in (amount / count, amount)
        )
        if high == math.inf:
            high = max(low, 1e-300)
            while high < 1e300 and excess(high) < 0:
                low, high = high, high * 1e3
            if high >= 1e300:
                return math.inf
        if excess(low) >= 0 or excess(high) <= 0:
            return now + (low if excess(low) >= 0 else high)
        return now + brentq(excess, low, high, xtol=1e-300 + 1e-16 * now, rtol=1e-12, maxiter=2000)

    @staticmethod
    def _rates(kinds: list[Ticking], now: float, time: float) -> Array:
        rates = np.concatenate([clocks.rate(time) for clocks in kinds])
        if 0 < rates.sum() < math.inf:
            return rates
        # Rounding has put the time on an infinite hazard, or on the edge of a span with none.
        return np.concatenate(
            [clocks.spent(max(now, time * (1 - 1e-11)), time * (1 + 1e-11) + 1e-300) for clocks in kinds]
        )


class Queued(Sampler):
    """Keeps each clock's putative time in a heap, so that an event touches only the clocks that it affects."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._entries: dict[Any, tuple[float, int, Any]] = {}
        self._heap: list[tuple[float, int, Any]] = []
        self._serial = itertools.count()

    def soonest(self, now: float) -> Soonest:
        due: list[tuple[float, int, Any]] = []
        while self._heap and (not due or self._heap[0][0] <= due[0][0] * TOGETHER < math.inf):
            if self._entries.get((entry := heapq.heappop(self._heap))[2]) is entry:
                due.append(entry)
        for entry in due:
            heapq.heappush(self._heap, entry)
        return (due[0][0] if due else math.inf), [name for *_, name in due]

    def _schedule(self, name: Any, time: float) -> None:
        self._entries[name] = entry = float(time), next(self._serial), name
        heapq.heappush(self._heap, entry)
        if len(self._heap) > 4 * len(self._entries) + 100:
            self._heap = sorted(self._entries.values())


class NextReaction(Queued):
    """Gibson and Bruck: when a clock changes, the hazard between now and its putative time carries over."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._clocks: dict[Any, Ticking] = {}

    def change(self, name: Any, clock: Ticking | None, now: float) -> None:
        old, entry = self._clocks.pop(name, None), self._entries.pop(name, None)
        if clock is None:
            return
        # A fixed time does not tell what was drawn, nor does a wait that a vast factor has lost in rounding.
        if old is None or entry is None or old.hazard.outline.is_abrupt or old.factor > 1e6:
            amount = self.rng.standard_exponential()
        elif entry[0] < math.inf:
            amount = old.spent(now, entry[0])
        else:  # all that is known is that it outlasted the whole of an incomplete hazard
            amount = old.spent(now, 1e300) + self.rng.standard_exponential()
        self._clocks[name] = clock
        self._schedule(name, clock.due(now, amount))


class Anderson(Queued):
    """Each cause follows a unit Poisson process on its own internal time, which is its integrated hazard."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._internal: dict[Any, tuple[Ticking, float, float]] = {}  # the clock, since when, and the time left then

    def change(self, name: Any, clock: Ticking | None, now: float) -> None:
        known = self._internal.pop(name, None)
        self._entries.pop(name, None)
        if clock is None:
            return
        left = max(known[2] - known[0].spent(known[1], now), 1e-300) if known else self.rng.standard_exponential()
        self._internal[name] = clock, now, left
        self._schedule(name, clock.due(now, left))


SAMPLERS = {"first_reaction": FirstReaction, "next_reaction": NextReaction, "anderson": Anderson, "direct": Direct}
