"""What the commands do with grid files: size limits, clean-up and `inspect`."""

import gzip
import os
import signal
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
from test_grid_reading import MAPPINGS, projected, source

import windfill
from windfill.io import containers


def test_a_huge_projected_grid_is_refused_at_once(cli):
    small = projected(*MAPPINGS[0])[0]
    small.drop_dims(["x", "y"]).assign_coords({a: (a, np.arange(12e3), {"units": "m"}) for a in "xy"}).to_netcdf(
        "huge.nc"
    )
    with netCDF4.Dataset("huge.nc", "a") as file:
        for name in ("x_wind", "y_wind"):
            file.createVariable(name, "f4", ("y", "x"), zlib=True).setncatts(small[name].attrs)
    source().to_netcdf("a.nc")
    for words in ("regrid huge.nc", "infer huge.nc", "regrid a.nc --like huge.nc", "era5 cut huge.nc --region hubei"):
        status, _, told = cli(*words.split(), "-o", "out.nc")
        assert status == 1
        assert "144,000,000" in told


def test_a_huge_gzip_is_refused_from_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 10**9)
    # Its end is broken, so a reader that got that far would say so.
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(bytes(10**6)) * 900 + b"broken" * 100_000)
    with pytest.raises(windfill.InputError, match="over 1 GB"):
        windfill.open_grid(tmp_path / "a.nc.gz")


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_unpacked_input(tmp_path):
    source().to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    (scratch := tmp_path / "scratch").mkdir()
    stalled = (
        "import time, windfill.cli.main as cli, windfill.io.grids as grids; "
        "grids.joined = lambda *_: (print(flush=True), time.sleep(100)); cli.main()"
    )
    words = [sys.executable, "-c", stalled, "inspect", tmp_path / "a.nc.gz"]
    with subprocess.Popen(words, env=os.environ | {"TMPDIR": str(scratch)}, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert list(scratch.rglob("a.nc"))
        process.send_signal(signal.SIGTERM)
    assert not list(scratch.iterdir())


def test_inspect_gives_reasons_and_needs_no_torch(cli):
    data = projected(*MAPPINGS[0])[0].assign_coords(height=80, time=np.datetime64("2024-03-01T12", "ns"))
    data.to_netcdf("a.nc")
    script = "import sys, windfill.cli.main as cli; cli.run(sys.argv[1:]); assert 'torch' not in sys.modules"
    words = [sys.executable, "-c", script, "inspect", "a.nc", windfill.DEMO_STATIONS]
    shown = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    told = cli("regrid", "a.nc", "--method", "bilinear", "-o", "o.nc")[2]
    for fact in (
        "x_wind and y_wind",
        "in m/s",
        "at 80 m",
        "turned to east and north",
        "9 x 11 cells",
        "2024-03-01 12:00",
    ):
        assert fact in shown
        assert fact in told
    assert "(the standard name is x_wind). Override: --relative-to" in shown
    assert "demo_stations.csv" in shown
