"""A checkpoint's weights as the compiled code takes them, if it has the shipped models' shape."""

from __future__ import annotations

import os
import sys
from ctypes import CDLL
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from windfill.models.stored import SHIPPED, locate, read_arrays
from windfill.native.library import library
from windfill.native.structures import Layer, Weights, pointer

# In the order of `Weights` in src/layers.h.
LAYERS = (
    *(f"first_guess.{net}_net.{k}" for net in ("report", "consensus", "weather", "kernel", "distrust") for k in (0, 2)),
    *(f"exposure.net.{k}" for k in (0, 2, 4)),
    *(f"forecast.report_net.{k}" for k in (0, 2)),
    *(f"forecast.{net}_net.{k}" for net in ("verdict", "site") for k in (0, 2, 4)),
    "stem",
    *(f"decoder.{conv}" for conv in "block.first block.second down coarser.block.first coarser.block.second".split()),
    "decoder.merge",
    "last",
    *(f"correction.{conv}" for conv in ("first", "from_background", "second", "last")),
)
_SMOOTHERS = ("encoders.0", "encoders.1", "readout")
_SETTINGS = {
    "grid_size": 9,
    "levels": 1,
    "covariates": [],
    "smooth_terrain": True,
    "consensus": True,
    "background": True,
}
# These show in the weights. A setting in neither list is one that src/ does not know, so torch must run it.
_OTHER_SETTINGS = {"group", "inputs", "outputs", "terrain", "first_guess", "width", "value_scale", "head"}


@dataclass(frozen=True)
class NativeModel:
    kernels: CDLL
    weights: Weights
    takes_background = takes_report_error = True
    covariates: tuple[str, ...] = ()


def native_model(model: object, device: str) -> NativeModel | None:
    """None unless the model is a name or a path, has the right shape, and is to run on a CPU with the kernels built."""
    if not isinstance(model, str | os.PathLike) or model == "gp" or not library():
        return None
    return _load(*locate(model)) if device == "cpu" or (device == "auto" and not _has_gpu()) else None


def _has_gpu() -> bool:
    if "torch" not in sys.modules and not _has_cuda_driver():
        return False
    from windfill.models.registry import resolve_device

    return resolve_device("auto").type != "cpu"


@cache
def _has_cuda_driver() -> bool:
    """Or AMD's, which torch also calls cuda."""
    try:
        CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return os.path.exists("/dev/kfd")
    return True


@lru_cache(maxsize=8)
def _load(path: Path, _version: object) -> NativeModel | None:
    header, arrays = read_arrays(path)
    config, kernels = header["config"], library()
    settings = {name: value for name, value in config.items() if name not in _OTHER_SETTINGS}
    if not kernels or settings != _SETTINGS or "SO" in config["group"]:
        return None
    shipped = arrays if path == SHIPPED["default"] else read_arrays(SHIPPED["default"])[1]
    names = [f"{layer}.{part}" for layer in LAYERS for part in ("weight", "bias")]
    if any(name not in arrays or arrays[name].shape != shipped[name].shape for name in names):
        return None
    layers = (_layer(arrays[f"{name}.weight"], arrays[f"{name}.bias"]) for name in LAYERS)
    widths = (float(np.exp(arrays[f"{name}.log_width_cells"])) for name in _SMOOTHERS)
    return NativeModel(kernels, Weights(tuple(layers), tuple(widths)))


def _layer(weight: np.ndarray, bias: np.ndarray) -> Layer:
    return Layer(pointer(weight, np.float32), pointer(bias, np.float32), len(weight), weight[0].size)
