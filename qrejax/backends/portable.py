"""The backend for any JAX: programs are shared and kept on disk, and a CPU takes a batch game by game."""

import secrets
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from qrejax import progress
from qrejax.backends import disk_cache, meshes
from qrejax.backends.meshes import Flat
from qrejax.backends.plain import Backend, kept
from qrejax.precision import standard_promotion

T = TypeVar("T")


class PortableBackend(Backend):
    description = "the portable backend, which gives XLA no hints"
    shares_programs = True

    def _fused(self, jaxpr: core.ClosedJaxpr) -> Flat:
        return core.jaxpr_as_fun(jaxpr)

    def _compile(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        return lowered.compile()

    def call(self, function: Callable[..., T], setting: Hashable, *arguments: Any) -> T:
        # An executable is tied to one device, and only a CPU's has been tested on disk.
        if jax.device_count() > 1 or jax.default_backend() != "cpu" or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return super().call(self._fused_call, (function, setting), *arguments)
        leaves, tree = jax.tree.flatten(arguments)
        key = (function, setting, tree, *(leaf.shape for leaf in leaves))
        return kept(key, lambda: self._load_or_compile(function, setting, tree, leaves))(*leaves)

    def _fused_call(self, program: tuple[Callable[..., T], Hashable], *arguments: Any) -> T:
        return self.fused(partial(program[0], program[1]), *arguments)

    def _load_or_compile(self, function: Callable[..., T], setting: Hashable, tree: Any, leaves: Any) -> Any:
        forms = [jax.ShapeDtypeStruct(leaf.shape, np.dtype(leaf.dtype)) for leaf in leaves]
        shapes = [(form.shape, form.dtype.name) for form in forms]
        identity = (self.description, function.__module__, function.__name__, setting, tree, shapes)
        path = disk_cache.path_of(repr(identity))
        if path is not None and (loaded := disk_cache.load(path)) is not None:
            return loaded

        def flat(*leaves: Any) -> Any:
            return self._fused_call((function, setting), *jax.tree.unflatten(tree, leaves))

        # A program from JAX's own cache cannot be serialized again, so one to be stored gets a new name.
        flat.__name__ = function.__name__ + (f"_{secrets.token_hex(8)}" if path else "")
        with progress.compiling(), standard_promotion():
            lowered = jax.jit(flat).lower(*forms)
            compiled = self._compile(lowered)
        if path is not None:
            disk_cache.save(path, lowered, compiled)
        return compiled

    def fused(self, function: Callable[..., T], *arguments: Any) -> T:
        jaxpr, tree = _traced(function, arguments)
        return jax.tree.unflatten(tree, self._fused(jaxpr)(*jax.tree.leaves(arguments)))

    def run(self, function: Callable[..., T], *arguments: Any, lockstep_from: int | None = None) -> T:
        jaxpr, tree = _traced(function, arguments)
        fused, flat = self._fused(jaxpr), jax.tree.leaves(arguments)

        def batch(mapped: Sequence[bool], *flat: Any) -> list[Any]:
            together = jax.vmap(core.jaxpr_as_fun(jaxpr), [0 if varies else None for varies in mapped])
            if lockstep_from is not None and len(flat[mapped.index(True)]) >= lockstep_from:
                return together(*flat)
            return lax.platform_dependent(*flat, cpu=partial(_in_turn, fused, mapped), default=together)

        return jax.tree.unflatten(tree, _mappable(fused, batch, [False] * len(flat))(*flat))


def forms_of(arrays: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)), arrays)


def _traced(function: Callable[..., Any], arguments: Any) -> tuple[core.ClosedJaxpr, Any]:
    with meshes.unchecked():
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*forms_of(arguments))
    return jaxpr, jax.tree.structure(shapes)


def _in_turn(function: Flat, mapped: Sequence[bool], *flat: Any) -> Any:
    def one(own: list[Any]) -> Any:
        return function(*(shared if mine is None else mine for mine, shared in zip(own, flat, strict=True)))

    return lax.map(one, [x if varies else None for x, varies in zip(flat, mapped, strict=True)])


def _mappable(alone: Flat, batch: Flat, inner: Sequence[bool]) -> Flat:
    """Takes a batch in the arguments marked `inner`. A further `vmap` joins its axis to that one."""

    @jax.custom_batching.custom_vmap
    def call(*flat: Any) -> list[Any]:
        if any(inner):
            return meshes.by_device(partial(batch, inner), inner, *flat)
        with meshes.unchecked():
            outputs = alone(*flat)
        return meshes.varying_as(outputs, flat)

    @call.def_vmap
    def batched(size: int, outer: list[bool], *flat: Any) -> tuple[list[Any], list[bool]]:
        if not any(outer):
            return (outputs := call(*flat)), [False] * len(outputs)
        joint = _mappable(alone, batch, [a or b for a, b in zip(outer, inner, strict=True)])
        if not any(inner):
            return (outputs := joint(*flat)), [True] * len(outputs)
        rows = flat[inner.index(True)].shape[outer[inner.index(True)]]
        outputs = joint(*map(partial(_joined, size, rows), flat, outer, inner))
        return [output.reshape(size, rows, *output.shape[1:]) for output in outputs], [True] * len(outputs)

    return call


def _joined(size: int, rows: int, array: Any, outer: bool, inner: bool) -> Any:
    if not (outer or inner):
        return array
    array = jnp.expand_dims(array, [axis for axis, own in enumerate((outer, inner)) if not own])
    return jnp.broadcast_to(array, (size, rows, *array.shape[2:])).reshape(size * rows, *array.shape[2:])
