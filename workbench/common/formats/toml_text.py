"""Tables as TOML text that a person can read and edit, and back again.

The writer is ours: tomli-w reorders a net's places, which changes seeded runs, and tomlkit is 5 to 90 times as slow.
"""

from __future__ import annotations

import json
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from workbench.common.errors import InputError
from workbench.common.formats.stored_arrays import ArrayStore, is_long

MOST_DEPTH = 24  # of nested tables and lists
WIDTH = 90  # of a list's items on one line

BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
# A key such as a.b.c with too many parts, on which tomllib would spend a time that grows as their square.
DEEP_KEY = re.compile(rf"""(?m)^[ \t]*\[*(?:(?:[\w -]++|"[^"\n]*+"|'[^'\n]*+')\.){{{MOST_DEPTH}}}""")
UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


class Heading(dict[str, Any]):
    """A table with a `[heading]` of its own. Any other is written in line."""


def to_toml(table: Mapping[str, object], store: ArrayStore) -> str:
    """Keys keep their order, None is left out, and floats keep every digit. Long lists go to the `store`."""
    return "\n".join(_lines(table, (), store))


def _lines(table: Mapping[str, object], path: tuple[str, ...], store: ArrayStore) -> Iterator[str]:
    in_line = {key: value for key, value in table.items() if value is not None and not isinstance(value, Heading)}
    if path and in_line:
        yield ""
        yield f"[{'.'.join(map(_key, path))}]"
    for key, value in in_line.items():
        yield f"{_key(key)} = {_value(value, store, len(path) + 1)}"
    for key, value in table.items():
        if isinstance(value, Heading):
            yield from _lines(value, (*path, key), store)


def _key(key: str) -> str:
    return key if BARE_KEY.fullmatch(key) else _quoted(key)


def _quoted(text: str) -> str:
    """TOML escapes what JSON does, and also the character DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _value(value: object, store: ArrayStore, depth: int) -> str:
    if depth > MOST_DEPTH:
        raise InputError(f"The model nests more than {MOST_DEPTH} deep, which cannot be saved.")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Mapping):
        pairs = [f"{_key(key)} = {_value(item, store, depth + 1)}" for key, item in value.items() if item is not None]
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple | np.ndarray):
        if is_long(value):
            return _value(store.add(value), store, depth)
        return _list([_value(item, store, depth + 1) for item in value])
    return repr(value)  # of a number: the shortest text that reads back as the same one


def _list(items: list[str]) -> str:
    """On one line if it fits. Otherwise numbers fill lines, and anything else has a line to itself."""
    if sum(len(item) + len(", ") for item in items) < WIDTH:
        return f"[{', '.join(items)}]"
    are_numbers = not any(item.startswith(("{", "[", '"')) for item in items)
    if are_numbers:
        filled = textwrap.wrap(" ".join(items), WIDTH, break_on_hyphens=False)
        lines = [line.replace(" ", ", ") for line in filled]
    else:
        lines = items
    return "[\n" + "".join(f"  {line},\n" for line in lines) + "]"


def from_toml(content: bytes) -> dict[str, object]:
    """It takes the encodings and line ends that an editor may have saved it with."""
    try:
        text = content.decode("utf-16" if content.startswith(UTF16_MARKS) else "utf-8-sig")
    except UnicodeError:
        raise InputError("It is not UTF-8 text. A model is a TOML file, as .save writes it.") from None
    if DEEP_KEY.search(text):
        raise too_deep()
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"It is not valid TOML: {error}.") from None
    except RecursionError:
        raise too_deep() from None


def too_deep() -> InputError:
    return InputError(f"It nests more than {MOST_DEPTH} deep.")
