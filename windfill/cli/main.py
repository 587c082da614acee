"""Parses the command line, and turns errors into short messages."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence

import windfill
from windfill.cli import (
    field_commands,
    inspect_command,
    record_commands,
    report_commands,
    research_commands,
    suggest_command,
)
from windfill.errors import WindfillError, WindfillWarning, notice


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="windfill", description="A full wind field, with honest uncertainty, from a few observations."
    )
    top.add_argument("--version", action="version", version=f"windfill {windfill.__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (
        field_commands,
        suggest_command,
        inspect_command,
        record_commands,
        report_commands,
        research_commands,
    ):
        module.add_commands(commands)
    return top


def run(arguments: Sequence[str] | None = None) -> int:
    """Do what the arguments say, and return the exit status. The caller's logging and warnings are put back."""
    args = parser().parse_args(arguments)
    handler, log = logging.StreamHandler(sys.stderr), logging.getLogger("windfill")
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", WindfillWarning)
            warnings.showwarning = lambda message, *_, **__: notice(f"warning: {message}")
            args.run(args)
    except WindfillError as error:
        print(f"windfill: error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("windfill: error: out of memory. Use a smaller target or a shorter period.", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(handler)
    return 0


def main() -> None:
    """The program. It owns its process, so settings that are never put back belong here and nowhere else."""
    os.environ["MPLBACKEND"] = "agg"  # maps go to files, and there may be no display
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    logging.getLogger("multiurl").setLevel(logging.ERROR)  # its retries end in a message of ours
    for stop in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, signal.default_int_handler)  # so that temporary files are removed
    try:
        status = run()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("windfill: interrupted.", file=sys.stderr, flush=True)
        from windfill.io.containers import remove_unpacked

        remove_unpacked()
        os._exit(130)  # a thread may be waiting on the network
    except BrokenPipeError:  # as in `windfill read ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)
