"""A loopback stand-in for the Climate Data Store."""

import json
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
from samples import grid, spin

KEY = "0123-secret-key"
_WRITING = threading.Lock()  # the netCDF library is not thread-safe


def era5_file(request, lost_hours):
    north, west, south, east = request["area"]
    days = [f"{request['year'][0]}-{request['month'][0]}-{day}" for day in request["day"]]
    times = pd.to_datetime([f"{day} {hour}" for day in days for hour in request["time"]])
    data = grid(np.arange(north, south - 0.1, -0.25), np.arange(west, east + 0.1, 0.25), spin, len(times))
    data = data.assign(t2m=(data.u10 + 280).assign_attrs(units="K"), sp=(data.v10 + 1e5).assign_attrs(units="Pa"))
    data = data.assign_coords(time=times, number=0, expver=("time", ["0001"] * len(times))).rename(time="valid_time")
    with _WRITING, tempfile.TemporaryDirectory() as folder:
        data.isel(valid_time=slice(len(times) - lost_hours)).astype("f4").to_netcdf(Path(folder) / "a", engine="scipy")
        return (Path(folder) / "a").read_bytes()


class StandIn(ThreadingHTTPServer):
    """`faults` maps a month, such as "02", to what goes wrong with its next jobs, in order."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/api"
        self.faults, self.jobs, self.most_in_flight = {}, [], 0
        self.stalled, self.release, self.lock = threading.Event(), threading.Event(), threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def months_asked(self):
        return sorted(job["request"]["month"][0] for job in self.jobs)

    def handle_error(self, *_):
        """A killed client breaks its pipe."""


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, content, status=200):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        server, request = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))["inputs"]
        if (key := self.headers["PRIVATE-TOKEN"]) != KEY:
            return self.reply({"title": "authentication failed", "detail": key}, 401)
        fault = (server.faults.get(request["month"][0]) or [None]).pop(0)
        refusals = {
            "licence": (403, "required licences not accepted"),
            "large": (403, "cost limits exceeded"),
            "gateway": (502, "bad gateway"),
            "echo": (400, f"bad token {KEY}"),
        }
        if fault in refusals:
            return self.reply({"title": refusals[fault][1]}, refusals[fault][0])
        content = era5_file(request, lost_hours=5 * (fault == "recent"))
        with server.lock:
            server.jobs.append(
                {"request": request, "fault": fault, "content": content, "polls": 0, "done": fault == "rejected"}
            )
            server.most_in_flight = max(server.most_in_flight, sum(not job["done"] for job in server.jobs))
            number = len(server.jobs) - 1
        self.reply({"links": [{"rel": "monitor", "href": f"{server.url}/retrieve/v1/jobs/{number}"}]})

    def do_GET(self):
        path = self.path.partition("?")[0].split("/")
        if "jobs" not in path and "file" not in path:
            return self.reply({"messages": [], "links": []})
        number = int(next(part for part in path if part.isdigit()))
        job = self.server.jobs[number]
        if "file" in path:
            return self.send_file(job)
        if path[-1] == "results":
            if job["fault"] in ("rejected", "failed"):
                return self.reply({"title": f"The job has been {job['fault']}"}, 400)
            return self.reply(
                {"asset": {"value": {"href": f"{self.server.url}/file/{number}", "file:size": len(job["content"])}}}
            )
        job["polls"] += 1
        status = {"rejected": "rejected", "failed": "failed", "slow": "running"}.get(job["fault"], "successful")
        links = [{"rel": "self", "href": f"{self.server.url}/retrieve/v1/jobs/{number}"}]
        self.reply({"status": "accepted" if job["polls"] == 1 else status, "links": links})

    do_HEAD = do_GET

    def send_file(self, job):
        self.send_response(200)
        self.send_header("Content-Length", str(len(job["content"])))
        self.end_headers()
        if self.command == "HEAD":
            return
        job["done"] = True
        self.wfile.write(job["content"][: 2000 if job["fault"] in ("short", "stall") else None])
        if job["fault"] == "stall":
            job["fault"] = None
            self.server.stalled.set()
            self.server.release.wait(60)
