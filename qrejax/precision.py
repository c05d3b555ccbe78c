"""The JAX settings that the method needs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from qrejax.errors import GameError

EPSILON = sys.float_info.epsilon


def enable_float64() -> None:
    """Switch x64 on for the process: doing so only inside a call would break an outer `grad`."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


@contextmanager
def standard_promotion() -> Iterator[None]:
    """A user's strict promotion rules are for their own code. Works as a decorator too."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise GameError(
            "qrejax needs float64, but JAX's x64 mode is off. Unset JAX_ENABLE_X64, "
            'or call jax.config.update("jax_enable_x64", True) before building the game.'
        )
