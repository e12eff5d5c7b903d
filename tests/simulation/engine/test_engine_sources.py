"""What the compiled code is made from: the cache must watch all of it, and one module alone may lean on Numba."""

import ast
import importlib
import pkgutil
import re
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import get_type_hints

import pytest

from workbench.simulation import engine
from workbench.simulation.engine import compiling
from workbench.simulation.engine.layout import state
from workbench.simulation.results.trace import EFFECT, FIRING


def compiled_functions():
    for found in pkgutil.walk_packages(engine.__path__, engine.__name__ + "."):
        for value in vars(importlib.import_module(found.name)).values():
            if hasattr(value, "py_func"):
                yield value.py_func


@cache
def imported_names(module):
    """For each name that a module imports from the package: the module that it comes from, and its name there."""
    names = {}
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("workbench"):
            for alias in node.names:
                names[alias.asname or alias.name] = sys.modules[node.module], alias.name
    return names


def modules_behind(module, name, attributes):
    """Those through which a name reaches `module`. If it names a module, also those behind its `attributes`."""
    yield module
    value = vars(module).get(name)
    if isinstance(value, ModuleType):
        if value.__name__.startswith("workbench"):
            for attribute in attributes:
                yield from modules_behind(value, attribute, attributes=())
    elif name in imported_names(module):
        yield from modules_behind(*imported_names(module)[name], attributes)


def test_the_fingerprint_covers_every_module_that_a_kernel_takes_from():
    used = set()
    for function in compiled_functions():
        names = function.__code__.co_names
        for name in names:
            used.update(modules_behind(sys.modules[function.__module__], name, names))
    files = {Path(module.__file__) for module in used}

    assert {"limits.py", "vocabulary.py", "table.py", "settling.py"} <= {file.name for file in files}
    assert files <= set(compiling.SOURCES)


def test_one_module_holds_every_use_of_numbas_internals():
    internals = re.compile(r"numba\.core|llvmlite|\b_nrt\b|\._cache\b|pipeline_class")
    package = Path(engine.__file__).parents[2]
    assert [file.name for file in package.rglob("*.py") if internals.search(file.read_text())] == ["numba_internals.py"]


@pytest.mark.parametrize(("record", "dtype"), [(state.Firing, FIRING), (state.Effect, EFFECT)])
def test_the_kernels_know_the_logs_by_their_real_fields(record, dtype):
    assert tuple(get_type_hints(record)) == dtype.names
