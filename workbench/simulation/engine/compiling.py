"""How the engine is compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event, types

from workbench.simulation.engine.caching import cache_if_possible
from workbench.simulation.engine.linking import EntryCompiler, InnerCompiler

# Kernels allocate nothing, so they need no reference counts, which would cost more than an event does.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba's cache watches only the file of the function that is called, not the files that it calls into.
PACKAGE = Path(__file__).parents[2]
BORROWED = [
    "expressions/instants.py",
    "hazards/numerics/table.py",
    "model/calendar.py",
    "simulation/limits.py",
    "simulation/reference/clocks.py",
    "simulation/results/trace.py",
]
SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), *(PACKAGE / name for name in BORROWED)]
FINGERPRINT = hashlib.sha256(b"".join(map(Path.read_bytes, SOURCES))).hexdigest()


def kernel(function: Callable[..., Any]) -> Any:
    """A function that only other compiled functions call."""
    return _compiled_once(numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, **OPTIONS)(function))


def small_kernel(function: Callable[..., Any]) -> Any:
    """A kernel on the hot path, which is copied into its callers."""
    return _compiled_once(
        numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, forceinline=True, **OPTIONS)(function)
    )


def _compiled_once(dispatcher: Any) -> Any:
    """Numba would compile a kernel again for each width of integer and each literal that it is called with."""
    template_for = getattr(dispatcher, "get_call_template", None)

    def widened(kind: Any) -> Any:
        kind = types.unliteral(kind)
        return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind

    if template_for is not None:  # there is none when compilation is switched off for debugging
        dispatcher.get_call_template = lambda args, keywords: template_for(tuple(map(widened, args)), keywords)
    return dispatcher


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls. Its compiled code is kept for later sessions."""
    # The cache's files take this name. Numba itself would let code with and without bounds checks serve each other.
    function.__qualname__ += "_" + FINGERPRINT[:12] + ("_checked" if numba.config.BOUNDSCHECK else "")
    compiled = numba.njit(nogil=True, pipeline_class=EntryCompiler, **OPTIONS)(function)
    cache_if_possible(compiled)
    event.register("numba:compile", _Announcer(compiled))
    return compiled


class _Announcer(event.Listener):
    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.compiled:
            print("Compiling a part of the simulation engine. This happens once on a machine.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass
