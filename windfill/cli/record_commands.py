"""The command that fills the gaps in stations' records."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import InputError, OutputError, notice
from windfill.files import atomic_path

if TYPE_CHECKING:
    import xarray as xr


def add_commands(commands: options.Commands) -> None:
    parser = options.command(commands, "fill", fill, "station tables, workbooks or netCDF")
    options.add_output(parser, "OUT", "a name that ends in .nc, .zarr or .csv")
    parser.add_argument("--model", default="default", help="default, convcnp, gp or a checkpoint's path")
    options.add_background(parser)
    parser.add_argument("--replace-flagged", action="store_true", help="also fill the reports that seem faulty")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw one station's series")
    parser.add_argument("--plot-station", metavar="NAME", help="which (default: the one with the most filled)")
    options.add_device(parser)
    add_reading(parser, grids=False)


def fill(args: Namespace) -> None:
    """Fill the gaps in stations' records, and flag faulty instruments.

    With a background, the records are carried on to its first and last times.
    """
    from windfill.io.opening import open_background
    from windfill.io.output import write_dataset
    from windfill.io.record_csv import write_record_csv
    from windfill.products.timetable import on_full_timetable, time_dim

    _check_outputs(args)
    with ExitStack() as stack:
        drawing = args.plot and stack.enter_context(atomic_path(args.plot))
        output = stack.enter_context(atomic_path(args.output))
        reader, background = reading(args), open_background(args.background)
        reported = reader.dataset(args.files)
        stations = reader.within_period(on_full_timetable(reported, background))
        if (time := time_dim(stations)) != "time":
            stations = stations.drop_vars("time", errors="ignore").rename({time: "time"})
        if added := stations.sizes.get("time", 1) - reported.sizes.get(time, 1):
            notice(f"Added {added:,} times at which no station reports.")
        drawn = _station_to_draw(stations, args.plot_station) if drawing else None

        from windfill.products.records import fill_gaps  # late, so that bad input is refused at once

        settings = {name: getattr(args, name) for name in ("model", "replace_flagged", "device")}
        record = fill_gaps(stations, background=background, **settings).compute(scheduler="synchronous")
        (write_record_csv if output.suffix.lower() == ".csv" else write_dataset)(record, output)
        counts = record.filled.sum([dim for dim in record.filled.dims if dim != "station"]).values
        if drawing:
            from windfill.plot.record_chart import record_chart
            from windfill.plot.saving import save_figure

            save_figure(record_chart(record.isel(station=counts.argmax() if drawn is None else drawn)), drawing)
    notice(
        f"Filled {counts.sum():,} of {record.u.size:,} winds. Wrote {args.output}"
        + (f" and {args.plot}." if drawing else ".")
    )


def _check_outputs(args: Namespace) -> None:
    if args.output.suffix.lower() not in (".nc", ".zarr", ".csv"):
        raise OutputError(f"Cannot write {args.output}: the name must end in .nc for netCDF, .zarr or .csv.")
    if args.plot:
        from windfill.plot.saving import check_picture_name

        check_picture_name(args.plot)
    elif args.plot_station:
        raise InputError("--plot-station chooses what --plot draws. Add --plot PNG.")


def _station_to_draw(stations: xr.Dataset, wanted: str | None) -> int | None:
    if "time" not in stations.coords or stations.time.dtype.kind != "M":
        raise InputError("The reports have no ordinary dates, so there is no series to draw. Drop --plot.")
    names = [str(name) for name in stations.station.values]
    if wanted is not None and wanted not in names:
        nearest = ", ".join(get_close_matches(wanted, names, 5, 0))
        raise InputError(f"There is no station {wanted!r}. The nearest names are {nearest}.")
    return None if wanted is None else names.index(wanted)
