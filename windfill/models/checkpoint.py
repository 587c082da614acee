"""Models to checkpoints and back. Loading one runs no code and needs no escnn."""

from __future__ import annotations

import json
import os
from dataclasses import asdict
from typing import Any

import torch
from safetensors.torch import save
from torch import Tensor

from windfill.errors import ModelError
from windfill.files import atomic_path
from windfill.models.base import Fields, Model
from windfill.models.cnp import CNP, CNPConfig
from windfill.models.layers import FieldConv
from windfill.models.steercnp import SteerCNP, SteerCNPConfig
from windfill.models.stored import FORMAT_VERSION, digest, read_arrays
from windfill.models.wind.windcnp import WindCNP

_KINDS: dict[str, tuple[Any, Any]] = {"steercnp": (SteerCNP, SteerCNPConfig), "cnp": (CNP, CNPConfig)}
_COEFFICIENTS = ".steerable."
_EXTRA = "extra/"


def weights_of(model: Model) -> dict[str, Tensor]:
    """A copy of the parameters, with each steerable convolution also expanded into a plain one."""
    weights = {name: parameter.detach() for name, parameter in model.named_parameters()}
    for name, conv in model.named_modules():
        if isinstance(conv, FieldConv):
            weights[f"{name}.weight"], weights[f"{name}.bias"] = conv.filters()
    return {name: tensor.detach().cpu().contiguous().clone() for name, tensor in weights.items()}


def save_model(
    model: Model,
    path: str | os.PathLike[str],
    notes: dict[str, Any] | None = None,
    extra: dict[str, Tensor] | None = None,
) -> None:
    """Write a checkpoint. `notes` and `extra` are kept for `read_checkpoint`."""
    kind = next((name for name, (cls, _) in _KINDS.items() if isinstance(model, cls)), None)
    if kind is None:
        raise ModelError(f"A {type(model).__name__} has no checkpoint format.")
    tensors = weights_of(model) | {_EXTRA + name: tensor.cpu() for name, tensor in (extra or {}).items()}
    header = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "config": asdict(vars(model)["config"]),
        "notes": notes or {},
    }
    header["sha256"] = digest(header, {name: tensor.numpy() for name, tensor in tensors.items()})
    with atomic_path(path) as temporary:
        temporary.write_bytes(save(tensors, {"windfill": json.dumps(header)}))


def read_checkpoint(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Tensor], dict[str, Tensor]]:
    """A checkpoint's header, weights and extra tensors, checked against their digest."""
    header, arrays = read_arrays(path)
    tensors = {name: torch.tensor(array, device="cpu") for name, array in arrays.items()}
    extra = {name.removeprefix(_EXTRA): tensors.pop(name) for name in list(tensors) if name.startswith(_EXTRA)}
    return header, tensors, extra


def config_of(header: dict[str, Any]) -> SteerCNPConfig | CNPConfig:
    """The model's settings, from a checkpoint's header."""
    settings = header["config"] | {"covariates": tuple(header["config"]["covariates"])}
    settings |= {name: Fields(**settings[name]) for name in ("inputs", "outputs")}
    return _KINDS[header["kind"]][1](**settings)


def build(config: SteerCNPConfig | CNPConfig) -> Model:
    """The model that has these settings, with random weights and plain convolutions."""
    if isinstance(config, CNPConfig):
        return CNP(config)
    return WindCNP(config) if config.for_wind else SteerCNP(config)


def load_checkpoint(path: str | os.PathLike[str]) -> Model:
    """The model, with plain convolutions, ready for inference."""
    header, weights, _ = read_checkpoint(path)
    with torch.device("meta"):  # no random initial weights: that would disturb the caller's seed
        model = build(config_of(header))
    model.load_state_dict({name: value for name, value in weights.items() if _COEFFICIENTS not in name}, assign=True)
    return model.eval().requires_grad_(False)
