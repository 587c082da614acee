"""Using windfill leaves the user's process as it was."""

import logging
import os
import signal
import warnings

import dask
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import torch
import xarray as xr
from samples import network

import windfill


def settings():
    log = logging.getLogger("windfill")
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (list(log.handlers), log.level, log.propagate, logging.getLogger().level),
        "torch": (torch.get_num_threads(), torch.is_grad_enabled(), torch.get_default_dtype()),
        "numpy": np.geterr(),
        "xarray": dict(xr.get_options()),
        "dask": dask.config.get("scheduler", None),
        "netCDF": netCDF4.get_chunk_cache(),
        "matplotlib": (dict(plt.rcParams), plt.get_fignums()),
        "environment": {name for name in os.environ if not name.startswith("TORCH")},  # torch adds its own
        "signals": signal.getsignal(signal.SIGTERM),
    }


def test_neither_the_library_nor_a_command_changes_a_setting(cli):
    def work():
        assert cli("infer", "in.nc", "-o", "out.nc", "--resolution", 1, "--plot", "out.png")[0] == 0
        windfill.open_stations(windfill.DEMO_STATIONS)
        windfill.open_stations("in.nc").steercnp.validate(["gp"], folds=2)

    network(12).to_netcdf("in.nc")
    plt.get_backend()  # matplotlib settles on one at first use
    before = settings()
    with warnings.catch_warnings():
        work()  # libraries add filters of their own as they are imported
    work()
    assert settings() == before
