"""`vmap` with the games on the last axis of every array, so that each operation runs along them.

`jax.vmap` moves the mapped axis to the front inside a loop, where a small game leaves nothing to vectorize.
This interpreter does the loops itself, rewrites what would not vectorize, and leaves the rest to `jax.vmap`.
It reads primitives' private parameters, so only the tuned backend uses it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

from qrejax.backends.hints import materialize
from qrejax.backends.last_axis_rules import RULES, Value, flags_of, lanes_of

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "closed_call": "call_jaxpr"}
_BLIND_TO_LAST_AXIS = set(
    """abs add add_any and cbrt convert_element_type copy div eq exp expm1 ge gt integer_pow is_finite le log
    log1p lt max min mul ne neg not or rev round select_n sign split sqrt square squeeze stop_gradient sub
    unstack""".split()  # noqa: SIM905
)
_LISTING_AXES = {"broadcast_in_dim", "reshape", "slice", "transpose"}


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
    if any(mapped) and name in RULES and (output := RULES[name](inputs, **params)) is not None:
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
    lanes, start = lanes_of(inputs), cond_nconsts + body_nconsts
    for_test, for_body = inputs[:cond_nconsts], inputs[cond_nconsts:start]

    def next_mapped(mapped: list[bool]) -> list[bool]:
        (uneven,) = _reaches(cond_jaxpr, flags_of(for_test) + mapped)
        return [own or uneven for own in _reaches(body_jaxpr, flags_of(for_body) + mapped)]

    def tested(carry: list[Value]) -> tuple[list[Value], Any]:
        return carry, _run(cond_jaxpr, for_test + carry)[0].array

    def body(state: tuple[list[Value], Any]) -> tuple[list[Value], Any]:
        old, going = state
        new = _like(_run(body_jaxpr, for_body + old), old, lanes)
        return tested(jax.tree.map(partial(jnp.where, going), new, old) if going.ndim else new)

    carry = _settled(inputs[start:], next_mapped, lanes)
    return lax.while_loop(lambda state: state[1].any(), body, tested(carry))[0]


def _scan(inputs: list[Value], *, jaxpr: Any, length: int, reverse: bool, **params: Any) -> list[Value]:
    lanes, first, count = lanes_of(inputs), *_scan_sizes(params)
    fixed, carry, sliced = inputs[:first], inputs[first : first + count], inputs[first + count :]

    def next_mapped(mapped: list[bool]) -> list[bool]:
        return _reaches(jaxpr, flags_of(fixed) + mapped + flags_of(sliced))[:count]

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


_LOOPS: dict[str, Callable[..., list[Value]]] = {"while": _while, "scan": _scan}
