"""Without Numba's internals, the engine gives the same seeded results through Numba's public interface."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import workbench as wb
from studies.random_nets import random_net, sharp_net

NOTICE = "cannot use its shortcuts"

# Numba itself needs its internals, so they are withheld only from this package.
MODULES_ARE_GONE = """
import builtins

def import_unless_internal(name, importer=None, *rest, real_import=builtins.__import__, **named):
    if name.startswith(("numba.core", "llvmlite")) and (importer or {}).get("__name__", "").startswith("workbench"):
        raise ModuleNotFoundError(name)
    return real_import(name, importer, *rest, **named)

builtins.__import__ = import_unless_internal
"""
NAME_IS_GONE = "import numba.extending; del numba.extending.infer_getattr"
OPTION_IS_GONE = "from numba.core.cpu import CPUTargetOptions; del CPUTargetOptions.__mro__[1]._nrt"
MEANING_HAS_CHANGED = "import numba.core.cgutils; numba.core.cgutils.alloca_once_value = lambda: None"


def in_a_new_session(breakage, code, cache):
    root = Path(wb.__file__).parents[1]
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(cache),
        "PYTHONPATH": os.pathsep.join([str(root), *sys.path, str(Path(__file__).parent)]),
    }
    command = [sys.executable, "-c", f"{breakage}\n{code}"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def seeded_results():
    """A line for each run of random nets that between them take all three main loops."""
    lives = wb.Net()
    lives.place("young", 50)
    lives.place("old", 0)
    lives.transition("mature", "young", "old", wb.Gamma(3, 0.5))
    lives.transition("die", "old", None, wb.Weibull(2, 1))
    runs = [wb.simulate(lives, 5, seed=1)]
    for seed in range(30):
        for net, _, _ in (random_net(seed), random_net(seed, abrupt=True), sharp_net(seed)):
            runs.append(wb.simulate(net, 5, seed, max_events=40))
    runs.append(wb.simulate(random_net(0)[0], 5, seed=1))
    return [f"{run.sampler} {hashlib.sha256(run.events.to_csv().encode()).hexdigest()}" for run in runs]


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")  # a random transition may never fire
def test_every_path_gives_the_same_results(tmp_path):
    code = f"from {Path(__file__).stem} import seeded_results; print(*seeded_results(), sep='\\n')"
    done = in_a_new_session(MODULES_ARE_GONE, code, tmp_path)
    assert done.stderr.count(NOTICE) == 1

    expected = seeded_results()
    assert {line.split()[0] for line in expected} == {"counts", "independent", "queue"}
    assert done.stdout.splitlines() == expected


@pytest.mark.parametrize("breakage", [NAME_IS_GONE, OPTION_IS_GONE, MEANING_HAS_CHANGED])
def test_internals_that_have_changed_are_noticed(breakage, tmp_path):
    code = "from workbench.simulation.engine import compiling; print(compiling.BACKEND.__name__)"
    done = in_a_new_session(breakage, code, tmp_path)
    assert done.stdout.strip().endswith("numba_fallback")
    assert done.stderr.count(NOTICE) == 1


def test_the_installed_numba_needs_no_fallback(tmp_path):
    code = "from workbench.simulation.engine import compiling; print(compiling.BACKEND.__name__)"
    done = in_a_new_session("", code, tmp_path)
    assert done.stdout.strip().endswith("numba_internals")
    assert not done.stderr
