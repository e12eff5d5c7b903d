"""`Agenda`: named appointments, earliest first."""

import heapq
import itertools
import math
from collections.abc import Hashable, Iterator


class Agenda:
    """Each name has at most one time. Of equal times, the one that was entered first comes first.

    An entry that is moved or cancelled stays in the heap, and is thrown away when it reaches the top.
    """

    def __init__(self) -> None:
        self._time_of: dict[Hashable, float] = {}
        self._heap: list[tuple[float, int, Hashable]] = []
        self._serial = itertools.count()

    def __contains__(self, name: Hashable) -> bool:
        return name in self._time_of

    def __len__(self) -> int:
        return len(self._time_of)

    def enter(self, name: Hashable, time: float) -> None:
        if self._time_of.get(name) != time:
            self._time_of[name] = time
            heapq.heappush(self._heap, (time, next(self._serial), name))

    def cancel(self, name: Hashable) -> None:
        self._time_of.pop(name, None)

    def first_time(self) -> float:
        """Infinite if there is none."""
        while self._heap:
            time, _, name = self._heap[0]
            if self._time_of.get(name) == time:
                return time
            heapq.heappop(self._heap)
        return math.inf

    def take_first(self) -> Hashable:
        return next(self.take_until(math.inf))

    def take_until(self, limit: float) -> Iterator[Hashable]:
        """Remove and give, in order, each name whose time is at most `limit`."""
        while self._heap and self._heap[0][0] <= limit:
            time, _, name = heapq.heappop(self._heap)
            if self._time_of.get(name) == time:
                del self._time_of[name]
                yield name
