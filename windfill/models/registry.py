"""From a user's `model` and `device` to a model that is ready to run."""

from __future__ import annotations

import copy
import os
from functools import lru_cache
from pathlib import Path

import torch

from windfill.errors import InputError, ModelError
from windfill.models.base import WIND, Fields, Model
from windfill.models.checkpoint import load_checkpoint
from windfill.models.stored import SHIPPED as SHIPPED
from windfill.models.stored import locate
from windfill.models.wind.gp import GP


def load_model(model: str | os.PathLike[str] = "default") -> Model:
    """A model object of one's own, from "default", "convcnp", "gp" or a checkpoint's path."""
    return copy.deepcopy(resolve_model(model, torch.device("cpu")))


def resolve_device(device: str) -> torch.device:
    """`auto` is a CUDA GPU where there is one, else the CPU. A GPU gets its number, as its tensors' devices have."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        chosen = None
    if chosen is None or chosen.type not in ("cpu", "cuda", "mps"):
        raise InputError(f"Unknown device {device!r}. Use auto, cpu, cuda, cuda:N or mps.")
    if chosen.type == "cpu":
        return torch.device("cpu")
    count = torch.cuda.device_count() if chosen.type == "cuda" else int(torch.backends.mps.is_available())
    if (chosen.index or 0) >= count:
        raise InputError(f"There is no GPU {device} here. Use the device auto or cpu.")
    if chosen.index is None:
        return torch.device(chosen.type, torch.cuda.current_device() if chosen.type == "cuda" else 0)
    return chosen


def resolve_model(model: object, device: torch.device) -> Model:
    """The model for a name, a checkpoint's path or a model object. A process loads each file once."""
    if isinstance(model, Model):
        misplaced = any(parameter.device != device for parameter in model.parameters())
        resolved = copy.deepcopy(model).to(device) if misplaced else model
    elif not isinstance(model, str | os.PathLike):
        raise ModelError(f"A model is default, convcnp, gp, a checkpoint's path or a model object, not {model!r}.")
    elif model == "gp":
        resolved = GP()
    else:
        resolved = _load(*locate(model), device)
    if (resolved.inputs, resolved.outputs) != (Fields(len(resolved.covariates), 1), WIND):
        raise ModelError("That model was not trained to take and give winds.")
    return resolved


@lru_cache(maxsize=8)
def _load(path: Path, _version: object, device: torch.device) -> Model:
    return load_checkpoint(path).to(device)
