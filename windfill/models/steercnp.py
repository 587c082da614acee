"""The Steerable Conditional Neural Process (Holderrieth, Hutchinson and Teh, 2021)."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from windfill.errors import ModelError
from windfill.models.base import WIND, Fields, Model, Prediction, Task
from windfill.models.groups import Group
from windfill.models.heads import HEADS
from windfill.models.layers import (
    FieldConv,
    UNet,
)
from windfill.models.smoothing import Smoother

# Where the two encoders and the readout start learning.
_WIDTHS_CELLS = {"moments": (0.8, 2.5, 0.6), "spread": (0.6, 1.1, 0.9), "image": (0.35, 1.2, 0.35)}


@dataclass(frozen=True)
class SteerCNPConfig:
    """The paper's model, or with group C1 the ConvCNP. `terrain` or `first_guess` makes it a `WindCNP`."""

    group: str = "C4"  # Cn: n rotations; Dn: with reflections; SO2: all rotations
    inputs: Fields = WIND
    outputs: Fields = WIND
    terrain: bool = False
    first_guess: bool = False
    grid_size: int = 21
    width: int = 48  # hidden channels, rounded up to whole fields
    levels: int = 2  # times that the U-Net halves its grid
    value_scale: float = 1.0  # the size of a typical value; unused with `terrain` or `first_guess`
    covariates: tuple[str, ...] = ()  # names of the scalar inputs, where they are weather variables
    head: str = "moments"  # or "spread" or "image"; unused with `terrain` or `first_guess`
    smooth_terrain: bool = False  # sample it with splines, which leave no creases
    consensus: bool = False  # the first guess asks whether neighbours vouch for a report; for storms
    background: bool = False  # it can take a forecast; needs `terrain` and `first_guess`

    def __post_init__(self) -> None:
        Group.named(self.group)
        if self.head not in HEADS or (self.head == "image" and self.outputs.vectors):
            raise ModelError(f"The head is moments, spread or, for scalar outputs, image; not {self.head!r}.")
        if self.grid_size < 3 or (self.grid_size - 1) % 2**self.levels:
            raise ModelError(f"grid_size must be a multiple of {2**self.levels} plus 1, not {self.grid_size}.")
        if any(part.matrices or part.hidden or not part.size for part in (self.inputs, self.outputs)):
            raise ModelError("Inputs and outputs must be made of scalars and vectors.")
        if self.for_wind and (self.inputs.vectors != 1 or self.outputs != WIND):
            raise ModelError("Terrain and the first guess need one vector, the wind, as input and as output.")
        if self.background and not (self.terrain and self.first_guess):
            raise ModelError("Only a model with terrain and a first guess can take a background.")

    @property
    def for_wind(self) -> bool:
        return self.terrain or self.first_guess


class SteerCNP(Model):
    """Smooths the context onto a grid, runs a steerable CNN, and smooths back to the targets.

    A new model is equivariant once `steering.steer` has built its layers; a loaded one already is.
    """

    def __init__(self, config: SteerCNPConfig) -> None:
        super().__init__()
        self.config, self.covariates = config, config.covariates
        self.inputs, self.outputs = config.inputs, config.outputs
        self.terrain_grid_size = config.grid_size if config.terrain else None
        self.group = Group.named(config.group)
        hidden = self.group.hidden(config.width)
        *encoder_widths, readout_width = _WIDTHS_CELLS[config.head]
        self.encoders = torch.nn.ModuleList(Smoother(config.grid_size, width) for width in encoder_widths)
        self.decoder = UNet(self.group, hidden, config.levels)
        self.readout = Smoother(config.grid_size, readout_width)
        scalars, smoothings = config.inputs.scalars, len(self.encoders)
        # A layer of their own lets scalar inputs be added to trained weights.
        self.scalar_stem = FieldConv(Fields(smoothings * scalars), hidden, 3, gain=0.5) if scalars else None
        self._add_ends(hidden)

    def _add_ends(self, hidden: Fields) -> None:
        """The layers before and after the U-Net."""
        smoothings = len(self.encoders)
        self.stem = FieldConv(Fields(smoothings, smoothings * self.inputs.vectors), hidden, 3)
        self.head = HEADS[self.config.head](self.outputs)
        self.last = FieldConv(hidden, self.head.fields, 1, gain=0.1)

    def resized(self, grid_size: int) -> SteerCNP:
        """A copy with more or fewer cells, for tasks whose `half_width` changes in step."""
        model = copy.deepcopy(self)
        model.config = replace(self.config, grid_size=grid_size)
        model.terrain_grid_size = self.terrain_grid_size and grid_size
        for smoother in (*cast(list[Smoother], model.encoders), model.readout):
            smoother.grid_size = grid_size
        return model

    def forward(self, task: Task) -> Prediction:
        scale, xy = self.config.value_scale, task.target_xy / task.half_width[:, None, None]
        density, vectors = self._encode(task, task.context_values[..., self.config.inputs.scalars :] / scale)
        grid = self._decode(task, [*density, *vectors]).permute(0, 2, 3, 1)
        mean, covariance = self.head(grid, lambda cells: self.readout.to_points(cells.permute(0, 3, 1, 2), xy))
        return Prediction(mean * scale, covariance * scale**2)

    def _encode(self, task: Task, values: Tensor, weights: Tensor | None = None) -> tuple[list[Tensor], list[Tensor]]:
        """The context's log density and smoothed `values` on the grid, once for each smoother."""
        xy = task.context_xy / task.half_width[:, None, None]
        weights = task.context_mask.to(values.dtype) if weights is None else weights
        grids = [encoder.to_grid(xy, values, weights) for encoder in cast(list[Smoother], self.encoders)]
        return [density.log1p() for density, _ in grids], [mean for _, mean in grids]

    def _decode(self, task: Task, planes: list[Tensor]) -> Tensor:
        grid = self.stem(torch.cat(planes, 1).contiguous(memory_format=torch.channels_last))
        if self.scalar_stem is not None:
            _, scalars = self._encode(task, task.context_values[..., : self.config.inputs.scalars])
            grid = grid + self.scalar_stem(torch.cat(scalars, 1))
        return self.last(self.group.activate(self.decoder(grid))).to(planes[0].dtype)
