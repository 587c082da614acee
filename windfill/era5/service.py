"""One request to the Climate Data Store, with deadlines that cdsapi lacks and errors that say what to do."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

import cdsapi
import requests
from ecmwf.datastores.processing import LinkError, ProcessingFailedError

from windfill.era5.credentials import SET_UP, Credentials, find_credentials
from windfill.era5.requests import DATASET
from windfill.errors import DownloadError, notice

T = TypeVar("T")
_UNANSWERED_TRIES = 3
_SERVER_ERROR_TRIES = 8
_DOWNLOAD_TRIES = 3
_JOBS_SEARCHED = 10  # of the user's newest, for one whose id never arrived
_UNFINISHED = ("accepted", "running")


@dataclass(frozen=True)
class Patience:
    """How long to wait, in seconds."""

    job: float = 6 * 3600  # for one request, from submission to its result
    full_queue: float = 600  # for room in the queue
    pause: float = 2  # the first wait between polls or tries; it grows to 30 times this
    reply: float = 10  # for each answer of the server

    def pauses(self) -> Iterator[float]:
        pause = self.pause
        while True:
            yield pause
            pause = min(1.5 * pause, 30 * self.pause)


def fetch(request: dict[str, Any], target: Path, ticket: Path, patience: Patience) -> None:
    """Download the answer to `request`. The job's id is kept in `ticket`, so that a rerun takes it up again."""
    credentials = find_credentials()
    with _explained(credentials.key):
        _Order(_connect(credentials, patience), request, ticket, patience).deliver(target)


def _connect(credentials: Credentials, patience: Patience) -> Any:
    def silence(*_: object, **__: object) -> None:
        """cdsapi's debug messages hold the key."""

    with _catalogue_unheard():
        return cdsapi.Client(
            credentials.url,
            credentials.key,
            verify=credentials.verify,
            quiet=True,
            timeout=patience.reply,
            retry_max=1,  # its own retries would submit a job twice
            **{f"{level}_callback": silence for level in ("debug", "info", "warning", "error")},
        ).client


@contextmanager
def _catalogue_unheard() -> Iterator[None]:
    """The client warns of an unreachable catalogue, and the request itself will say so.

    catch_warnings is unsafe in Dask's threads, so each thread adds and removes a filter of its own.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", None, UserWarning, re.compile(r"ecmwf\.datastores\.client"), 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


class _Ended(DownloadError):
    """The job will never give its file."""


class _Rejected(_Ended):
    """The queue had no room for it."""


class _Gone(_Ended):
    """The service no longer has the job or its file."""


class _Order:
    """Sees one request through. An empty ticket stands for a submission that got no reply, and may be a job."""

    def __init__(self, client: Any, request: dict[str, Any], ticket: Path, patience: Patience) -> None:
        self.client, self.request, self.ticket, self.patience = client, request, ticket, patience
        self.started = time.monotonic()
        self.process = self._retried(lambda: client.get_process(DATASET))

    def deliver(self, target: Path) -> None:
        resumed = self.ticket.exists()
        for attempt, pause in enumerate(self.patience.pauses()):
            try:
                return self._collect(self._retried(self._job_id), target)
            except _Ended as ended:
                self.ticket.unlink()
                stale = attempt == 0 and (resumed or isinstance(ended, _Gone))
                if isinstance(ended, _Rejected) and self._within(min(self.patience.full_queue, self.patience.job)):
                    notice(f"The CDS queue is full; trying again in {pause:.0f} s.")
                elif not stale:
                    raise
            time.sleep(pause)

    def _job_id(self) -> str:
        job_id = self.ticket.exists() and (self.ticket.read_text().strip() or self._unconfirmed_job_id())
        job_id = job_id or self._submit()
        self.ticket.write_text(job_id)
        return job_id

    def _submit(self) -> str:
        self.ticket.touch()
        try:
            return str(self.process.submit(self.request).request_id)
        except requests.HTTPError as error:
            if _status(error) < 500:  # refused, so there is no job
                self.ticket.unlink()
            raise

    def _unconfirmed_job_id(self) -> str | None:
        """A gateway can lose the reply to a submission that the service has taken."""

        def request_of(job_id: str) -> dict[str, Any]:
            return dict(self.client.get_remote(job_id).request)

        with suppress(requests.RequestException, LinkError, KeyError):  # a second job is better than none
            newest = partial(self.client.get_jobs, _JOBS_SEARCHED, "-created", [*_UNFINISHED, "successful"])
            for job_id in self._retried(newest).request_ids:
                if self.request.items() <= self._retried(partial(request_of, job_id)).items():
                    return str(job_id)
        return None

    def _collect(self, job_id: str, target: Path) -> None:
        patiently = partial(self._retried, seconds=self.patience.job)
        try:
            job, pauses = patiently(lambda: self.client.get_remote(job_id)), self.patience.pauses()
            while (status := patiently(lambda: job.status)) in _UNFINISHED:
                if not self._within(self.patience.job):
                    raise DownloadError(
                        "The CDS had not finished by the deadline. The job goes on there: run this again to collect it."
                    )
                time.sleep(next(pauses))
            if status == "rejected":
                raise _Rejected(
                    f"The CDS queue stayed full: {_reason(job)} Let your other requests finish, and run this again."
                )
            if status != "successful":
                raise _Ended(f"The CDS could not do the job: {_reason(job)} Run this again later.")
            results = patiently(job.get_results)
            for _ in range(_DOWNLOAD_TRIES):
                if patiently(lambda: _saved_whole(results, target)):
                    return
                time.sleep(self.patience.pause)
        except requests.HTTPError as error:
            # A job is forbidden when it was submitted with another user's key.
            if _status(error) in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE, HTTPStatus.FORBIDDEN):
                raise _Gone("The CDS no longer has the job or its file. Run this again later.") from None
            raise
        raise _Ended(f"The download was cut short {_DOWNLOAD_TRIES} times. Check the connection, and run this again.")

    def _retried(self, call: Callable[[], T], seconds: float = 0) -> T:
        """Outlast passing faults: for a few tries, and then until the order is `seconds` old."""
        pauses, tries = self.patience.pauses(), 0
        while True:
            try:
                return call()
            except requests.RequestException as error:
                status, tries = _status(error), tries + 1
                if 0 < status < 500 and status not in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
                    raise
                few = _SERVER_ERROR_TRIES if status else _UNANSWERED_TRIES
                if tries >= few and not self._within(seconds):
                    raise
                if tries == few:
                    notice("The CDS is not answering. The job goes on there; trying again until the deadline.")
            time.sleep(next(pauses))

    def _within(self, seconds: float) -> bool:
        return time.monotonic() - self.started < seconds


def _saved_whole(results: Any, target: Path) -> bool:
    """The client's own download hides the status, which tells a passing fault from an expired file."""
    with requests.get(results.location, stream=True, **results.request_options) as reply:
        reply.raise_for_status()
        with target.open("wb") as file, suppress(requests.exceptions.ChunkedEncodingError):
            file.writelines(reply.iter_content(1 << 20))
    return bool(target.stat().st_size == results.content_length)


def _status(error: requests.RequestException) -> int:
    """0 where no answer came."""
    return 0 if error.response is None else error.response.status_code


def _reason(job: Any) -> str:
    try:
        job.results_ready  # noqa: B018 (reading it raises the server's message)
    except (ProcessingFailedError, requests.RequestException) as error:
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
        status, said = _status(error), str(error).lower()
        if status == 401:
            message = f"The CDS refused the key. {SET_UP}"
        elif status >= 500:
            message = f"The CDS keeps answering with error {status}. Run this again later: its jobs will be taken up."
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
