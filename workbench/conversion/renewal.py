"""The share in each state over time for independent individuals, by the Markov renewal equation."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, as_times
from workbench.common.errors import InputError, finite, unknown, warn
from workbench.common.text import label
from workbench.conversion.kernel import Kernel
from workbench.conversion.markov import exponentials
from workbench.conversion.race import increments
from workbench.conversion.splits import chance_at

TOLERANCE = 1e-6
FEWEST_CELLS, MOST_VALUES = 256, 2**22
MOST_FIXED_ARRIVALS = 5000
GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


def exact_occupancy(kernels: Mapping[Any, Kernel], times: ArrayLike, start: Any = None) -> pd.DataFrame:
    """The share in each state at `times`, to about 1e-6, with no simulation.

    `start` is a state, or a mapping from states to shares; by default the first state. All stays begin at time 0.
    """
    chain = Chain(kernels)
    initial = np.zeros(len(chain.states))
    for state, share in starting_shares(kernels, start).items():
        initial[chain.states.index(state)] = share
    return tabulated(lambda asked, cells: chain.shares(initial, asked, cells), times, chain.states)


def forward_occupancy(kernels: Mapping[Any, Kernel], times: ArrayLike, start: Any) -> pd.DataFrame:
    """The same where every hazard runs on the time since the origin: a product of short steps."""
    states, initial = state_names(kernels), starting_shares(kernels, start)
    moves = [
        (states.index(label(state)), states.index(label(end)), hazard)
        for state, kernel in kernels.items()
        for end, hazard in kernel.hazards.items()
    ]

    def solve(asked: Array, cells: int) -> Array:
        edges = np.union1d(asked, asked.max() * np.linspace(0, 1, cells + 1) ** 2)
        generators = np.zeros((len(edges), len(states), len(states)))
        for (source, target, _), steps in zip(moves, increments([hazard for *_, hazard in moves], edges)):
            generators[1:, source, target] += steps
            generators[1:, source, source] -= steps
        first = np.array([initial.get(state, 0.0) for state in states])
        return np.array(list(itertools.accumulate(exponentials(generators), np.matmul, initial=first)))[1:][
            np.searchsorted(edges, asked)
        ]

    return tabulated(solve, times, states)


def state_names(kernels: Mapping[Any, Kernel]) -> list[str]:
    if not isinstance(kernels, Mapping) or not kernels or not all(isinstance(k, Kernel) for k in kernels.values()):
        raise InputError(f"Give the kernels as a dictionary from each state to its Kernel, not {kernels!r}.")
    return list(dict.fromkeys(map(label, [*kernels, *(end for kernel in kernels.values() for end in kernel.outcomes)])))


def starting_shares(kernels: Mapping[Any, Kernel], start: Any) -> dict[str, float]:
    states = state_names(kernels)
    return shares_of(states[0] if start is None else start, states)


def shares_of(start: Any, states: list[str]) -> dict[str, float]:
    """A starting state, or a mapping from states to numbers or shares, as shares that sum to 1."""
    if not isinstance(start, Mapping | Hashable):
        raise InputError(f"start must be one state, or a dictionary from states to shares, not {start!r}.")
    given = start if isinstance(start, Mapping) else {start: 1}
    shares = {label(state): finite(f"The share that starts in {state!r}", share, 0) for state, share in given.items()}
    for state in shares:
        if state not in states:
            raise unknown("state", state, states)
    if not sum(shares.values()):
        raise InputError("Nobody starts anywhere: give some state a positive share in start.")
    return {state: share / sum(shares.values()) for state, share in shares.items()}


def tabulated(solve: Callable[[Array, int], Array], times: ArrayLike, states: list[str]) -> pd.DataFrame:
    """Refine a solver's grid until its answer settles. Early times get grids of their own."""
    asked = as_times(times)
    if not ((asked >= 0) & (asked < np.inf)).all():
        raise InputError("times must be finite and from 0 up.")
    shares, todo, worst = np.zeros((len(asked), len(states))), np.ones(len(asked), dtype=bool), 0.0
    while todo.any():
        batch = todo & (asked >= asked[todo].max() / 16)
        cells, change = FEWEST_CELLS, np.inf
        shares[batch] = solve(asked[batch], cells)
        while change > TOLERANCE and cells * len(states) ** 2 < MOST_VALUES:
            cells *= 4
            finer = solve(asked[batch], cells)
            shares[batch], change = finer, np.abs(finer - shares[batch]).max() / 3
        todo, worst = todo & ~batch, max(worst, change)
    if worst > 10 * TOLERANCE:
        warn(f"The time scales lie so far apart that the shares are accurate only to about {worst:.0e}.")
    return pd.DataFrame(np.clip(shares, 0.0, 1.0), pd.Index(asked, name="time"), states)


def later_moves(first_moves: Array, average_incidence: Array) -> Array:
    """Solve the renewal equation on an even grid. Arrays are by time, source and target.

    `first_moves` is the cumulative flow of the stays that are given, at each edge. The result is that of all the
    stays that follow. Arrivals are spread evenly over their cell, so only each cell's average incidence matters
    and the scheme is stable however short a stay is. The convolution is inverted by damped Fourier transform.
    """
    cells, states, _ = average_incidence.shape
    damping = (1e-4 ** (np.arange(cells) / cells))[:, None, None]

    def transform(values: Array) -> Array:
        return np.fft.rfft(values * damping, 3 * cells, axis=0)

    kernel = transform(np.diff(average_incidence, axis=0, prepend=0.0))
    given = transform(np.diff(first_moves, axis=0)).sum(axis=1)
    arrivals = np.linalg.solve(np.eye(states) - kernel.swapaxes(1, 2), given[..., None])
    moves = np.fft.irfft(arrivals * kernel, 3 * cells, axis=0)[:cells] / damping
    return np.concatenate([np.zeros((1, states, states)), np.cumsum(moves, axis=0)])


def net_gain(moves: Array) -> Array:
    return moves.sum(axis=1) - moves.sum(axis=2)


class Chain:
    """Kernels by state. Fixed times are followed exactly, since a grid would smear them."""

    def __init__(self, kernels: Mapping[Any, Kernel]) -> None:
        self.states = state_names(kernels)
        self.kernels = {self.states.index(label(state)): kernel for state, kernel in kernels.items()}
        self.fixed = [
            (
                source,
                self.states.index(label(end)),
                age,
                chance * chance_at(stay, age) * stay.survival(np.nextafter(age, -1)),
            )
            for source, kernel in self.kernels.items()
            for end, (chance, stay) in zip(kernel.outcomes, kernel._holdings)
            for age in stay.outline.fixed_times
        ]

    def shares(self, initial: Array, times: Array, cells: int) -> Array:
        end = times.max()
        edges, arrivals = np.linspace(0, end, cells + 1), self._fixed_arrivals(initial, end)
        shares = initial + net_gain(self._first_moves(arrivals, times))
        for time, state, mass in arrivals:
            for source, target, age, chance in self.fixed:
                moved = mass * chance * (source == state) * (time + age <= times * (1 + 1e-12))
                shares[:, source] -= moved
                shares[:, target] += moved
        if end == 0:
            return shares
        later = net_gain(later_moves(self._first_moves(arrivals, edges), self._average_incidence(edges)))
        return shares + np.transpose([np.interp(times, edges, column) for column in later.T])

    def _smooth_incidence(self, source: int, ages: Array) -> Array:
        """By age and target, without the fixed times."""
        incidence = np.zeros((len(ages), len(self.states)))
        for end, chances in self.kernels[source].incidence(ages).items() if source in self.kernels else ():
            incidence[:, self.states.index(label(end))] += chances
        for state, target, age, chance in self.fixed:
            incidence[:, target] -= chance * (state == source) * (ages >= age)
        return incidence

    def _first_moves(self, arrivals: list[tuple[float, int, float]], times: Array) -> Array:
        moves = np.zeros((len(times), len(self.states), len(self.states)))
        for time, state, mass in arrivals:
            moves[:, state] += mass * self._smooth_incidence(state, times - time)
        return moves

    def _average_incidence(self, edges: Array) -> Array:
        width, size = edges[1], len(self.states)
        average = np.zeros((len(edges) - 1, size, size))
        # A stay may be far shorter than a cell, so the first cell is cut geometrically.
        cuts = np.concatenate([[0.0], np.geomspace(1e-14, 1, 600)])
        for source in self.kernels:
            for node in GAUSS:
                average[1:, source] += self._smooth_incidence(source, edges[1:-1] + node * width) / 2
                inside = self._smooth_incidence(source, width * (cuts[:-1] + node * np.diff(cuts)))
                average[0, source] += np.diff(cuts) @ inside / 2
        for source, target, age, chance in self.fixed:
            average[:, source, target] += chance * np.clip((edges[1:] - age) / width, 0.0, 1.0)
        return average

    def _fixed_arrivals(self, initial: Array, end: float) -> list[tuple[float, int, float]]:
        """The time, state and share of each arrival that comes by fixed times alone, the start among them."""
        queue = [(0.0, state, share) for state, share in enumerate(initial) if share]
        arrivals = []
        while queue:
            time, state, mass = heapq.heappop(queue)
            while queue and queue[0][1] == state and queue[0][0] <= time * (1 + 1e-12):
                mass += heapq.heappop(queue)[2]
            arrivals.append((time, state, mass))
            for source, target, age, chance in self.fixed:
                if source == state and time + age <= end * (1 + 1e-12) and mass * chance > 1e-13:
                    heapq.heappush(queue, (time + age, target, mass * chance))
            if len(arrivals) > MOST_FIXED_ARRIVALS:
                raise InputError(f"The fixed times chain into over {MOST_FIXED_ARRIVALS:,} arrivals. Simulate instead.")
        return arrivals
