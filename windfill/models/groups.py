"""The symmetry groups of the plane that a model can have, and the hidden fields that suit each."""

from __future__ import annotations

import re
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from windfill.errors import ModelError
from windfill.models.base import Fields


@dataclass(frozen=True)
class Group:
    """Cn has n rotations, Dn also their mirror images, and SO(2) every rotation."""

    rotations: int | None  # None: all of them
    mirrors: bool = False

    @classmethod
    def named(cls, name: str) -> Group:
        if name in ("SO(2)", "SO2"):
            return cls(None)
        if not re.fullmatch(r"[CD][1-9]\d?", name):
            raise ModelError(f"Unknown group {name!r}. Use Cn, Dn or SO2, such as C4, C8 or D4.")
        return cls(int(name[1:]), name[0] == "D")

    @property
    def field_size(self) -> int:
        """The channels of one hidden field: a regular one, or for SO(2) two scalars and two pairs."""
        return 6 if self.rotations is None else self.rotations * (2 if self.mirrors else 1)

    def hidden(self, channels: int) -> Fields:
        """At least `channels` channels, in whole fields."""
        return Fields(hidden=-(-channels // self.field_size) * self.field_size)

    def activate(self, hidden: Tensor, dim: int = 1) -> Tensor:
        """A nonlinearity that commutes with the group, for hidden channels along `dim`."""
        if self.rotations is not None:
            return functional.silu(hidden)  # the group only permutes a regular field's channels
        # A third of the channels are scalars. Each gates one of the pairs that follow, and so keeps its direction.
        scalars, pairs = hidden.movedim(dim, -1).tensor_split([hidden.shape[dim] // 3], -1)
        gates = scalars.sigmoid()
        return torch.cat([scalars * gates, pairs * gates.repeat_interleave(2, -1)], -1).movedim(-1, dim)
