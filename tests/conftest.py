import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
os.environ["PROJ_NETWORK"] = "OFF"  # conda turns it on, and GDAL would then fetch datum grids
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def no_real_cds(monkeypatch, tmp_path):
    """No test may find the developer's own key, and so the real service."""
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "no-cdsapirc"))
    monkeypatch.delenv("CDSAPI_URL", raising=False)
    monkeypatch.delenv("CDSAPI_KEY", raising=False)


@pytest.fixture
def real_data():
    """Providers' files, which cannot be kept in the repository."""
    if "WINDFILL_DATA" not in os.environ:
        pytest.skip("real data are absent; set WINDFILL_DATA to their folder")
    return Path(os.environ["WINDFILL_DATA"])


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its status, stdout and stderr."""
    from windfill.cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = run([str(word) for word in words])
        return status, *capsys.readouterr()

    return call
