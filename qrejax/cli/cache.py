"""Keep compiled programs from one run to the next."""

import os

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
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = platformdirs.user_cache_dir("qrejax", appauthor=False)
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", folder)
