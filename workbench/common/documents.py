"""The versioned TOML document that nets and fits are saved as. Reading one never runs code and never unpickles.

Long arrays go into a zip file beside it, which is named by its checksum. It is written first and never replaced, so
a save that fails leaves the earlier document whole.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from workbench.common.errors import InputError, unknown
from workbench.common.files import PathLike, read_bytes, write_bytes
from workbench.common.formats.migrations import migrated
from workbench.common.formats.stored_arrays import STORED, ArrayStore, ending_of_name, read_arrays
from workbench.common.formats.toml_text import MOST_DEPTH, Heading, from_toml, to_toml, too_deep
from workbench.common.sections import Section, blaming_the_file

__all__ = ["Heading", "read_document", "write_document"]

FORMAT = 2
MOST_BYTES = 50 * 10**6
ROOM_FOR_HEAD = 1000  # bytes, for the lines that come before the body


def write_document(path: PathLike, kind: str, body: Mapping[str, object]) -> None:
    target = Path(path).expanduser()
    store = ArrayStore()
    text = _encoded(to_toml(body, store))

    head = {"format": FORMAT, "kind": kind}
    if store.members:
        zipped = store.zipped()
        beside = target.with_name(target.stem + ending_of_name(zipped))
        write_bytes(beside, zipped, private_as=target)
        head["arrays"] = beside.name
    write_bytes(target, f"{to_toml(head, store)}\n".encode() + text + b"\n")


def _encoded(text: str) -> bytes:
    try:
        content = text.encode()
    except UnicodeError:
        raise InputError(
            "A name or a text holds a character that is not valid Unicode, so it cannot be saved."
        ) from None
    if len(content) > MOST_BYTES - ROOM_FOR_HEAD:
        raise InputError(
            f"The file would have {len(content):,} bytes, and the limit is {MOST_BYTES:,}. Nothing was written."
        )
    return content


def read_document(path: PathLike) -> Section:
    """In the present format, with its stored arrays in place."""
    content = read_bytes(path, MOST_BYTES)
    with blaming_the_file(str(path)):
        document = from_toml(content)
        version = _checked_version(document.pop("format", None))
        arrays = {}
        if "arrays" in document:
            arrays = read_arrays(Path(path).expanduser(), document.pop("arrays"))
        document = {key: _with_arrays(value, arrays, depth=1) for key, value in document.items()}
        return Section(migrated(document, version), str(path))


def _checked_version(version: object) -> int:
    if type(version) is not int or version < 1:
        raise InputError(f"It is not a model file, which begins with the line: format = {FORMAT}")
    if version > FORMAT:
        raise InputError(f"It has format {version}, and this release reads up to {FORMAT}. Upgrade llcp-workbench.")
    return version


def _with_arrays(value: object, arrays: Mapping[str, object], depth: int) -> object:
    """With each stored array in place of the table that stands for it."""
    if depth > MOST_DEPTH:
        raise too_deep()
    if isinstance(value, list):
        return [_with_arrays(item, arrays, depth + 1) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if list(value) != [STORED]:
        return {key: _with_arrays(item, arrays, depth + 1) for key, item in value.items()}
    if value[STORED] not in arrays:
        raise unknown("stored array", value[STORED], arrays)
    return arrays[value[STORED]]
