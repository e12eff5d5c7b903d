"""The matrices that derivatives pass through: the X of a linear predictor, and those that sum or pick values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from workbench.common.arrays import Array

LARGEST_DENSE = 250_000  # entries of a product of two sparse matrices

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
        return self._with_contrasts((self._transposed @ values).T).T

    def cross_product(self, weights: Array, other: Columns) -> Matrix:
        """X' W Y, where W holds the weights on its diagonal. It is sparse between large sets of random effects."""
        left, right = self.basis, other.basis
        if isinstance(right, np.ndarray):
            product = self._transposed @ (right * weights[:, None])
        elif isinstance(left, np.ndarray):
            product = (other._transposed @ (left * weights[:, None])).T
        elif left.shape[1] * right.shape[1] > LARGEST_DENSE:
            product = self._transposed @ (sparse.diags_array(weights) @ right)
        else:
            from workbench.hazards.numerics.sparse_products import add_cross_product

            product = np.zeros((left.shape[1], right.shape[1]))
            add_cross_product(product, self._by_rows, np.array(weights, float), other._by_rows)
        return self._with_contrasts(other._with_contrasts(product).T).T

    def regrouped(self, mapping: LinearMap, weights: Array) -> Array:
        """M W X"""
        if isinstance(self.basis, np.ndarray) or not isinstance(mapping, sparse.csr_array):
            return self._with_contrasts(mapping @ (dense(self.basis) * weights[:, None]))
        from workbench.hazards.numerics.sparse_products import add_product

        product = np.zeros((mapping.shape[0], self.basis.shape[1]))
        add_product(product, _by_rows(mapping), np.array(weights, float), self._by_rows)
        return self._with_contrasts(product)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.basis.T

    @cached_property
    def _by_rows(self) -> tuple[Array, Array, Array]:
        return _by_rows(self.basis)

    def _with_contrasts(self, matrix: Matrix) -> Matrix:
        return matrix if self.contrasts is None else matrix @ self.contrasts


def summing(targets: Array, count: int, weights: Array | None = None) -> sparse.csr_array:
    """The matrix that adds value `i`, times its weight, into sum number `targets[i]` of `count`."""
    entries = np.ones(len(targets)) if weights is None else weights
    return sparse.csr_array((entries, (targets, np.arange(len(targets)))), shape=(count, len(targets)))


def picking(positions: Array, count: int) -> sparse.csr_array:
    """The matrix that takes the values at these positions among `count`."""
    return sparse.csr_array(
        (np.ones(len(positions)), positions, np.arange(len(positions) + 1)), (len(positions), count)
    )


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


def _by_rows(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """In one set of types, so that the products are compiled once."""
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data
