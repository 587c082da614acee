"""Writing that never leaves half a file under the final name."""

from __future__ import annotations

import os
import shutil
import tempfile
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
    if path.is_dir() and not (path.suffix == ".zarr" and _is_zarr_or_empty(path)):
        raise OutputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not (os.access(path, os.W_OK) and (path.is_file() or path.is_dir())):
        raise OutputError(f"Cannot write {path}: it is read-only or not a regular file. Choose another name.")
    final = path.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".windfill-", dir=final.parent) as folder:
            temporary = Path(folder) / path.name
            yield temporary
            if final.is_dir():
                final.rename(Path(folder) / f"old-{path.name}")
            elif final.exists():
                shutil.copymode(final, temporary)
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


def _is_zarr_or_empty(folder: Path) -> bool:
    names = {entry.name for entry in folder.iterdir()}
    return not names or bool(names & {"zarr.json", ".zgroup"})
