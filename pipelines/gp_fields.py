"""The paper's table of log-likelihoods on GP vector fields. A second run carries on where the first stopped.

    python pipelines/gp_fields.py
    python pipelines/gp_fields.py --kernel div-free --model C4 --minutes 7 --json

Every model and the exact posterior, the oracle, are scored on the same tasks, which no training run draws.
"""

from __future__ import annotations

import argparse
import json
import sys
from functools import cache
from pathlib import Path

from windfill.errors import WindfillError, notice
from windfill.experiments import table_runs
from windfill.experiments.gp_tasks import VARIANCES, GPTasks
from windfill.training.tasks import Batch


@cache
def tasks_of(kernel: str, test_batches: int) -> tuple[GPTasks, list[Batch]]:
    tasks = GPTasks(kernel)
    return tasks, tasks.held_out("test", test_batches)


def score(kernel: str, name: str, seed: int, args: argparse.Namespace) -> float:
    """The test log-likelihood of one cell of the table."""
    stem = f"{kernel}_GP" if name == "GP" else f"{kernel}_{name}_{args.minutes:g}min_seed{seed}"

    def compute() -> dict[str, float]:
        notice(stem)
        tasks, test = tasks_of(kernel, args.test_batches)
        if name == "GP":
            return {"loglik": table_runs.log_likelihood(tasks.oracle, test)}
        config = table_runs.config_for(name, "spread", value_scale=VARIANCES[kernel] ** 0.5)
        validation, path = tasks.held_out("validation", 2), args.folder / f"{stem}.safetensors"
        model = table_runs.trained(config, tasks, validation, args.minutes, seed, path)
        return {"loglik": table_runs.log_likelihood(model, test)}

    return table_runs.stored(args.folder / f"{stem}_test{args.test_batches}.json", compute)["loglik"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kernel", nargs="+", choices=list(VARIANCES), default=list(VARIANCES))
    parser.add_argument("--test-batches", type=int, default=100, help="of 45 tasks each (default: 100)")
    parser.add_argument("--json", action="store_true", help="print one line of JSON a cell, and no table")
    table_runs.add_options(parser, Path("runs/gp_fields"), table_runs.MODELS)
    args = parser.parse_args()
    if args.test_batches < 1:
        parser.error("--test-batches must be at least 1")
    rows = []
    for name in args.model:
        rows.append([name])
        for kernel in args.kernel:
            scores = [score(kernel, name, seed, args) for seed in ([0] if name == "GP" else args.seeds)]
            rows[-1].append(table_runs.summary(scores, 3))
            if args.json:
                print(json.dumps({"loglik": sum(scores) / len(scores), "oracle": score(kernel, "GP", 0, args)}))
    if not args.json:
        print(table_runs.markdown(["model", *args.kernel], rows))


if __name__ == "__main__":
    try:
        main()
    except WindfillError as error:
        sys.exit(str(error))
