"""Runs an array function over labelled data: at once, or lazily by blocks of steps and of targets."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.schema.targets import Target

MAX_VALUES_IN_MEMORY = 200_000_000  # steps x target points; about 11 GB at the peak
MAX_VALUES = 10**11
_VALUES_PER_BLOCK = 1_000_000

# (values (steps, variables, source points), a slice of the target's first axis) -> (steps, outputs, target points)
# Given a field, it also gets that as (steps, rows, columns).
BlockFunction = Callable[..., np.ndarray]


def map_blocks(
    function: BlockFunction,
    variables: Sequence[xr.DataArray],
    space: Sequence[Hashable],
    target: Target,
    outputs: int,
    field: xr.Variable | None = None,
) -> list[xr.Variable]:
    """Each output on the variables' other dimensions, then the target's. Lazy if any input is.

    `field` is on some of those other dimensions, and then on a grid of its own.
    """
    sizes = {dim: size for variable in variables for dim, size in variable.sizes.items()}
    batch = [dim for dim in sizes if dim not in space]
    if clash := set(batch) & set(target.dims):
        raise InputError(f"The target and the data both use the dimension {clash.pop()!r}. Rename one of them.")
    shape = [sizes[dim] for dim in batch]
    ordered = {dim: sizes[dim] for dim in (*batch, *space)}
    arrays = [variable.variable.set_dims(ordered) for variable in variables]
    fields = (
        []
        if field is None
        else [field.set_dims({dim: (sizes | dict(field.sizes))[dim] for dim in (*batch, *field.dims[-2:])})]
    )
    lazy = any(array.chunks for array in (*arrays, *fields))
    _check_size(math.prod(shape), target.lat.size, lazy)
    block = partial(_run_block, function, len(batch), target.lat.shape)
    if lazy:
        each = _lazily(block, arrays, fields, len(batch), target.lat.shape, outputs)
    else:
        values = np.stack([array.values for array in arrays], len(batch))
        result = block(values, np.arange(len(target.lat)), *(part.values for part in fields))
        each = list(np.moveaxis(result, len(batch), 0))
    return [xr.Variable((*batch, *target.dims), part) for part in each]


def _run_block(
    function: BlockFunction,
    batch_ndim: int,
    target_shape: tuple[int, ...],
    values: np.ndarray,
    rows: np.ndarray,
    *fields: np.ndarray,
) -> np.ndarray:
    batch, points = values.shape[:batch_ndim], math.prod(values.shape[batch_ndim + 1 :])
    flat = values.reshape(math.prod(batch), values.shape[batch_ndim], points)
    result = function(flat, slice(rows[0], rows[-1] + 1), *(part.reshape(-1, *part.shape[-2:]) for part in fields))
    return result.reshape(*batch, -1, len(rows), *target_shape[1:])


def _lazily(
    block: Callable[..., np.ndarray],
    arrays: list[xr.Variable],
    fields: list[xr.Variable],
    batch_ndim: int,
    target_shape: tuple[int, ...],
    outputs: int,
) -> list[np.ndarray]:
    import dask
    import dask.array

    values = dask.array.stack([dask.array.asarray(array.data) for array in arrays], batch_ndim)
    rows_per_block = max(_VALUES_PER_BLOCK // 8 // math.prod(target_shape[1:]), 1)
    per_step = max(
        min(rows_per_block, target_shape[0]) * math.prod(target_shape[1:]),
        math.prod(values.shape[batch_ndim + 1 :]),
        *(math.prod(part.shape[-2:]) for part in fields),
    )
    room, chunks = max(_VALUES_PER_BLOCK // per_step, 1), dict.fromkeys(range(batch_ndim, values.ndim), -1)
    for axis in reversed(range(batch_ndim)):
        chunks[axis] = min(max(values.chunks[axis]), room)
        room = max(room // chunks[axis], 1)
    batch, source = [f"b{k}" for k in range(batch_ndim)], [f"s{k}" for k in range(batch_ndim, values.ndim)]
    new_axes = {"output": outputs} | {f"t{k}": size for k, size in enumerate(target_shape[1:])}
    place = ["row", *list(new_axes)[1:]]
    steps = [chunks[axis] for axis in range(batch_ndim)]
    beside = [(dask.array.asarray(part.data).rechunk((*steps, -1, -1)), [*batch, "y", "x"]) for part in fields]
    result = dask.array.blockwise(
        _call,
        together := [*batch, "output", *place],
        dask.delayed(block, traverse=False),  # one copy in the graph, not one a task
        None,
        values.rechunk(chunks),
        batch + source,
        dask.array.arange(target_shape[0], chunks=rows_per_block),
        ["row"],
        *(word for pair in beside for word in pair),
        new_axes=new_axes,
        concatenate=True,
        meta=np.empty((0,) * len(together), np.float32),
    )
    meta = np.empty((0,) * (len(together) - 1), np.float32)
    picks = (partial(_pick, (slice(None),) * batch_ndim + (k,)) for k in range(outputs))
    return [dask.array.blockwise(pick, batch + place, result, together, meta=meta) for pick in picks]


def _call(block: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    return block(*arrays)


def _pick(index: tuple[slice | int, ...], blocks: list[np.ndarray]) -> np.ndarray:
    """A view of one output, where Dask's own indexing would copy it."""
    return blocks[0][index]


def _check_size(steps: int, points: int, lazy: bool) -> None:
    if not steps:
        raise InputError("The data have an empty dimension, so there is nothing to do. Check the selection.")
    if steps * points > (limit := MAX_VALUES if lazy else MAX_VALUES_IN_MEMORY):
        way_out = "Split the period" if lazy else "Make the input lazy with .chunk()"
        raise InputError(
            f"{steps:,} steps of {points:,} points pass the limit of {limit:,} values. "
            f"{way_out}, or use a smaller target."
        )
