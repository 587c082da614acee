"""Which kernel should `model="gp"` have? Each is fitted tile by tile, and scored on the training data.

    python benchmarks/gp_kernels.py --data DATA

Every candidate has a constant and a nugget. "+ rough" adds an exponential term.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch
from harness import main
from torch import Tensor
from withheld import GRIDS, STATIONS, scores

from windfill.models.base import Model, Prediction, Task
from windfill.models.kernels import KERNELS, exponential
from windfill.models.wind.gp import GP, most_probable
from windfill.models.wind.situation import Situation


class Candidate(Model):
    """One of the paper's kernels, with the priors and the fit of `model="gp"`."""

    def __init__(self, kernel: str, rough: bool) -> None:
        super().__init__()
        self.parts, self.rough = KERNELS[kernel], rough
        count = len(self.parts)
        # The nugget, the constant, then a variance and a length in km for the rough term and for each part.
        self.medians = torch.tensor([0.15, 0.2, 0.12, 100.0, *[0.35 / count, 350.0] * count], dtype=torch.float64)

    def matrix(self, a: Tensor, b: Tensor, parameters: Tensor) -> Tensor:
        offsets = (a[:, :, None] - b[:, None]).double()
        _, constant, rough, rough_km, *smooth = parameters.T[..., None, None, None]
        isotropic = constant + self.rough * rough * exponential(offsets.norm(dim=-1, keepdim=True) / rough_km)
        blocks = isotropic[..., None] * torch.eye(2)
        for part, variance, length_km in zip(self.parts, smooth[::2], smooth[1::2], strict=True):
            blocks = blocks + variance[..., None] * part(offsets / length_km)
        return blocks.transpose(2, 3).flatten(3).flatten(1, 2)

    @torch.inference_mode(False)
    def forward(self, task: Task) -> Prediction:
        situation, xy = Situation.of(task), task.context_xy
        mask, winds = situation.mask.repeat_interleave(2, 1), situation.winds.double().flatten(1)[..., None]

        def noise(parameters: Tensor) -> Tensor:
            return (parameters[:, 0] * situation.anemometers + situation.noise**2 + 1e-5)[:, None]

        def covariance(parameters: Tensor) -> Tensor:
            between = self.matrix(xy, xy, parameters) * mask[:, None] * mask[..., None]
            return between + torch.diag_embed(noise(parameters) * mask + 1 - mask)

        def gradient(parameters: Tensor) -> Tensor:
            matrix = covariance(free := parameters.clone().requires_grad_())
            precision = torch.linalg.inv(matrix.detach())
            weights = precision @ winds
            return parameters * torch.autograd.grad(matrix, free, (weights @ weights.mT - precision) / 2)[0]

        parameters = most_probable(gradient, self.medians.expand(len(xy), -1), GP().iterations)
        cross = self.matrix(task.target_xy, xy, parameters) * mask[:, None]
        gain = cross @ torch.linalg.inv(covariance(parameters))
        prior = self.matrix(xy[:, :1], xy[:, :1], parameters) + noise(parameters)[..., None] * torch.eye(2)
        explained = gain.unflatten(1, (-1, 2)) @ cross.unflatten(1, (-1, 2)).mT
        scale = situation.scale[:, None, None]
        mean = (gain @ winds).reshape(len(xy), -1, 2)
        return Prediction(mean * scale, (prior[:, None] - explained) * scale[..., None] ** 2)


def compare(data: Path) -> None:
    """Beside `model="gp"`: the mean ratio of RMSE and the mean gain in log-likelihood."""

    def table(model: object) -> np.ndarray:
        return np.array([scores(data, name, model) for name in (*STATIONS, *GRIDS)])

    chosen = table("gp")
    for rough in (False, True):
        for kernel in KERNELS:
            rmse, loglik = table(Candidate(kernel, rough)).T
            ratio, gain = (np.split(part, [len(STATIONS)]) for part in (rmse / chosen[:, 0], loglik - chosen[:, 1]))
            cells = (
                f"{name} {ratio[k].mean():.3f} {gain[k].mean():+.3f}" for k, name in enumerate(("stations", "grids"))
            )
            print(kernel + " + rough" * rough, *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main(__doc__, {"compare": compare})
