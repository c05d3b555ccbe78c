"""What starting up costs: a repeated `qrejax solve` beside JAX alone, and a first call in Python.

python -m bench.startup [--repeats N] [GAME ...]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

_FIRST_CALL = """
import sys, time
import qrejax as qj
game = qj.catalog.load(sys.argv[1])
wall, cpu = time.perf_counter(), time.process_time()
assert qj.solve(game).converged
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


class Seconds(NamedTuple):
    wall: float
    cpu: float


def _run(words: list[str], environment: dict[str, str]) -> tuple[Seconds, str]:
    wall, before = time.perf_counter(), os.times()
    printed = subprocess.check_output([sys.executable, *words], env=environment, text=True)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Seconds(time.perf_counter() - wall, cpu), printed


def _median(samples: list[Seconds]) -> Seconds:
    return Seconds(*map(statistics.median, zip(*samples, strict=True)))


def measure(game: str, repeats: int, environment: dict[str, str]) -> dict[str, Seconds]:
    """JAX alone and the command take turns, so that both meet the same load."""
    command = ["-m", "qrejax", "solve", game]
    first_run = _run(command, environment)[0]
    alone, repeated = [], []
    for _ in range(repeats):
        alone.append(_run(["-c", "import jax; jax.devices()"], environment)[0])
        repeated.append(_run(command, environment)[0])
    extra = [Seconds(b.wall - a.wall, b.cpu - a.cpu) for a, b in zip(alone, repeated, strict=True)]
    uncached = environment | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    calls = [_run(["-c", _FIRST_CALL, game], uncached)[1] for _ in range(min(repeats, 3))]
    return {
        "starting JAX": _median(alone),
        "qrejax solve, first run": first_run,
        "qrejax solve, repeated": _median(repeated),
        "  more than starting JAX": _median(extra),
        "first qj.solve, after import": _median([Seconds(*map(float, call.split())) for call in calls]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=["chicken", "kuhn_poker"], metavar="GAME")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # As after `pip install`, Python has its bytecode; the compilation cache starts empty.
        environment = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": os.path.join(folder, "bytecode"),
            "JAX_COMPILATION_CACHE_DIR": os.path.join(folder, "cache"),
        }
        _run(["-m", "qrejax", "solve", "table(1,2)"], environment)
        for game in arguments.games:
            print(f"{game:30}{'wall, s':>9}{'CPU, s':>9}")
            for name, seconds in measure(game, arguments.repeats, environment).items():
                print(f"  {name:28}{seconds.wall:9.2f}{seconds.cpu:9.2f}", flush=True)


if __name__ == "__main__":
    main()
