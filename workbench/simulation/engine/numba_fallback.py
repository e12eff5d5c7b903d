"""The engine's `compiling.Backend` through Numba's public interface alone, for when `numba_internals` does not work.

It keeps no compiled code, since Numba's own cache would run whatever a damaged file holds.
"""

from collections.abc import Callable, Sized
from typing import ParamSpec, TypeVar

import numba
from numba.experimental import structref
from numba.extending import register_jitable

from workbench.simulation.engine.layout.machine import Machine

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compile_kernel(function: Callable[Arguments, Result], inline: bool) -> Callable[Arguments, Result]:
    """Numba is left to choose what to inline."""
    return register_jitable(error_model="numpy")(function)


def compile_entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    return numba.njit(nogil=True, error_model="numpy")(function)


@structref.register
class _MachineReferenceType(numba.types.StructRef):
    pass


class _MachineReference(structref.StructRefProxy):
    pass


structref.define_proxy(_MachineReference, _MachineReferenceType, Machine._fields)


@register_jitable
def by_reference(machine: Machine) -> Machine:
    return _MachineReference(*machine)


@register_jitable
def prefetch(array: Sized, index: int) -> None:
    """It is only a hint, so it can be left out."""
