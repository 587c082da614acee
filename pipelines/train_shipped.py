"""Trains a shipped model. Run it again to resume.

    python pipelines/train_shipped.py DATA steercnp -o windfill/assets/steercnp.safetensors
    python pipelines/train_shipped.py DATA convcnp -o windfill/assets/convcnp.safetensors

DATA holds grids/NAME.nc (u10, v10 on time, latitude, longitude) and stations/NAME.nc (u, v on
time, station; lat, lon, elevation). docs/model.md lists the files and where they come from.
"""

from __future__ import annotations

import argparse
import copy
import shutil
from pathlib import Path

import numpy as np
import torch
import xarray as xr

from windfill.models.steercnp import SteerCNPConfig
from windfill.training.sources import Source
from windfill.training.tasks import Batch, TileSampler
from windfill.training.trainer import Recipe, is_finished, new_model, train

# Each file's share of the tasks, in per cent.
GRIDS = {
    "gfs_global": 13, "hrrr_conus": 8, "hrrr_conus_fine": 4, "gfs_east_asia": 3.5, "gfs_us_southwest": 1,
    "gfs_npacific": 1.5, "gfs_australia": 0.7, "era5_natl": 2, "era5_iberia_morocco": 2.3, "era5_germany": 0.7,
    "arpege_france_nw": 0.7, "arpege_france_se": 0.8,
}  # fmt: skip
SMOOTHED_GRIDS = {"gfs_global": 13.0}  # reanalyses are smoother than forecasts on the same grid
GRIDS_AS_STATIONS = {"hrrr_conus_fine": 4, "hrrr_conus": 2, "gfs_global": 4, "arpege_france_nw": 0.5, "era5_natl": 0.5}
STATIONS = {"world_metar": 19, "world_synop": 10, "brazil": 3, "switzerland": 3.5, "taiwan": 1.5, "taiwan_dense": 0.5}
# Steps, peak learning rate, grid size and U-Net levels. Each stage starts from the one before.
STAGES = ((28_000, 3e-3, 21, 2), (16_000, 1e-3, 21, 2), (26_000, 1e-3, 11, 1), (26_000, 7e-4, 11, 1))
GROUPS = {"steercnp": "C4", "convcnp": "C1"}


def smoothed(grid: xr.Dataset) -> xr.Dataset:
    """A 1-4-1 filter along both axes of a global grid."""
    for dim in ("lat", "lon"):
        padded = grid.pad({dim: 1}, mode="wrap" if dim == "lon" else "edge").drop_vars(dim)
        grid = (4 * grid + padded.isel({dim: slice(2, None)}) + padded.isel({dim: slice(-2)})) / 6
    return grid


def load_sources(data: Path) -> list[Source]:
    def grid(name: str) -> xr.Dataset:
        return xr.load_dataset(data / "grids" / f"{name}.nc").rename(u10="u", v10="v", latitude="lat", longitude="lon")

    grids = {name: Source(grid(name), weight=weight) for name, weight in GRIDS.items()}
    sources = list(grids.values())
    for name, weight in SMOOTHED_GRIDS.items():
        sources.append(copy.copy(grids[name]))
        sources[-1].data, sources[-1].weight = smoothed(grids[name].data), weight
    for name, weight in GRIDS_AS_STATIONS.items():
        sources.append(copy.copy(grids[name]))
        sources[-1].as_stations, sources[-1].weight = True, weight
    stations = {name: xr.load_dataset(data / "stations" / f"{name}.nc") for name in STATIONS}
    return sources + [Source(stations[name], weight=weight) for name, weight in STATIONS.items()]


def split(sources: list[Source]) -> tuple[list[Source], list[Source]]:
    """Keep for validation a scatter of 6-degree boxes in the global files, and the last tenth of long series."""
    training, validation = [], []
    for source in sources:
        count = len(source.hours)
        if np.ptp(source.lon) > 300:
            held = (source.lat // 6 * 5 + source.lon % 360 // 6) % 13 == 0
            training.append(source.restricted(scored=~held))
            validation.append(source.restricted(scored=held))
        elif count >= 20:
            training.append(source.restricted(hours=source.hours[: -count // 10]))
            validation.append(source.restricted(hours=source.hours[-count // 10 :]))
        else:
            training.append(source)
    return training, validation


def validation_batches(sources: list[Source], grid_size: int) -> dict[str, list[Batch]]:
    kinds = {
        "grids": [source for source in sources if source.is_grid and not source.as_stations],
        "stations": [source for source in sources if not source.is_grid],
    }
    random = np.random.default_rng(1)
    samplers = {kind: TileSampler(chosen, grid_size, augment=False) for kind, chosen in kinds.items()}
    return {kind: [sampler(random, 16) for _ in range(60)] for kind, sampler in samplers.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", choices=GROUPS)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--work", type=Path, default=Path("runs"), help="for the stages' checkpoints")
    args = parser.parse_args()
    torch.set_num_threads(1)

    training, validation = split(load_sources(args.data))
    args.work.mkdir(parents=True, exist_ok=True)
    previous = None
    for seed, (steps, learning_rate, grid_size, levels) in enumerate(STAGES):
        path = args.work / f"{args.model}_stage{seed + 1}.safetensors"
        if not is_finished(path):
            config = SteerCNPConfig(
                GROUPS[args.model], terrain=True, first_guess=True, grid_size=grid_size, levels=levels
            )
            sampler, batches = TileSampler(training, grid_size), validation_batches(validation, grid_size)
            recipe = Recipe(steps, 16, learning_rate, seed=seed, validate_every=2000, bfloat16=True, compile=True)
            train(new_model(config, start_from=previous), sampler, batches, recipe, path)
        previous = path
    shutil.copyfile(path, args.output)


if __name__ == "__main__":
    main()
