"""Makes a model's convolutions steerable with escnn. Only training imports this."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import torch
from torch import nn

from windfill.errors import ModelError
from windfill.models.base import Fields
from windfill.models.groups import Group
from windfill.models.layers import FieldConv

# escnn's default 3 x 3 basis leaves out the corners and the higher frequencies.
_WIDE_BASIS = {"rings": [0.0, 1.0, 2**0.5], "sigma": [0.005, 0.4, 0.4], "frequencies_cutoff": lambda r: 3 * r}


def steer(model: nn.Module, group: str) -> None:
    """Give each convolution fresh, trainable coefficients in a basis that `group` allows."""
    if group == "C1":
        return
    escnn = _import_escnn()
    symmetry = Group.named(group)
    make_space = escnn.gspaces.flipRot2dOnR2 if symmetry.mirrors else escnn.gspaces.rot2dOnR2
    space = make_space(symmetry.rotations or -1)
    # escnn counts rows downwards, and our grids upwards.
    vector = escnn.group.change_basis(space.basespace_action, np.diag([1.0, -1.0]), "vector_y_up")
    for conv in [module for module in model.modules() if isinstance(module, FieldConv)]:
        types = (
            escnn.nn.FieldType(space, _representations(space, vector, part)) for part in (conv.inputs, conv.outputs)
        )
        size = conv.kernel_size[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # escnn indexes with uint8 masks
            basis = _WIDE_BASIS if size == 3 else {}
            # Without `recompute`, all layers in a process share their bases, and moving one model moves the others'.
            layer = escnn.nn.R2Conv(
                *types, size, conv.padding[0], conv.stride[0], recompute=True, initialize=False, **basis
            )
        with torch.no_grad():
            layer.weights.normal_()
            layer.weights *= conv.initial_std / layer.expand_parameters()[0].std()
        conv.steerable = layer
        conv.weight.requires_grad_(False)
        conv.bias.requires_grad_(False)  # type: ignore[union-attr]


def _representations(space: Any, vector: Any, fields: Fields) -> list[Any]:
    return (
        [space.trivial_repr] * fields.scalars
        + [vector] * fields.vectors
        + [vector.tensor(vector) for _ in range(fields.matrices)]
        + _hidden_representations(space, fields.hidden)
    )


def _hidden_representations(space: Any, channels: int) -> list[Any]:
    if not space.fibergroup.continuous:
        return [space.regular_repr] * (channels // space.regular_repr.size)
    count = channels // Group(None).field_size  # in the order that `Group.activate` expects
    return [space.trivial_repr] * 2 * count + [space.irrep(1)] * count + [space.irrep(2)] * count


def _import_escnn() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about py3nj and others that only 3-D groups use
            import escnn.gspaces
            import escnn.nn
    except ImportError as error:
        raise ModelError(
            f"Training a SteerCNP needs escnn ({error}). Install it with:\n"
            '  pip install lie_learn joblib "numpy<2"\n  pip install --no-deps escnn'
        ) from error
    # With scikit-learn installed, escnn would hand it an np.matrix, which it refuses, for any group Dn.
    escnn.group._numerical.randomized_svd = None
    return escnn
