"""Settings for every test."""

import importlib
import os

import jax
import pytest


def pytest_configure():
    """In CI a missing extra must fail the run, where `importorskip` would pass over it."""
    if os.environ.get("QREJAX_REQUIRE_EXTRAS"):
        for name in ("pyspiel", "pygambit", "pandas"):
            importlib.import_module(name)
    # Most of the suite's time is LLVM's. The tests that start a process keep its optimizations.
    if not os.environ.get("QREJAX_TEST_OPTIMIZED"):
        jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True, scope="module")
def _forget_compiled_programs():
    """Hundreds of compiled programs exhaust a process's memory maps."""
    yield
    jax.clear_caches()
