"""Opens one netCDF, Zarr or GRIB file, as it stands."""

from __future__ import annotations

import io
import os
import warnings
from pathlib import Path

import xarray as xr
from scipy.io import netcdf_file

from windfill.errors import InputError
from windfill.io.containers import BINARY_KINDS, kind_of, scratch_folder
from windfill.io.netcdf_store import NETCDF_LOCK, NetcdfStore
from windfill.schema.cf import FORMAT_VERSION
from windfill.schema.winds import wind_variables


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
            data = _open_zarr(path.absolute()) if kind == "zarr" else _open_netcdf(path.absolute())
    except InputError:
        raise
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"cannot be decoded ({str(error).splitlines()[0]}). Check its time units and attributes."
        ) from error
    if data.attrs.get("windfill_format_version", 0) > FORMAT_VERSION:
        raise InputError("a later windfill wrote it. Upgrade windfill to read it.")
    return [data]


def _open_zarr(path: Path) -> xr.Dataset:
    root = xr.open_dataset(path, engine="zarr")
    return root if wind_variables(root) else _with_wind_group(root, xr.open_groups(path, engine="zarr"))


def _open_netcdf(path: Path) -> xr.Dataset:
    with NETCDF_LOCK:
        store = NetcdfStore.of(path)
        try:
            root = xr.open_dataset(store, engine="store")
        except BaseException:
            store.close()  # so that the user can write the mended file
            raise
        root.encoding["source"] = str(path)
        if wind_variables(root):
            return root
        groups = {name: xr.open_dataset(group, engine="store") for name, group in store.groups()}
    return _with_wind_group(root, groups)


def _open_grib(path: Path) -> list[xr.Dataset]:
    try:
        from windfill.io.grib import open_grib
    except (ImportError, RuntimeError) as error:
        raise InputError("GRIB needs windfill's grib extra. Install it with: pip install cfgrib eccodes") from error
    return open_grib(path, scratch_folder())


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


def _check_complete(path: Path) -> None:
    """The netCDF library reads a cut-off classic file as zeros, which would pass for calms."""
    with path.open("rb") if path.is_file() else io.BytesIO() as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    try:
        netcdf_file(path, mmap=True).close()  # SciPy's reader maps every variable, and so notices
    except (ValueError, TypeError, IndexError):
        raise OSError("it is shorter than its header says") from None
