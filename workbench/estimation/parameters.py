"""Parameters in named blocks, and the scales on which they are fitted and reported."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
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


IDENTITY = Link(lambda x: x, lambda x: 1.0)
LOG = Link(np.exp, np.exp)
LOGIT = Link(special.expit, lambda x: special.expit(x) * special.expit(-x))
# A parameter that may truly be 0 is fitted as its square root. Its edge is then an ordinary maximum.
ROOT = Link(np.square, lambda x: 2 * x, is_root=True)
ROOT_OF_ODDS = Link(lambda x: x * x / (1 + x * x), lambda x: 2 * x / (1 + x * x) ** 2, is_root=True)
ROOT_OF_ODDS_AGAINST = Link(lambda x: 1 / (1 + x * x), lambda x: -ROOT_OF_ODDS.slope(x), is_root=True)


class Reported(NamedTuple):
    """A parameter as the user sees it: it is `link.back(linked)`."""

    name: str
    linked: float
    link: Link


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
    penalty: Array | None = field(default=None, compare=False)  # S, where b'Sb / 2 is taken off the log-likelihood

    @property
    def size(self) -> int:
        return len(self.parameters)


Variables = dict[str, Differentiable]  # by the name of the block
Formula = Callable[[Variables], Differentiable]


@dataclass(frozen=True, eq=False)
class Parameters:
    """The coordinates of each block. In `vector`, and in a covariance matrix, the blocks lie end to end."""

    blocks: tuple[Block, ...]
    vector: Array

    @classmethod
    def starting(cls, blocks: Sequence[Block]) -> Parameters:
        return cls(tuple(blocks), np.array([block.start for block in blocks for _ in block.parameters]))

    @classmethod
    def joined(cls, parts: Sequence[Parameters]) -> Parameters:
        blocks = tuple(block for part in parts for block in part.blocks)
        return cls(blocks, np.concatenate([part.vector for part in parts]))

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
        return Parameters(tuple(blocks), self.vector[self.positions(blocks)])

    def at(self, vector: Array) -> Parameters:
        """The same blocks at other coordinates."""
        return Parameters(self.blocks, vector)

    def updated(self, some: Parameters) -> Parameters:
        vector = self.vector.copy()
        vector[self.positions(some.blocks)] = some.vector
        return self.at(vector)

    def where(self, test: Callable[[Block], bool]) -> Array:
        """True for each coordinate whose block passes."""
        return np.array([test(block) for block in self.blocks for _ in block.parameters], dtype=bool)

    def variables(self, moving: Iterable[Block] = ()) -> Variables:
        """For a formula. It is differentiated in the `moving` blocks, and the others are held."""
        variables = {block.name: Differentiable(self[block]) for block in self.blocks}
        return variables | {block.name: parameter_block(block.name, self[block]) for block in moving if block.size}

    def penalty(self) -> Array:
        """The blocks' penalties, as one matrix."""
        matrix = np.zeros((len(self), len(self)))
        for block in self.blocks:
            if block.penalty is not None:
                span = self._spans[block.name]
                matrix[span, span] = block.penalty
        return matrix


def spans_of(blocks: Iterable[Block]) -> dict[str, slice]:
    """Where each block lies when they are put end to end."""
    spans = {}
    start = 0
    for block in blocks:
        spans[block.name] = slice(start, start + block.size)
        start += block.size
    return spans
