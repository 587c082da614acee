"""Draws the two figures of docs/paper.md, from the checkpoints that gp_fields.py has left.

python pipelines/paper_figures.py
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from scipy.stats import chi2

from windfill.errors import WindfillError
from windfill.experiments.gp_tasks import GPTasks
from windfill.experiments.table_runs import MODELS, held_out_generator
from windfill.models.base import Model
from windfill.research import equivariance_error, load_checkpoint

KERNEL = "div-free"
ARROW_SCALE = 1.0  # value per unit of length, for the arrows and their ellipses alike


def field_with_ellipses(tasks: GPTasks, model: Model) -> Figure:
    task, truth, scored = tasks.draw(held_out_generator("test"), np.array([20]))
    chosen: list[int] = []
    for index in scored[0].nonzero()[:, 0].tolist():  # spread out, so that the ellipses hardly overlap
        if all((task.target_xy[0, index] - task.target_xy[0, other]).norm() > 1.9 for other in chosen):
            chosen.append(index)
    task = replace(task, target_xy=task.target_xy[:, chosen])
    xy, values = task.target_xy[0].numpy(), truth[0, chosen].numpy()
    figure, panels = plt.subplots(1, 2, figsize=(11, 6), layout="constrained")
    arrows = {"angles": "xy", "scale_units": "xy", "scale": ARROW_SCALE, "width": 0.004}
    for axes, (title, source) in zip(
        panels, {"exact posterior": tasks.oracle, "SteerCNP, C4": model}.items(), strict=True
    ):
        mean, covariance = (part[0].numpy() for part in source(task))
        variances, directions = np.linalg.eigh(covariance)
        width, height = 2 * np.sqrt(chi2.ppf(0.9, 2) * variances.T) / ARROW_SCALE
        angles = np.degrees(np.arctan2(directions[:, 1, 0], directions[:, 0, 0]))
        place = {"units": "xy", "offsets": xy + mean / ARROW_SCALE, "offset_transform": axes.transData}
        axes.add_collection(EllipseCollection(width, height, angles, color="C0", alpha=0.2, linewidth=0, **place))
        axes.quiver(*xy.T, *mean.T, color="C0", label="mean, with its 90% ellipse", **arrows)
        axes.plot(*(xy + values / ARROW_SCALE).T, "k.", markersize=4, label="tip of the true vector")
        axes.quiver(*task.context_xy[0].T, *task.context_values[0].T, color="C3", label="context", **arrows)
        axes.set(title=title, aspect="equal", xlim=(-11.5, 11.5), ylim=(-11.5, 11.5))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def error_against_angle(tasks: GPTasks, models: dict[str, Model]) -> Figure:
    task = tasks.held_out("test", 1)[0].last_targets(128).task
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
    for name, model in models.items():
        errors = equivariance_error(model, task, np.arange(0, 181, 7.5).tolist())["mean"]
        for axes, mirrored in zip(panels, (False, True), strict=True):
            axes.plot(errors[mirrored], "--" if name.startswith("D") else "-", label=name)
    for axes, title in zip(panels, ("turned", "mirrored, then turned"), strict=True):
        axes.set(title=title, xlabel="angle, degrees", xticks=range(0, 181, 45))
    panels[0].set_ylabel("relative error of the mean")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folder", type=Path, default=Path("runs/gp_fields"), help="of the checkpoints")
    parser.add_argument("--minutes", type=float, default=3.0, help="that they were trained for (default: 3)")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/images"), help="a folder")
    args = parser.parse_args()
    tasks = GPTasks(KERNEL)
    paths = {name: args.folder / f"{KERNEL}_{name}_{args.minutes:g}min_seed0.safetensors" for name in MODELS}
    if not paths["C4"].exists():
        sys.exit(f"There is no {paths['C4']}. Run pipelines/gp_fields.py first.")
    # The CNP's error is several times the others', and would flatten their curves.
    models = {name: load_checkpoint(path) for name, path in paths.items() if path.exists() and name != "CNP"}
    args.output.mkdir(parents=True, exist_ok=True)
    field_with_ellipses(tasks, models["C4"]).savefig(args.output / "ellipses.png", dpi=90)
    error_against_angle(tasks, {"GP": tasks.oracle} | models).savefig(args.output / "equivariance.png", dpi=90)


if __name__ == "__main__":
    try:
        main()
    except WindfillError as error:
        sys.exit(str(error))
