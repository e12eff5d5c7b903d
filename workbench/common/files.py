"""Reading within a limit, and writing that cannot leave half a file."""

import os
import secrets
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from workbench.common.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def read_bytes(path: PathLike, most: int) -> bytes:
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            raise InputError(f"{path} is a folder, not a file." if file.is_dir() else f"There is no file {path}.")
        if (size := file.stat().st_size) > most:
            raise InputError(f"{path} has {size:,} bytes, and the limit is {most:,}.")
        return file.read_bytes()
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot read {str(path)[:200]}: {error}.") from None


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write beside the target, then rename, so that the file is either the old one or the whole new one."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content)
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Nothing there was changed.") from None


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell

    columns = [cells if cells.dtype.kind in "biuf" else cells.map(inert) for _, cells in table.items()]
    safe = pd.concat(columns, axis=1) if columns else table
    return safe.to_csv(index=False, header=list(map(inert, table.columns)), lineterminator="\n").encode()
