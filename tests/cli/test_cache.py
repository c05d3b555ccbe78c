import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from commands import environment

from qrejax.cli import cache, stored

# Solves with LAPACK, which a process that never lowers anything has not loaded.
SCRIPT = """
import jax, numpy as np
from qrejax.cli import cache, stored
cache.keep_compiled_programs()
def halve(x):
    print("traced")
    return jax.numpy.linalg.solve(2 * np.eye(3) + 0 * x, x)
print(stored.call_stored(halve, "halve", np.ones(3)), jax.jit(lambda x: x + 1)(1))
"""


@pytest.fixture
def settings(monkeypatch):
    """JAX's options as they would be set, since its cache cannot be switched off again."""
    given = {}
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setattr(jax.config, "update", given.__setitem__)
    return given


def test_a_folder_that_cannot_be_made_is_no_error(settings, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file"))
    cache.keep_compiled_programs()
    assert "jax_compilation_cache_dir" not in settings


def test_entries_are_told_apart_and_a_damaged_one_is_replaced(settings, monkeypatch, tmp_path):
    values = jax.config.values | {"jax_compilation_cache_dir": str(tmp_path)}
    monkeypatch.setattr(type(jax.config), "values", values)
    assert stored.call_stored(lambda x: x + 1, "a", np.ones(2)).tolist() == [2, 2]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert stored.call_stored(lambda x: x + 1, "a", np.ones(2)).tolist() == [2, 2]
    assert stored.call_stored(pytest.fail, "a", np.zeros(2)).tolist() == [1, 1]
    assert stored.call_stored(lambda x: x + 1, "a", np.ones(1)).tolist() == [2]
    assert stored.call_stored(lambda x: x + 2, "b", np.ones(2)).tolist() == [3, 3]


def test_an_edit_to_the_package_makes_a_new_entry(monkeypatch, tmp_path):
    values = jax.config.values | {"jax_compilation_cache_dir": str(tmp_path)}
    monkeypatch.setattr(type(jax.config), "values", values)
    monkeypatch.setattr(stored, "_PACKAGE", tmp_path)
    paths = set()
    for text in ("x = 1", "x = 2"):
        (tmp_path / "module.py").write_text(text)
        paths.add(stored._path("a", ()))
    assert len(paths) == 2


def test_a_new_process_finds_everything_in_the_folder_that_jax_was_given(tmp_path):
    variables = environment(tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "own"))

    def run():
        printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=variables, text=True)
        return printed, {entry.name: entry.stat().st_mtime_ns for entry in os.scandir(tmp_path / "own")}

    (first, entries), (second, entries_after) = run(), run()
    assert (first, second) == ("traced\n[0.5 0.5 0.5] 2\n", "[0.5 0.5 0.5] 2\n")
    assert {name[:3] for name in entries} == {"jit", "qre"}
    assert entries_after == entries
    assert os.listdir(tmp_path) == ["own"]
