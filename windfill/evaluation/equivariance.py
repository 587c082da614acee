"""How far a model is from commuting with rotations and reflections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import torch
from torch import Tensor

from windfill.errors import InputError
from windfill.models.base import WIND, Fields, Model, Task
from windfill.models.smoothing import grid_points
from windfill.models.wind.inputs import SiteFeatures, Terrain


@torch.no_grad()
def equivariance_error(
    model: Model,
    task: Task,
    angles_deg: Sequence[float] = range(0, 360, 15),
    inputs: Fields | None = None,
    outputs: Fields | None = None,
) -> pd.DataFrame:
    """Turn the task and predict; predict and turn the answer; compare the two.

    One row for each of (`mirrored`, `angle_deg`): a mirror turns y over before the anticlockwise turn.
    The columns `mean` and `covariance` are the RMS difference over the RMS of the answer; 0 is exact.
    `inputs` and `outputs` say which channels are vectors, for a model that does not say so itself.
    """
    inputs, outputs = inputs or model.inputs, outputs or model.outputs
    answer = model(task)
    if (inputs.size, outputs.size) != (task.context_values.shape[-1], answer.mean.shape[-1]):
        raise InputError("The channels do not match the model's fields. Give them as `inputs` and `outputs`.")
    rows = []
    for mirrored in (False, True):
        for angle in angles_deg:
            turn = orthogonal(angle, mirrored).to(task.context_xy)
            found, action = model(turned(task, turn, inputs)), _action(turn, outputs)
            expected = answer.mean @ action.T, action @ answer.covariance @ action.T
            errors = [float((a - b).norm() / b.norm().clamp(min=1e-30)) for a, b in zip(found, expected, strict=True)]
            rows.append((mirrored, angle, *errors))
    table = pd.DataFrame(rows, columns=["mirrored", "angle_deg", "mean", "covariance"])
    return table.set_index(["mirrored", "angle_deg"])


def orthogonal(angle_deg: float, mirrored: bool = False) -> Tensor:
    cos, sin, flip = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg)), -1 if mirrored else 1
    return torch.tensor([[cos, -sin * flip], [sin, cos * flip]], dtype=torch.float64)


def turned(task: Task, turn: Tensor, inputs: Fields = WIND) -> Task:
    """The task after the orthogonal matrix `turn`, with its ground and its hemisphere."""
    return replace(
        task,
        context_xy=task.context_xy @ turn.T,
        context_values=task.context_values @ _action(turn, inputs).T,
        target_xy=task.target_xy @ turn.T,
        coriolis=None if task.coriolis is None else task.coriolis * turn.det().sign(),
        terrain=task.terrain and _turned_terrain(task.terrain, turn),
        background=task.background
        and replace(task.background, context=task.background.context @ turn.T, target=task.background.target @ turn.T),
    )


def _action(turn: Tensor, fields: Fields) -> Tensor:
    return torch.block_diag(torch.eye(fields.scalars).to(turn), *[turn] * fields.vectors)


def _turned_terrain(terrain: Terrain, turn: Tensor) -> Terrain:
    """The maps are interpolated, which adds an error of its own away from quarter turns."""
    (cos, sin), sign = turn[:, 0], turn.det().sign()
    doubled_cos, doubled_sin = cos * cos - sin * sin, 2 * cos * sin
    doubled = torch.stack([doubled_cos, -doubled_sin * sign, doubled_sin, doubled_cos * sign]).view(2, 2)
    context, target = (
        SiteFeatures(sites.scalars, sites.slopes @ turn.T, sites.axes @ doubled.T)
        for sites in (terrain.context, terrain.target)
    )
    size = terrain.maps.shape[-1]
    sources = (grid_points(size, turn) @ turn).view(1, size, size, 2).expand(len(terrain.maps), -1, -1, -1)
    maps = torch.nn.functional.grid_sample(terrain.maps, sources, padding_mode="border", align_corners=True)
    return Terrain(context, target, maps)
