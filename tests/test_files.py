import os
import stat
from pathlib import Path

import pytest

from windfill.errors import OutputError
from windfill.files import atomic_path, check_writable

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")


def write_store(path, text):
    path.mkdir()
    for name in (".zgroup", "u"):
        (path / name).write_text(text)


def contents(store):
    return [file.read_text() for file in store.iterdir()]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def store(tmp_path):
    write_store(tmp_path / "a.zarr", "old")
    return tmp_path / "a.zarr"


def break_renames(monkeypatch, numbers, error, after=False):
    real, calls = Path.rename, []

    def rename(source, target):
        calls.append(source)
        if after or len(calls) not in numbers:
            real(source, target)
        if len(calls) in numbers:
            raise error

    monkeypatch.setattr(Path, "rename", rename)
    monkeypatch.setattr(Path, "replace", rename)


@pytest.mark.parametrize(
    ("number", "after", "left"), [(1, False, "old"), (1, True, "old"), (2, False, "old"), (2, True, "new")]
)
@pytest.mark.parametrize(("error", "raised"), [(OSError(5, "I/O"), OutputError), (KeyboardInterrupt,) * 2])
def test_a_broken_swap_leaves_one_whole_store(store, monkeypatch, number, after, left, error, raised):
    break_renames(monkeypatch, {number}, error, after)
    with pytest.raises(raised), atomic_path(store) as new:
        write_store(new, "new")
    assert list(store.parent.iterdir()) == [store]
    assert contents(store) == [left] * 2


def test_an_old_store_that_cannot_be_put_back_is_kept_and_named(store, monkeypatch):
    break_renames(monkeypatch, {2, 3}, OSError(5, "I/O"))
    with pytest.raises(OutputError) as caught, atomic_path(store) as new:
        write_store(new, "new")
    (kept,) = store.parent.iterdir()
    assert contents(kept) == ["old"] * 2
    assert kept.name in str(caught.value)


def test_a_store_replaces_a_store_or_a_file(store):
    (file := store.with_name("b.zarr")).write_text("old")
    for path in (store, file):
        with atomic_path(path) as new:
            write_store(new, "new")
        assert contents(path) == ["new"] * 2
    assert sorted(store.parent.iterdir()) == [store, file]


def test_an_interrupted_write_leaves_only_the_old_file(tmp_path):
    (path := tmp_path / "a.nc").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as new:
        new.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == ["old"]


@posix_only
def test_new_files_are_made_in_an_ordinary_folder(tmp_path):
    (ordinary := tmp_path / "ordinary").mkdir()
    with atomic_path(tmp_path / "a.nc") as new:
        new.touch()
        assert mode(new.parent) == mode(ordinary)


@posix_only
def test_a_private_store_stays_private_throughout(store):
    store.chmod(0o700)
    with atomic_path(store) as new:
        write_store(new, "new")
        assert mode(new.parent) == 0o700
    assert mode(store) == 0o700


@pytest.mark.parametrize("name", ["absent/a.nc", "a" * 300 + ".nc", "."], ids=["no folder", "too long", "a folder"])
def test_a_name_that_cannot_be_written_is_refused_first(tmp_path, name):
    with pytest.raises(OutputError, match="Cannot write"):
        check_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())
