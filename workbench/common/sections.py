"""A table of a document being read, whose errors say where in the file they are."""

from __future__ import annotations

import contextlib
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from workbench.common.errors import InputError, unknown


class Misplaced(InputError):
    """An error that already says where in the file it is."""


class Section:
    """A table of a document, which knows where it is, and refuses a key that nobody took."""

    def __init__(self, table: Any, file: str, path: tuple[str, ...] = ()) -> None:
        self.file, self.path, self._asked = file, path, list[str]()
        with self.decoding():
            if not isinstance(table, dict):
                raise InputError(f"A table is needed, not {str(table)[:60]!r}.")
        self._table: dict[str, Any] = table

    def __contains__(self, key: str) -> bool:
        self._asked.append(key)
        return key in self._table

    def take(self, key: str, default: Any = ..., kind: Any = object) -> Any:
        if key not in self:
            if default is ...:
                raise unknown("key", key, self._table)
            return default
        if not isinstance(value := self._table[key], kind) or (isinstance(value, bool) and kind is int):
            raise InputError(f"{key} cannot be {str(value)[:60]!r}.")
        return value

    def rest(self) -> dict[str, Any]:
        return {key: self.take(key) for key in list(self._table) if key not in self._asked}

    def inner(self, key: str, default: Any = ...) -> Section:
        return Section(self.take(key, default), self.file, (*self.path, key))

    def each(self, key: str) -> list[Section]:
        return [
            Section(item, self.file, (*self.path, f"{key}[{i + 1}]"))
            for i, item in enumerate(self.take(key, kind=list))
        ]

    def __enter__(self) -> Section:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        with self.decoding():
            if error is not None:
                raise error
            for key in self._table.keys() - set(self._asked):
                raise unknown("key", key, self._asked)

    @contextlib.contextmanager
    def decoding(self) -> Iterator[None]:
        """Whatever a wrong value provokes is the file's fault."""
        try:
            yield
        except Misplaced:
            raise
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            ArithmeticError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            why = error if isinstance(error, InputError) else f"A value has the wrong type or size ({error})."
            raise Misplaced(f"In {self.file}" + f", at {'.'.join(self.path)}" * bool(self.path) + f": {why}") from None
