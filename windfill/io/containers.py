"""Opens netCDF, Zarr, GRIB and zips of them, by their contents and not by their names."""

from __future__ import annotations

import atexit
import glob
import gzip
import io
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr
from scipy.io import netcdf_file

from windfill.errors import InputError
from windfill.schema.cf import FORMAT_VERSION

MAX_UNPACKED_BYTES = 50 * 10**9
BINARY_KINDS = ("netcdf", "zarr", "grib")
PathLike = str | os.PathLike[str]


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
    folder = Path(tempfile.mkdtemp(dir=_scratch()))
    if kind == "gzip":
        with gzip.open(path) as packed, (folder / path.stem).open("wb") as file:
            while block := packed.read(1 << 24):
                _check_size(file.tell() + file.write(block))
        return [folder / path.stem]
    with zipfile.ZipFile(path) as archive:
        members = [
            item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX")
        ]
        _check_size(sum(item.file_size for item in members))
        return [Path(archive.extract(item, folder)) for item in members]


def open_datasets(path: Path) -> list[xr.Dataset]:
    """What a netCDF, Zarr or GRIB file holds, not yet loaded. GRIB gives a Dataset for each kind of level."""
    kind = kind_of(path)
    if kind not in BINARY_KINDS:
        raise InputError("it is not netCDF, Zarr or GRIB. For a table of stations, use windfill infer (open_stations).")
    try:
        with warnings.catch_warnings():  # the decoders' remarks are for programmers
            for category in (FutureWarning, RuntimeWarning, xr.SerializationWarning):
                warnings.simplefilter("ignore", category)
            if kind == "grib":
                return _open_grib(path)
            _check_complete(path)
            data = xr.open_dataset(path.absolute(), engine="zarr" if kind == "zarr" else "netcdf4")
    except InputError:
        raise
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"cannot be decoded ({str(error).splitlines()[0]}). Check its time units and attributes."
        ) from error
    if data.attrs.get("windfill_format_version", 0) > FORMAT_VERSION:
        raise InputError("a later windfill wrote it. Upgrade windfill to read it.")
    return [data]


def _open_grib(path: Path) -> list[xr.Dataset]:
    try:
        import cfgrib
        import eccodes
    except (ImportError, RuntimeError) as error:
        raise InputError("GRIB needs windfill's grib extra. Install it with: pip install cfgrib eccodes") from error
    options: dict[str, Any] = {
        "indexpath": str(Path(tempfile.mkdtemp(dir=_scratch())) / "{short_hash}.idx"),
        "errors": "raise",
    }
    try:
        return list(cfgrib.open_datasets(str(path.absolute()), backend_kwargs=options))
    except eccodes.CodesInternalError as error:
        raise OSError(str(error)) from error


def _check_complete(path: Path) -> None:
    """The netCDF library reads a cut-off classic file as zeros, which would pass for calms."""
    with path.open("rb") if path.is_file() else io.BytesIO() as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    try:
        netcdf_file(path, mmap=True).close()  # SciPy's reader maps every variable, and so notices
    except (ValueError, TypeError, IndexError):
        raise OSError("it is shorter than its header says") from None


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB. Unpack it yourself, and give the files."
        )


@cache
def _scratch() -> str:
    """One folder until the process ends, since a lazy Dataset may read its unpacked file at any time."""
    folder = tempfile.mkdtemp(prefix="windfill-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
