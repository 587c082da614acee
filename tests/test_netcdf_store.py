"""Files that are in use: changed on disk under a Dataset, or opened from several threads."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from samples import grid

import windfill

SOURCE = grid(np.arange(40.0, 50), np.arange(-45.0, -35), hours=2)


def written(path, added, group=None):
    SOURCE.assign(u10=SOURCE.u10.copy(data=SOURCE.u10.values + added)).to_netcdf(path, group=group)
    return path


def assert_holds(wind, added):
    np.testing.assert_allclose(wind.u.values, SOURCE.u10.values + added, atol=1e-5)


@pytest.mark.parametrize("group", [None, "forecast/surface"])
def test_a_file_that_was_overwritten_gives_its_new_winds(tmp_path, group):
    path, in_use = tmp_path / "latest.nc", []
    for added in range(3):
        shutil.copyfile(written(tmp_path / "fetched.nc", added, group), path)
        os.utime(path, (added, added))  # some file systems count whole seconds
        in_use.append(windfill.open_grid(path))
        assert_holds(in_use[-1], added)
    assert_holds(pickle.loads(pickle.dumps(in_use[-1])), 2)  # as a cluster's worker gets it


def test_a_file_that_was_cut_short_while_open_is_refused(tmp_path):
    path = written(tmp_path / "latest.nc", 0)
    in_use = windfill.open_grid(path)
    assert_holds(in_use, 0)
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(windfill.InputError, match="Is it complete"):
        windfill.open_grid(path)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot replace an open file")
def test_a_dataset_keeps_its_winds_when_another_file_takes_the_name(tmp_path):
    path = written(tmp_path / "latest.nc", 0)
    earlier = windfill.open_grid(path)
    written(tmp_path / "fetched.nc", 1).replace(path)
    assert_holds(windfill.open_grid(path), 1)
    assert_holds(earlier, 0)


OPEN_FROM_THREADS = """
import sys, windfill
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(6) as pool:
    print(*pool.map(lambda path: float(windfill.open_grid(path).u.mean()), sys.argv[1:] * 50))
"""


def test_threads_may_open_and_read_files_at_once(tmp_path):
    """In a process of its own, since the fault is a crash."""
    paths = written(tmp_path / "a.nc", 0), written(tmp_path / "b.nc", 1, "surface")
    printed = subprocess.check_output([sys.executable, "-c", OPEN_FROM_THREADS, *paths], timeout=300)
    np.testing.assert_allclose(
        np.array(printed.split(), float), float(SOURCE.u10.mean()) + np.arange(100) % 2, atol=1e-4
    )
