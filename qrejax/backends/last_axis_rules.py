"""How single primitives run with the games on the last axis.

A rule returns the primitive's one output, or None to leave the primitive to `vmap`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qrejax.backends.hints import materialize

_MAX_UNROLLED = 32
_MAX_SELECTED = 24
"""From a longer table, gathering each game's entry beats testing every row."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Value:
    array: Any
    mapped: bool = field(metadata={"static": True})  # whether it has the last axis

    def spread(self, lanes: int) -> "Value":
        array = self.aligned
        return Value(jnp.broadcast_to(array, (*array.shape[:-1], lanes)), True)

    @property
    def aligned(self) -> Any:
        """Ready to broadcast against a mapped array."""
        return self.array if self.mapped else jnp.expand_dims(self.array, -1)


def lanes_of(inputs: Sequence[Value]) -> int:
    return next(value.array.shape[-1] for value in inputs if value.mapped)


def flags_of(values: Sequence[Value]) -> list[bool]:
    return [value.mapped for value in values]


def _rows(array: Any, axes: Sequence[int]) -> Any:
    """With `axes` joined into the first."""
    moved = jnp.moveaxis(array, axes, range(len(axes)))
    return moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :])


def _reduce(combine: Any, inputs: list[Value], *, axes: Sequence[int], **params: Any) -> Any:
    """XLA would reduce each game's entries in turn."""
    rows = _rows(inputs[0].array, axes)
    if not len(rows):
        return None

    def of(block: Any) -> Any:
        return reduce(combine, list(block))

    if len(rows) <= _MAX_UNROLLED:
        return of(rows)
    rows, width = materialize(rows), _MAX_UNROLLED // 2
    first = len(rows) % width or width

    def add(k: Any, total: Any) -> Any:
        block = lax.dynamic_slice_in_dim(rows, first + k * width, width, allow_negative_indices=False)
        return combine(total, of(block))

    return lax.fori_loop(0, (len(rows) - first) // width, add, of(rows[:first]))


def _argmax(inputs: list[Value], *, axes: Sequence[int], index_dtype: Any) -> Any:
    first, *rest = _rows(inputs[0].array, axes)
    best, where = first, jnp.zeros(first.shape, index_dtype)
    for k, row in enumerate(rest, 1):
        best, where = lax.max(best, row), jnp.where(row > best, k, where)
    return materialize(where)


def _dynamic_slice(inputs: list[Value], *, slice_sizes: Sequence[int]) -> Any:
    array, starts = inputs[0].aligned, inputs[1:]
    if not any(flags_of(starts)):
        zero = np.zeros((), jnp.result_type(starts[0].array))
        corner, sizes = [*(start.array for start in starts), zero], (*slice_sizes, array.shape[-1])
        return lax.dynamic_slice(array, corner, sizes, allow_negative_indices=False)
    # Unless each game picks one row of its own along one short axis, the slice is left to `vmap`.
    axis, *others = [k for k, size in enumerate(slice_sizes) if size != array.shape[k]] or [0]
    if others or slice_sizes[axis] != 1 or not starts[axis].mapped or array.shape[axis] > 2 * _MAX_UNROLLED:
        return None
    picked, *rest = jnp.split(array, array.shape[axis], axis)
    for k, row in enumerate(rest, 1):
        picked = jnp.where(starts[axis].array >= k, row, picked)
    return picked


def _gather(inputs: list[Value], *, dimension_numbers: Any, slice_sizes: Any, **params: Any) -> Any:
    """`take` along one axis. With the same indices for all games, it moves whole rows."""
    (array, indices), numbers = inputs, dimension_numbers
    shape = jnp.shape(indices.array)[: jnp.ndim(indices.array) - 1 - indices.mapped]
    if len(numbers.start_index_map) != 1 or numbers.operand_batching_dims:
        return None
    (axis,), whole, kept = numbers.start_index_map, array.aligned.shape[:-1], len(slice_sizes) - 1
    if (
        numbers.collapsed_slice_dims != (axis,)
        or numbers.offset_dims != (*range(axis), *range(axis + len(shape), kept + len(shape)))
        or tuple(slice_sizes) != (*whole[:axis], 1, *whole[axis + 1 :])
        or params["mode"] != lax.GatherScatterMode.PROMISE_IN_BOUNDS
    ):
        return None
    if not indices.mapped:
        places = jnp.moveaxis(materialize(array.array), axis, 0).at[jnp.reshape(indices.array, shape)]
        rows = places.get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.moveaxis(rows, range(len(shape)), range(axis, axis + len(shape)))
    if axis or len(array.array) > _MAX_SELECTED:
        return None
    wanted = indices.array.reshape(*shape, *[1] * kept, -1)
    picked, *rest = materialize(array.aligned)
    for k, row in enumerate(rest, 1):
        picked = jnp.where(wanted == k, row, picked)
    return materialize(jnp.broadcast_to(picked, (*shape, *slice_sizes[1:], lanes_of(inputs))))


def _join(join: Callable[..., Any], inputs: list[Value], **params: Any) -> Any:
    return join([materialize(value.spread(lanes_of(inputs)).array) for value in inputs], **params)


def _pad(inputs: list[Value], *, padding_config: Any) -> Any:
    """As copies, since a fused `pad` tests each entry's place."""
    array, fill = inputs[0].array, inputs[1]
    if fill.mapped or any(min(low, high) < 0 or between for low, high, between in padding_config):
        return None
    for axis, (*widths, _) in enumerate(padding_config):
        if any(widths):
            before, after = array.shape[:axis], array.shape[axis + 1 :]
            low, high = (lax.full((*before, width, *after), fill.array) for width in widths)
            array = lax.concatenate([low, materialize(array), high], axis)
    return materialize(array)


RULES: dict[str, Callable[..., Any]] = {
    "argmax": _argmax,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "concatenate": partial(_join, lax.concatenate),
    "stack": partial(_join, jnp.stack),
    "pad": _pad,
    "reduce_sum": partial(_reduce, lax.add),
    "reduce_prod": partial(_reduce, lax.mul),
    "reduce_max": partial(_reduce, lax.max),
    "reduce_min": partial(_reduce, lax.min),
    "reduce_and": partial(_reduce, lax.bitwise_and),
    "reduce_or": partial(_reduce, lax.bitwise_or),
}
