"""Refitting a wind model's spread alone. A model is too sure of itself at places that it was not trained on."""

from __future__ import annotations

from windfill.models.base import Model, Prediction


def free_only_the_spread(model: Model) -> None:
    """From now on, training with no weight decay moves the last layer's weights for the spread, and no others."""
    for name, parameter in model.named_parameters():
        if not name.startswith("correction.last."):
            parameter.requires_grad_(False)
    model.register_forward_hook(lambda _model, _task, output: Prediction(output.mean.detach(), output.covariance))
