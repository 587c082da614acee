"""A loopback stand-in for the Climate Data Store."""

import json
import multiprocessing
import tempfile
import threading
import uuid
import zipfile
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import xarray as xr

KEY = "0123-secret-key"
UNITS = {"u10": "m s**-1", "v10": "m s**-1", "t2m": "K", "sp": "Pa"}
REFUSALS = {
    "licence": (403, "required licences not accepted"),
    "large": (403, "cost limits exceeded"),
    "echo": (400, f"bad token {KEY}"),
}


def weather(times, lat, lon):
    """Each variable on (times, lat, lon): smooth, and different at every place and hour."""
    hours = (np.asarray(times) - np.datetime64("2020-01-01")) / np.timedelta64(1, "h")
    phase, lat, lon = np.meshgrid(hours / 100, np.radians(lat), np.radians(lon), indexing="ij")
    u, v = 5 + 3 * np.sin(4 * lat + 5 * lon + phase), -4 + 3 * np.cos(5 * lat - 4 * lon + phase)
    return {"u10": u, "v10": v, "t2m": 280 + u - v, "sp": 1e5 + 10 * u * v}


def era5_file(request, fault):
    north, west, south, east = request["area"]
    days = [f"{request['year'][0]}-{request['month'][0]}-{day}" for day in request["day"]]
    times = pd.to_datetime([f"{day} {hour}" for day in days for hour in request["time"]])
    times = times[:-5] if fault == "recent" else times
    lat, lon = np.arange(north, south - 0.1, -0.25), np.arange(west, east + 0.1, 0.25)
    dims = ("valid_time", "latitude", "longitude")
    data = xr.Dataset(
        {
            name: (dims, values.astype("f4"), {"units": UNITS[name], "standard_name": "unknown"}, {"zlib": True})
            for name, values in weather(times, lat, lon).items()
        },
        {
            "number": ((), 0, {"standard_name": "realization"}),
            "valid_time": ("valid_time", times, {"standard_name": "time"}, {"units": "seconds since 1970-01-01"}),
            "latitude": ("latitude", lat, {"units": "degrees_north"}),
            "longitude": ("longitude", lon, {"units": "degrees_east"}),
            "expver": ("valid_time", ["0001"] * len(times)),
        },
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "answer"
        if fault in ("zip", "damaged"):
            with zipfile.ZipFile(path, "w") as archive:
                for k, names in enumerate((["u10", "v10"], ["t2m", "sp"])):
                    data[names].to_netcdf(member := Path(folder) / f"data_{k}.nc", engine="netcdf4")
                    archive.write(member, member.name)
        else:
            data.to_netcdf(path, engine="netcdf4")
        content = path.read_bytes()
    return content[:-100] if fault == "damaged" else content


@cache
def writer():
    """A process of its own, so that the stand-in's use of HDF5 can neither cause a crash nor hide one."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@dataclass
class Job:
    request: dict
    fault: str | None
    file: Future
    polls_in_queue: int
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    sent: bool = False

    @property
    def content(self):
        return self.file.result()

    @property
    def status(self):
        last = {"rejected": "rejected", "failed": "failed", "slow": "running"}.get(self.fault, "successful")
        return "accepted" if self.polls_in_queue > 0 else last


class StandIn(ThreadingHTTPServer):
    """`faults` maps a month, such as "02", to what goes wrong with its next jobs, in order.

    `outages` maps a kind of call to what the gateway does with the next ones, in order: it answers with that
    status, hangs up (0) or lets it through (None). "receipt" is the reply to a submission that made a job.
    """

    daemon_threads = True
    polls_in_queue = 3

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/api"
        self.faults, self.outages, self.jobs, self.most_in_flight = {}, {}, [], 0
        self.stalled, self.release, self.lock = threading.Event(), threading.Event(), threading.Lock()
        writer().submit(weather, np.datetime64("2020-01-01"), 0, 0).result()  # its start is not a slow reply
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def months_asked(self):
        return sorted(job.request["month"][0] for job in self.jobs)

    def next_of(self, troubles, name):
        with self.lock:
            return (troubles.get(name) or [None]).pop(0)

    def handle_error(self, *_):
        """A killed client breaks its pipe."""


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send(self, body, status=200, length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def reply(self, content, status=200):
        self.send(json.dumps(content).encode(), status)

    def gateway_fails(self, call):
        status = self.server.next_of(self.server.outages, call)
        if status:
            self.send(b"<html><body><h1>The gateway failed</h1></body></html>", status)
        return status is not None

    def refuses_key(self):
        if (key := self.headers["PRIVATE-TOKEN"]) != KEY:
            self.reply({"title": "authentication failed", "detail": key}, 401)
        return key != KEY

    def link(self, rel, job):
        return [{"rel": rel, "href": f"{self.server.url}/retrieve/v1/jobs/{job.id}"}]

    def do_POST(self):
        server, request = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))["inputs"]
        if self.gateway_fails("submit") or self.refuses_key():
            return
        fault = server.next_of(server.faults, request["month"][0])
        if fault in REFUSALS:
            return self.reply({"title": REFUSALS[fault][1]}, REFUSALS[fault][0])
        job = Job(request, fault, writer().submit(era5_file, request, fault), server.polls_in_queue)
        with server.lock:
            server.jobs.append(job)
            in_flight = sum(not job.sent and job.fault != "rejected" for job in server.jobs)
            server.most_in_flight = max(server.most_in_flight, in_flight)
        if not self.gateway_fails("receipt"):
            self.reply({"links": self.link("monitor", job)}, 201)

    def do_GET(self):
        match urlsplit(self.path).path.split("/")[2:]:
            case ["catalogue", "v1", "messages"]:
                self.answer("catalogue", lambda: self.reply({"messages": []}))
            case ["retrieve", "v1", "processes", name]:
                self.answer("process", lambda: self.reply({"id": name}))
            case ["retrieve", "v1", "jobs"]:
                self.answer("list", self.send_list)
            case ["retrieve", "v1", "jobs", job_id]:
                self.answer("poll", self.send_status, job_id)
            case ["retrieve", "v1", "jobs", job_id, "results"]:
                self.answer("results", self.send_results, job_id)
            case ["file", job_id]:
                self.answer("file", self.send_file, job_id)
            case _:
                self.reply({"title": "not found"}, 404)

    def answer(self, call, send, job_id=None):
        if self.gateway_fails(call) or (call in ("list", "poll", "results") and self.refuses_key()):
            return
        if job_id is None:
            return send()
        job = next((job for job in self.server.jobs if job.id == job_id), None)
        if job is None or job.fault == f"404 on {call}":
            return self.reply({"title": "not found"}, 404)
        send(job)

    def send_list(self):
        query = parse_qs(urlsplit(self.path).query)
        jobs = [job for job in self.server.jobs if job.status in query.get("status", [job.status])]
        jobs = jobs[::-1] if query.get("sortby") == ["-created"] else jobs
        self.reply({"jobs": [{"jobID": job.id} for job in jobs[: int(query["limit"][0])]]})

    def send_status(self, job):
        job.polls_in_queue -= 1
        metadata = {"request": {"ids": job.request}}
        self.reply({"status": job.status, "links": self.link("self", job), "metadata": metadata})

    def send_results(self, job):
        if job.status != "successful":
            return self.reply({"title": f"The job has been {job.status}"}, 400)
        self.reply({"asset": {"value": {"href": f"{self.server.url}/file/{job.id}", "file:size": len(job.content)}}})

    def send_file(self, job):
        job.sent = True
        self.send(job.content[: 2000 if job.fault in ("short", "stall") else None], length=len(job.content))
        if job.fault == "stall":
            job.fault = None
            self.server.stalled.set()
            self.server.release.wait(60)
