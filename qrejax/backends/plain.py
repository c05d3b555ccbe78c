"""The interface of a backend, and its plainest form: `jax.jit` and `jax.vmap`."""

import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, TypeVar

import jax
from jaxtyping import Array

from qrejax import progress
from qrejax.precision import standard_promotion

T = TypeVar("T")

MAX_SUMMED = 4095
"""On a CPU, XLA hands a reduction over more entries to a library, and such a call cannot be fused."""
MOST_IN_MEMORY = 24
"""A program holds up to about a thousand memory maps, and Linux allows a process 65,530."""
_building = threading.RLock()


@lru_cache(maxsize=MOST_IN_MEMORY)
def slot(key: Hashable) -> list[Callable[..., Any]]:
    """It holds the program under `key`, once that is built. JAX frees a program that is dropped from here."""
    return []


def kept(key: Hashable, build: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
    """The program under `key`. Threads that want the same one build it once."""
    if not (held := slot(key)):
        with _building:
            if not (held := slot(key)):
                held.append(build())
    return held[0]


def default_devices() -> list[Any]:
    """Those on which this process computes: all of its own, unless `jax.default_device` names some."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


class Backend:
    """A subclass may change how long a call takes, but not what it returns."""

    description = "the plain backend, which is jax.jit and jax.vmap"
    shares_programs = False
    """Whether small games are padded to a common size."""
    has_lanes = False
    """Whether `map_last_axis` vectorizes across games on a CPU."""
    favors_loops = False
    """Whether a long sum runs faster as a loop than written out."""

    def materialize(self, values: Array) -> Array:
        return values

    def fused(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(*arguments)`, as one kernel. It must not be transformed, or close over tracers."""
        return function(*arguments)

    def run(self, function: Callable[..., T], *arguments: Any, lockstep_from: int | None = None) -> T:
        """`function(*arguments)`, fused, for a caller that may be under `vmap` or sharded.

        A CPU may take a batch one game at a time, unless there are at least `lockstep_from` games.
        """
        return function(*arguments)

    def map_last_axis(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function` of each game. Every array of `arguments` and of the result has the games last."""
        return jax.vmap(function, -1, -1)(*arguments)

    def to_device(self, array: Any) -> Array:
        """The NumPy `array` must be the caller's own, since the result may share its memory."""
        return jax.device_put(array)

    def is_tracing(self) -> bool:
        """Whether JAX is tracing a function, even one that passes only constants."""
        return isinstance(jax.device_put(0), jax.core.Tracer)

    def jit(self, function: Callable[..., T], setting: Hashable, key: Hashable = None) -> Callable[..., T]:
        """`function`, with `setting` as its first argument, for other arguments that may be traced."""

        def bound(*arguments: Any) -> T:
            with standard_promotion():
                return function(setting, *arguments)

        bound.__name__ = function.__name__
        return kept((function, setting, "jit", key), lambda: jax.jit(bound))

    def call(self, function: Callable[..., T], setting: Hashable, *arguments: Any) -> T:
        """`function(setting, *arguments)` on concrete arrays, compiled for each setting and each shape.

        `function` must be at the top of its module. The `repr` of `setting`, and of any static part of
        the arguments, must tell it from all others.
        """
        leaves, tree = jax.tree.flatten(arguments)
        key = (tree, *(leaf.shape for leaf in leaves))
        with nullcontext() if slot((function, setting, "jit", key)) else progress.compiling():
            return self.jit(function, setting, key)(*arguments)
