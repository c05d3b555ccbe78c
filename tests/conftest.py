"""Settings for every test."""

import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def _forget_compiled_programs():
    """Hundreds of compiled programs exhaust a process's memory maps."""
    yield
    jax.clear_caches()
