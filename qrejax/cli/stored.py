"""Keep a whole executable, and find it again without tracing.

JAX's cache finds a program by its lowered text, and tracing and lowering take longer than all the rest of a
small solve. Here the key is everything that the text and the machine code depend on.
"""

import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from qrejax.cli.cache import LEAST_COMPILE_TIME
from qrejax.formats.atomic import replacing

_PACKAGE = Path(__file__).parent.parent
_CHECKSUM_BYTES = 32
_SETTING = re.compile(r"(JAX|XLA|QREJAX)_(?!LOG|DEBUG_LOG|EXPLAIN)")


def call_stored(function: Callable[..., Any], identity: str, *arguments: Any) -> Any:
    """`function(*arguments)`, compiled once for all runs if the cache is a folder and the device a CPU.

    `identity` must tell apart all that `function` closes over. Its name must be used for nothing else.
    """
    path = _path(identity, arguments)
    if path is None:
        return function(*arguments)
    return (_load(path) or _compile_and_store(path, function, arguments))(*arguments)


def _path(identity: str, arguments: Any) -> Path | None:
    folder, sources = jax.config.values["jax_compilation_cache_dir"], sorted(_PACKAGE.rglob("*.py"))
    wanted = folder and jax.config.values["jax_enable_compilation_cache"] and os.path.isdir(folder)
    if not (wanted and sources and jax.default_backend() == "cpu"):
        return None
    try:
        from jaxlib.xla_client import get_topology_for_devices

        processor = get_topology_for_devices(jax.devices()).fingerprint()
    except (ImportError, AttributeError, RuntimeError):
        return None
    leaves, tree = jax.tree.flatten(arguments)
    settings = sorted(item for item in os.environ.items() if _SETTING.match(item[0]))
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    key = hashlib.sha256(
        repr((identity, tree, [*map(jax.typeof, leaves)], settings, versions, processor)).encode()
    )
    for source in sources:
        key.update(source.read_bytes())
    return Path(folder, f"qrejax-{key.hexdigest()}")


def _load(path: Path) -> Callable[..., Any] | None:
    """None for an entry that is missing or damaged. Like JAX's own entries, it is code, and is trusted."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if hashlib.sha256(payload).digest() != checksum:
        return None
    calls_library, (code, inputs, outputs) = pickle.loads(payload)
    if calls_library:
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2))  # JAX loads LAPACK only when it lowers a call to it
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=jax.devices()[:1]
    )


def _compile_and_store(path: Path, function: Callable[..., Any], arguments: Any) -> Callable[..., Any]:
    lowered = jax.jit(function).lower(*arguments)
    # Keep it out of JAX's cache: what is loaded from there cannot be serialized again.
    threshold = jax.config.values[LEAST_COMPILE_TIME]
    jax.config.update(LEAST_COMPILE_TIME, float("inf"))
    try:
        compiled = lowered.compile()
    finally:
        jax.config.update(LEAST_COMPILE_TIME, threshold)
    with suppress(OSError, ValueError, NotImplementedError):
        payload = pickle.dumps(("@lapack_" in lowered.as_text(), serialize_executable.serialize(compiled)))
        with replacing(path) as file:
            file.write(hashlib.sha256(payload).digest() + payload)
    return compiled
