"""Writing that never leaves half a file under the final name."""

from __future__ import annotations

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from windfill.errors import OutputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block succeeds.

    It fails at once where `path` cannot be written, so enter it before any long work.
    """
    path = Path(path)
    try:
        _check_replaceable(path)
        final = path.resolve()
        with _scratch_beside(final) as scratch:
            temporary = scratch / path.name
            yield temporary
            if final.exists() and final.is_dir() == temporary.is_dir():
                shutil.copymode(final, temporary)
            if final.exists() and (final.is_dir() or temporary.is_dir()):
                _swap(temporary, final, scratch)
            else:
                temporary.replace(final)
    except OSError as error:
        reason = error.strerror or error
        raise OutputError(f"Cannot write {path}: {reason}. Check that its folder exists and is writable.") from error


def check_writable(path: Path) -> None:
    """Fail now, and not after hours of work."""
    with suppress(_Abandoned), atomic_path(path):
        raise _Abandoned


class _Abandoned(Exception):
    """Leaves `atomic_path` without writing."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error


def _check_replaceable(path: Path) -> None:
    if path.is_dir() and not (path.suffix == ".zarr" and _is_zarr_or_empty(path)):
        raise OutputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not (os.access(path, os.W_OK) and (path.is_file() or path.is_dir())):
        raise OutputError(f"Cannot write {path}: it is read-only or not a regular file. Choose another name.")


@contextmanager
def _scratch_beside(final: Path) -> Iterator[Path]:
    """Not from `tempfile`: on Windows, what is made in its folders lacks the permissions that it should inherit."""
    private = final.exists() and not final.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH)
    scratch = final.with_name(f".windfill-{secrets.token_hex(6)}")
    try:
        scratch.mkdir(0o700 if private else 0o777)
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(new: Path, final: Path, scratch: Path) -> None:
    """A folder takes two renames. Between them the old one waits outside `scratch`, where nothing deletes it."""
    old = final.with_name(f"old-{secrets.token_hex(3)}-{final.name}")
    try:
        final.rename(old)
        new.rename(final)
    finally:
        if old.exists():
            try:
                old.rename(scratch / old.name if final.exists() else final)
            except OSError as error:
                raise OutputError(f"Cannot replace {final}: {error.strerror}. What it held is now {old}.") from error


def _is_zarr_or_empty(folder: Path) -> bool:
    names = {entry.name for entry in folder.iterdir()}
    return not names or bool(names & {"zarr.json", ".zgroup"})
