"""Float64, which the method needs."""

import os

import jax

from qrejax.errors import GameError


def enable_float64() -> None:
    """Switch x64 on for the process: doing so only inside a call would break an outer `grad`."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise GameError(
            "qrejax needs float64, but JAX's x64 mode is off. Unset JAX_ENABLE_X64, "
            'or call jax.config.update("jax_enable_x64", True) before building the game.'
        )
