"""The engine's `compiling.Backend`, and the only module that touches Numba's internals.

All of it is for speed: of an event, of the first compilation, and of later sessions. If it cannot be imported, or
fails `try_out`, the engine uses `numba_fallback`.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, ParamSpec, TypeAlias, TypeVar

import numba
from llvmlite import binding, ir
from numba.core import caching, cgutils, event, serialize, types
from numba.core.compiler import Compiler
from numba.core.datamodel import models
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, register_model

from workbench.simulation.engine.layout.records import Int32, Rows, array_of

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.codegen import CodeLibrary
    from numba.core.datamodel import DataModelManager
    from numba.core.dispatcher import Dispatcher
    from numba.core.typing import Context, Signature

    Generator: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Kernels allocate nothing, so they need no reference counts (`_nrt`), which would cost more than an event does.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compile_kernel(function: Callable[Arguments, Result], inline: bool) -> Callable[Arguments, Result]:
    options = OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline}
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **options)(function)
    _widen_arguments(dispatcher)
    return dispatcher


def compile_entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    dispatcher = _cached_entry_point(function, reports_failure=True)
    event.register("numba:compile", _Announcer(dispatcher))
    return dispatcher


def _cached_entry_point(function: Callable[Arguments, Result], reports_failure: bool) -> Dispatcher:
    """The code is kept beside the package, or else in the user's cache folder."""
    if numba.config.BOUNDSCHECK:  # Numba would let code with and without the checks serve each other
        function.__qualname__ += "_checked"
    dispatcher = numba.njit(nogil=True, pipeline_class=_EntryPointCompiler, **OPTIONS)(function)
    # If no folder can be written to, or Numba's cache has changed, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError, AttributeError):
        dispatcher._cache = _ForgivingCache(function, reports_failure)
    return dispatcher


class _Announcer(event.Listener):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self.dispatcher:
            print("Compiling a part of the simulation engine. This happens once on a machine.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


# Compiling each kernel once
# --------------------------


def _widen_arguments(dispatcher: Dispatcher) -> None:
    """Numba would compile a kernel again for each width of number and each literal that it is called with."""
    template_for = dispatcher.get_call_template

    def template_for_widened(positional: Sequence[types.Type], named: dict[str, types.Type]) -> object:
        return template_for(tuple(map(_widened, positional)), {name: _widened(kind) for name, kind in named.items()})

    dispatcher.get_call_template = template_for_widened


def _widened(kind: types.Type) -> types.Type:
    kind = types.unliteral(kind)
    if isinstance(kind, types.Integer) and kind != types.uint64:
        return types.int64
    if isinstance(kind, types.Float):
        return types.float64
    return kind


LINKING_HOOKS = ("_linking_libraries", "_final_module", "_optimize_final_module", "finalize", "enable_object_caching")


class _EntryPointCompiler(Compiler):
    """Numba links every callee into each function, then optimises and assembles the lot, so that a kernel ten calls
    deep is compiled ten times. Only an entry point is ever run, so here kernels are left as they are and linked once.
    """

    def __init__(
        self, typing_context: Context, target_context: BaseContext, library: CodeLibrary | None, *rest: object
    ) -> None:
        ours = library or target_context.codegen().create_library("workbench")
        # Without the hooks, Numba gets back what it gave, since it prepares only a library that it makes.
        if all(hasattr(ours, hook) for hook in LINKING_HOOKS):
            self.prepare(ours)
            library = ours
        super().__init__(typing_context, target_context, library, *rest)

    def prepare(self, library: CodeLibrary) -> None:
        finalize = library.finalize
        optimize = library._optimize_final_module

        def finalize_with_all_kernels() -> None:
            library._linking_libraries = _other_libraries(library) + _kernels_called(library)
            finalize()

        def optimize_with_own_copies() -> None:
            # Calls would otherwise go to the unoptimised kernels of the same names, in the process that compiled them.
            for function in library._final_module.functions:
                if function.linkage == binding.Linkage.linkonce_odr:
                    function.linkage = binding.Linkage.internal
            optimize()

        library.finalize = finalize_with_all_kernels
        library._optimize_final_module = optimize_with_own_copies
        library.enable_object_caching()


class _KernelCompiler(_EntryPointCompiler):
    def prepare(self, library: CodeLibrary) -> None:
        finalize = library.finalize

        def finalize_alone() -> None:
            library.kernels_called = _kernels_called(library)
            library._linking_libraries = _other_libraries(library)
            library._optimize_final_module = lambda: None
            finalize()

        library.finalize = finalize_alone


def _kernels_called(library: CodeLibrary) -> list[CodeLibrary]:
    """Their libraries, each once, however deep the call."""
    direct = [linked for linked in library._linking_libraries if hasattr(linked, "kernels_called")]
    deeper = [callee for linked in direct for callee in linked.kernels_called]
    return list(dict.fromkeys(direct + deeper))


def _other_libraries(library: CodeLibrary) -> list[CodeLibrary]:
    """Those of Numba's own functions that it calls."""
    return [linked for linked in library._linking_libraries if not hasattr(linked, "kernels_called")]


# A cache whose failure costs time and nothing else
# -------------------------------------------------


class _ForgivingCache(caching.FunctionCache):
    """Numba's own raises if a file cannot be read or written, and runs whatever machine code a damaged file holds."""

    _cache_file: object

    def __init__(self, function: object, reports_failure: bool) -> None:
        super().__init__(function)
        self.reports_failure = reports_failure
        self._cache_file = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Hashable, context: BaseContext) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, signature: Hashable, code: object) -> None:
        try:
            super().save_overload(signature, code)
        except Exception as error:
            if self.reports_failure:
                print(f"It could not be kept, so the next session will compile it again: {error}", file=sys.stderr)


class _CheckedFiles:
    """Numba's index and data files, with a checksum on the code."""

    def __init__(self, files: caching.IndexDataCacheFile) -> None:
        self.files = files

    def load(self, key: Hashable) -> object:
        entry = self.files.load(key)
        if entry is None:
            return None
        checksum, content = entry
        return pickle.loads(content) if checksum == _checksum(key, content) else None

    def save(self, key: Hashable, code: object) -> None:
        content = serialize.dumps(code)
        entry = _checksum(key, content), content
        try:
            self.files.save(key, entry)
        except Exception:  # saving reads the index first, so a damaged one has to be started again
            self.flush()
            self.files.save(key, entry)

    def flush(self) -> None:
        self.files.flush()


def _checksum(key: Hashable, content: bytes) -> str:
    """It covers the key too: after a failed save, the index can point at code for other arguments or another CPU."""
    return hashlib.sha256(f"{numba.__version__} {key}".encode() + content).hexdigest()


# Two things that Numba lacks
# ---------------------------


class Reference(types.Type):
    """The type of a pointer to a named tuple."""

    def __init__(self, target: types.NamedTuple) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> types.NamedTuple:
        return self.target


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceAttributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> types.Type:
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(Reference)
def _load_field(
    context: BaseContext, builder: ir.IRBuilder, reference: Reference, pointer: ir.Value, name: str
) -> ir.Value:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, reference.target.fields.index(name)))


@intrinsic
def by_reference(typing_context: Context, target: types.NamedTuple) -> tuple[Signature, Generator]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(target)(target), generate


PREFETCH_FLAGS = (0, 3, 1)  # to LLVM: it will be read; keep it close; it is data, not code


@intrinsic
def prefetch(typing_context: Context, array: types.Array, index: types.Integer) -> tuple[Signature, Generator]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        first_element = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(first_element, [offset]), cgutils.voidptr_t)

        flags = [cgutils.int32_t(flag) for flag in PREFETCH_FLAGS]
        function_type = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])
        return context.get_dummy_value()

    return types.none(array, index), generate


# A trial of all the above
# ------------------------


class _TrialRecord(NamedTuple):
    offset: Int32
    value: float


class _TrialMachine(NamedTuple):
    unused: Rows[_TrialRecord]
    records: Rows[_TrialRecord]


def try_out() -> None:
    """Compile and run a tiny engine, which raises if Numba has changed. It is cached as the real one is."""
    records = array_of(_TrialRecord, [_TrialRecord(1, 0.0), _TrialRecord(0, 2.5)])
    entry_point = _cached_entry_point(_trial_entry_point, reports_failure=False)
    if entry_point(_TrialMachine(records[:0], records)) != 2.5:
        raise RuntimeError("Numba compiled the trial wrongly.")


def _trial_entry_point(arrays: _TrialMachine) -> float:
    machine = by_reference(arrays)
    return _trial_kernel(machine, index=machine.records[0].offset)


@partial(compile_kernel, inline=True)
def _trial_kernel(machine: _TrialMachine, index: int) -> float:
    prefetch(machine.records, index)
    return machine.records[index].value
