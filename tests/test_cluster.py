import os
import signal
import threading
import time

import numpy as np
import torch
import xarray as xr
from distributed import LocalCluster
from samples import network

from windfill.inference import blocks


def test_a_killed_worker_changes_nothing(cli, monkeypatch):
    data = network(hours=30)
    data.to_netcdf("in.nc")
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 1000)
    killed = []

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:

        def kill_a_busy_worker():
            for _ in range(6000):
                for nanny in cluster.workers.values():
                    state = cluster.scheduler.workers[nanny.worker_address]
                    if state.processing and any("call" in str(task.key) for task in list(state.has_what)):
                        killed.append(nanny.pid)
                        return os.kill(nanny.pid, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                time.sleep(0.01)

        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        status, _, err = cli(
            "infer", "in.nc", "-o", "out.nc", "--resolution", 1, "--scheduler", cluster.scheduler_address
        )
    assert (status, len(killed)) == (0, 1), err
    result, expected = xr.load_dataset("out.nc"), data.steercnp.infer(resolution=1)
    np.testing.assert_allclose(result.u, expected.u, atol=2e-3)
    assert result.u.attrs == expected.u.attrs


def test_threads_change_neither_the_answer_nor_torchs_settings():
    data, before = network(300), torch.get_num_threads()
    answers = []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        answers.append(data.steercnp.infer(resolution=0.2).u)
        assert torch.get_num_threads() == threads
    torch.set_num_threads(before)
    np.testing.assert_allclose(*answers, atol=1e-5)
