"""The undocumented attribute that keeps XLA's CPU compiler from fusing."""

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

_barrier = jax.jit(jax.lax.optimization_barrier)


def materialize(values: Array) -> Array:
    """XLA does not inline a call with this attribute, so nothing is fused across it."""
    if not (isinstance(values, jax.core.Tracer) and jax.default_backend() == "cpu"):
        return values
    return set_xla_metadata(_barrier(values), inlineable="false")
