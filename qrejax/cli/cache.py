"""Keep compiled programs from one run to the next."""

import os
from contextlib import suppress

import jax
import platformdirs

LEAST_COMPILE_TIME = "jax_persistent_cache_min_compile_time_secs"
_KEEP_EVERYTHING = {
    LEAST_COMPILE_TIME: 0.0,
    "jax_persistent_cache_min_entry_size_bytes": -1,
}


def keep_compiled_programs() -> None:
    """JAX's own environment variables come first. With no folder to write in, every run compiles."""
    for option, value in _KEEP_EVERYTHING.items():
        if option.upper() not in os.environ:
            jax.config.update(option, value)
    with suppress(OSError, RuntimeError):
        folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
        if folder is None:
            folder = platformdirs.user_cache_dir("qrejax", appauthor=False)
        if "://" not in folder:
            os.makedirs(folder, mode=0o700, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", folder)
