"""A cache of compiled code whose failure costs time and nothing else.

Numba's own raises if a file cannot be read or written, and runs whatever machine code a damaged file holds.
"""

import hashlib
import pickle
import sys
from collections.abc import Hashable

import numba
from numba.core import caching, serialize
from numba.core.dispatcher import Dispatcher


def cache_if_possible(compiled: Dispatcher) -> None:
    """Keep the code beside the package, or else in the user's cache folder."""
    try:
        compiled._cache = _ForgivingCache(compiled.py_func)
    except (RuntimeError, OSError, AttributeError):
        return  # no folder can be written to, or Numba has changed, so each process compiles for itself


class _ForgivingCache(caching.FunctionCache):
    _cache_file: object

    def __init__(self, function: object) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Hashable, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_overload(self, signature: Hashable, code: object) -> None:
        try:
            super().save_overload(signature, code)
        except Exception as error:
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
