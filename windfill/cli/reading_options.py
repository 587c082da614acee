"""The options that say how to read a file, which most commands share."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from windfill.io.stations import StationReader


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
        group.add_argument(
            "--anemometer-height",
            type=float,
            metavar="M",
            help="of every station, above the ground or the sea; the winds are brought from there to 10 m",
        )
        group.add_argument("--direction-units", metavar="UNITS", help="degrees, 'tens of degrees' or radians")
        group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2024")
        group.add_argument(
            "--timezone", metavar="ZONE", help="of times that name none, such as Europe/Paris (default: UTC)"
        )
        group.add_argument(
            "--interval", help="between analysis times, such as 10min or 3h (default: 1h, or the stations' own)"
        )
        group.add_argument("--encoding", help="of a text file in neither Unicode nor Windows-1252")


def reading(args: Namespace) -> StationReader:
    """The reading options, ready to use."""
    from windfill.io.stations import StationReader
    from windfill.io.tables.times import TimeOptions
    from windfill.schema.winds import WindOptions

    option = vars(args).get
    wind = WindOptions(dict(args.column), args.units, option("direction_units"), args.height, option("relative_to"))
    time = TimeOptions(option("date_order"), option("timezone"))
    others = ("stations", "interval", "start", "end", "encoding", "anemometer_height")
    return StationReader(wind, time, **{name: option(name) for name in others})


def _assignment(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"write {text!r} as ROLE=NAME, such as speed=FF")
    return role.strip().lower(), name
