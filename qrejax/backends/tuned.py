"""The backend that rests on undocumented parts of XLA and JAX, for the releases that have been tested.

On a CPU, XLA dispatches each operation of a loop separately, which costs a small game several times its
arithmetic. It can instead compile a marked call into one function, if the call needs no library kernel.
Wherever a private detail turns out to have changed, the portable way is taken instead.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jaxlib import xla_client
from jaxtyping import Array

from qrejax.backends import hints
from qrejax.backends.last_axis import over_last_axis
from qrejax.backends.meshes import Flat
from qrejax.backends.plain import MAX_SUMMED
from qrejax.backends.portable import PortableBackend, forms_of
from qrejax.packing import pack, unpack

T = TypeVar("T")

_COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
"""XLA stops at 256 bits by default, even where the processor has more. LLVM's higher levels of optimization
add a quarter to the compile, and gain nothing on these programs."""
_MAX_ENTRIES = (1 << 18) - 1
_REDUCTIONS = {"reduce_sum", "reduce_max", "reduce_min"}
_PLAIN = _REDUCTIONS | set(
    """abs add add_any and argmax broadcast_in_dim cbrt concatenate cond convert_element_type copy
    custom_jvp_call custom_vmap_call div dynamic_slice dynamic_update_slice eq exp expm1 gather ge gt
    integer_pow iota is_finite jit le log log1p lt max min mul ne neg not optimization_barrier or pad pow
    reduce reduce_and reduce_or reduce_prod rem reshape reshard rev round scan select_n sign slice split sqrt
    square squeeze stack stop_gradient sub transpose unstack while xla_metadata_value xor""".split()  # noqa: SIM905
)


class TunedBackend(PortableBackend):
    description = "the tuned backend, which fuses a small solve into one function"
    has_lanes = True
    favors_loops = jaxlib.__version__.startswith("0.10.")

    def __init__(self) -> None:
        with jax.core.eval_context():
            self._not_tracing = core.get_opaque_trace_state()

    def materialize(self, values: Array) -> Array:
        return hints.materialize(values)

    def to_device(self, array: Any) -> Array:
        # `jax.device_put` spends as long in Python as a small solve takes, before it makes this call.
        if array.dtype == np.float64 and not self.is_tracing() and (sharding := _only_cpu()):
            with suppress(Exception):
                form = jax.core.ShapedArray(array.shape, array.dtype)
                return xla_client.batched_device_put(form, sharding, [array], [*sharding.device_set], False)
        return super().to_device(array)

    def is_tracing(self) -> bool:
        # The plain test is the true one, but costs a tenth of a small solve.
        return core.get_opaque_trace_state() != self._not_tracing and super().is_tracing()

    def map_last_axis(self, function: Callable[..., T], *arguments: Any) -> T:
        try:
            return over_last_axis(function, *arguments)
        except Exception:  # A fault of the function's own is raised again by `vmap`.
            return super().map_last_axis(function, *arguments)

    def _fused(self, jaxpr: core.ClosedJaxpr) -> Flat:
        plain = super()._fused(jaxpr)
        if not is_fusable(jaxpr.jaxpr):
            return plain
        return partial(lax.platform_dependent, cpu=partial(_as_one_function, plain), default=plain)

    def _compile(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        try:
            return lowered.compile({} if _is_unoptimized() else _COMPILER_OPTIONS)
        except jax.errors.JaxRuntimeError:
            return super()._compile(lowered)


def _is_unoptimized() -> bool:
    """Whether the user has asked JAX for a lower level of optimization than ours."""
    return bool(jax.config.values.get("jax_disable_most_optimizations"))


@cache
def _only_cpu() -> jax.sharding.Sharding | None:
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return None
    return jax.device_put(0.0, jax.devices()[0]).sharding


def is_fusable(jaxpr: core.Jaxpr) -> bool:
    """Whether XLA can, and should, compile all of `jaxpr` without a library."""
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        largest = max((getattr(v.aval, "size", 0) for v in equation.invars), default=0)
        if name not in _PLAIN or largest > (MAX_SUMMED if name in _REDUCTIONS else _MAX_ENTRIES):
            return False
        if not all(map(is_fusable, core.jaxprs_in_params(equation.params))):
            return False
    return True


def _as_one_function(function: Flat, *arrays: jax.Array) -> Any:
    """XLA aborts on a marked call that ignores an argument, so all of them travel in one vector."""

    @jax.jit
    def unpack_and_call(vector: jax.Array) -> Any:
        # The barrier makes every output the call's own, so that the mark lands on nothing else.
        return lax.optimization_barrier(function(*unpack(vector, forms_of(arrays))))

    return set_xla_metadata(unpack_and_call(pack(arrays)), xla_cpu_small_call="true", inlineable="false")
