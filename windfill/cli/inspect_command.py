"""The command that says how files would be read."""

from __future__ import annotations

from argparse import Namespace

from windfill.cli import options
from windfill.cli.reading_options import add_reading, reading


def add_commands(commands: options.Commands) -> None:
    add_reading(options.command(commands, "inspect", inspect, "grids or station files"))


def inspect(args: Namespace) -> None:
    """Say what is understood of files, why, and which option overrides it."""
    from windfill.io.opening import explain_any

    print("\n".join(explain_any(args.files, reading(args))))
