"""A quicker first compilation.

Numba links every callee into each kernel, then optimises and assembles the lot, so a kernel ten calls deep is
compiled ten times. Only an entry point is ever run, so here inner kernels are left as they are and linked once.
"""

from typing import Any

from numba.core.compiler import Compiler

NEEDED = ("_linking_libraries", "_optimize_final_module", "finalize", "enable_object_caching")


class EntryCompiler(Compiler):
    inner = False

    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        ours = library or target_context.codegen().create_library("workbench")
        # Otherwise Numba has changed. It then gets back what it gave, since it prepares only a library that it makes.
        if all(hasattr(ours, name) for name in NEEDED):
            _link_late(ours, self.inner)
            library = ours
        super().__init__(typing_context, target_context, library, *rest)


class InnerCompiler(EntryCompiler):
    inner = True


def _link_late(library: Any, inner: bool) -> None:
    finalize = library.finalize

    def with_callees_apart() -> None:
        linked = library._linking_libraries
        ours = [one for one in linked if hasattr(one, "callees")]
        callees = list(dict.fromkeys([*ours, *(deeper for one in ours for deeper in one.callees)]))
        library._linking_libraries = [one for one in linked if one not in ours] + ([] if inner else callees)
        if inner:
            library.callees, library._optimize_final_module = callees, lambda: None
        finalize()

    library.finalize = with_callees_apart
    if not inner:
        library.enable_object_caching()
