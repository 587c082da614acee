"""Bilinear regridding works on while it writes."""

import time

import numpy as np
import pytest
import xarray as xr
from samples import grid

from windfill.errors import InputError
from windfill.inference import blocks, regridding


@pytest.fixture
def regrid(cli, monkeypatch):
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 3000)
    source = grid(np.arange(40.0, 50), np.arange(-45.0, -35), hours=43)
    source["u10"].values[:] = np.arange(43)[:, None, None]
    source.to_netcdf("in.nc")
    return lambda name: cli("regrid", "in.nc", "-o", name, "--resolution", "0.5", "--method", "bilinear")


def test_a_block_is_stored_in_slices_and_in_its_place(regrid, monkeypatch):
    monkeypatch.setattr("windfill.io.output._VALUES_PER_CHUNK", 1100)
    assert regrid("out.nc")[0] == 0
    result = xr.load_dataset("out.nc")
    assert result.u.encoding["chunksizes"] == (2, 19, 19)
    np.testing.assert_allclose(result.u - np.arange(43)[:, None, None], 0, atol=1e-5)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_failure_leaves_no_work_running_and_no_file(name, regrid, monkeypatch, tmp_path):
    real, running = regridding.vectors, []

    def failing(resampler, values, rows):
        if values[0, 0, 0] == 16:
            raise InputError("a bad block")
        running.append(1)
        time.sleep(0.2)
        running.pop()
        return real(resampler, values, rows)

    monkeypatch.setattr(regridding, "vectors", failing)
    status, _, err = regrid(name)
    assert (status, "a bad block" in err, running) == (1, True, [])
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]
