"""The command that says where more stations would help most."""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import InputError, OutputError, notice
from windfill.files import atomic_path

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def add_commands(commands: options.Commands) -> None:
    parser = options.command(commands, "suggest", suggest, "station tables, workbooks or netCDF")
    parser.add_argument("-n", type=int, required=True, dest="count", metavar="N", help="how many sites")
    parser.add_argument("-o", "--output", type=Path, metavar="SITES.csv", help="also write the table")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the sites over the present error")
    parser.add_argument(
        "--candidates", metavar="land|POINTS.csv", help="where a station may stand (default: any point of the target)"
    )
    parser.add_argument(
        "--weights",
        metavar="NAME",
        help="how much each point counts: a column of --at, a variable of --like, or its GeoTIFF band's number",
    )
    options.add_model(parser)
    options.add_screen(parser)
    options.add_background(parser)
    options.add_target(parser)
    add_reading(parser, grids=False)


def suggest(args: Namespace) -> None:
    """Suggest the sites where new stations would most reduce the error.

    Prints CSV, the best site first: its place, the expected gain, and the error that is left over the target, in m/s.
    """
    from windfill.io.opening import open_background
    from windfill.io.tables.gazetteer import open_points

    _check_outputs(args)
    with ExitStack() as stack:
        output, picture = (path and stack.enter_context(atomic_path(path)) for path in (args.output, args.plot))
        stations, request, weights = reading(args).dataset(args.files), options.target(args), _weights(args)
        candidates = args.candidates if args.candidates in (None, "land") else open_points(args.candidates)
        settings = {name: getattr(args, name) for name in ("model", "obs_error", "max_distance", "device", "screen")}
        settings["background"] = open_background(args.background)

        from windfill.products import placement  # late, so that bad input is refused at once

        sites = placement.suggest(stations, request, args.count, candidates=candidates, weights=weights, **settings)
        if output:
            output.write_text(_as_csv(sites), encoding="utf-8")
        if picture:
            _draw(placement.usual_error(stations, request, **settings), stations, sites, picture)
    sys.stdout.write(_as_csv(sites))
    if written := [str(path) for path in (args.output, args.plot) if path]:
        notice(f"Wrote {' and '.join(written)}.")


def _check_outputs(args: Namespace) -> None:
    if args.output and args.output.suffix.lower() != ".csv":
        raise OutputError(f"Cannot write {args.output}: the name must end in .csv. For a map, use --plot.")
    if args.plot:
        from windfill.plot.saving import check_picture_name

        check_picture_name(args.plot)


def _weights(args: Namespace) -> Any:
    from windfill.io.target_weights import grid_weights, point_weights

    if args.weights is None:
        return None
    if not (args.like or args.at):
        raise InputError("--weights names a part of the target's own file. Give that with --like or --at.")
    return grid_weights(args.like, args.weights) if args.like else point_weights(args.at, args.weights)


def _as_csv(sites: pd.DataFrame) -> str:
    from windfill.io.csv_output import guarded

    return str(sites.round(6).map(guarded).to_csv(index=False, lineterminator="\n"))


def _draw(error: xr.Dataset, stations: xr.Dataset, sites: pd.DataFrame, path: Path) -> None:
    from windfill.io.stations import from_dataset
    from windfill.plot.saving import save_map

    title = "Suggested sites, over the present error"
    save_map(from_dataset(error), path, kind="none", uncertainty="shading", stations=stations, sites=sites, title=title)
