"""The commands that look at station reports."""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import OutputError
from windfill.files import atomic_path

_FILES = "station tables, workbooks or netCDF"


def add_commands(commands: options.Commands) -> None:
    add_reading(options.command(commands, "read", read, _FILES), grids=False)

    parser = options.command(commands, "validate", validate, _FILES)
    parser.add_argument("-o", "--output", type=Path, metavar="TABLE", help="also write every score to a .csv or .json")
    parser.add_argument(
        "--models", nargs="+", metavar="M", help="differences are from the first (default: default convcnp gp barnes)"
    )
    parser.add_argument("--folds", type=int, default=5, help="(default: 5)")
    parser.add_argument("--blocks", action="store_true", help="withhold whole areas, not stations at random")
    parser.add_argument("--max-times", type=int, default=40, metavar="N", help="evenly spread (default: 40)")
    parser.add_argument("--seed", type=int, default=0, help="of the random folds")
    parser.add_argument(
        "--by-station", type=Path, metavar="TABLE", help="write the errors at each station to a .csv or .json"
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the calibration")
    options.add_background(parser)
    options.add_obs_error(parser)
    options.add_device(parser)
    add_reading(parser, grids=False)


def read(args: Namespace) -> None:
    """Print the usable reports as CSV, to see what was understood."""
    from windfill.io.csv_output import write_csv

    write_csv(reading(args).reports(args.files), sys.stdout)


def validate(args: Namespace) -> None:
    """Compare the methods on stations that they were not shown."""
    from windfill.evaluation import validation
    from windfill.io.opening import open_background

    if bad := [
        path for path in (args.output, args.by_station) if path and path.suffix.lower() not in (".csv", ".json")
    ]:
        raise OutputError(f"Cannot write {bad[0]}: the name must end in .csv or .json.")
    if args.plot:
        from windfill.plot import charts, saving

        saving.check_picture_name(args.plot)
    with ExitStack() as stack:
        scores, stations, picture = (
            path and stack.enter_context(atomic_path(path)) for path in (args.output, args.by_station, args.plot)
        )
        settings = {
            name: getattr(args, name) for name in ("folds", "blocks", "max_times", "seed", "obs_error", "device")
        }
        settings["background"] = open_background(args.background)
        errors = validation.withheld_errors(
            reading(args).dataset(args.files), args.models or validation.METHODS, **settings
        )
        table, worst = validation.by_method(errors), validation.by_station(errors)
        _save(table, scores)
        _save(worst, stations)
        if picture:
            saving.save_figure(charts.calibration_chart(validation.calibration(errors)), picture)
    print(validation.as_text(table, worst))


def _save(table: pd.DataFrame, path: Path | None) -> None:
    from windfill.io.csv_output import guarded

    if path and path.suffix.lower() == ".json":
        table.reset_index().to_json(path, orient="records", indent=1)
    elif path:
        table.rename(index=guarded).to_csv(path, float_format="%.6g")
