"""The share in each state over time for independent individuals, by the Markov renewal equation."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeVar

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

State = TypeVar("State", bound=Hashable)

TOLERANCE = 1e-6
FEWEST_CELLS = 256
MOST_VALUES = 2**22  # cells times states squared
SPAN_OF_ONE_GRID = 16  # the latest time that it serves, over the earliest
DAMPING = 1e-4  # across the whole grid, so that the Fourier transform's wrapping round is negligible
GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5  # the two points of a cell whose mean is exact for a cubic

MOST_FIXED_ARRIVALS = 5000
NEGLIGIBLE_SHARE = 1e-13
NUDGE = 1 + 1e-12  # so that 0.1 + 0.2 comes by 0.3


def exact_occupancy(kernels: Mapping[State, Kernel], times: ArrayLike, start: object = None) -> pd.DataFrame:
    """The share in each state at `times`, to about 1e-6, with no simulation.

    `start` is a state, or a mapping from states to shares; by default the first state. All stays begin at time 0.
    """
    chain = Chain(kernels)
    initial = np.zeros(len(chain.states))
    for state, share in starting_shares(kernels, start).items():
        initial[chain.states.index(state)] = share
    return tabulated(lambda asked, cells: chain.shares(initial, asked, cells), times, chain.states)


def forward_occupancy(kernels: Mapping[State, Kernel], times: ArrayLike, start: object) -> pd.DataFrame:
    """The same where every hazard runs on the time since the origin: a product of short steps."""
    states = state_names(kernels)
    starting = starting_shares(kernels, start)
    initial = np.array([starting.get(state, 0.0) for state in states])

    moves = []
    hazards = []
    for state, kernel in kernels.items():
        for outcome, hazard in kernel.hazards.items():
            moves.append((states.index(label(state)), states.index(label(outcome))))
            hazards.append(hazard)

    def solve(asked: Array, cells: int) -> Array:
        # Cells are finest at the start, where a hazard may be infinite. Row k is the step that ends at edge k.
        edges = np.union1d(asked, asked.max() * np.linspace(0, 1, cells + 1) ** 2)
        generators = np.zeros((len(edges), len(states), len(states)))
        for (source, target), steps in zip(moves, increments(hazards, edges)):
            generators[1:, source, target] += steps
            generators[1:, source, source] -= steps

        _, *at_edges = itertools.accumulate(exponentials(generators), np.matmul, initial=initial)
        return np.array(at_edges)[np.searchsorted(edges, asked)]

    return tabulated(solve, times, states)


def state_names(kernels: Mapping[State, Kernel]) -> list[str]:
    if not isinstance(kernels, Mapping) or not kernels or not all(isinstance(k, Kernel) for k in kernels.values()):
        raise InputError(f"Give the kernels as a dictionary from each state to its Kernel, not {kernels!r}.")
    outcomes = [outcome for kernel in kernels.values() for outcome in kernel.outcomes]
    return list(dict.fromkeys(map(label, [*kernels, *outcomes])))


def starting_shares(kernels: Mapping[State, Kernel], start: object) -> dict[str, float]:
    states = state_names(kernels)
    return shares_of(states[0] if start is None else start, states)


def shares_of(start: object, states: list[str]) -> dict[str, float]:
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

    shares = np.zeros((len(asked), len(states)))
    todo = np.ones(len(asked), dtype=bool)
    worst_error = 0.0
    while todo.any():
        batch = todo & (asked >= asked[todo].max() / SPAN_OF_ONE_GRID)
        shares[batch], error = _settled(solve, asked[batch], len(states))
        worst_error = max(worst_error, error)
        todo &= ~batch

    if worst_error > 10 * TOLERANCE:
        warn(f"The time scales lie so far apart that the shares are accurate only to about {worst_error:.0e}.")
    return pd.DataFrame(np.clip(shares, 0.0, 1.0), pd.Index(asked, name="time"), states)


def _settled(solve: Callable[[Array, int], Array], times: Array, states: int) -> tuple[Array, float]:
    """The shares and their error. If that falls in step with the cells' width, it is a third of the last change."""
    cells = FEWEST_CELLS
    shares = solve(times, cells)
    error = np.inf
    while error > TOLERANCE and cells * states**2 < MOST_VALUES:
        cells *= 4
        finer = solve(times, cells)
        error = np.abs(finer - shares).max() / 3
        shares = finer
    return shares, error


def later_moves(first_moves: Array, average_incidence: Array) -> Array:
    """Solve the renewal equation on an even grid. Arrays are by time, any other axes, source and target.

    `first_moves` is the cumulative flow of the stays that are given, at each edge. The result is that of all the
    stays that follow. Arrivals are spread evenly over their cell, so only each cell's average incidence matters
    and the scheme is stable however short a stay is. The convolution is inverted by damped Fourier transform.
    """
    cells, *_, states = average_incidence.shape
    damping = (DAMPING ** (np.arange(cells) / cells)).reshape(-1, *[1] * (average_incidence.ndim - 1))

    def transform(values: Array) -> Array:
        return np.fft.rfft(values * damping, 3 * cells, axis=0)

    # arrivals = given + arrivals * kernel, where the convolution * has become a product
    kernel = transform(np.diff(average_incidence, axis=0, prepend=0.0))
    given = transform(np.diff(first_moves, axis=0)).sum(axis=-2)
    arrivals = np.linalg.solve(np.eye(states) - kernel.swapaxes(-1, -2), given[..., None])
    moves = np.fft.irfft(arrivals * kernel, 3 * cells, axis=0)[:cells] / damping
    return np.concatenate([np.zeros_like(moves[:1]), np.cumsum(moves, axis=0)])


def net_gain(moves: Array) -> Array:
    return moves.sum(axis=-2) - moves.sum(axis=-1)


class FixedMove(NamedTuple):
    """The chance that a stay in `source` ends in `target` at exactly `age`."""

    source: int
    target: int
    age: float
    chance: float


class Arrival(NamedTuple):
    time: float
    state: int
    share: float


class Chain:
    """Kernels by state. Fixed times are followed exactly, since a grid would smear them."""

    def __init__(self, kernels: Mapping[State, Kernel]) -> None:
        self.states = state_names(kernels)
        self.kernels = {self._position(state): kernel for state, kernel in kernels.items()}
        self.fixed_moves = []
        for source, kernel in self.kernels.items():
            for outcome, holding in kernel.holding_times.items():
                for age in holding.outline.fixed_times:
                    reached = holding.survival(np.nextafter(age, -1))
                    chance = kernel.probabilities[outcome] * chance_at(holding, age) * reached
                    self.fixed_moves.append(FixedMove(source, self._position(outcome), age, chance))

    def shares(self, initial: Array, times: Array, cells: int) -> Array:
        """A row for each time. Stays that begin at known times are followed exactly, and all later ones on a grid."""
        end = times.max()
        arrivals = self._fixed_arrivals(initial, end)
        shares = initial + net_gain(self._first_moves(arrivals, times))
        for arrival in arrivals:
            for move in self._fixed_moves_from(arrival.state):
                has_moved = arrival.time + move.age <= times * NUDGE
                shares[has_moved, move.source] -= arrival.share * move.chance
                shares[has_moved, move.target] += arrival.share * move.chance
        if end == 0:
            return shares

        edges = np.linspace(0, end, cells + 1)
        later = net_gain(later_moves(self._first_moves(arrivals, edges), self._average_incidence(edges)))
        return shares + np.transpose([np.interp(times, edges, column) for column in later.T])

    def _position(self, state: Hashable) -> int:
        return self.states.index(label(state))

    def _fixed_moves_from(self, state: int) -> list[FixedMove]:
        return [move for move in self.fixed_moves if move.source == state]

    def _smooth_incidence(self, source: int, ages: Array) -> Array:
        """By age and target, without the fixed times."""
        incidence = np.zeros((len(ages), len(self.states)))
        if source not in self.kernels:
            return incidence
        for outcome, chances in self.kernels[source].incidence(ages).items():
            incidence[:, self._position(outcome)] += chances
        for move in self._fixed_moves_from(source):
            incidence[ages >= move.age, move.target] -= move.chance
        return incidence

    def _first_moves(self, arrivals: list[Arrival], times: Array) -> Array:
        moves = np.zeros((len(times), len(self.states), len(self.states)))
        for arrival in arrivals:
            moves[:, arrival.state] += arrival.share * self._smooth_incidence(arrival.state, times - arrival.time)
        return moves

    def _average_incidence(self, edges: Array) -> Array:
        """Over each cell, by source and target."""
        width = edges[1]
        average = np.zeros((len(edges) - 1, len(self.states), len(self.states)))
        # A stay may be far shorter than a cell, so the first cell is cut geometrically.
        cuts = np.concatenate([[0.0], np.geomspace(1e-14, 1, 600)])
        for source in self.kernels:
            for node in GAUSS:
                average[1:, source] += self._smooth_incidence(source, edges[1:-1] + node * width) / 2
                inside = self._smooth_incidence(source, width * (cuts[:-1] + node * np.diff(cuts)))
                average[0, source] += np.diff(cuts) @ inside / 2
        for move in self.fixed_moves:
            average[:, move.source, move.target] += move.chance * np.clip((edges[1:] - move.age) / width, 0.0, 1.0)
        return average

    def _fixed_arrivals(self, initial: Array, end: float) -> list[Arrival]:
        """Each arrival that comes by fixed times alone, the start among them."""
        queue = [Arrival(0.0, state, share) for state, share in enumerate(initial) if share]
        arrivals = []
        while queue:
            time, state, share = heapq.heappop(queue)
            while queue and queue[0].state == state and queue[0].time <= time * NUDGE:
                share += heapq.heappop(queue).share
            arrivals.append(Arrival(time, state, share))

            for move in self._fixed_moves_from(state):
                if time + move.age <= end * NUDGE and share * move.chance > NEGLIGIBLE_SHARE:
                    heapq.heappush(queue, Arrival(time + move.age, move.target, share * move.chance))
            if len(arrivals) > MOST_FIXED_ARRIVALS:
                raise InputError(f"The fixed times chain into over {MOST_FIXED_ARRIVALS:,} arrivals. Simulate instead.")
        return arrivals
