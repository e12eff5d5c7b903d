"""What is saved is on the disk before it takes its name, and is no more public than what it replaces."""

import os
import stat

import pandas as pd
import pytest
from support import epidemic

import workbench as wb
from workbench.common.folders import write_folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and folders that can be synced")


@pytest.fixture
def steps(monkeypatch):
    """Each sync and rename in order, with the inode and the size that it found."""
    found, fsync, replace = [], os.fsync, os.replace

    def synced(descriptor):
        found.append(("sync", *identity(descriptor)))
        fsync(descriptor)

    def renamed(old, new):
        found.append(("rename", *identity(old)))
        replace(old, new)

    monkeypatch.setattr(os, "fsync", synced)
    monkeypatch.setattr(os, "replace", renamed)
    return found


def identity(file):
    status = os.stat(file)
    return status.st_ino, None if stat.S_ISDIR(status.st_mode) else status.st_size


def assert_durable(steps, file):
    renaming = steps.index(("rename", *identity(file)))
    assert ("sync", *identity(file)) in steps[:renaming]
    assert ("sync", *identity(file.parent)) in steps[renaming:]


def test_a_model_is_synced_whole_and_then_its_folder(tmp_path, steps):
    epidemic(10).save(tmp_path / "new" / "model.toml")
    assert_durable(steps, tmp_path / "new" / "model.toml")
    assert ("sync", *identity(tmp_path)) in steps


def test_every_file_of_a_folder_is_synced(tmp_path, steps):
    write_folder(tmp_path, {"short.csv": b"1", "long.csv": b"1" * 100_000})
    for file in tmp_path.iterdir():
        assert_durable(steps, file)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_saving_again_keeps_the_mode(tmp_path, mode):
    for size in (10, 20):
        epidemic(size).save(tmp_path / "model.toml")
        write_folder(tmp_path, {"counts.csv": b"1" * size})
        for name in ("model.toml", "counts.csv") if size == 10 else ():
            (tmp_path / name).chmod(mode)
    assert [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("model.toml", "counts.csv")] == [mode, mode]
    assert not wb.diff(wb.load(tmp_path / "model.toml"), epidemic(20))


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    epidemic(10).save(tmp_path / "model.toml")
    assert (tmp_path / "model.toml").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_the_arrays_of_a_private_model_are_private(tmp_path):
    epidemic(10).save(tmp_path / "model.toml")
    (tmp_path / "model.toml").chmod(0o600)
    net = wb.Net()
    net.place("nest", pd.DataFrame({"latitude": range(6000)}))
    net.save(tmp_path / "model.toml")
    assert [stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir()] == [0o600, 0o600]
