"""Finds files, tells their kind by their contents and not by their names, and unpacks zips and gzips."""

from __future__ import annotations

import atexit
import glob
import gzip
import io
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from windfill.errors import InputError

MAX_UNPACKED_BYTES = 50 * 10**9
BINARY_KINDS = ("netcdf", "zarr", "grib")
PathLike = str | os.PathLike[str]
_folders: list[str] = []


def expand_paths(source: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path, a pattern or several, as paths that exist."""
    several = isinstance(source, Iterable) and not isinstance(source, str | io.IOBase | Mapping)
    items: list[Any] = list(source) if several else [source]  # type: ignore[arg-type]
    if strangers := [item for item in items if not isinstance(item, str | os.PathLike)]:
        raise InputError(f"Expected a file's path or several, not {type(strangers[0]).__name__}.")
    paths = []
    for item in items:
        name = os.path.expanduser(item)
        if not (matches := [name] if os.path.exists(name) else sorted(glob.glob(name))):
            raise InputError(f"{item}: no such file. Check the path.")
        for path in map(Path, matches):
            paths += sorted(path.glob("[!.]*.nc")) or [path]  # a folder stands for its netCDF files
    if not paths:
        raise InputError("No file was given.")
    return paths


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before the message of any error in reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{source}: cannot be read ({getattr(error, 'strerror', None) or error}). Is it complete?"
        ) from error


def kind_of(path: Path) -> str:
    """One of netcdf, zarr, grib, zip, workbook, gzip and text."""
    if path.is_dir():
        if not any((path / name).exists() for name in ("zarr.json", ".zgroup")):
            raise InputError("it is a folder, and not a Zarr store. Name the files in it.")
        return "zarr"
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            return "workbook" if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()) else "zip"
    return _kind_of_start(start)


def packs_binary(path: Path) -> bool:
    """Whether a gzip holds netCDF or GRIB."""
    with gzip.open(path) as packed:
        return _kind_of_start(packed.read(512)) in BINARY_KINDS


def _kind_of_start(start: bytes) -> str:
    marks = {
        b"CDF\x01": "netcdf",
        b"CDF\x02": "netcdf",
        b"CDF\x05": "netcdf",
        b"\x89HDF": "netcdf",
        b"\x1f\x8b": "gzip",
        b"\xd0\xcf\x11\xe0": "workbook",
    }
    is_grib = b"GRIB" in start and b"\0" in start
    return next((kind for mark, kind in marks.items() if start.startswith(mark)), "grib" if is_grib else "text")


def unpacked(path: Path) -> list[Path]:
    """The files in a zip or a gzip, in a folder that lasts as long as the process; else the path itself."""
    kind = kind_of(path)
    if kind not in ("zip", "gzip"):
        return [path]
    folder = scratch_folder()
    if kind == "gzip":
        try:
            _gunzip(path, folder / path.stem)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return [folder / path.stem]
    with zipfile.ZipFile(path) as archive:
        members = [
            item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX")
        ]
        _check_size(sum(item.file_size for item in members))
        return [Path(archive.extract(item, folder)) for item in members]


def remove_unpacked() -> None:
    """Delete the temporary files. A lazy Dataset may read its own at any time, so this waits for the exit."""
    while _folders:
        shutil.rmtree(_folders.pop(), ignore_errors=True)


def _gunzip(path: Path, target: Path) -> None:
    """A gzip does not state its size, so that is judged from how fast the first gigabyte grows."""
    with path.open("rb") as raw, gzip.open(raw) as packed, target.open("wb") as file:
        while block := packed.read(1 << 24):
            file.write(block)
            is_sample = file.tell() > MAX_UNPACKED_BYTES // 50
            _check_size(file.tell() * (path.stat().st_size / raw.tell() if is_sample else 1))


def _check_size(size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB. Unpack it yourself, and give the files."
        )


def scratch_folder() -> Path:
    """A new folder, which lasts until the process ends."""
    if not _folders:
        _folders.append(tempfile.mkdtemp(prefix="windfill-"))
        atexit.register(remove_unpacked)
    return Path(tempfile.mkdtemp(dir=_folders[0]))
