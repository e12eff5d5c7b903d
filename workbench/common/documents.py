"""The versioned TOML document that nets and fits are saved as. Reading one never runs code and never unpickles.

Long arrays go into a zip file beside it, which is named by its checksum. It is written first and never replaced, so
a save that fails leaves the earlier document whole.
"""

from __future__ import annotations

import hashlib
import io
import json
import re
import textwrap
import tomllib
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.common.errors import InputError, unknown
from workbench.common.files import PathLike, read_bytes, write_bytes
from workbench.common.migrations import migrated
from workbench.common.sections import Section

FORMAT = 2
MOST_BYTES, MOST_ARRAY_BYTES, MOST_DEPTH = 50 * 10**6, 4 * 10**9, 24
LONG = 5000
STORED = "$array"
TYPES = {"f8": "<f8", "i8": "<i8"}


class Heading(dict[str, Any]):
    """A table with a `[heading]` of its own. Any other is written in line."""


def write_document(path: PathLike, kind: str, body: Mapping[str, Any]) -> None:
    arrays: dict[str, bytes] = {}
    head: dict[str, Any] = {"format": FORMAT, "kind": kind}
    lines, target = list(_table(body, (), arrays)), Path(path).expanduser()
    try:
        text = "\n".join(lines).encode()
    except UnicodeError:
        raise InputError(
            "A name or a text holds a character that is not valid Unicode, so it cannot be saved."
        ) from None
    if len(text) > MOST_BYTES - 1000:
        raise InputError(
            f"The file would have {len(text):,} bytes, and the limit is {MOST_BYTES:,}. Nothing was written."
        )
    if arrays:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in arrays.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
        head["arrays"] = f"{target.stem}.{hashlib.sha256(packed.getvalue()).hexdigest()[:16]}.zip"
        write_bytes(target.with_name(head["arrays"]), packed.getvalue(), private_as=target)
    write_bytes(target, "\n".join([*_table(head, (), arrays), ""]).encode() + text + b"\n")


def _table(table: Mapping[str, Any], path: tuple[str, ...], arrays: dict[str, bytes]) -> Iterator[str]:
    plain = {key: value for key, value in table.items() if not isinstance(value, Heading) and value is not None}
    if path and plain:
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from (f"{_key(key)} = {_value(value, arrays, len(path) + 1)}" for key, value in plain.items())
    for key, value in table.items():
        if isinstance(value, Heading):
            yield from _table(value, (*path, key), arrays)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key, {}, 0)


def _value(value: Any, arrays: dict[str, bytes], depth: int) -> str:
    if depth > MOST_DEPTH:
        raise InputError(f"The model nests more than {MOST_DEPTH} deep, which cannot be saved.")
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(f"{_key(k)} = {_value(v, arrays, depth + 1)}" for k, v in value.items() if v is not None)
            + " }"
        )
    if not isinstance(value, list | tuple | np.ndarray):
        value = value.item() if isinstance(value, np.generic) else value
        return str(value).lower() if isinstance(value, bool) else repr(value)
    if len(value) > LONG and not isinstance(value[0], Mapping):
        values = (
            value
            if isinstance(value, np.ndarray)
            else np.array(value, float if all(isinstance(v, float) for v in value) else object)
        )
        form = {"f": "f8", "i": "i8"}.get(values.dtype.kind, "json")
        arrays[name := f"{len(arrays)}.{form}"] = (
            values.astype(TYPES[form]).tobytes() if form in TYPES else json.dumps(values.tolist()).encode()
        )
        return _value({STORED: name}, arrays, depth)
    items = [_value(item, arrays, depth + 1) for item in value]
    if sum(map(len, items)) + 2 * len(items) < 90:
        return f"[{', '.join(items)}]"
    lines = (
        items
        if items[0][0] in '{["' or '"' in "".join(items)
        else [line.replace(" ", ", ") for line in textwrap.wrap(" ".join(items), 90, break_on_hyphens=False)]
    )
    return "[\n" + "".join(f"  {line},\n" for line in lines) + "]"


def read_document(path: PathLike) -> Section:
    content = read_bytes(path, MOST_BYTES)
    with Section({}, str(path)).decoding():
        try:
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            if re.search(rf"""(?m)^[ \t]*\[*(?:(?:[\w -]++|"[^"\n]*+"|'[^'\n]*+')\.){{{MOST_DEPTH}}}""", text):
                raise RecursionError
            document = tomllib.loads(re.sub(r"\r\n?", "\n", text))
        except UnicodeError:
            raise InputError("It is not UTF-8 text. A model is a TOML file, as .save writes it.") from None
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"It is not valid TOML: {error}.") from None
        except RecursionError:
            raise _too_deep() from None
        version = document.pop("format", None)
        if type(version) is not int or version < 1:
            raise InputError(f"It is not a model file, which begins with the line: format = {FORMAT}")
        if version > FORMAT:
            raise InputError(f"It has format {version}, and this release reads up to {FORMAT}. Upgrade llcp-workbench.")
        arrays = _arrays(Path(path).expanduser(), document.pop("arrays")) if "arrays" in document else {}
        return Section(migrated(_filled(document, arrays, 0), version), str(path))


def _too_deep() -> InputError:
    return InputError(f"It nests more than {MOST_DEPTH} deep.")


def _arrays(path: Path, name: Any) -> dict[str, Any]:
    if not isinstance(name, str) or Path(name).name != name or "\\" in name:
        raise InputError(f"arrays must name a file in the same folder, not {name!r}.")
    content = read_bytes(path.with_name(name), MOST_ARRAY_BYTES)
    if not name.endswith(f".{hashlib.sha256(content).hexdigest()[:16]}.zip"):
        raise InputError(f"{name} is damaged: its content does not match the checksum in its name.")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_ARRAY_BYTES:
            raise InputError(f"{name} expands past the limit of {MOST_ARRAY_BYTES:,} bytes.")
        forms = {member: member.rpartition(".")[2] for member in archive.namelist()}
        return {
            m: np.frombuffer(archive.read(m), TYPES[form]).copy() if form in TYPES else json.loads(archive.read(m))
            for m, form in forms.items()
        }


def _filled(value: Any, arrays: Mapping[str, Any], depth: int) -> Any:
    if depth > MOST_DEPTH:
        raise _too_deep()
    if isinstance(value, list):
        return [_filled(item, arrays, depth + 1) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if list(value) == [STORED]:
        if value[STORED] not in arrays:
            raise unknown("stored array", value[STORED], arrays)
        return arrays[value[STORED]]
    return {key: _filled(item, arrays, depth + 1) for key, item in value.items()}
