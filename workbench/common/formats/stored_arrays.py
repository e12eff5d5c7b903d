"""The zip file beside a document, which holds its long lists. It is named by its checksum.

A member is a list of little-endian 64-bit numbers, or else JSON. In the document, `{ "$array" = name }` stands for it.
"""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.files import read_bytes

MOST_IN_TEXT = 5000  # values in one list
MOST_BYTES = 4 * 10**9
STORED = "$array"
DTYPES = {"f8": "<f8", "i8": "<i8"}  # by a member's suffix
SUFFIXES = {"f": "f8", "i": "i8"}  # by NumPy's kind


def is_long(values: Sequence[object] | Array) -> bool:
    return len(values) > MOST_IN_TEXT and not isinstance(values[0], Mapping)


class ArrayStore:
    """The long lists of a document that is being written."""

    def __init__(self) -> None:
        self.members: dict[str, bytes] = {}

    def add(self, values: Sequence[object] | Array) -> dict[str, str]:
        """Returns the table that stands for it."""
        if not isinstance(values, np.ndarray):
            are_floats = all(isinstance(value, float) for value in values)
            values = np.array(values, float if are_floats else object)
        suffix = SUFFIXES.get(values.dtype.kind, "json")
        name = f"{len(self.members)}.{suffix}"
        if suffix in DTYPES:
            self.members[name] = values.astype(DTYPES[suffix]).tobytes()
        else:
            self.members[name] = json.dumps(values.tolist()).encode()
        return {STORED: name}

    def zipped(self) -> bytes:
        """With no dates, so that the same lists give the same checksum."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, member in self.members.items():
                archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, compresslevel=1)
        return content.getvalue()


def ending_of_name(zipped: bytes) -> str:
    return f".{hashlib.sha256(zipped).hexdigest()[:16]}.zip"


def read_arrays(document: Path, name: object) -> dict[str, object]:
    """The members of the file called `name` beside a document."""
    if not isinstance(name, str) or Path(name).name != name or "\\" in name:
        raise InputError(f"arrays must name a file in the same folder, not {name!r}.")
    zipped = read_bytes(document.with_name(name), MOST_BYTES)
    if not name.endswith(ending_of_name(zipped)):
        raise InputError(f"{name} is damaged: its content does not match the checksum in its name.")
    with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(f"{name} expands past the limit of {MOST_BYTES:,} bytes.")
        return {member: _decoded(member, archive.read(member)) for member in archive.namelist()}


def _decoded(name: str, content: bytes) -> object:
    suffix = name.rpartition(".")[2]
    if suffix in DTYPES:
        return np.frombuffer(content, DTYPES[suffix]).copy()
    return json.loads(content)
