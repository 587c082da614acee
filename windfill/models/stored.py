"""Where checkpoints are, and their format: safetensors with a JSON header. Nothing here needs torch."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open

from windfill.errors import ModelError

FORMAT_VERSION = 3  # each earlier format has fewer settings, whose defaults are what it did
_ASSETS = Path(__file__).parent.parent / "assets"
SHIPPED = {"default": _ASSETS / "steercnp.safetensors", "convcnp": _ASSETS / "convcnp.safetensors"}
NAMES = (*SHIPPED, "gp")


def locate(model: str | os.PathLike[str]) -> tuple[Path, object]:
    """The checkpoint for a name or a path, and a mark of its version by which to cache it."""
    path = SHIPPED.get(model, Path(model)) if isinstance(model, str) else Path(model)
    state = path.stat() if path.is_file() else None
    return path.absolute(), state and (state.st_mtime_ns, state.st_size)


def read_arrays(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A checkpoint's header and arrays, checked against their digest."""
    if not Path(path).is_file():
        raise ModelError(f"No model at {path}. Use default, convcnp, gp or the path of a checkpoint.")
    try:
        with safe_open(path, "np") as file:
            header = json.loads((file.metadata() or {})["windfill"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header["format_version"] > FORMAT_VERSION:
            raise ModelError(f"{path} has checkpoint format {header['format_version']}. Upgrade windfill to read it.")
        if header.pop("sha256") != digest(header, arrays):
            raise ValueError("its contents do not match their checksum")
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ModelError(
            f"{path} is damaged or is not a windfill checkpoint ({error}). Copy or train it again."
        ) from error
    return header, arrays


def digest(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    hashed = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        hashed.update(f"{name}{arrays[name].shape}".encode() + arrays[name].tobytes())
    return hashed.hexdigest()
