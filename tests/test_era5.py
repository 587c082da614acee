import json
import logging
import subprocess
import sys
import threading
import time
import warnings
from dataclasses import replace
from pathlib import Path

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cds_stand_in import KEY, StandIn, weather
from distributed import LocalCluster
from samples import grid, refuse_to_compute, spin
from test_cli import assert_strict_cf

import windfill
from windfill.era5 import answers
from windfill.era5.download import download
from windfill.era5.requests import plan
from windfill.era5.service import Patience
from windfill.errors import DownloadError
from windfill.geo.discs import Disc

QUICK = Patience(job=60, pause=0.002, reply=60)
IMPATIENT = replace(QUICK, job=0)
MONTHS = plan((-1, 50, 0, 51), "2020-01-31", "2020-02-01")
FIJI = Disc(-17, 179.8, 80).box()
PIPELINES = Path(__file__).parents[1] / "pipelines"


@pytest.fixture
def cds(monkeypatch):
    server = StandIn()
    monkeypatch.setenv("CDSAPI_URL", server.url)
    monkeypatch.setenv("CDSAPI_KEY", KEY)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.release.set()
    server.shutdown()
    server.server_close()


def visible(folder):
    return sorted(path.name[-16:] for path in folder.glob("[!.]*"))


def assert_whole(files, months):
    for path, month in zip(files, months, strict=True):
        west, south, east, north = month.box
        lat, lon = np.arange(north, south - 0.1, -0.25), np.arange(west, east + 0.1, 0.25)
        data, truth = windfill.open_grid(path).sel(lat=lat, lon=lon), weather(month.hours, lat, lon)
        np.testing.assert_allclose([data.u, data.v], [truth["u10"], truth["v10"]], rtol=1e-6)


def test_a_dry_run_prints_the_requests_and_needs_no_key(cli):
    status, out, _ = cli(
        *"era5 download -o era5 --region memphis --start 2019 --end 2020-02-10 --months 12 2 --dry-run".split()
    )
    requests = [json.loads(line)["request"] for line in out.splitlines()]
    assert status == 0
    assert [(r["year"], r["month"], len(r["day"])) for r in requests] == [
        (["2019"], ["02"], 28),
        (["2019"], ["12"], 31),
        (["2020"], ["02"], 10),
    ]
    assert requests[0]["area"] == [39.75, -96.75, 30.25, -85.25]
    assert not list(Path().iterdir())


def test_months_are_fetched_once_and_two_at_a_time(cds, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    months = plan((-1, 50, 0, 51), "2020-01", "2020-06")
    with dask.config.set(num_workers=8):
        download(months, tmp_path, QUICK)
        files = download(months, tmp_path, QUICK)
        download(plan((-1, 50, 0, 51), "2020-02-03", "2020-02-04"), tmp_path, QUICK)
    assert cds.months_asked() == ["01", "02", "03", "04", "05", "06"]
    assert cds.most_in_flight == 2
    assert sorted(tmp_path.iterdir()) == files
    assert windfill.open_grid(tmp_path).sizes["time"] == 182 * 24
    assert KEY not in caplog.text


def test_a_year_across_the_antimeridian_ends_whole_through_502s(cds, tmp_path):
    months = plan(FIJI, "2020", "2020")
    calls = ("catalogue", "process", "submit", "receipt", "list", "poll", "results", "file")
    cds.outages = {call: [None] * (k % 4) + [502, 502] for k, call in enumerate(calls)}
    cds.faults["03"] = ["zip"]
    with dask.config.set(num_workers=2):
        files = download(months, tmp_path, QUICK)
    assert not any(cds.outages.values())
    assert sorted((job.request["month"], job.request["area"][1::2]) for job in cds.jobs) == [
        ([f"{month:02}"], side) for month in range(1, 13) for side in ([-180, -179.25], [179, 179.75])
    ]
    assert sorted(tmp_path.iterdir()) == files
    assert_whole(files, months)


def test_answers_are_open_in_one_thread_at_a_time_and_then_closed(cds, tmp_path, monkeypatch):
    open_in, threads_at_once, real = {}, set(), answers.open_datasets

    def watched(path):
        open_in[path] = threading.get_ident()
        time.sleep(0.1)  # lets the other thread in, if nothing holds it back
        threads_at_once.add(len(set(open_in.values())))
        (data,) = real(path)
        watching = data.copy()
        watching.set_close(lambda: (data.close(), open_in.pop(path)))
        return [watching]

    monkeypatch.setattr(answers, "open_datasets", watched)
    with dask.config.set(num_workers=2):
        download(plan(FIJI, "2020-01-31", "2020-02-01"), tmp_path, QUICK)
    assert (threads_at_once, open_in) == ({1}, {})


@pytest.mark.parametrize(
    "outages",
    [
        {"receipt": [0, 504]},
        {"submit": [0, 429, 503]},
        {"submit": [502], "list": [404]},
        *({call: [502, 0, 503] * 4} for call in ("poll", "results", "file")),
    ],
    ids="+".join,
)
def test_an_outage_costs_no_second_job(cds, tmp_path, outages):
    cds.outages = outages
    assert_whole(download(MONTHS, tmp_path, QUICK), MONTHS)
    assert not any(outages.values())
    assert cds.months_asked() == ["01", "02"]


@pytest.mark.parametrize("call", ["process", "submit", "poll", "results", "file"])
def test_a_lasting_outage_ends_the_run_and_keeps_the_job(cds, tmp_path, call):
    cds.outages[call], cds.polls_in_queue = [502] * 1000, 0
    for _ in range(2):
        with pytest.raises(DownloadError, match="error 502"):
            download(MONTHS, tmp_path, IMPATIENT)
    cds.outages.clear()
    assert_whole(download(MONTHS, tmp_path, QUICK), MONTHS)
    assert cds.months_asked() == ["01", "02"]


def test_a_job_whose_id_never_arrived_is_found_by_a_rerun(cds, tmp_path):
    cds.outages = {"submit": [502] * 7, "receipt": [502]}
    with pytest.raises(DownloadError, match="error 502"):
        download(MONTHS[:1], tmp_path, QUICK)
    assert cds.months_asked() == ["01"]
    assert_whole(download(MONTHS, tmp_path, QUICK), MONTHS)
    assert cds.months_asked() == ["01", "02"]


@pytest.mark.parametrize("faults", [["rejected"] * 2, ["404 on poll"], ["404 on results"], ["404 on file"]], ids=str)
def test_a_job_that_is_turned_away_or_gone_is_submitted_again(cds, tmp_path, faults):
    cds.faults["02"] = faults.copy()
    assert_whole(download(MONTHS, tmp_path, QUICK), MONTHS)
    assert cds.months_asked().count("02") == len(faults) + 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("licence", "licence is not accepted"),
        ("large", "too large"),
        ("rejected", "queue stayed full"),
        ("failed", "could not do the job"),
        ("slow", "run this again to collect"),
        ("short", "cut short"),
        ("recent", "no data for 5 hours"),
        ("damaged", "cannot be read"),
        ("404 on poll", "no longer has the job"),
        ("echo", r"bad token \*\*\*"),
    ],
)
def test_a_failure_says_what_to_do_and_keeps_finished_months(cds, tmp_path, fault, message):
    cds.polls_in_queue = 0
    cds.faults["02"] = [fault] * 1000
    with pytest.raises(DownloadError, match=f"2020-02: .*{message}.*1 of 2 months"):
        download(MONTHS, tmp_path, IMPATIENT)
    assert visible(tmp_path) == ["2020-01_31-31.nc"]
    assert not any(KEY.encode() in path.read_bytes() for path in tmp_path.iterdir())
    cds.faults.clear()
    for job in cds.jobs:
        job.fault = None if fault == "slow" else job.fault
    assert len(download(MONTHS, tmp_path, QUICK)) == 2
    assert cds.months_asked().count("01") == 1


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (None, "No CDS key"),
        ("wrong", "refused the key"),
        ("12:ab", "retired"),
        ("12\u2013ab", "Character 3 of the CDS key.*en dash"),
        ("12\nab", "Character 3 of the CDS key"),
    ],
)
def test_key_troubles(cds, tmp_path, monkeypatch, key, message):
    monkeypatch.setenv("CDSAPI_KEY", key) if key else monkeypatch.delenv("CDSAPI_KEY")
    with pytest.raises(DownloadError, match=f"{message}.*cdsapirc"):
        download(MONTHS, tmp_path, QUICK)


@pytest.mark.parametrize("pasted", ["\u201c{}\u201d", "'{}'", "\u200b{}\ufeff", " {}", "{}\r", "\u00a0{}"])
def test_a_pasted_key_and_url_are_cleaned(cds, tmp_path, monkeypatch, pasted):
    monkeypatch.setenv("CDSAPI_KEY", pasted.format(KEY))
    monkeypatch.setenv("CDSAPI_URL", pasted.format(f"{cds.url}/"))
    assert len(download(MONTHS[:1], tmp_path, QUICK)) == 1


def test_no_network(cds, tmp_path):
    cds.shutdown()
    cds.server_close()
    with warnings.catch_warnings(record=True) as heard, pytest.raises(DownloadError, match="Cannot reach the CDS"):
        try:
            download(MONTHS, tmp_path, QUICK)
        finally:
            assert "datastores" not in str(warnings.filters)
    assert not [warning for warning in heard if "datastores" in warning.filename]


def test_dates_too_recent_are_refused_before_any_request():
    with pytest.raises(windfill.InputError, match="too recent.*End on"):
        plan((0, 0, 1, 1), "2020", f"{pd.Timestamp.now() - pd.Timedelta(days=2):%Y-%m-%d}")


def test_a_kill_in_mid_download_and_a_rerun(cds, tmp_path):
    cds.faults["02"] = ["stall"]
    words = [
        sys.executable,
        "-m",
        "windfill",
        *"era5 download --bbox -1 50 0 51 --start 2020-01-31 --end 2020-02-01 -o".split(),
        tmp_path,
    ]
    with subprocess.Popen(words) as process:
        assert cds.stalled.wait(60)
        process.kill()
    assert "2020-02_01-01.nc" not in visible(tmp_path)
    download(MONTHS, tmp_path, QUICK)
    assert cds.months_asked() == ["01", "02"]  # the jobs were taken up, not sent again
    assert len(list(tmp_path.iterdir())) == 2
    assert windfill.open_grid(tmp_path).u.count() == 48 * 25


@pytest.mark.parametrize("centre", [(35, -91), (-20, 179), (10, 1), (88, 40)])
def test_a_cut_is_lazy_and_holds_exactly_the_disc(centre):
    source = grid(np.arange(90, -91, -1.0), np.arange(360.0), spin, hours=8)
    with dask.config.set(scheduler=refuse_to_compute):
        region = windfill.cut_region(source.chunk(time=2), centre, 700)
    lat, lon = np.meshgrid(source.latitude, source.longitude, indexing="ij")
    assert region.u[0].count() == Disc(*centre, 700).contains(lat, lon).sum()
    assert abs(region.u - spin(*np.meshgrid(region.lat, region.lon, indexing="ij"))[0]).max() < 1e-5
    assert (np.diff(region.lon) == 1).all()
    assert region.split.values.tolist() == [0, 0, 0, 0, 1, 1, 2, 2]


def test_long_archives_are_split_in_blocks_that_stay_put():
    source = grid(np.arange(25, 45.0), np.arange(-100, -80.0), hours=200).assign_coords(
        time=pd.date_range("2020", periods=200)
    )
    split = windfill.cut_region(source, "memphis").split
    assert set(np.diff(np.flatnonzero(np.diff(split)))) == {7, 14}
    xr.testing.assert_equal(windfill.cut_region(source.isel(time=slice(45, None)), "memphis").split, split[45:])


def test_a_disc_that_leaves_the_data_is_refused():
    with pytest.raises(windfill.InputError, match="leaves the data.*latitudes 32 to 44"):
        windfill.cut_region(grid(np.arange(32, 45.0), np.arange(-100, -80.0)), "memphis")


def test_a_huge_grid_is_refused_before_its_cells_are_laid_out(monkeypatch):
    monkeypatch.setattr("windfill.era5.cut.mesh_of", refuse_to_compute)
    wind = (("lat", "lon"), dask.array.zeros((18_000, 36_000), dtype="f4"), {"units": "m/s"})
    source = xr.Dataset(
        {"u10": wind, "v10": wind}, {"lat": np.arange(-9000, 9000) / 100, "lon": np.arange(36_000) / 100}
    )
    with pytest.raises(windfill.InputError, match="648,000,000 cells"):
        windfill.cut_region(source, "memphis")


def test_the_whole_pipeline_on_a_cluster_and_again(cds, tmp_path):
    (tmp_path / "run.toml").write_text("""
folder = "run"
download = { start = "2020-01-31", end = "2020-02-01" }
regions.here = { centre = [50, -20], radius = 100 }
regions.there = { centre = [-17, 180], radius = 100, split = "test" }
[transfer]
models = ["gp", "cnp", "steercnp"]
inputs = ["temperature", "pressure"]
seeds = 2
steps = 1
batch_size = 2
""")

    def run(*words):
        command = [sys.executable, PIPELINES / "era5_experiment.py", "run.toml", *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert KEY not in done.stdout + done.stderr
        return pd.read_csv(tmp_path / "run/transfer.csv"), {
            path: path.stat().st_mtime_ns for path in tmp_path.glob("run/*/**/*")
        }

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        table, stamps = run("--scheduler", cluster.scheduler_address)
        assert sum(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values()) > 9
    assert table[["model", "trained_on", "scored_on"]].values.tolist() == [
        [model, teacher, region]
        for model, teacher in (("gp", "-"), ("cnp", "here"), ("steercnp", "here"))
        for region in ("here", "there")
    ]
    assert table.rmse[:2].max() < 0.5 < table.rmse[2:].min()  # one step teaches nothing
    assert table.loglik_std[2:].min() > 0
    assert (tmp_path / "run/transfer.png").exists()

    jobs = len(cds.jobs)
    again, later_stamps = run()
    pd.testing.assert_frame_equal(again, table, rtol=1e-3)
    assert (len(cds.jobs), later_stamps) == (jobs, stamps)


def test_a_models_calendar_is_split_in_its_own_weeks():
    times = xr.date_range("1970-01-01", periods=35, calendar="360_day", use_cftime=True)
    source = grid(np.arange(25, 45.0), np.arange(-100, -80.0), hours=35).assign_coords(time=times)
    assert windfill.cut_region(source, "memphis").split.values.tolist() == np.repeat([0, 0, 1, 2, 0], 7).tolist()


def test_a_region_file_is_cf_and_opens_whole(cli, monkeypatch):
    monkeypatch.setattr("windfill.era5.cut.standardise", refuse_to_compute)  # opening has done that
    source = grid(np.arange(25, 45.0), np.arange(-100, -80.0), hours=4)
    source.assign(t2m=(source.u10 + 280).assign_attrs(units="K")).to_netcdf("grid.nc")
    assert cli("era5", "cut", "grid.nc", "-o", "memphis.nc", "--region", "memphis")[0] == 0
    assert_strict_cf("memphis.nc")
    region = windfill.open_grid("memphis.nc")
    assert (list(region), region.region_radius_km, region.split.values.tolist()) == (
        ["temperature", "u", "v"],
        520,
        [0, 0, 1, 2],
    )
