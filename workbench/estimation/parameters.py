"""Parameters in named blocks, and the scales on which they are fitted and reported."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from workbench.common.arrays import Array
from workbench.hazards.numerics.chain_rule import Differentiable, Number, parameter_block

AT_EDGE = 1e-3  # standard errors from 0, within which a root is 0


class Link(NamedTuple):
    """From the scale on which a parameter's interval is symmetric, back to the parameter."""

    back: Callable[[Number], Number]
    slope: Callable[[Number], Number]
    is_root: bool = False


# These have names so that a fit can be pickled, as it is for a pool of processes.


def _same(x: Number) -> Number:
    return x


def _one(x: Number) -> Number:
    return 1.0


def _zero(x: Number) -> Number:
    return 0.0


def _twice(x: Number) -> Number:
    return 2 * x


def _slope_of_size(x: Number) -> Number:
    return float(x != 0)


def _slope_of_expit(x: Number) -> Number:
    return special.expit(x) * special.expit(-x)


def _chance(root_of_odds: Number) -> Number:
    return root_of_odds * root_of_odds / (1 + root_of_odds * root_of_odds)


def _slope_of_chance(root_of_odds: Number) -> Number:
    return 2 * root_of_odds / (1 + root_of_odds * root_of_odds) ** 2


def _chance_against(root_of_odds: Number) -> Number:
    return 1 / (1 + root_of_odds * root_of_odds)


def _slope_of_chance_against(root_of_odds: Number) -> Number:
    return -_slope_of_chance(root_of_odds)


IDENTITY = Link(_same, _one)
LOG = Link(np.exp, np.exp)
LOGIT = Link(special.expit, _slope_of_expit)
# A parameter that may truly be 0 is fitted as its square root. Its edge is then an ordinary maximum.
ROOT = Link(np.square, _twice, is_root=True)
SIZE = Link(np.abs, _slope_of_size, is_root=True)  # a standard deviation, which is the root of a variance
COUNT = Link(_same, _zero)  # of effective parameters, which has no error
ROOT_OF_ODDS = Link(_chance, _slope_of_chance, is_root=True)
ROOT_OF_ODDS_AGAINST = Link(_chance_against, _slope_of_chance_against, is_root=True)


class Role(StrEnum):
    """What a predictor acts on, by the argument of `fit` that gives its formula."""

    HAZARD = "formula"  # the log hazard
    SPEED = "accelerated"  # the log of the clock's speed
    NEVER = "incomplete"  # the log odds of never firing


class Reported(NamedTuple):
    """A parameter as the user sees it: it is `link.back(linked)`."""

    name: str
    linked: float
    link: Link
    role: Role | None = None  # of the predictor that it belongs to


class Smoothing(NamedTuple):
    """Of a penalised term. `precision` times half the sum of squares of its bends is taken off the log-likelihood."""

    precision: float = 10.0  # where the search for it begins
    effective: float = 0.0  # how many parameters the term then counts as
    for_errors: float = 0.0  # the precision that its errors assume, which may be lower


@dataclass(frozen=True)
class Block:
    """Coordinates that play one part in a model, such as a baseline's shape and scale, or the covariates' effects.

    Coordinates have no bounds and no units. `parameters` names the one that each stands for.
    """

    name: str  # unique in a fit
    parameters: tuple[str, ...]
    start: float = 0.0
    link: Link = IDENTITY
    is_flexible: bool = False  # the weights of a flexible hazard, of which some are usually 0
    bends: int = 0  # how many of its last coordinates are penalised

    @property
    def size(self) -> int:
        return len(self.parameters)

    def suffixed(self, suffix: str) -> Block:
        """A block like it, as for another stratum."""
        return replace(self, name=self.name + suffix, parameters=tuple(name + suffix for name in self.parameters))


Variables = dict[str, Differentiable]  # by the name of the block
Formula = Callable[[Variables], Differentiable]


@dataclass(frozen=True, eq=False)
class Parameters:
    """The coordinates of each block. In `vector`, and in a covariance matrix, the blocks lie end to end."""

    blocks: tuple[Block, ...]
    vector: Array
    smoothing: Mapping[str, Smoothing] = field(default_factory=dict)  # by the name of the block

    @classmethod
    def starting(cls, blocks: Sequence[Block]) -> Parameters:
        return cls(tuple(blocks), np.array([block.start for block in blocks for _ in block.parameters]))

    @classmethod
    def joined(cls, parts: Sequence[Parameters]) -> Parameters:
        blocks = tuple(block for part in parts for block in part.blocks)
        smoothing = {name: own for part in parts for name, own in part.smoothing.items()}
        return cls(blocks, np.concatenate([part.vector for part in parts]), smoothing)

    @cached_property
    def _spans(self) -> dict[str, slice]:
        return spans_of(self.blocks)

    def __len__(self) -> int:
        return len(self.vector)

    def __getitem__(self, block: Block) -> Array:
        return self.vector[self._spans[block.name]]

    def positions(self, blocks: Iterable[Block]) -> Array:
        """Of these blocks' coordinates in `vector`."""
        spans = [self._spans[block.name] for block in blocks]
        return np.array([position for span in spans for position in range(span.start, span.stop)], dtype=int)

    def of(self, blocks: Sequence[Block]) -> Parameters:
        smoothing = {block.name: self.smoothing[block.name] for block in blocks if block.name in self.smoothing}
        return Parameters(tuple(blocks), self.vector[self.positions(blocks)], smoothing)

    def at(self, vector: Array) -> Parameters:
        """The same blocks at other coordinates."""
        return Parameters(self.blocks, vector, self.smoothing)

    def updated(self, some: Parameters) -> Parameters:
        vector = self.vector.copy()
        vector[self.positions(some.blocks)] = some.vector
        return self.at(vector).smoothed(some.smoothing)

    def where(self, test: Callable[[Block], bool]) -> Array:
        """True for each coordinate whose block passes."""
        return np.array([test(block) for block in self.blocks for _ in block.parameters], dtype=bool)

    def variables(self, moving: Iterable[Block] = ()) -> Variables:
        """For a formula. It is differentiated in the `moving` blocks, and the others are held."""
        variables = {block.name: Differentiable(self[block]) for block in self.blocks}
        return variables | {block.name: parameter_block(block.name, self[block]) for block in moving if block.size}

    # Penalties

    def smoothing_of(self, block: Block) -> Smoothing:
        return self.smoothing.get(block.name, Smoothing())

    def smoothed(self, smoothing: Mapping[str, Smoothing]) -> Parameters:
        return Parameters(self.blocks, self.vector, {**self.smoothing, **smoothing})

    def bends_of(self, block: Block) -> Array:
        """The positions of its penalised coordinates."""
        return self.positions([block])[block.size - block.bends :]

    @cached_property
    def precisions(self) -> Array:
        """Of each coordinate, and 0 for those that are not penalised."""
        return self._on_bends(lambda smoothing: smoothing.precision)

    @property
    def precisions_for_errors(self) -> Array:
        return self._on_bends(lambda smoothing: smoothing.for_errors)

    def _on_bends(self, value: Callable[[Smoothing], float]) -> Array:
        values = np.zeros(len(self))
        for block in self.blocks:
            if block.bends:
                values[self.bends_of(block)] = value(self.smoothing_of(block))
        return values

    @property
    def penalty(self) -> float:
        return float(self.precisions @ self.vector**2 / 2)

    @property
    def effective(self) -> float:
        """How many parameters these count as."""
        return sum(self.smoothing_of(block).effective if block.bends else block.size for block in self.blocks)


def spans_of(blocks: Iterable[Block]) -> dict[str, slice]:
    """Where each block lies when they are put end to end."""
    spans = {}
    start = 0
    for block in blocks:
        spans[block.name] = slice(start, start + block.size)
        start += block.size
    return spans
