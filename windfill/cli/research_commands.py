"""The commands that fetch ERA5, cut regions, train models and measure transfer."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from windfill.cli import options
from windfill.cli.overwriting import keep_inputs
from windfill.cli.reading_options import add_reading, reading
from windfill.errors import InputError, notice
from windfill.files import atomic_path, check_writable

if TYPE_CHECKING:
    from windfill.training.trainer import Recipe


def add_commands(commands: options.Commands) -> None:
    era5 = commands.add_parser("era5", help="Download ERA5, and cut circular regions.").add_subparsers(
        metavar="COMMAND", required=True
    )
    parser = options.command(era5, "download", download)
    options.add_output(parser, "DIR", "where the months go")
    _add_disc(parser, or_box=True)
    parser.add_argument("--start", required=True, metavar="DATE", help="such as 2018, 2018-12 or 2018-12-31")
    parser.add_argument("--end", required=True, metavar="DATE", help="taken whole")
    parser.add_argument("--months", type=int, nargs="+", metavar="M", help="only these, such as 12 1 2")
    parser.add_argument(
        "--deadline", type=float, default=360, metavar="MIN", help="to wait for each request (default: 360)"
    )
    parser.add_argument("--dry-run", action="store_true", help="print the requests, and send none")
    options.add_scheduler(parser)

    parser = options.command(era5, "cut", cut, "grid files, or a folder of downloads")
    options.add_output(parser, "REGION", "a .zarr or .nc")
    _add_disc(parser, or_box=False)
    parser.add_argument(
        "--block-days",
        type=float,
        default=7,
        metavar="DAYS",
        help="blocks of time go to train, train, validation, test in turn (default: 7)",
    )
    parser.add_argument("--split", choices=("train", "validation", "test"), help="put every time in one split")
    options.add_scheduler(parser)
    add_reading(parser, stations=False)

    parser = options.command(commands, "train", train, "regions, grids or station files")
    options.add_output(parser, "MODEL.safetensors", "the checkpoint, for --model")
    parser.add_argument("--model", choices=("steercnp", "convcnp", "cnp"), help="(default: steercnp)")
    parser.add_argument("--group", help="the SteerCNP's rotations: Cn, Dn with reflections, or SO2 (default: C4)")
    parser.add_argument("--plain", action="store_true", help="the paper's model: no terrain and no first guess")
    parser.add_argument("--from", dest="start_from", metavar="MODEL", help="fine-tune default, convcnp or a checkpoint")
    parser.add_argument("--seed", type=int, default=0)
    options.add_background(parser)
    _add_recipe(parser)
    add_reading(parser)

    parser = options.command(commands, "transfer", transfer, "regions from era5 cut")
    options.add_output(parser, "DIR", "for transfer.csv, transfer.png and the checkpoints")
    parser.add_argument(
        "--models",
        nargs="+",
        metavar="M",
        help="gp, default, cnp, convcnp, steercnp, steercnp:D4, steercnp+full (default: gp cnp convcnp steercnp)",
    )
    parser.add_argument(
        "--train-on",
        nargs="+",
        default=[],
        metavar="NAME",
        help="file names less their suffix (default: all with training times)",
    )
    parser.add_argument("--seeds", type=int, default=3, help="(default: 3)")
    _add_recipe(parser)
    options.add_scheduler(parser)


def download(args: Namespace) -> None:
    """Download hourly 10 m wind, 2 m temperature and surface pressure, a file a month. Run it again to resume."""
    from windfill.cluster import scheduler
    from windfill.era5.download import download, finished_file
    from windfill.era5.requests import DATASET, plan
    from windfill.era5.service import Patience
    from windfill.geo.discs import Disc
    from windfill.geo.regular import checked_box

    box = checked_box(args.bbox) if args.bbox else Disc.of(args.region or args.centre, args.radius).box()
    months = plan(box, args.start, args.end, args.months)
    if args.dry_run:
        for month in months:
            for request in [] if finished_file(month, args.output) else month.requests():
                print(json.dumps({"dataset": DATASET, "request": request}))
        return
    with scheduler(args.scheduler, local="threads"):
        files = download(months, args.output, Patience(job=60 * args.deadline))
    notice(f"{args.output} has all {len(files)} months.")


def cut(args: Namespace) -> None:
    """Cut a great-circle disc out of gridded winds, and split its times."""
    from windfill.cluster import scheduler
    from windfill.era5.cut import cut_region
    from windfill.io.opening import open_grids
    from windfill.io.output import check_output_name, write_dataset

    check_output_name(args.output)
    with scheduler(args.scheduler), atomic_path(args.output) as path:
        grid = open_grids(args.files, reading(args))
        region = cut_region(grid, args.region or args.centre, args.radius, block_days=args.block_days, split=args.split)
        write_dataset(region, path)
    counts = [int((region.split == k).sum()) for k in range(3)]
    notice("Wrote {}: {} times for training, {} for validation and {} for test.".format(args.output, *counts))


def train(args: Namespace) -> None:
    """Train a model, from scratch or from other weights. Run it again to resume."""
    from windfill.io.opening import open_background, open_each
    from windfill.training.run import Design, train_on

    if args.start_from and (args.model or args.group or args.plain):
        raise InputError(
            "--from takes the model and its group from the checkpoint. Leave out --model, --group and --plain."
        )
    check_writable(args.output)
    design = Design(args.model or "steercnp", args.group or "C4", args.plain, tuple(args.inputs))
    recipe = _recipe(args, args.seed, fine_tuning=bool(args.start_from))
    datasets, background = open_each(args.files, reading(args)), open_background(args.background)
    notes = train_on(datasets, args.output, design, recipe, args.start_from, args.device, background)
    notice(
        f"Wrote {args.output}: the weights of step {notes['step']}, the best on validation. "
        f"Use them with --model {args.output}."
    )


def transfer(args: Namespace) -> None:
    """Train each model on each region, and score it on all. Run it again to resume."""
    from windfill.cluster import scheduler
    from windfill.evaluation import transfer
    from windfill.io.containers import expand_paths
    from windfill.plot import charts, saving

    models, recipe = tuple(args.models or transfer.MODELS), _recipe(args, 0, fine_tuning=False)
    regions, checkpoints = tuple(expand_paths(args.files)), args.output / "models"
    experiment = transfer.Experiment(
        regions, checkpoints, models, tuple(args.train_on), args.seeds, recipe, tuple(args.inputs), args.device
    )
    results = args.output / "transfer.csv", args.output / "transfer.png"
    keep_inputs(args.files, *results, checkpoints)
    for path in results if args.output.is_dir() else ():
        check_writable(path)
    with scheduler(args.scheduler):
        summary = transfer.summarise(transfer.run_transfer(experiment))
    with atomic_path(results[0]) as table, atomic_path(results[1]) as picture:
        summary.to_csv(table, index=False, float_format="%.5g")
        saving.save_figure(charts.transfer_heat_map(summary), picture)
    print(transfer.as_text(summary))


def _add_disc(parser: ArgumentParser, or_box: bool) -> None:
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--region", choices=("memphis", "hubei"), type=str.lower, help="one of the paper's discs")
    where.add_argument("--centre", "--center", type=float, nargs=2, metavar=("LAT", "LON"), help="of any disc")
    if or_box:
        where.add_argument("--bbox", type=float, nargs=4, metavar=("W", "S", "E", "N"))
    parser.add_argument("--radius", type=float, default=520, metavar="KM", help="(default: 520)")


def _add_recipe(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--inputs", nargs="+", default=[], choices=("temperature", "pressure"), help="extra inputs besides the wind"
    )
    parser.add_argument("--steps", type=int, default=2000, help="(default: 2000)")
    parser.add_argument("--batch-size", type=int, default=16, metavar="N", help="(default: 16)")
    parser.add_argument("--learning-rate", type=float, metavar="RATE", help="(default: 0.003, or 0.001 to fine-tune)")
    parser.add_argument("--bfloat16", action="store_true", help="faster convolutions, on processors that have it")
    options.add_device(parser)


def _recipe(args: Namespace, seed: int, fine_tuning: bool) -> Recipe:
    from windfill.training.trainer import Recipe

    rate = args.learning_rate if args.learning_rate is not None else 1e-3 if fine_tuning else 3e-3
    every = min(max(args.steps // 5, 1), 500)
    return Recipe(args.steps, args.batch_size, rate, seed=seed, validate_every=every, bfloat16=args.bfloat16)
