"""The decorators that compile the engine, and the two functions that its kernels need beside Python's own.

They come from `numba_internals` where that works, and otherwise from `numba_fallback`. The results are the same.
"""

import hashlib
import sys
from collections.abc import Callable, Sized
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

import numba

from workbench.simulation.engine.layout.machine import Machine

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Numba's cache watches only the file of the function that is called. So the cache's files are named for every source
# of compiled code: the engine, and the modules from which its kernels take functions or constants.
ENGINE = Path(__file__).parent
BORROWED = [
    "expressions/instants.py",
    "hazards/numerics/table.py",
    "model/net/vocabulary.py",
    "simulation/limits.py",
    "simulation/reference/clocks.py",
    "simulation/results/trace.py",
]
SOURCES = [*sorted(ENGINE.rglob("*.py")), *(ENGINE.parents[1] / name for name in BORROWED)]
FINGERPRINT = hashlib.sha256(b"".join(map(Path.read_bytes, SOURCES))).hexdigest()


class Backend(Protocol):
    """What `numba_internals` and `numba_fallback` both provide."""

    def compile_kernel(self, function: Callable[Arguments, Result], inline: bool) -> Callable[Arguments, Result]: ...

    def compile_entry_point(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]: ...

    def by_reference(self, machine: Machine, /) -> Machine:
        """The same fields behind one pointer, which lasts until the calling function returns.

        Numba would otherwise copy the description of every array into every call.
        """

    def prefetch(self, array: Sized, index: int, /) -> None:
        """Ask the processor to fetch an element that will soon be needed. An index out of range does no harm."""


def _working_backend() -> Backend:
    try:
        from workbench.simulation.engine import numba_internals

        numba_internals.try_out()
        return numba_internals
    except Exception as error:  # an interface that has changed can raise anything
        print(
            f"The simulation engine cannot use its shortcuts with Numba {numba.__version__} ({type(error).__name__}). "
            "Results are the same, but it will compile in every session and run more slowly.",
            file=sys.stderr,
        )
        from workbench.simulation.engine import numba_fallback

        return numba_fallback


BACKEND = _working_backend()
by_reference = BACKEND.by_reference
prefetch = BACKEND.prefetch


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that only other compiled functions call. It must allocate nothing."""
    return BACKEND.compile_kernel(function, inline=False)


def small_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel on the hot path, which is copied into its callers."""
    return BACKEND.compile_kernel(function, inline=True)


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that Python calls. Its compiled code is kept for later sessions."""
    function.__qualname__ += "_" + FINGERPRINT[:12]  # the cache's files take this name
    return BACKEND.compile_entry_point(function)
