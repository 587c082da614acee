"""Keeps every command's outputs clear of its inputs."""

from __future__ import annotations

import glob
import os
from argparse import Namespace
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from windfill.errors import OutputError

# The arguments that name files, in any command.
_INPUTS = ("files", "file", "reports", "background", "stations", "at", "like", "candidates")
_MODELS = ("model", "models", "start_from")
_OUTPUTS = ("output", "plot", "by_station")
_MODEL_NAMES = ("default", "steercnp", "convcnp", "cnp", "gp", "barnes")


def check_arguments(args: Namespace) -> None:
    """Refuse a command whose outputs would replace its inputs or each other."""
    models = [model for model in _values(args, _MODELS) if model not in _MODEL_NAMES]
    keep_inputs([*_values(args, _INPUTS), *models], *map(Path, _values(args, _OUTPUTS)))


def keep_inputs(inputs: Iterable[str | Path | None], *outputs: Path | None) -> None:
    """Refuse an output that is an input, or that the same command would take for one when run again."""
    names, wanted = [os.path.expanduser(name) for name in inputs if name], [path for path in outputs if path]
    for k, output in enumerate(wanted):
        if any(_same(output, other) for other in wanted[:k]):
            raise OutputError(f"Cannot write {output}: two outputs have that name. Give each its own.")
        for name in names:
            if clash := _clash(output, name):
                raise OutputError(f"Cannot write {output}: {clash}. Choose another name or folder.")


def _clash(output: Path, name: str) -> str | None:
    literal, real = os.path.exists(name), Path(os.path.realpath(output))
    for path in map(Path, [name] if literal else glob.glob(name)):
        # A folder's files may be links to elsewhere.
        if any(_same(output, member) for member in (path, *path.glob("*.nc"))):
            return "it is also an input"
        if path.is_dir() and any(_same(path, folder) for folder in real.parents):
            return f"it is inside the input folder {path}"
        if output.suffix == ".zarr" and any(_same(output, folder) for folder in path.resolve().parents):
            return f"it holds the input {path}"
    folders, pattern = os.path.split(name)
    matches = not literal and glob.escape(name) != name and fnmatch(output.name, pattern)
    if matches and any(_same(output.parent, Path(folder)) for folder in glob.glob(folders or ".")):
        return f"the input pattern {name} matches it"
    return None


def _same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)  # also where the file system ignores letter case
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _values(args: Namespace, names: Iterable[str]) -> list[str | Path]:
    given = (vars(args).get(name) for name in names)
    return [item for value in given for item in (value if isinstance(value, list) else [value]) if item]
