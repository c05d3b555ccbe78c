"""Two processes on loopback share a batch."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from commands import qrejax, refusal
from numpy.testing import assert_allclose
from truth import table_regret

PAYOFFS = np.random.default_rng(0).uniform(-1, 1, (103, 2, 2, 2))
SCRIPT = """
import sys, time, jax, numpy as np, pytest
address, rank = sys.argv[1], int(sys.argv[2])
jax.config.update("jax_num_cpu_devices", 1 + rank)
jax.distributed.initialize(address, 2, rank, cluster_detection_method="deactivate")
import qrejax as qj
from qrejax.engine import distributed, scheduler
distributed._POLL_MILLISECONDS, distributed._PIECE_BYTES = 20, 500
game, payoffs = qj.catalog.table(0, (2, 2)), np.load("games.npy")
assert jax.device_count() == 3

other = payoffs.copy()
other[-1, 1, 1, 1] += rank
with pytest.raises(qj.GameError, match="same payoffs"):
    qj.solve_batch(game, other)
with pytest.raises(qj.GameError, match="same options"):
    qj.solve_batch(game, payoffs, lam=1.0 + rank)
with pytest.raises(qj.GameError, match="same game"):
    qj.solve_batch(qj.catalog.table(0, (2, 2 + rank)), np.zeros((4, 2, 2 + rank, 2)))

run = scheduler.solve_all
scheduler.solve_all = lambda *given: 1 / 0 if rank else np.zeros(52)
with pytest.raises(ZeroDivisionError if rank else qj.GameError, match="division by zero"):
    qj.solve_batch(game, payoffs)

scheduler.solve_all = lambda *given: (run(*given), time.sleep(rank))[0]  # late by fifty waits
np.save(f"{rank}.npy", qj.solve_batch(game, payoffs).behavior)
"""
COMMAND = """
import functools, sys, jax
from qrejax.cli import run
jax.distributed.initialize = functools.partial(jax.distributed.initialize, heartbeat_timeout_seconds=4)
address, rank, *words = sys.argv[1:]
sys.exit(run([*words, "--hosts", "2", "--rank", rank, "--coordinator", address]))
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_games(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("games.npy", PAYOFFS)


@contextmanager
def two_hosts(script, *words):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    variables = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    variables |= {"JAX_COORDINATOR_BIND_ADDRESS": address, "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    hosts = [
        subprocess.Popen([sys.executable, "-c", script, address, k, *words], env=variables) for k in "01"
    ]
    try:
        yield hosts
    finally:
        for host in hosts:
            host.kill()
            host.wait()


@pytest.mark.slow
def test_unequal_hosts_check_the_job_report_errors_and_wait_for_each_other():
    with two_hosts(SCRIPT) as hosts:
        assert [host.wait(240) for host in hosts] == [0, 0]
    assert max(map(table_regret, PAYOFFS, np.load("0.npy"))) <= 1.01e-8
    assert_allclose(np.load("0.npy"), np.load("1.npy"), rtol=0)


@pytest.mark.slow
def test_the_command_resumes_after_a_host_dies(tmp_path):
    words = "batch", "games.npy", "-o", "out.npz"
    with two_hosts(COMMAND, *words, "--chunk", "2") as (first, second):
        while not list(tmp_path.glob("out.npz.parts/0*.npz")):
            assert first.poll() is None
            time.sleep(0.01)
        second.kill()
        assert first.wait(60) != 0 and not os.path.exists("out.npz")
    with two_hosts(COMMAND, *words) as hosts:
        assert [host.wait(240) for host in hosts] == [0, 0]
    with np.load("out.npz") as result:
        assert len(result["behavior"]) == len(PAYOFFS)
        assert max(map(table_regret, PAYOFFS, result["behavior"])) <= 1.01e-8
    assert "already complete" in qrejax(*words).err


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--hosts", 2], "all three"),
        (["--hosts", 2, "--rank", 2, "--coordinator", "127.0.0.1:1"], "below --hosts"),
        (["--hosts", 2, "--rank", 0, "--coordinator", "127.0.0.1"], "HOST:PORT"),
    ],
)
def test_bad_flags_are_refused_before_any_connection(words, complaint):
    assert complaint in refusal("batch", "games.npy", "-o", "out.npz", *words)
