"""One request to the Climate Data Store, with deadlines that cdsapi lacks and errors that say what to do."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cdsapi
import requests
from ecmwf.datastores.processing import DownloadError as ShortDownload
from ecmwf.datastores.processing import LinkError, ProcessingFailedError

from windfill.era5.requests import DATASET
from windfill.errors import DownloadError, notice

_SET_UP = "Put the url and key from your CDS profile in ~/.cdsapirc, or in CDSAPI_URL and CDSAPI_KEY."
_DOWNLOAD_TRIES = 3


@dataclass(frozen=True)
class Patience:
    """How long to wait, in seconds."""

    job: float = 6 * 3600  # for one request, from submission to its result
    full_queue: float = 600  # for room in the queue
    pause: float = 2  # the first wait between polls or tries; it grows to 30 times this
    reply: float = 10  # for each answer of the server


def check_credentials() -> str:
    """The user's key."""
    try:
        _, key, _ = cdsapi.api.get_url_key_verify(None, None, None)
    except Exception:  # cdsapi raises nothing narrower
        raise DownloadError(f"No CDS key found. {_SET_UP}") from None
    if ":" in key or not key.strip():
        raise DownloadError(f"The CDS key is empty, or in the retired UID:key form. {_SET_UP}")
    return str(key)


def fetch(request: dict[str, Any], target: Path, ticket: Path, patience: Patience) -> None:
    """Download the answer to `request`. The job's id is kept in `ticket`, so that a rerun takes it up again."""
    with _explained(check_credentials()):
        client = _connect(patience)
        job = _finished_job(client, request, ticket, patience)
        for _ in range(_DOWNLOAD_TRIES):
            try:
                job.download(os.fspath(target))
                return
            except (ShortDownload, AssertionError, requests.RequestException, FileNotFoundError):
                time.sleep(patience.pause)
    ticket.unlink(missing_ok=True)  # the result may have expired
    raise DownloadError(
        f"The download was cut short {_DOWNLOAD_TRIES} times. Check the connection, and run this again."
    )


def _connect(patience: Patience) -> Any:
    def silence(*_: object, **__: object) -> None:
        """cdsapi's debug messages hold the key."""

    # Of an unreachable catalogue; the request itself will say so. catch_warnings is unsafe in Dask's threads.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"ecmwf\.datastores\.client")
    callbacks = {f"{level}_callback": silence for level in ("debug", "info", "warning", "error")}
    limits = {"timeout": patience.reply, "retry_max": 2, "sleep_max": patience.pause}
    return cdsapi.Client(quiet=True, progress=False, wait_until_complete=False, **limits, **callbacks)


def _finished_job(client: Any, request: dict[str, Any], ticket: Path, patience: Patience) -> Any:
    job, started, pause = _earlier_job(client, ticket), time.monotonic(), patience.pause
    while True:
        if job is None:
            job = client.retrieve(DATASET, request)
            ticket.write_text(job.request_id)
        status, waited = job.status, time.monotonic() - started
        if status == "successful":
            return job
        if status not in ("accepted", "running"):
            ticket.unlink()
            reason = _reason(job)
            if status != "rejected":
                raise DownloadError(f"The CDS could not do the job: {reason} Run this again later.")
            if waited > min(patience.full_queue, patience.job):
                raise DownloadError(
                    f"The CDS queue stayed full: {reason} Let your other requests finish, and run this again."
                )
            notice(f"The CDS queue is full; trying again in {pause:.0f} s.")
            job = None
        elif waited > patience.job:
            raise DownloadError(
                "The CDS had not finished by the deadline. The job goes on there: run this again to collect it."
            )
        time.sleep(pause)
        pause = min(1.5 * pause, 30 * patience.pause)


def _earlier_job(client: Any, ticket: Path) -> Any:
    if not ticket.exists() or not (job_id := ticket.read_text().strip()):
        return None
    try:
        job = client.client.get_remote(job_id)
    except (requests.HTTPError, LinkError):
        return None
    return job if job.status in ("accepted", "running", "successful") else None


def _reason(job: Any) -> str:
    try:
        job.results_ready  # noqa: B018 (reading it raises the server's message)
    except (ProcessingFailedError, requests.HTTPError) as error:
        return _last_lines(error)
    return "no reason given."


def _last_lines(error: Exception) -> str:
    return " ".join(str(error).splitlines()[-2:]).rstrip(".") + "."


@contextmanager
def _explained(key: str) -> Iterator[None]:
    """Turn the client's errors into advice. No cause is chained, since one could hold the key."""
    try:
        yield
        return
    except DownloadError as error:
        message = str(error)
    except requests.HTTPError as error:
        status, said = error.response.status_code if error.response is not None else 0, str(error).lower()
        if status == 401:
            message = f"The CDS refused the key. {_SET_UP}"
        elif "licence" in said:
            message = (
                "The ERA5 licence is not accepted. "
                f"Accept it at the foot of the download form of {DATASET}, and run this again."
            )
        elif "cost limit" in said:
            message = "The CDS finds the request too large. Ask for part of a month at a time, with --start and --end."
        else:
            message = f"The CDS answered with an error: {_last_lines(error)} Check its url, and run this again later."
    except (requests.RequestException, LinkError, KeyError) as error:
        message = (
            f"Cannot reach the CDS ({type(error).__name__}). "
            "Check the network and the url in ~/.cdsapirc, and run this again."
        )
    raise DownloadError(message.replace(key, "***"))
