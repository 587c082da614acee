"""An equivariant Gaussian process, fitted to each task's own context. It needs no training."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from windfill.models.base import Model, Prediction, Task
from windfill.models.devices import constants, inverse_cholesky, precise
from windfill.models.kernels import distances, exponential, matern32
from windfill.models.wind.situation import CLIMATE_SPEED, Situation

# Variances, in units of the tile's wind scale: constant, rough, smooth, nugget. Then lengths in km: rough, smooth.
_PRIOR_MEDIANS = (0.2, 0.12, 0.35, 0.15, 100.0, 250.0)
_PRIOR_LOG_STD = 1.0
_JITTER = 1e-5
_WEATHER_KM = 1500.0
_SHARE_STD = 0.3
_BACKGROUND_ERROR = 2.0  # m/s: of a component of a forecast that no report has checked


class GP(Model):
    """Constant + exponential + Matérn 3/2 + nugget, the same for each component.

    The hyperparameters maximise the marginal likelihood under a broad prior, which carries
    tiles with few stations. A background is a regressor, whose weight has the prior 1 ± 0.3.
    """

    takes_report_error = takes_background = True

    def __init__(self, iterations: int = 12) -> None:
        super().__init__()
        self.iterations = iterations

    def forward(self, task: Task) -> Prediction:
        prediction = self._predict(task)
        if prediction.mean.is_cpu or prediction.mean.isfinite().all():
            return prediction
        return self._predict(task.to("cpu")).to(prediction.mean.device)  # single precision was not enough

    def _predict(self, task: Task) -> Prediction:
        situation = Situation.of(task)
        winds, mask = precise(situation.winds), precise(situation.mask)
        between = precise(distances(task.context_xy, task.context_xy))
        stated, anemometers = precise(situation.noise) ** 2, precise(situation.anemometers)

        scale = situation.scale[:, None, None]
        forecast = None if task.background is None else precise(task.background.context[:, :, 0] / scale)

        def nugget(parameters: Tensor) -> Tensor:
            return parameters[:, 3] * anemometers + _JITTER

        def whiten(parameters: Tensor) -> Tensor:
            """W, for which Wᵀ W is the precision. Rounding harms products with it far less than with the precision."""
            diagonal = torch.diag_embed((nugget(parameters)[:, None] + situation.report_variance) * mask + 1 - mask)
            both = mask[:, :, None] * mask[:, None]
            return inverse_cholesky(_kernel(between, parameters) * both + diagonal) * both

        def whitened_departures(whitener: Tensor) -> Tensor:
            return whitener @ (winds if forecast is None else winds - _share(forecast, winds, whitener) * forecast)

        def gradient(parameters: Tensor) -> Tensor:
            whitener = whiten(parameters)
            precision, weights = whitener.mT @ whitener, whitener.mT @ whitened_departures(whitener)
            slope = (weights @ weights.mT - winds.shape[-1] * precision) / 2  # of the log-likelihood, by K
            return _by_log_parameters(slope, between, parameters, anemometers)

        parameters = most_probable(gradient, constants(_PRIOR_MEDIANS, winds).expand(len(winds), -1), self.iterations)
        to_targets = precise(distances(task.target_xy, task.context_xy))
        whitener = whiten(parameters)
        cross = _kernel(to_targets, parameters) @ whitener.mT
        variance = (parameters[:, :3].sum(1) + nugget(parameters) + stated)[:, None] - cross.square().sum(-1)
        mean, unobserved = cross @ whitened_departures(whitener), (CLIMATE_SPEED / scale[..., 0]) ** 2
        if task.background is not None and forecast is not None:
            at_targets = task.background.target[:, :, 0] / scale
            mean = mean + _share(forecast, winds, whitener) * at_targets
            unobserved = (_BACKGROUND_ERROR / scale[..., 0]) ** 2 + _SHARE_STD**2 * at_targets.square().mean(-1)
        # One region's light winds say nothing of the variance half a continent away.
        informed = (torch.exp(-((to_targets / _WEATHER_KM) ** 4)) * mask[:, None]).amax(-1)
        variance = variance + (1 - informed) * (unobserved - variance).clamp(min=0)
        covariance = variance.clamp(min=_JITTER).to(scale.dtype)[..., None, None] * torch.eye(2, device=scale.device)
        return Prediction(mean.to(scale.dtype) * scale, covariance * scale[..., None] ** 2)


def most_probable(gradient: Callable[[Tensor], Tensor], medians: Tensor, iterations: int) -> Tensor:
    """Positive parameters under a log-normal prior, given the log-likelihood's `gradient` by their logarithms.

    A fixed number of Adagrad steps keeps the fit a smooth function of the data.
    """
    log_ratio = squares = torch.zeros_like(medians)
    for _ in range(iterations):
        uphill = gradient(medians * log_ratio.exp()) - log_ratio / _PRIOR_LOG_STD**2
        squares = squares + uphill**2
        log_ratio = log_ratio + 0.8 * uphill / (squares + 1).sqrt()
    return medians * log_ratio.exp()


def _share(forecast: Tensor, winds: Tensor, whitener: Tensor) -> Tensor:
    """The most probable weight (batch, 1, 1) of the background."""
    forecast, winds = whitener @ forecast, whitener @ winds
    fit, size = ((forecast * part).sum((1, 2), keepdim=True) + _SHARE_STD**-2 for part in (winds, forecast))
    return fit / size


def _kernel(distance_km: Tensor, parameters: Tensor) -> Tensor:
    constant, rough, smooth, _, rough_km, smooth_km = parameters.T[..., None, None]
    return constant + rough * exponential(distance_km / rough_km) + smooth * matern32(distance_km / smooth_km)


def _by_log_parameters(slope: Tensor, distance_km: Tensor, parameters: Tensor, anemometers: Tensor) -> Tensor:
    """The chain rule from the covariance matrix to the logarithms of the hyperparameters."""
    constant, rough, smooth, nugget, rough_km, smooth_km = parameters.T[..., None, None]
    r, s = distance_km / rough_km, distance_km / smooth_km
    rough, smooth = slope * rough * exponential(r), slope * smooth * exponential(s)
    on_diagonal = slope.diagonal(dim1=1, dim2=2)[:, None] * nugget * anemometers[:, None, None]
    terms = slope * constant, rough, smooth * (1 + s), on_diagonal, rough * r, smooth * s * s
    return torch.stack([term.sum((1, 2)) for term in terms], -1)
