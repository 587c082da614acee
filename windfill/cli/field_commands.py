"""The commands that make and draw wind fields."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from windfill import DEMO_STATIONS
from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import InputError, OutputError, notice
from windfill.files import atomic_path, check_writable, make_folder

if TYPE_CHECKING:
    from windfill.products.results import Extras


def add_commands(commands: options.Commands) -> None:
    parser = options.command(commands, "demo", demo)
    options.add_output(parser, "DIR", "where to write wind.nc and wind.png (default: windfill-demo)", "windfill-demo")

    parser = options.command(commands, "infer", infer, "station tables, workbooks or netCDF")
    _add_shared(parser)
    _add_extras(parser, members=True)
    options.add_screen(parser)
    options.add_background(parser)
    add_reading(parser)

    parser = options.command(commands, "regrid", regrid, "netCDF, Zarr, GRIB or zips from the CDS")
    _add_shared(parser)
    _add_extras(parser, members=False)
    parser.add_argument("--method", choices=("steercnp", "bilinear"), default="steercnp", help="(default: steercnp)")
    add_reading(parser, stations=False)

    parser = options.command(commands, "plot", plot)
    parser.add_argument("file", metavar="WIND.nc", help="a result of infer or regrid, or any file of winds")
    options.add_output(parser, "PNG", "a .png, .pdf or .svg, or a .gif over time")
    parser.add_argument(
        "--kind", choices=("arrows", "barbs", "streamlines", "none"), default="arrows", help="(default: arrows)"
    )
    shaded = parser.add_mutually_exclusive_group()
    shaded.add_argument("--field", metavar="NAME", help="shade this variable, such as power_density, not the speed")
    shaded.add_argument("--quantile", type=float, metavar="Q", help="shade this quantile of the speed")
    shaded.add_argument("--exceed", type=float, metavar="SPEED", help="shade the chance of more than this, in m/s")
    parser.add_argument("--uncertainty", choices=("shading", "ellipses"), help="draw the spread too")
    parser.add_argument("--reports", nargs="+", metavar="FILE", help="station files whose places to mark")
    parser.add_argument("--time", help="which to draw, such as 2024-03-01T12:00 (default: the first)")
    parser.add_argument("--title")


def demo(args: Namespace) -> None:
    """Grid and draw the bundled US stations of 18 March 1995."""
    from windfill.inference.gridding import infer_stations
    from windfill.io.stations import open_stations
    from windfill.products.speeds import with_speeds
    from windfill.schema.targets import TargetRequest

    make_folder(args.output)
    stations = open_stations(DEMO_STATIONS)
    wind = infer_stations(stations, TargetRequest(resolution=0.25, bbox=(-125, 24, -66, 50)))
    _write(with_speeds(wind), args.output / "wind.nc", args.output / "wind.png", stations)


def infer(args: Namespace) -> None:
    """Make a wind field from station reports."""
    from windfill.io.opening import open_any, open_background

    _check_outputs(args)
    extras = _extras(args)
    data = open_any(args.files, reading(args))
    background = open_background(args.background)
    # Lazy values stream to the file. The positions stay in memory.
    lazy = data.assign({name: part.variable.chunk() for name, part in data.data_vars.items()})

    from windfill.inference.dispatch import infer_wind  # late, so that bad input is refused at once

    _fill(args, lazy, extras, partial(infer_wind, lazy, screen=args.screen, background=background))


def regrid(args: Namespace) -> None:
    """Put gridded winds on another grid, or at points."""
    from windfill.inference.regridding import regrid_grid
    from windfill.io.opening import open_grids

    _check_outputs(args)
    extras = _extras(args)
    data = open_grids(args.files, reading(args))
    _fill(args, data, extras, partial(regrid_grid, data, method=args.method))


def plot(args: Namespace) -> None:
    """Draw a wind field on a map."""
    from windfill.io.opening import open_any
    from windfill.io.stations import StationReader, open_stations
    from windfill.plot.saving import check_picture_name, save_map
    from windfill.plot.shading import with_shading
    from windfill.products.speeds import exceedance, speed_quantile

    check_picture_name(args.output, animated=True)
    with atomic_path(args.output) as picture:
        stations = open_stations(args.reports) if args.reports else None
        style = {"kind": args.kind, "uncertainty": args.uncertainty, "time": args.time, "title": args.title}
        data, field = open_any([args.file], StationReader()), args.field
        if args.quantile is not None or args.exceed is not None:
            field = speed_quantile(data, args.quantile) if args.exceed is None else exceedance(data, args.exceed)
        data, shading = with_shading(data, field)
        save_map(data, picture, shading=shading, stations=stations, **style)
    notice(f"Wrote {args.output}.")


def _add_shared(parser: ArgumentParser) -> None:
    options.add_output(parser, "OUT.nc", "netCDF; or Zarr or GeoTIFF, if it ends in .zarr or .tif")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw the first time")
    options.add_model(parser)
    options.add_scheduler(parser)
    options.add_target(parser)


def _add_extras(parser: ArgumentParser, members: bool) -> None:
    add = parser.add_argument_group(
        "numbers to act on", "The result always has speed_mean and power_density."
    ).add_argument
    add(
        "--quantile",
        type=float,
        nargs="+",
        action="extend",
        metavar="Q",
        help="add these quantiles of the speed, from 0 to 1",
    )
    add(
        "--exceed",
        type=float,
        nargs="+",
        action="extend",
        metavar="SPEED",
        help="add the chances of more than these, in m/s",
    )
    add(
        "--to-height",
        type=float,
        metavar="M",
        help="bring the wind to this height by the log law; it assumes neutral air, and the spread does not cover that",
    )
    add("--roughness", type=float, metavar="M", help="the law's roughness length (default: land 0.03, sea 0.0002)")
    if members:
        add("--members", type=int, metavar="N", help="write this many sampled fields, in place of the mean and spread")
        add("--seed", type=int, help="of the members (default: 0)")
    parser.set_defaults(members=None, seed=None)


def _extras(args: Namespace) -> Extras:
    from windfill.products.results import Ensemble, Extras, Hub

    if args.seed is not None and args.members is None:
        raise InputError("--seed chooses the sampled fields. Add --members N.")
    ensemble = None if args.members is None else Ensemble(args.members, args.seed or 0)
    levels = (values and sorted(set(values)) for values in (args.quantile, args.exceed))  # CF wants them in order
    return Extras(Hub(args.to_height, args.roughness), ensemble, *levels)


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


def _fill(args: Namespace, data: xr.Dataset, extras: Extras, make: Callable[..., xr.Dataset]) -> None:
    from windfill.cluster import overlapping, scheduler
    from windfill.products.height import at_stated_height
    from windfill.products.results import finished
    from windfill.schema.datasets import is_grid

    if args.plot:
        _check_frames(args.plot, data)
    settings = {name: getattr(args, name) for name in ("model", "obs_error", "max_distance", "device")}
    uses_model = getattr(args, "method", None) != "bilinear"
    with scheduler(args.scheduler, "synchronous" if uses_model else overlapping):
        wind = finished(
            make(options.target(args), **settings), at_stated_height(data, args.height), extras, args.obs_error
        )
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
