"""Trains a shipped model. Run it again to resume.

    python pipelines/train_shipped.py DATA steercnp -o windfill/assets/steercnp.safetensors
    python pipelines/train_shipped.py DATA convcnp -o windfill/assets/convcnp.safetensors

DATA holds grids/NAME.nc (u10, v10 on time, latitude, longitude), stations/NAME.nc (u, v on time, station; lat, lon,
elevation), and one of each as paired/NAME_background.nc and paired/NAME_stations.nc.
docs/data.md lists the files and where they come from.
"""

from __future__ import annotations

import argparse
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr

from windfill.models.steercnp import SteerCNPConfig
from windfill.training.calibration import free_only_the_spread
from windfill.training.sources import Source
from windfill.training.tasks import Batch, TileSampler
from windfill.training.trainer import Recipe, is_finished, new_model, train

# Each file's share of the tasks. The first four tables add up to 100.
GRIDS = {
    "gfs_global": 13, "hrrr_conus": 8, "hrrr_conus_fine": 4, "gfs_east_asia": 3.5, "gfs_us_southwest": 1,
    "gfs_npacific": 1.5, "gfs_australia": 0.7, "era5_natl": 2, "era5_iberia_morocco": 2.3, "era5_germany": 0.7,
    "arpege_france_nw": 0.7, "arpege_france_se": 0.8,
}  # fmt: skip
SMOOTHED_GRIDS = {"gfs_global": 13.0}  # reanalyses are smoother than forecasts on the same grid
GRIDS_AS_STATIONS = {"hrrr_conus_fine": 4, "hrrr_conus": 2, "gfs_global": 4, "arpege_france_nw": 0.5, "era5_natl": 0.5}
STATIONS = {"world_metar": 19, "world_synop": 10, "brazil": 3, "switzerland": 3.5, "taiwan": 1.5, "taiwan_dense": 0.5}
MADE_UP_STORMS = {"gfs_global": 6.75, "gfs_east_asia": 4.5, "gfs_npacific": 3, "hrrr_conus": 2.25, "world_metar": 2.25}
GALES = {"gfs_east_asia": 1.5, "gfs_global": 0.7}  # the real typhoons and winter storms
MADE_UP_FORECASTS = {
    "hrrr_conus_fine": 9, "hrrr_conus": 2.5, "gfs_global": 3.5, "arpege_france_nw": 0.8, "arpege_france_se": 0.8,
    "world_metar": 4.5, "world_synop": 4, "switzerland": 2.5, "taiwan": 0.5, "taiwan_dense": 0.7,
}  # fmt: skip
LATTICES = {"gfs_global_smoothed": 26, "gfs_global": 8, "era5_natl": 2.5, "era5_iberia_morocco": 3, "era5_germany": 0.5}
STORM_FORECASTS = {"gfs_east_asia": 1, "gfs_global": 1}
# Stations, every so many of their background's cells, how many hours late it is, and the share.
PAIRS = (
    ("us_plains_hrrr", 1, 0, 5), ("us_plains_hrrr", 1, 2, 1), ("us_plains_hrrr", 4, 0, 1),
    ("us_plains_hrrr", 5, 3, 0.7), ("us_plains_hrrr", 16, 1, 1.3), ("brazil_gfs1", 1, 0, 3),
)  # fmt: skip
EXACT_SHARE = 0.2  # of the tasks with storms or forecasts that come from a grid; the rest are made into stations


class Stage(NamedTuple):
    """Each starts from the one before."""

    steps: int
    learning_rate: float
    grid_size: int
    levels: int
    extras: float = 0.0  # a factor on the shares of storms and backgrounds; without them, the terrain is not smooth
    soap: bool = False
    lattices: float = 0.0  # a factor on the shares of further regridding tasks
    calibrates: bool = False  # it fits the spread alone, and on the validation set


FIRST_STAGES = (
    Stage(28_000, 3e-3, 21, 2), Stage(16_000, 1e-3, 21, 2), Stage(26_000, 1e-3, 11, 1), Stage(26_000, 7e-4, 11, 1),
)  # fmt: skip
STAGES = {
    "steercnp": (
        *FIRST_STAGES,
        Stage(18_000, 1.5e-3, 9, 1, 1.0),
        Stage(38_000, 7e-4, 9, 1, 0.55, soap=True),
        Stage(8_000, 3e-4, 9, 1, 0.7, soap=True),
        Stage(20_000, 5e-4, 9, 1, 1.1, soap=True, lattices=1.5),
        Stage(8_000, 4e-4, 9, 1, 1.1, soap=True, lattices=1.2),
        Stage(2_000, 2e-3, 9, 1, 1.1, lattices=1.2, calibrates=True),
    ),
    "convcnp": (*FIRST_STAGES, Stage(10_000, 8e-4, 9, 1, 0.7, soap=True)),
}
GROUPS = {"steercnp": "C4", "convcnp": "C1"}


def smoothed(grid: xr.Dataset) -> xr.Dataset:
    """A 1-4-1 filter along both axes of a global grid."""
    for dim in ("lat", "lon"):
        padded = grid.pad({dim: 1}, mode="wrap" if dim == "lon" else "edge").drop_vars(dim)
        grid = (4 * grid + padded.isel({dim: slice(2, None)}) + padded.isel({dim: slice(-2)})) / 6
    return grid


def load_sources(data: Path, extras: float, lattices: float) -> list[Source]:
    full = extras > 0

    def grid(path: str) -> xr.Dataset:
        return xr.load_dataset(data / f"{path}.nc").rename(u10="u", v10="v", latitude="lat", longitude="lon")

    real = {name: Source(grid(f"grids/{name}"), weight=weight, smooth_terrain=full) for name, weight in GRIDS.items()}
    for name, weight in STATIONS.items():
        real[name] = Source(xr.load_dataset(data / "stations" / f"{name}.nc"), weight=weight, smooth_terrain=full)
    sources = list(real.values())
    for name, weight in SMOOTHED_GRIDS.items():
        real[f"{name}_smoothed"] = source = real[name].varied(weight)
        source.data = smoothed(source.data)
        sources.append(source)
    sources += [real[name].varied(weight, as_stations=True) for name, weight in GRIDS_AS_STATIONS.items()]
    sources += [real[name].varied(lattices * weight, lattice_share=1) for name, weight in LATTICES.items() if lattices]
    if not full:
        return sources

    def variants(source: Source, weight: float, **settings: bool) -> list[Source]:
        if not source.is_grid:
            return [source.varied(extras * weight, **settings)]
        shares = {False: EXACT_SHARE, True: 1 - EXACT_SHARE}
        return [
            source.varied(extras * weight * share, as_stations=noisy, **settings) for noisy, share in shares.items()
        ]

    for shares, settings in (
        (MADE_UP_STORMS, {"made_up_storms": True}),
        (GALES, {"seeks_gales": True}),
        (MADE_UP_FORECASTS, {"made_up_forecasts": True}),
        (STORM_FORECASTS, {"made_up_storms": True, "made_up_forecasts": True}),
    ):
        sources += [source for name, weight in shares.items() for source in variants(real[name], weight, **settings)]
    for name, stride, late_hours, weight in PAIRS:
        stations, background = (
            xr.load_dataset(data / "paired" / f"{name}_stations.nc"),
            grid(f"paired/{name}_background"),
        )
        background = background.rolling(lat=(stride + 1) // 2, lon=(stride + 1) // 2, center=True, min_periods=1).mean()
        background = background.thin(lat=stride, lon=stride).assign_coords(
            time=background.time + np.timedelta64(late_hours, "h")
        )
        sources.append(Source(stations, weight=extras * weight, background=background))
    # One model's analysis behind another's, on the coast and in the mountains.
    fine, coarse = (
        grid("grids/hrrr_conus").sel(lat=slice(40, 30), lon=slice(-125, -110)),
        grid("grids/gfs_us_southwest"),
    )
    for stride in (1, 4):
        sources += variants(Source(fine, background=coarse.thin(lat=stride, lon=stride)), 1.2)
    return sources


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
    def kind(source: Source) -> str:
        if source.has_background:
            return "paired" if source.background_km and not source.is_grid else "forecasts"
        if source.made_up_storms or source.seeks_gales:
            return "storms"
        if source.lattice_share == 1:
            return "lattices"
        return "made into stations" if source.as_stations else "grids" if source.is_grid else "stations"

    random, batches = np.random.default_rng(1), {}
    for name in ("grids", "stations", "storms", "paired", "forecasts", "lattices"):
        if chosen := [source for source in sources if kind(source) == name]:
            sampler = TileSampler(chosen, grid_size, augment=False)
            batches[name] = [sampler(random, 16) for _ in range(60)]
    return batches


def run_stage(stage: Stage, seed: int, start_from: Path | None, path: Path, args: argparse.Namespace) -> None:
    shape: dict[str, Any] = {"grid_size": stage.grid_size, "levels": stage.levels}
    shape |= dict.fromkeys(("smooth_terrain", "consensus", "background"), stage.extras > 0)
    model = new_model(
        SteerCNPConfig(GROUPS[args.model], terrain=True, first_guess=True, **shape), start_from=start_from
    )
    training, validation = split(load_sources(args.data, stage.extras, stage.lattices))
    recipe = Recipe(stage.steps, 16, stage.learning_rate, seed=seed, validate_every=2000, compile=True, soap=stage.soap)
    recipe = replace(recipe, bfloat16=args.bfloat16)
    if stage.calibrates:
        free_only_the_spread(model)
        training, recipe = validation, replace(recipe, weight_decay=0, compile=False)
    train(model, TileSampler(training, stage.grid_size), validation_batches(validation, stage.grid_size), recipe, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", choices=GROUPS)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--work", type=Path, default=Path("runs"), help="for the stages' checkpoints")
    parser.add_argument("--bfloat16", action="store_true", help="for the convolutions, if the processor has it")
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)

    args.work.mkdir(parents=True, exist_ok=True)
    previous = None
    for seed, stage in enumerate(STAGES[args.model]):
        path = args.work / f"{args.model}_stage{seed + 1}.safetensors"
        if not is_finished(path):
            run_stage(stage, seed, previous, path, args)
        previous = path
    shutil.copyfile(path, args.output)


if __name__ == "__main__":
    main()
