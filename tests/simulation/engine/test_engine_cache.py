"""A cache that fails costs time and nothing else. A small kernel stands for the engine, which compiles slowly."""

import shutil

import numba
import numpy as np
import pytest

from workbench.simulation.engine import compiling, numba_internals


def new_session():
    """A function as a new process would find it: not yet compiled."""

    def element(values, index):
        return values[index] + 1234.5

    return compiling.entry_point(element)


def compiles():
    """Whether a new session has to compile. Either way its answer must be right."""
    element = new_session()
    assert element(np.arange(3.0), 2) == 1236.5
    return not element.stats.cache_hits


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "text": lambda content: b"not a cache",
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(cache, suffix, damage):
    assert compiles()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert compiles()
    assert not compiles()


def test_damaged_machine_code_is_not_run(cache):
    assert compiles()
    (file,) = cache.rglob("*.nbc")
    constant, another = np.float64(1234.5).tobytes(), np.float64(99).tobytes()
    assert constant in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(constant, another))
    assert compiles()


def test_code_for_other_arguments_is_not_run(cache):
    assert compiles()
    new_session()(np.arange(3), 2)
    for_floats, for_integers = sorted(cache.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert compiles()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_written_is_done_without(cache, suffix, capsys):
    assert compiles()
    (file,) = cache.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert compiles()
    assert "could not be kept" in capsys.readouterr().err


def test_a_folder_that_is_lost_after_import_is_done_without(cache):
    element = new_session()
    shutil.rmtree(cache)
    cache.touch()
    assert element(np.arange(3.0), 2) == 1236.5


def test_code_with_and_without_bounds_checks_is_kept_apart(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
    assert compiles()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    assert compiles()
    with pytest.raises(IndexError):
        new_session()(np.arange(9.0)[:3], 3)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
    assert new_session()(np.arange(9.0)[:3], 3) == 1237.5


def test_a_numba_without_the_private_hooks_compiles_and_caches(monkeypatch):
    monkeypatch.setattr(numba_internals, "LINKING_HOOKS", ("no_such_hook",))
    assert compiles()
    assert not compiles()

    double = compiling.kernel(lambda x: 2 * x)
    assert compiling.entry_point(lambda x: double(x) + 1)(3) == 7
