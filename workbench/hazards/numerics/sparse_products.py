"""Two products of sparse matrices, compiled. SciPy's take ten times as long, since they build a sparse result.

A matrix is given as SciPy stores it by rows: where each row starts, and each entry's column and value.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numba

from workbench.common.arrays import Array

ByRows: TypeAlias = tuple[Array, Array, Array]
Function = TypeVar("Function", bound=Callable[..., None])


def _compiled(function: Function) -> Function:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(function)


@_compiled
def add_cross_product(result: Array, left: ByRows, weights: Array, right: ByRows) -> None:
    """result += left' W right"""
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    for row in range(len(weights)):
        for i in range(left_starts[row], left_starts[row + 1]):
            weighted = weights[row] * left_values[i]
            for j in range(right_starts[row], right_starts[row + 1]):
                result[left_columns[i], right_columns[j]] += weighted * right_values[j]


@_compiled
def add_product(result: Array, left: ByRows, weights: Array, right: ByRows) -> None:
    """result += left W right"""
    left_starts, left_columns, left_values = left
    right_starts, right_columns, right_values = right
    for row in range(len(result)):
        for i in range(left_starts[row], left_starts[row + 1]):
            middle = left_columns[i]
            weighted = weights[middle] * left_values[i]
            for j in range(right_starts[middle], right_starts[middle + 1]):
                result[row, right_columns[j]] += weighted * right_values[j]
