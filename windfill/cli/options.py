"""Options that several commands share, so that they are spelt alike in all."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windfill.cli.overwriting import check_arguments
from windfill.cli.overwriting import keep_inputs as keep_inputs
from windfill.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from windfill.schema.targets import TargetRequest

Commands = Any  # argparse keeps the class of its subparsers private


def command(
    commands: Commands, name: str, run: Callable[[Namespace], None], files: str | None = None
) -> ArgumentParser:
    """A command whose help is its function's docstring. `files` describes its positional arguments."""
    parser: ArgumentParser = commands.add_parser(
        name, help=(run.__doc__ or "").partition("\n")[0], description=run.__doc__, allow_abbrev=False
    )

    def guarded(args: Namespace) -> None:
        check_arguments(args)
        run(args)

    parser.set_defaults(run=guarded)
    if files:
        parser.add_argument("files", nargs="+", metavar="FILE", help=files)
    return parser


def add_output(parser: ArgumentParser, metavar: str, text: str, default: str | None = None) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar=metavar, required=default is None, default=default, help=text
    )


def add_target(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "target", "A regular grid (the default), a projected one, the grid of a file, or points."
    )
    group.add_argument("--resolution", type=float, metavar="DEG", help="the regular grid's spacing")
    group.add_argument("--bbox", type=float, nargs=4, metavar=("W", "S", "E", "N"), help="the extent, in degrees")
    group.add_argument("--crs", help="a projected grid's CRS, such as EPSG:32630")
    group.add_argument("--spacing", type=float, metavar="STEP", help="its step, in the CRS's unit")
    group.add_argument("--like", type=Path, metavar="GRID.nc", help="netCDF, Zarr, GRIB or GeoTIFF whose grid to use")
    group.add_argument("--at", type=Path, metavar="POINTS.csv", help="a table of lat and lon")


def add_model(parser: ArgumentParser) -> None:
    """The model, and how it is run."""
    parser.add_argument("--model", default="default", help="default, convcnp, gp or a checkpoint's path")
    parser.add_argument("--max-distance", type=float, metavar="KM", help="leave NaN this far from any report")
    add_obs_error(parser)
    add_device(parser)


def add_screen(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-screen", dest="screen", action="store_false", help="keep gales that the neighbours contradict"
    )


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="auto (CUDA where there is a GPU), cpu, cuda[:N] or mps")


def add_obs_error(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--obs-error",
        type=float,
        metavar="M/S",
        help="a report's error; 0 for exact values (default: anemometers, or 0 for a grid)",
    )


def add_background(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--background",
        nargs="+",
        metavar="FILE",
        help="a forecast or a reanalysis for the stations' times, on any grid",
    )


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")


def target(args: Namespace) -> TargetRequest:
    """The target options, ready to use."""
    from windfill.io.tables.gazetteer import open_points
    from windfill.schema.targets import TargetRequest

    new_grid = args.resolution, args.bbox, args.crs, args.spacing
    if sum(map(bool, (args.like, args.at, any(part is not None for part in new_grid)))) > 1:
        raise InputError("Give one target: --resolution and --bbox, or --crs and --spacing, or --like, or --at.")
    own = _grid_of(args.like) if args.like else open_points(args.at) if args.at else None
    return TargetRequest(own, *new_grid)


def _grid_of(source: Path) -> xr.Dataset:
    from windfill.io.containers import expand_paths
    from windfill.io.geotiff import is_tiff, open_geotiff_grid
    from windfill.io.grids import open_target

    path = expand_paths(source)[0]
    return open_geotiff_grid(path) if is_tiff(path) else open_target(path)
