"""A table of a document being read, whose errors say where in the file they are."""

from __future__ import annotations

import contextlib
import zipfile
import zlib
from collections.abc import Iterator
from types import TracebackType, UnionType
from typing import Any

from workbench.common.errors import InputError, unknown

REQUIRED = object()  # in place of a default
MOST_SHOWN = 60  # characters of a wrong value

# What a wrong value in a file can provoke in the code that is given it.
PROVOKED = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


class LocatedError(InputError):
    """An error that already says where in the file it is."""


@contextlib.contextmanager
def blaming_the_file(file: str, path: tuple[str, ...] = ()) -> Iterator[None]:
    """Whatever a wrong value provokes is the file's fault. `path` holds the keys that lead to the table."""
    try:
        yield
    except LocatedError:
        raise
    except PROVOKED as error:
        location = f"{file}, at {'.'.join(path)}" if path else file
        why = error if isinstance(error, InputError) else f"A value has the wrong type or size ({error})."
        raise LocatedError(f"In {location}: {why}") from None


class Section:
    """A table of a document. As a `with` block, it locates any error, and refuses a key that nobody asked for."""

    def __init__(self, table: object, file: str, path: tuple[str, ...] = ()) -> None:
        self.file = file
        self.path = path
        self._asked: list[str] = []
        with self.decoding():
            if not isinstance(table, dict):
                raise InputError(f"A table is needed, not {str(table)[:MOST_SHOWN]!r}.")
        self._table: dict[str, object] = table

    def __contains__(self, key: str) -> bool:
        self._asked.append(key)
        return key in self._table

    def take(self, key: str, default: object = REQUIRED, kind: type | UnionType = object) -> Any:
        """The value as the file gives it. Whoever takes it checks what `kind` does not."""
        if key not in self:
            if default is REQUIRED:
                raise unknown("key", key, self._table)
            return default
        value = self._table[key]
        is_bool_for_int = kind is int and isinstance(value, bool)
        if not isinstance(value, kind) or is_bool_for_int:
            raise InputError(f"{key} cannot be {str(value)[:MOST_SHOWN]!r}.")
        return value

    def rest(self) -> dict[str, Any]:
        """Take all that has not been asked for."""
        return {key: self.take(key) for key in list(self._table) if key not in self._asked}

    def inner(self, key: str, default: object = REQUIRED) -> Section:
        return Section(self.take(key, default), self.file, (*self.path, key))

    def each(self, key: str) -> list[Section]:
        """The tables of a list."""
        tables = self.take(key, kind=list)
        return [Section(table, self.file, (*self.path, f"{key}[{number}]")) for number, table in enumerate(tables, 1)]

    def decoding(self) -> contextlib.AbstractContextManager[None]:
        return blaming_the_file(self.file, self.path)

    def __enter__(self) -> Section:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self.decoding():
            if error is not None:
                raise error
            asked = set(self._asked)
            for key in self._table:
                if key not in asked:
                    raise unknown("key", key, self._asked)
