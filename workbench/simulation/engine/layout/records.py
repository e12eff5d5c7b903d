"""A record is described once, as a class with typed fields. Its NumPy type is derived from that class.

A kernel never meets an instance. It gets a row of an array, which has the same attributes, and which is a view:
setting a field changes the array.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from operator import attrgetter
from typing import Annotated, Protocol, SupportsIndex, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from workbench.common.arrays import Array

NONE = -1  # in place of any index: no rule, no token, no place, the end of a chain

# A plain `int` or `float` field has 64 bits.
Int32: TypeAlias = Annotated[int, np.int32]
UInt32: TypeAlias = Annotated[int, np.uint32]
Float32: TypeAlias = Annotated[float, np.float32]

Floats: TypeAlias = NDArray[np.float64]
Int32s: TypeAlias = NDArray[np.int32]
Int64s: TypeAlias = NDArray[np.int64]

_SCALARS: dict[type, type] = {bool: np.bool_, int: np.int64, float: np.float64, np.uint64: np.uint64}

Record = TypeVar("Record", covariant=True)


class Rows(Protocol[Record]):
    """An array of records, as a kernel sees it.

    Index -1 is the last row, as in Python. Hot code casts its indices to `np.uint64`, which spares that test.
    """

    def __getitem__(self, index: SupportsIndex, /) -> Record: ...

    def __iter__(self) -> Iterator[Record]: ...

    def __len__(self) -> int: ...

    def __array__(self) -> Array: ...


class RowView:
    """One row, whose fields Python can read and set as attributes. NumPy's own `record` takes several times as long."""

    _row: np.void

    def __init__(self, row: np.void) -> None:
        vars(self)["_row"] = row

    def __getattr__(self, name: str) -> object:
        return self._row[name]

    def __setattr__(self, name: str, value: float) -> None:
        self._row[name] = value


@cache
def dtype_of(record: type) -> np.dtype:
    """The widest fields come first, so that no room is lost to alignment."""
    annotations = get_type_hints(record, include_extras=True)
    fields = [(name, _dtype_of_field(annotation)) for name, annotation in annotations.items()]
    fields.sort(key=lambda field: -field[1].alignment)
    return np.dtype(fields, align=True)


def _dtype_of_field(annotation: type) -> np.dtype:
    if get_origin(annotation) is Annotated:
        return np.dtype(get_args(annotation)[1])
    if annotation in _SCALARS:
        return np.dtype(_SCALARS[annotation])
    return dtype_of(annotation)


def array_of(record: type, instances: Iterable[object]) -> Array:
    dtype = dtype_of(record)
    fields_of = attrgetter(*dtype.names or ())
    return np.array([fields_of(instance) for instance in instances], dtype)


def zeros_of(record: type, length: int) -> Array:
    return np.zeros(length, dtype_of(record))
