"""Writing a set of results into a folder that may hold an earlier set, and other people's files."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from workbench.common.errors import InputError, listed
from workbench.common.files import PathLike, make_folder, sync_folder, write_bytes, write_draft

MANIFEST = ".workbench.json"  # the checksums of what we wrote, so that a file since edited is no longer ours


def write_folder(folder: PathLike, files: Mapping[str, bytes], owned: Collection[str] = ()) -> None:
    """Write all the files, or else change nothing. Any of `owned` that we wrote before, and not now, is removed."""
    root = Path(folder).expanduser()
    try:
        make_folder(root)
        sums = {name: [_checksum(content)] for name, content in files.items()}
        earlier = _ours(root)
        strangers = [
            n for n in files if os.path.lexists(root / n) and n not in earlier and not _holds(root / n, sums[n])
        ]
        if strangers:
            raise InputError(
                f"{root} already has {listed(strangers)}, which workbench did not write or which was changed since. "
                "Choose another folder."
            )
        # Until the end the manifest lists both sets, so that even after a power cut every file is known as ours.
        write_bytes(
            root / MANIFEST, json.dumps({n: earlier.get(n, []) + sums.get(n, []) for n in earlier | sums}).encode()
        )
        stale = [name for name in earlier if name in owned and name not in files]
        _swap(root, files, [name for name in earlier if name in files] + stale)
        kept = {name: known for name, known in earlier.items() if name not in stale}
        write_bytes(root / MANIFEST, json.dumps(kept | sums, indent=1).encode())
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}. What was there is unchanged.") from None


def saved_files(model: Any) -> dict[str, bytes]:
    """What saving a net or a fit as model.toml writes."""
    with tempfile.TemporaryDirectory() as scratch:
        model.save(Path(scratch, "model.toml"))
        return {path.name: path.read_bytes() for path in Path(scratch).iterdir()}


def _swap(root: Path, files: Mapping[str, bytes], earlier: list[str]) -> None:
    with tempfile.TemporaryDirectory(prefix=".workbench-", dir=root) as scratch:
        for name in earlier:
            shutil.copy2(root / name, Path(scratch, f"old-{name}"))
        for name, content in files.items():
            write_draft(Path(scratch, f"new-{name}"), content, root / name)
        fresh = [name for name in files if not (root / name).exists()]
        try:
            for name in files:
                os.replace(Path(scratch, f"new-{name}"), root / name)
            for name in set(earlier) - set(files):
                (root / name).unlink()
        except BaseException:
            for name in fresh:
                (root / name).unlink(missing_ok=True)
            for name in earlier:
                shutil.copy2(Path(scratch, f"old-{name}"), root / name)
            raise
    sync_folder(root)


def _ours(root: Path) -> dict[str, list[str]]:
    if not os.path.lexists(root / MANIFEST):
        return {}
    try:
        known = json.loads((root / MANIFEST).read_bytes())
        return {
            name: list(sums) for name, sums in known.items() if Path(name).name == name and _holds(root / name, sums)
        }
    except (ValueError, AttributeError, TypeError):
        raise InputError(
            f"{root / MANIFEST} is damaged, so workbench cannot tell its own files. Choose another folder."
        ) from None


def _holds(path: Path, sums: list[str]) -> bool:
    return path.is_file() and not path.is_symlink() and _checksum(path.read_bytes()) in sums


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
