"""Downloads months of ERA5 as Dask tasks. A file under its final name is whole and checked."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from tqdm.dask import TqdmCallback

from windfill.era5.requests import VARIABLES, Month
from windfill.era5.service import Patience, check_credentials, fetch
from windfill.errors import DownloadError, InputError, notice
from windfill.files import make_folder
from windfill.io.containers import open_datasets, unpacked

JOBS_IN_FLIGHT = 2  # the service rejects jobs from about four


def download(months: Sequence[Month], folder: Path, patience: Patience | None = None) -> list[Path]:
    """Fetch the months that `folder` lacks, and return the files of them all."""
    folder = folder.absolute()
    missing = [month for month in months if finished_file(month, folder) is None]
    if missing:
        check_credentials()
        make_folder(folder)
        notice(f"{len(missing)} of {len(months)} months to download.")
        # Each month waits on one before it, which bounds the jobs however many workers there are.
        lanes = [None] * JOBS_IN_FLIGHT
        for k, month in enumerate(missing):
            step = _Step(month, folder, patience or Patience())
            lanes[k % JOBS_IN_FLIGHT] = dask.delayed(step, name=f"download-{month.name}-{id(step)}")(
                lanes[k % JOBS_IN_FLIGHT]
            )
        with TqdmCallback(desc="downloading", unit="month", disable=None):
            failures = [failure for failure in dask.compute(*lanes) if failure]
        if failures:
            done = sum(finished_file(month, folder) is not None for month in months)
            raise DownloadError(f"{failures[0]} ({done} of {len(months)} months are finished, and kept in {folder}.)")
    return [path for month in months if (path := finished_file(month, folder))]


def finished_file(month: Month, folder: Path) -> Path | None:
    """A file that already has all the month's days."""
    return next(
        (path for path, first, last in _files_of(month, folder) if first <= month.first.day and month.last.day <= last),
        None,
    )


class _Step:
    """One month's task. A failure is passed down the lane, so that the other lane can finish its work."""

    def __init__(self, month: Month, folder: Path, patience: Patience) -> None:
        self.month, self.folder, self.patience = month, folder, patience

    def __call__(self, earlier_failure: str | None) -> str | None:
        if earlier_failure is None:
            try:
                self._download()
            except (DownloadError, OSError) as error:
                return f"{self.month.first:%Y-%m}: {error}"
        return earlier_failure

    def _download(self) -> None:
        month, requests = self.month, self.month.requests()
        parts = [self.folder / f".{month.name}.{k}" for k in range(len(requests))]
        for request, part in zip(requests, parts, strict=True):
            if not part.exists():
                self._fetch_checked(request, part)
        if len(parts) > 1:
            west, east = (_opened(part) for part in parts)
            joined = xr.concat([west, east.assign_coords(longitude=east.longitude + 360)], "longitude", data_vars="all")
            parts.append(self.folder / f".{month.name}.joined")
            joined.drop_encoding().to_netcdf(parts[-1])
        superseded = [
            path
            for path, first, last in _files_of(month, self.folder)
            if month.first.day <= first and last <= month.last.day
        ]
        parts.pop().replace(self.folder / month.name)
        for path in (*parts, *superseded):
            path.unlink()
        notice(f"{month.first:%Y-%m} is in {month.name}.")

    def _fetch_checked(self, request: dict[str, object], part: Path) -> None:
        arriving, ticket = (part.with_name(f"{part.name}.{suffix}") for suffix in ("download", "job"))
        try:
            fetch(request, arriving, ticket, self.patience)
            fault = self._fault(arriving)
            if fault is None:
                arriving.replace(part)
            ticket.unlink()
        finally:
            arriving.unlink(missing_ok=True)
        if fault:
            raise DownloadError(f"The CDS sent {fault}. Run this again later.")

    def _fault(self, path: Path) -> str | None:
        try:
            with _opened(path) as data:
                if absent := [name for name in VARIABLES if name not in data]:
                    return f"a file without {', '.join(absent)}"
                times = data["valid_time" if "valid_time" in data.variables else "time"].values
        except (InputError, OSError, KeyError, ValueError):
            return "a file that cannot be read"
        lacking = np.setdiff1d(self.month.hours.to_numpy("M8[s]"), times.astype("M8[s]"))
        return f"no data for {len(lacking)} hours, from {lacking[0]}; they may be too recent" if len(lacking) else None


def _opened(path: Path) -> xr.Dataset:
    parts = [data for member in unpacked(path) for data in open_datasets(member)]
    return parts[0] if len(parts) == 1 else xr.merge(parts, compat="override", join="exact")


def _files_of(month: Month, folder: Path) -> list[tuple[Path, int, int]]:
    """The folder's files for the month, with their first and last days."""
    return [
        (path, int(path.stem[-5:-3]), int(path.stem[-2:]))
        for path in sorted(folder.glob(f"{month.stem}_[0-3][0-9]-[0-3][0-9].nc"))
    ]
