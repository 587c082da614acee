"""The commands that make and draw wind fields."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import xarray as xr

from windfill import DEMO_STATIONS
from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import InputError, OutputError, notice
from windfill.files import atomic_path, check_writable, make_folder


def add_commands(commands: options.Commands) -> None:
    parser = options.command(commands, "demo", demo)
    options.add_output(parser, "DIR", "where to write wind.nc and wind.png (default: windfill-demo)", "windfill-demo")

    parser = options.command(commands, "infer", infer, "station tables, workbooks or netCDF")
    _add_shared(parser)
    parser.add_argument(
        "--no-screen", dest="screen", action="store_false", help="keep gales that the neighbours contradict"
    )
    options.add_background(parser)
    add_reading(parser)

    parser = options.command(commands, "regrid", regrid, "netCDF, Zarr, GRIB or zips from the CDS")
    _add_shared(parser)
    parser.add_argument("--method", choices=("steercnp", "bilinear"), default="steercnp", help="(default: steercnp)")
    add_reading(parser, stations=False)

    parser = options.command(commands, "plot", plot)
    parser.add_argument("file", metavar="WIND.nc", help="a result of infer or regrid, or any file of winds")
    options.add_output(parser, "PNG", "a .png, .pdf or .svg, or a .gif over time")
    parser.add_argument(
        "--kind", choices=("arrows", "barbs", "streamlines"), default="arrows", help="(default: arrows)"
    )
    parser.add_argument("--uncertainty", choices=("shading", "ellipses"), help="draw the spread too")
    parser.add_argument("--reports", nargs="+", metavar="FILE", help="station files whose places to mark")
    parser.add_argument("--time", help="which to draw, such as 2024-03-01T12:00 (default: the first)")
    parser.add_argument("--title")


def demo(args: Namespace) -> None:
    """Grid and draw the bundled US stations of 18 March 1995."""
    from windfill.inference.gridding import infer_stations
    from windfill.io.stations import open_stations
    from windfill.schema.targets import TargetRequest

    make_folder(args.output)
    stations = open_stations(DEMO_STATIONS)
    wind = infer_stations(stations, TargetRequest(resolution=0.25, bbox=(-125, 24, -66, 50)))
    _write(wind, args.output / "wind.nc", args.output / "wind.png", stations)


def infer(args: Namespace) -> None:
    """Make a wind field from station reports."""
    from windfill.io.opening import open_any, open_background

    _check_outputs(args)
    data = open_any(args.files, reading(args))
    background = open_background(args.background)
    # Lazy values stream to the file. The positions stay in memory.
    lazy = data.assign({name: part.variable.chunk() for name, part in data.data_vars.items()})

    from windfill.inference.dispatch import infer_wind  # late, so that bad input is refused without waiting for torch

    _fill(args, data, partial(infer_wind, lazy, screen=args.screen, background=background))


def regrid(args: Namespace) -> None:
    """Put gridded winds on another grid, or at points."""
    from windfill.inference.regridding import regrid_grid
    from windfill.io.opening import open_grids

    _check_outputs(args)
    data = open_grids(args.files, reading(args))
    _fill(args, data, partial(regrid_grid, data, method=args.method))


def plot(args: Namespace) -> None:
    """Draw a wind field on a map."""
    from windfill.io.opening import open_any
    from windfill.io.stations import StationReader, open_stations
    from windfill.plot.saving import check_picture_name, save_map

    check_picture_name(args.output, animated=True)
    with atomic_path(args.output) as picture:
        stations = open_stations(args.reports) if args.reports else None
        style = {"kind": args.kind, "uncertainty": args.uncertainty, "time": args.time, "title": args.title}
        save_map(open_any([args.file], StationReader()), picture, stations=stations, **style)
    notice(f"Wrote {args.output}.")


def _add_shared(parser: ArgumentParser) -> None:
    options.add_output(parser, "OUT.nc", "netCDF; or Zarr or GeoTIFF, if it ends in .zarr or .tif")
    parser.add_argument("--model", default="default", help="default, convcnp, gp or a checkpoint's path")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the first time")
    parser.add_argument("--max-distance", type=float, metavar="KM", help="leave NaN this far from any report")
    options.add_obs_error(parser)
    options.add_device(parser)
    options.add_scheduler(parser)
    options.add_target(parser)


def _check_outputs(args: Namespace) -> None:
    from windfill.io.output import check_output_name, is_geotiff_name

    check_output_name(args.output, raster=True)
    if args.at and is_geotiff_name(args.output):
        raise OutputError(f"Cannot write {args.output}: a GeoTIFF holds a grid, and --at gives points. Write a .nc.")
    check_writable(args.output)
    if args.plot:
        from windfill.plot.saving import check_picture_name

        check_picture_name(args.plot, animated=True)
        check_writable(args.plot)


def _check_frames(picture: Path, data: xr.Dataset) -> None:
    from windfill.plot.saving import MAX_FRAMES

    if picture.suffix.lower() == ".gif" and not 1 <= (count := data.sizes.get("time", 0)) <= MAX_FRAMES:
        raise InputError(
            f"Cannot write {picture}: a GIF shows all the times, 1 to {MAX_FRAMES}, and there are {count}. "
            "Choose a period with --start and --end, or draw a PNG."
        )


def _fill(args: Namespace, data: xr.Dataset, make: Callable[..., xr.Dataset]) -> None:
    from windfill.cluster import scheduler
    from windfill.schema.datasets import is_grid

    if args.plot:
        _check_frames(args.plot, data)
    settings = {name: getattr(args, name) for name in ("model", "obs_error", "max_distance", "device")}
    with scheduler(args.scheduler):
        wind = make(options.target(args), **settings)
        _write(wind, args.output, args.plot, None if is_grid(data) else data)


def _write(wind: xr.Dataset, output: Path, picture: Path | None, stations: xr.Dataset | None) -> None:
    """Write the field and its map, or neither."""
    from windfill.io.output import write_dataset

    with ExitStack() as stack:
        drawing = picture and stack.enter_context(atomic_path(picture))
        written = write_dataset(wind, stack.enter_context(atomic_path(output)))
        if drawing:
            from windfill.io.stations import from_dataset
            from windfill.plot.saving import save_map

            with xr.open_dataset(written) as stored:
                save_map(from_dataset(stored), drawing, stations=stations)
    sizes = " x ".join(f"{size} {dim}" for dim, size in wind.u.sizes.items())
    notice(f"Wrote {output} ({sizes})" + (f" and {picture}." if picture else "."))
