"""Writing a set of results into a folder that may hold an earlier set, and other people's files."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Protocol, TypeAlias

from workbench.common.errors import InputError, listed
from workbench.common.files import PathLike, make_folder, sync_folder, write_bytes, write_draft

MANIFEST = ".workbench.json"  # the checksums of what we wrote, so that a file since edited is no longer ours

Checksums: TypeAlias = dict[str, list[str]]  # by the name of a file, those that it may have


class Savable(Protocol):
    def save(self, path: PathLike, /) -> object: ...


def saved_files(model: Savable) -> dict[str, bytes]:
    """What saving a net or a fit as model.toml writes."""
    with tempfile.TemporaryDirectory() as scratch:
        model.save(Path(scratch, "model.toml"))
        return {path.name: path.read_bytes() for path in Path(scratch).iterdir()}


def write_folder(folder: PathLike, files: Mapping[str, bytes], owned: Collection[str] = ()) -> None:
    """Write all the files, or else change nothing. Any of `owned` that we wrote before, and not now, is removed."""
    try:
        _write_set(Path(folder).expanduser(), files, owned)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}. What was there is unchanged.") from None


def _write_set(root: Path, files: Mapping[str, bytes], owned: Collection[str]) -> None:
    make_folder(root)
    old = _our_files(root)
    new = {name: [_checksum(content)] for name, content in files.items()}
    _refuse_to_overwrite_others(root, old, new)

    # Until the end the manifest lists both sets, so that even after a power cut every file is known as ours.
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
    write_bytes(root / MANIFEST, json.dumps(both).encode())

    replaced = [name for name in old if name in new]
    obsolete = [name for name in old if name in owned and name not in new]
    _swap(root, files, replaced, obsolete)

    kept = {name: checksums for name, checksums in old.items() if name not in obsolete}
    write_bytes(root / MANIFEST, json.dumps(kept | new, indent=1).encode())


def _refuse_to_overwrite_others(root: Path, old: Checksums, new: Checksums) -> None:
    """A file that already holds what is to be written loses nothing, whoever wrote it."""
    in_the_way = [name for name in new if name not in old and os.path.lexists(root / name)]
    others = [name for name in in_the_way if not _matches(root / name, new[name])]
    if others:
        raise InputError(
            f"{root} already has {listed(others)}, which workbench did not write or which was changed since. "
            "Choose another folder."
        )


def _swap(root: Path, files: Mapping[str, bytes], replaced: list[str], obsolete: list[str]) -> None:
    """Put the new files in place and remove the obsolete ones. If that fails, put back what was there."""
    with tempfile.TemporaryDirectory(prefix=".workbench-", dir=root) as scratch:
        backups = {name: Path(scratch, f"old-{name}") for name in replaced + obsolete}
        drafts = {name: Path(scratch, f"new-{name}") for name in files}
        for name, backup in backups.items():
            shutil.copy2(root / name, backup)
        for name, draft in drafts.items():
            write_draft(draft, files[name], root / name)
        added = [name for name in files if not (root / name).exists()]

        try:
            for name, draft in drafts.items():
                os.replace(draft, root / name)
            for name in obsolete:
                (root / name).unlink()
        except BaseException:
            for name in added:
                (root / name).unlink(missing_ok=True)
            for name, backup in backups.items():
                shutil.copy2(backup, root / name)
            raise
    sync_folder(root)


def _our_files(root: Path) -> Checksums:
    """Those of the manifest that lie in this very folder, and are as we left them."""
    if not os.path.lexists(root / MANIFEST):
        return {}
    try:
        ours = {}
        for name, checksums in json.loads((root / MANIFEST).read_bytes()).items():
            if Path(name).name == name and _matches(root / name, checksums):
                ours[name] = list(checksums)
        return ours
    except (ValueError, AttributeError, TypeError):
        raise InputError(
            f"{root / MANIFEST} is damaged, so workbench cannot tell its own files. Choose another folder."
        ) from None


def _matches(path: Path, checksums: list[str]) -> bool:
    return path.is_file() and not path.is_symlink() and _checksum(path.read_bytes()) in checksums


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
