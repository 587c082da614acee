"""Options that several commands share, so that they are spelt alike in all."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windfill.errors import InputError, OutputError

if TYPE_CHECKING:
    from windfill.io.stations import StationReader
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


def add_reading(parser: ArgumentParser, *, stations: bool = True, grids: bool = True) -> None:
    group = parser.add_argument_group("reading")
    group.add_argument("--units", help="of the wind, where the file gives none: m/s, knots, km/h, mph")
    group.add_argument(
        "--column",
        action="append",
        type=_assignment,
        default=[],
        metavar="ROLE=NAME",
        help="name a column or variable, as in speed=FF; repeat as needed",
    )
    group.add_argument("--height", type=float, metavar="M", help="of the wind, where there are several (default: 10)")
    group.add_argument("--start", metavar="TIME", help="the first time to use, in UTC, such as 2024-03-01T12:00")
    group.add_argument("--end", metavar="TIME", help="the last time to use")
    if grids:
        group.add_argument(
            "--relative-to",
            choices=("earth", "grid"),
            help="what a projected file's winds follow, where it does not say",
        )
    if stations:
        group.add_argument("--stations", type=Path, metavar="TABLE", help="positions, for files that have none")
        group.add_argument("--direction-units", metavar="UNITS", help="degrees, 'tens of degrees' or radians")
        group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
        group.add_argument(
            "--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris (default: UTC)"
        )
        group.add_argument(
            "--interval", help="between analysis times, such as 10min or 3h (default: 1h, or the stations' own)"
        )
        group.add_argument("--encoding", help="of a text file in neither Unicode nor Windows-1252")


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


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")


def reading(args: Namespace) -> StationReader:
    """The reading options, ready to use."""
    from windfill.io.stations import StationReader
    from windfill.io.tables.times import TimeOptions
    from windfill.schema.winds import WindOptions

    option = vars(args).get
    wind = WindOptions(dict(args.column), args.units, option("direction_units"), args.height, option("relative_to"))
    time = TimeOptions(option("date_order"), option("timezone"))
    return StationReader(wind, time, option("stations"), option("interval"), args.start, args.end, option("encoding"))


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


def _assignment(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"write {text!r} as ROLE=NAME, such as speed=FF")
    return role.strip().lower(), name
