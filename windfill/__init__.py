"""A full wind field, with honest uncertainty, from a few observations.

Importing windfill gives every xarray Dataset the accessor `steercnp`. The public interface is the
names below and in `windfill.research`, that accessor and the `windfill` command; all else may change.
"""

from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from windfill import accessor as _accessor  # noqa: F401
from windfill.errors import InputError, ModelError, OutputError, WindfillError, WindfillWarning

if TYPE_CHECKING:
    from windfill.era5.cut import cut_region
    from windfill.io.grids import open_grid
    from windfill.io.stations import open_stations
    from windfill.models.registry import load_model

__version__ = version("windfill")
DEMO_STATIONS = Path(__file__).parent / "assets" / "demo_stations.csv"
__all__ = [
    "DEMO_STATIONS",
    "InputError",
    "ModelError",
    "OutputError",
    "WindfillError",
    "WindfillWarning",
    "cut_region",
    "load_model",
    "open_grid",
    "open_stations",
]
# Imported on first use, so that start-up waits for neither SciPy nor torch.
_HOMES = {
    "cut_region": "era5.cut",
    "load_model": "models.registry",
    "open_grid": "io.grids",
    "open_stations": "io.stations",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'windfill' has no attribute {name!r}")
    return getattr(import_module(f"windfill.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
