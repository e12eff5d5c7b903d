"""The inverse of the information of thousands of random effects, as far as it is needed.

Each row of the sheet is in one group of a term, so a term's own part of the matrix is diagonal. With D that of the
term with most groups, which comes first:

    H = [[D, B], [B', E]]        S = E - B' D^-1 B        det H = det D  det S

    H^-1 = [[D^-1 + K S^-1 K', -K S^-1], [-S^-1 K', S^-1]],   where K = D^-1 B

S falls into parts that share no group, as nested effects do, and each of those is inverted by itself.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from workbench.common.arrays import Array


class DenseInverse:
    """The same for a few hundred groups, where it is quicker to invert the whole."""

    def __init__(self, matrix: Array) -> None:
        factor = linalg.cho_factor(matrix, check_finite=False)
        self.log_determinant = float(2 * np.log(np.diag(factor[0])).sum())
        self.times = partial(linalg.cho_solve, factor, check_finite=False)
        self._size = len(matrix)
        self._upper_factor = factor[0]

    def noise(self, rng: np.random.Generator) -> Array:
        """A normal draw whose covariance is the inverse."""
        return linalg.solve_triangular(self._upper_factor, rng.standard_normal(self._size), check_finite=False)

    @cached_property
    def _entries(self) -> Array:
        return self.times(np.eye(self._size))

    def at(self, rows: Array, columns: Array) -> Array:
        return self._entries[rows, columns]

    @property
    def variances(self) -> Array:
        return self._entries.diagonal()


class SparseInverse:
    """Raises LinAlgError unless the matrix is positive definite."""

    def __init__(self, matrix: sparse.csr_array, diagonal_size: int) -> None:
        self.split = split = diagonal_size
        self.diagonal = matrix.diagonal()[:split]
        if not (self.diagonal > 0).all():
            raise np.linalg.LinAlgError
        self.log_determinant = float(np.log(self.diagonal).sum())
        self.has_rest = split < matrix.shape[0]
        if self.has_rest:
            between = matrix[:split, split:]
            self.loadings = sparse.diags_array(1 / self.diagonal) @ between  # K
            self._rest = matrix[split:, split:] - between.T @ self.loadings  # S
            self.of_rest, log_determinant = _by_parts(self._rest, np.linalg.inv)
            self.log_determinant += log_determinant

    def times(self, columns: Array) -> Array:
        """H^-1 times a vector or a matrix."""
        first = (columns[: self.split].T / self.diagonal).T
        if not self.has_rest:
            return first
        rest = self.of_rest @ (columns[self.split :] - self.loadings.T @ columns[: self.split])
        return np.concatenate([first - self.loadings @ rest, rest])

    def noise(self, rng: np.random.Generator) -> Array:
        """A normal draw whose covariance is H^-1: the rest by S^-1, and then the first term's groups given them."""
        first = rng.standard_normal(self.split) / np.sqrt(self.diagonal)
        if not self.has_rest:
            return first
        rest = self._root_of_rest @ rng.standard_normal(self._rest.shape[0])
        return np.concatenate([first - self.loadings @ rest, rest])

    @cached_property
    def _root_of_rest(self) -> sparse.csr_array:
        return _by_parts(self._rest, lambda stack: np.linalg.cholesky(np.linalg.inv(stack)))[0]

    @cached_property
    def _entries(self) -> sparse.csr_array:
        """All but those between two groups of the first term, which no row of the sheet joins."""
        if not self.has_rest:
            return sparse.diags_array(1 / self.diagonal, format="csr")
        between = -(self.loadings @ self.of_rest)
        own = 1 / self.diagonal - (between * self.loadings).sum(axis=1)
        entries = sparse.block_array([[sparse.diags_array(own), between], [between.T, self.of_rest]], format="csr")
        entries.sum_duplicates()  # sorts them, so that they are quick to find
        return entries

    def at(self, rows: Array, columns: Array) -> Array:
        return self._entries[rows, columns]

    @property
    def variances(self) -> Array:
        return self._entries.diagonal()


def _by_parts(matrix: sparse.csr_array, invert: Callable[[Array], Array]) -> tuple[sparse.csr_array, float]:
    """The inverse and the log determinant. Parts of one size are inverted together."""
    _, part = connected_components(matrix, directed=False)
    sizes = np.bincount(part)[part]
    entries = sparse.coo_array(matrix)
    inverses, rows, columns = [], [], []
    log_determinant = 0.0
    for size in np.unique(sizes):
        here = np.flatnonzero(sizes == size)
        members = here[np.argsort(part[here], kind="stable")].reshape(-1, size)
        rank = np.zeros(len(part), int)
        rank[members.ravel()] = np.arange(members.size)

        stack: Array = np.zeros((members.size, size))
        own = sizes[entries.row] == size
        stack[rank[entries.row[own]], rank[entries.col[own]] % size] = entries.data[own]
        stack = stack.reshape(-1, size, size)

        log_determinant += 2 * np.log(np.diagonal(np.linalg.cholesky(stack), axis1=1, axis2=2)).sum()
        inverses.append(invert(stack).ravel())
        rows.append(np.repeat(members, size, axis=1).ravel())
        columns.append(np.tile(members, size).ravel())
    positions = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(inverses), positions), matrix.shape), float(log_determinant)
