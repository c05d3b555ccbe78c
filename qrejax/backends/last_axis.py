"""`vmap` with the games on the last axis of every array, so that each operation runs along them.

`jax.vmap` moves the mapped axis to the front inside a loop, where a small game leaves nothing to vectorize.
This interpreter does the loops itself, rewrites what would not vectorize, and leaves the rest to `jax.vmap`.
It reads primitives' private parameters, so only the tuned backend uses it.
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
from jax.extend import core

from qrejax.backends.hints import materialize

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "closed_call": "call_jaxpr"}
_BLIND_TO_LAST_AXIS = set(
    """abs add add_any and cbrt convert_element_type copy div eq exp expm1 ge gt integer_pow is_finite le log
    log1p lt max min mul ne neg not or rev round select_n sign split sqrt square squeeze stop_gradient sub
    unstack""".split()  # noqa: SIM905
)
_LISTING_AXES = {"broadcast_in_dim", "reshape", "slice", "transpose"}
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


def _lanes_of(inputs: Sequence[Value]) -> int:
    return next(value.array.shape[-1] for value in inputs if value.mapped)


def _flags_of(values: Sequence[Value]) -> list[bool]:
    return [value.mapped for value in values]


def over_last_axis(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each game. Every array of `arguments` and of the result has the games last."""
    leaves = jax.tree.leaves(arguments)
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), arguments)
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*one)
    outputs = _run(jaxpr, [Value(leaf, True) for leaf in leaves])
    lanes = leaves[0].shape[-1]
    return jax.tree.unflatten(jax.tree.structure(shapes), [value.spread(lanes).array for value in outputs])


def _run(closed: Any, arguments: Sequence[Value]) -> list[Value]:
    jaxpr = closed.jaxpr
    known = {name: Value(value, False) for name, value in zip(jaxpr.constvars, closed.consts, strict=True)}
    known.update(zip(jaxpr.invars, arguments, strict=True))

    def read(name: Any) -> Value:
        return Value(name.val, False) if isinstance(name, core.Literal) else known[name]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(equation: Any, inputs: list[Value]) -> list[Value]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _run(params[_CALLS[name]], inputs)
    if name == "optimization_barrier":
        return [Value(materialize(value.array), value.mapped) for value in inputs]
    if name == "xla_metadata_value":
        return inputs
    mapped = [value.mapped for value in inputs]
    if any(mapped) and name in _LOOPS:
        return _LOOPS[name](inputs, **params)
    if any(mapped) and name in _RULES and (output := _RULES[name](inputs, **params)) is not None:
        return [Value(output, True)]

    def bind(*arrays: Any, **changed: Any) -> list[Any]:
        outputs = equation.primitive.bind(*arrays, **params | changed)
        return outputs if equation.primitive.multiple_results else [outputs]

    arrays = [value.array for value in inputs]
    if not any(mapped):
        outputs = bind(*arrays)
    elif name in _BLIND_TO_LAST_AXIS:
        outputs = bind(*jnp.broadcast_arrays(*(value.aligned for value in inputs)))
    elif name in _LISTING_AXES:
        outputs = bind(*arrays, **_with_last_axis(params, arrays[0].shape))
    else:
        outputs = jax.vmap(bind, [-1 if own else None for own in mapped], -1)(*arrays)
    return [Value(output, any(mapped)) for output in outputs]


def _with_last_axis(params: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Each parameter that has an entry for every axis gets one more, which leaves the games in place."""
    entries = dict.fromkeys(["shape", "new_sizes", "limit_indices"], shape[-1])
    entries |= dict.fromkeys(["permutation", "dimensions"], len(shape) - 1)
    entries |= {"start_indices": 0, "strides": 1, "broadcast_dimensions": len(params.get("shape", ()))}
    extended = {name: (*params[name], last) for name, last in entries.items() if params.get(name) is not None}
    return extended | ({"sharding": None} if "sharding" in params else {})


def _reaches(closed: Any, mapped: Sequence[bool]) -> list[bool]:
    """Which outputs depend on a mapped input. Every output of an inner loop or call is taken to."""
    jaxpr = closed.jaxpr
    reached = {name for name, own in zip(jaxpr.invars, mapped, strict=True) if own}

    def is_reached(name: Any) -> bool:
        return not isinstance(name, core.Literal) and name in reached

    for equation in jaxpr.eqns:
        if any(map(is_reached, equation.invars)):
            reached.update(equation.outvars)
    return list(map(is_reached, jaxpr.outvars))


def _settled(carry: list[Value], next_mapped: Callable[[list[bool]], list[bool]], lanes: int) -> list[Value]:
    """The carry, mapped wherever some round of its loop would make it so."""
    mapped = [value.mapped for value in carry]
    while (wider := [a or b for a, b in zip(mapped, next_mapped(mapped), strict=True)]) != mapped:
        mapped = wider
    return [value.spread(lanes) if own else value for value, own in zip(carry, mapped, strict=True)]


def _like(values: Sequence[Value], carry: Sequence[Value], lanes: int) -> list[Value]:
    return [new.spread(lanes) if old.mapped else new for new, old in zip(values, carry, strict=True)]


def _while(
    inputs: list[Value], *, cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
) -> list[Value]:
    """Goes on while any game does. The others keep their values."""
    lanes, start = _lanes_of(inputs), cond_nconsts + body_nconsts
    for_test, for_body = inputs[:cond_nconsts], inputs[cond_nconsts:start]

    def next_mapped(mapped: list[bool]) -> list[bool]:
        (uneven,) = _reaches(cond_jaxpr, _flags_of(for_test) + mapped)
        return [own or uneven for own in _reaches(body_jaxpr, _flags_of(for_body) + mapped)]

    def tested(carry: list[Value]) -> tuple[list[Value], Any]:
        return carry, _run(cond_jaxpr, for_test + carry)[0].array

    def body(state: tuple[list[Value], Any]) -> tuple[list[Value], Any]:
        old, going = state
        new = _like(_run(body_jaxpr, for_body + old), old, lanes)
        return tested(jax.tree.map(partial(jnp.where, going), new, old) if going.ndim else new)

    carry = _settled(inputs[start:], next_mapped, lanes)
    return lax.while_loop(lambda state: state[1].any(), body, tested(carry))[0]


def _scan(inputs: list[Value], *, jaxpr: Any, length: int, reverse: bool, **params: Any) -> list[Value]:
    lanes, first, count = _lanes_of(inputs), *_scan_sizes(params)
    fixed, carry, sliced = inputs[:first], inputs[first : first + count], inputs[first + count :]

    def next_mapped(mapped: list[bool]) -> list[bool]:
        return _reaches(jaxpr, _flags_of(fixed) + mapped + _flags_of(sliced))[:count]

    def body(old: list[Value], slices: list[Value]) -> tuple[list[Value], list[Value]]:
        outputs = _run(jaxpr, fixed + old + slices)
        return _like(outputs[:count], old, lanes), [value.spread(lanes) for value in outputs[count:]]

    end, stacked = lax.scan(body, _settled(carry, next_mapped, lanes), sliced, length, reverse)
    return end + stacked


def _scan_sizes(params: dict[str, Any]) -> tuple[int, int]:
    """How many inputs are constant, and how many are carried."""
    if "num_consts" in params:  # JAX 0.10
        return params["num_consts"], params["num_carry"]
    fixed, carried, _ = params["ft_in"].unpack()
    return len(fixed), len(carried)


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
    if not any(_flags_of(starts)):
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
    return materialize(jnp.broadcast_to(picked, (*shape, *slice_sizes[1:], _lanes_of(inputs))))


def _join(join: Callable[..., Any], inputs: list[Value], **params: Any) -> Any:
    return join([materialize(value.spread(_lanes_of(inputs)).array) for value in inputs], **params)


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


_LOOPS: dict[str, Callable[..., list[Value]]] = {"while": _while, "scan": _scan}
_RULES: dict[str, Callable[..., Any]] = {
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
"""A rule returns the primitive's one output, or None to leave the primitive to `vmap`."""
