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
from pathlib import Path
from typing import Any

import xarray as xr
from scipy.io import netcdf_file

from windfill.errors import InputError
from windfill.schema.cf import FORMAT_VERSION
from windfill.schema.winds import wind_variables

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
    folder = _scratch()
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
            engine = "zarr" if kind == "zarr" else "netcdf4"
            data = xr.open_dataset(path.absolute(), engine=engine)
            if not wind_variables(data):
                data = _with_wind_group(data, xr.open_groups(path.absolute(), engine=engine))
    except InputError:
        raise
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"cannot be decoded ({str(error).splitlines()[0]}). Check its time units and attributes."
        ) from error
    if data.attrs.get("windfill_format_version", 0) > FORMAT_VERSION:
        raise InputError("a later windfill wrote it. Upgrade windfill to read it.")
    return [data]


def remove_unpacked() -> None:
    """Delete the temporary files. A lazy Dataset may read its own at any time, so this waits for the exit."""
    while _folders:
        shutil.rmtree(_folders.pop(), ignore_errors=True)


def _open_grib(path: Path) -> list[xr.Dataset]:
    try:
        from windfill.io.grib import open_grib
    except (ImportError, RuntimeError) as error:
        raise InputError("GRIB needs windfill's grib extra. Install it with: pip install cfgrib eccodes") from error
    return open_grib(path, _scratch())


def _with_wind_group(root: xr.Dataset, groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """The one group with winds, and what fits it from the others, such as positions and times."""
    windy = [name for name, group in groups.items() if wind_variables(group)]
    if len(windy) != 1:
        for group in groups.values():
            group.close()
        names = windy or [name for name in groups if name != "/"]
        root.attrs |= {"windfill_groups": ", ".join(names)} if names else {}
        return root
    data = groups[windy[0]]
    for name in sorted(groups, key=lambda name: -len(os.path.commonprefix([name, windy[0]]))):
        other = groups[name]
        fitting = {
            key: part
            for key, part in other.variables.items()
            if key not in data.variables and all(data.sizes.get(dim) == size for dim, size in part.sizes.items())
        }
        if windy[0].startswith(name.rstrip("/") + "/"):
            data = data.assign(fitting).assign_attrs(other.attrs | data.attrs)
        elif all(other[dim].equals(data[dim]) for dim in set(other.indexes) & set(data.indexes)):
            data = data.assign(fitting)
    return data


def _gunzip(path: Path, target: Path) -> None:
    """A gzip does not state its size, so that is judged from how fast the first gigabyte grows."""
    with path.open("rb") as raw, gzip.open(raw) as packed, target.open("wb") as file:
        while block := packed.read(1 << 24):
            file.write(block)
            is_sample = file.tell() > MAX_UNPACKED_BYTES // 50
            _check_size(file.tell() * (path.stat().st_size / raw.tell() if is_sample else 1))


def _check_complete(path: Path) -> None:
    """The netCDF library reads a cut-off classic file as zeros, which would pass for calms."""
    with path.open("rb") if path.is_file() else io.BytesIO() as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    try:
        netcdf_file(path, mmap=True).close()  # SciPy's reader maps every variable, and so notices
    except (ValueError, TypeError, IndexError):
        raise OSError("it is shorter than its header says") from None


def _check_size(size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to over {MAX_UNPACKED_BYTES // 10**9} GB. Unpack it yourself, and give the files."
        )


def _scratch() -> Path:
    """A new folder, which lasts until the process ends."""
    if not _folders:
        _folders.append(tempfile.mkdtemp(prefix="windfill-"))
        atexit.register(remove_unpacked)
    return Path(tempfile.mkdtemp(dir=_folders[0]))
