"""Reading within a limit, and writing that cannot leave half a file."""

import contextlib
import os
import secrets
import stat
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from workbench.common.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # in a spreadsheet's cell


def read_bytes(path: PathLike, most: int) -> bytes:
    """The content of a file, unless it has more than `most` bytes."""
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise InputError(f"{path} is a folder, not a file.")
        if not file.is_file():
            raise InputError(f"There is no file {path}.")
        size = file.stat().st_size
        if size > most:
            raise InputError(f"{path} has {size:,} bytes, and the limit is {most:,}.")
        return file.read_bytes()
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot read {str(path)[:200]}: {error}.") from None


def write_bytes(path: PathLike, content: bytes, *, private_as: Path | None = None) -> None:
    """Write beside the target, then rename, so that the file is either the old one or the whole new one.

    It has the permissions of `private_as`, or else of the file that it replaces.
    """
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        make_folder(target.parent)
        try:
            write_draft(draft, content, private_as or target)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Nothing there was changed.") from None


def write_draft(draft: Path, content: bytes, target: Path) -> None:
    """Put a new file on the disk, with the permissions of the `target` that it is to replace."""
    earlier = target.stat() if target.is_file() else None
    # It starts private, so that nobody can open it before it has the target's permissions.
    mode = 0o666 if earlier is None else 0o600
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        if earlier is not None:
            _copy_permissions(earlier, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _copy_permissions(earlier: os.stat_result, draft: Path) -> None:
    """As far as the user's rights and the file system allow."""
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(draft, -1, earlier.st_gid)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(earlier.st_mode))


def make_folder(folder: Path) -> None:
    """With any that are missing above it, and on the disk."""
    missing = [one for one in (folder, *folder.parents) if not one.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for made in missing:
        sync_folder(made.parent)


def sync_folder(folder: Path) -> None:
    """Put its list of names on the disk, so that a rename outlives a power cut. Windows and some drives cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def as_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = []
    for _, cells in table.items():
        is_numeric = cells.dtype.kind in "biuf"
        columns.append(cells if is_numeric else cells.map(_never_a_formula))
    safe = pd.concat(columns, axis=1) if columns else table
    header = [_never_a_formula(name) for name in table.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n").encode()


def _never_a_formula(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS):
        return "'" + cell
    return cell
