"""Downloads months of ERA5 as Dask tasks. A file under its final name is whole and checked."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import dask
from tqdm.dask import TqdmCallback

from windfill.era5.answers import fault_of, join
from windfill.era5.credentials import find_credentials
from windfill.era5.requests import Month
from windfill.era5.service import Patience, fetch
from windfill.errors import DownloadError, notice
from windfill.files import make_folder

JOBS_IN_FLIGHT = 2  # the service rejects jobs from about four


def download(months: Sequence[Month], folder: Path, patience: Patience | None = None) -> list[Path]:
    """Fetch the months that `folder` lacks, and return the files of them all."""
    folder = folder.absolute()
    missing = [month for month in months if finished_file(month, folder) is None]
    if missing:
        find_credentials()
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
            west, east = parts
            parts.append(self.folder / f".{month.name}.joined")
            join(west, east, parts[-1])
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
            fault = fault_of(arriving, self.month.hours)
            if fault is None:
                arriving.replace(part)
            ticket.unlink()
        finally:
            arriving.unlink(missing_ok=True)
        if fault:
            raise DownloadError(f"The CDS sent {fault}. Run this again later.")


def _files_of(month: Month, folder: Path) -> list[tuple[Path, int, int]]:
    """The folder's files for the month, with their first and last days."""
    return [
        (path, int(path.stem[-5:-3]), int(path.stem[-2:]))
        for path in sorted(folder.glob(f"{month.stem}_[0-3][0-9]-[0-3][0-9].nc"))
    ]
