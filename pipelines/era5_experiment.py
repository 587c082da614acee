"""Downloads, cuts, trains and measures transfer, as one config file says. Finished steps are skipped.

    python pipelines/era5_experiment.py pipelines/memphis_to_hubei.toml [--scheduler ADDRESS]

Each step is a `windfill` command, and the config's keys are its options.
"""

from __future__ import annotations

import argparse
import shlex
import sys
import tomllib
from pathlib import Path
from typing import Any

from windfill.cli.main import run

SECTIONS = {"folder", "scheduler", "download", "cut", "regions", "transfer"}


def flags(options: dict[str, Any]) -> list[str]:
    """{"batch_size": 16, "months": [1, 2]} as --batch-size 16 --months 1 2."""
    words = []
    for name, value in options.items():
        if value is not None and value is not False and value != []:
            values = [] if value is True else value if isinstance(value, list) else [value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return words


def step(*words: object) -> None:
    arguments = list(map(str, words))
    print(f"$ windfill {shlex.join(arguments)}", file=sys.stderr)
    if status := run(arguments):
        sys.exit(status)


def make_region(name: str, settings: dict[str, Any], config: dict[str, Any], folder: Path, cluster: list[str]) -> Path:
    """Cut the region from its own `files`, or else from ERA5, unless it was cut with these very settings."""
    store, record = folder / f"{name}.zarr", folder / f"{name}.settings"
    wanted = repr((settings, config.get("download"), config.get("cut")))
    if store.exists() and record.exists() and record.read_text() == wanted:
        print(f"{store} is finished.", file=sys.stderr)
        return store
    cutting = config.get("cut", {}) | settings
    if not (files := cutting.pop("files", None)):
        disc = {key: cutting.get(key) for key in ("region", "centre", "radius")}
        files = [folder / "era5" / name]
        step("era5", "download", "-o", *files, *flags(config.get("download", {}) | disc), *cluster)
    step("era5", "cut", *files, "-o", store, *flags(cutting), *cluster)
    record.write_text(wanted)
    return store


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    args = parser.parse_args()
    try:
        config = tomllib.loads(args.config.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        sys.exit(f"{args.config}: {error}")
    if not {"folder", "regions"} <= set(config) <= SECTIONS:
        sys.exit(f"{args.config} needs folder and regions, and may have only: {', '.join(sorted(SECTIONS))}.")
    folder, cluster = Path(config["folder"]), flags({"scheduler": args.scheduler or config.get("scheduler")})
    folder.mkdir(parents=True, exist_ok=True)
    regions = [make_region(name, settings, config, folder, cluster) for name, settings in config["regions"].items()]
    step("transfer", *regions, "-o", folder, *flags(config.get("transfer", {})), *cluster)


if __name__ == "__main__":
    main()
