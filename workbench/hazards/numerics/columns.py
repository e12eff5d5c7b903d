"""The matrices that derivatives pass through: the X of a linear predictor, and those that sum or pick values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from workbench.common.arrays import Array

Matrix: TypeAlias = Array | sparse.csr_array


class LinearMap(Protocol):
    """A sparse matrix, or anything that multiplies as one does."""

    @property
    def T(self) -> LinearMap: ...

    def __matmul__(self, columns: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Columns:
    """X = basis @ contrasts, with a row for each spell, and the name of its block of coefficients.

    A spline's basis has four entries in a row, and a random effect's has one, so those are kept sparse.
    """

    block: str
    basis: Matrix
    contrasts: Array | None = None

    @property
    def dense(self) -> Array:
        return dense(self._with_contrasts(self.basis))

    def times(self, coefficients: Array) -> Array:
        """X b"""
        return self.basis @ (coefficients if self.contrasts is None else self.contrasts @ coefficients)

    def transposed_times(self, values: Array) -> Array:
        """X' v"""
        return self._with_contrasts((self.basis.T @ values).T).T

    def cross_product(self, weights: Array, other: Columns) -> Matrix:
        """X' W Y, where W holds the weights on its diagonal. It is sparse between random effects."""
        product = other._with_contrasts(_rows_scaled(self.basis, weights).T @ other.basis)
        return self._with_contrasts(product.T).T

    def regrouped(self, mapping: LinearMap, weights: Array) -> Array:
        """M W X"""
        basis = self.basis if sparse.issparse(mapping) else dense(self.basis)
        return self._with_contrasts(dense(mapping @ _rows_scaled(basis, weights)))

    def _with_contrasts(self, matrix: Matrix) -> Matrix:
        return matrix if self.contrasts is None else matrix @ self.contrasts


def summing(targets: Array, count: int, weights: Array | None = None) -> sparse.csr_array:
    """The matrix that adds value `i`, times its weight, into sum number `targets[i]` of `count`."""
    entries = np.ones(len(targets)) if weights is None else weights
    return sparse.csr_array((entries, (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def picking(positions: Array, count: int) -> sparse.csr_array:
    """The matrix that takes the values at these positions among `count`."""
    return sparse.csr_array(summing(positions, count).T)


def earlier_in_group(groups: Array, weights: Array | None = None) -> LinearOperator:
    """The matrix that gives, at each position, the weighted sum of the earlier values of its group."""
    size = len(groups)
    factors = 1.0 if weights is None else weights[:, None]

    def running(columns: Array, groups: Array) -> Array:
        return pd.DataFrame(columns).groupby(groups).cumsum().to_numpy() - columns

    def earlier(columns: Array) -> Array:
        return running(factors * columns.reshape(size, -1), groups)

    def later(columns: Array) -> Array:
        return factors * running(columns.reshape(size, -1)[::-1], groups[::-1])[::-1]

    return LinearOperator((size, size), matvec=earlier, rmatvec=later, matmat=earlier, rmatmat=later, dtype=float)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _rows_scaled(matrix: Matrix, weights: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * weights[:, None]
    entries = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
