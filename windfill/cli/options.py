"""Options that several commands share, so that they are spelt alike in all."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windfill.errors import InputError, OutputError

if TYPE_CHECKING:
    from windfill.schema.targets import TargetRequest

Commands = Any  # argparse keeps the class of its subparsers private


def command(
    commands: Commands, name: str, run: Callable[[Namespace], None], files: str | None = None
) -> ArgumentParser:
    """A command whose help is its function's docstring. `files` describes its positional arguments."""
    parser: ArgumentParser = commands.add_parser(
        name, help=(run.__doc__ or "").partition("\n")[0], description=run.__doc__, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    if files:
        parser.add_argument("files", nargs="+", metavar="FILE", help=files)
    return parser


def add_output(parser: ArgumentParser, metavar: str, text: str, default: str | None = None) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar=metavar, required=default is None, default=default, help=text
    )


def add_target(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("target", "A regular grid (the default), the grid of a file, or points.")
    group.add_argument("--resolution", type=float, metavar="DEG", help="the regular grid's spacing")
    group.add_argument("--bbox", type=float, nargs=4, metavar=("W", "S", "E", "N"), help="the regular grid's extent")
    group.add_argument("--like", type=Path, metavar="GRID.nc", help="a file whose grid to use")
    group.add_argument("--at", type=Path, metavar="POINTS.csv", help="a table of lat and lon")


def add_device(parser: ArgumentParser) -> None:
    parser.add_argument("--device", default="auto", help="auto (a GPU where there is one), cpu or cuda")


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
    from windfill.io.grids import open_target
    from windfill.io.tables.gazetteer import open_points
    from windfill.schema.targets import TargetRequest

    if sum(map(bool, (args.like, args.at, args.bbox or args.resolution is not None))) > 1:
        raise InputError("Give one target: --resolution and --bbox, or --like, or --at.")
    own = open_target(args.like) if args.like else open_points(args.at) if args.at else None
    return TargetRequest(own, args.resolution, args.bbox)


def keep_inputs(inputs: Iterable[str | Path | None], *outputs: Path | None) -> None:
    """Refuse to write over an input."""
    read = {Path(path).resolve() for path in inputs if path}
    for output in outputs:
        if output and output.resolve() in read:
            raise OutputError(f"Cannot write {output}: it is also an input. Choose another name.")
