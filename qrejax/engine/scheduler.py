"""Spread a batch over threads and devices, a bounded chunk at a time."""

import threading
from typing import Any

import jax
import numpy as np

from qrejax import backends
from qrejax.engine.chunks import ChunkRunner, write_rows
from qrejax.engine.plan import Plan
from qrejax.engine.request import Games, Request
from qrejax.engine.threads import in_threads, usable_cores
from qrejax.progress import Progress
from qrejax.results.outcome import Outcome

_CHUNKS_IN_TURN = 8
"""With so many chunks each, the threads finish nearly together. Lanes need long chunks instead."""


def solve_all(plan: Plan, request: Request, line: Progress, games: Games) -> Outcome:
    """Host arrays of all results. Threads take chunks from one queue, so a slow game delays only its own."""
    total, devices = games.size, backends.default_devices()
    # A second thread keeps an accelerator fed while the first copies results.
    threads = max(usable_cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    share = -(-total // threads)
    runner = ChunkRunner(plan, request, devices[0], share)
    length = max(min(runner.capacity, share if runner.plan.lanes else share // _CHUNKS_IN_TURN), 1)
    results: Any = None
    finished, failed, lock = 0, 0, threading.Lock()

    def store(rows: slice, outcome: Outcome) -> None:
        nonlocal results, finished, failed
        with lock:
            results = results or jax.tree.map(lambda x: np.empty((total, *x.shape[1:]), x.dtype), outcome)
            write_rows(results, rows, outcome)
            finished += len(outcome.diagnosis.code)
            failed += int((~outcome.diagnosis.converged).sum())

    def solve(start: int) -> None:
        """Whenever the device runs out of memory, go on with half of the lanes."""
        nonlocal runner
        device, stop = devices[start // length % len(devices)], start + length
        while start < min(stop, total) or results is None:
            used = runner
            rows = slice(start, min(stop, start + used.capacity))
            try:
                with jax.default_device(device):
                    store(rows, used.solve(games.rows(rows)))
                start = rows.stop
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error) or used.plan.lanes < 2:
                    raise
                runner = used.narrowed(used.plan.lanes // 2, used.capacity // 2)

    def report() -> None:
        if finished:
            line.update(lambda: f"{finished:,} of {total:,} games, {failed:,} failed")

    # An empty batch still has a chunk, which gives the shapes of its results.
    in_threads(solve, range(0, max(total, 1), length), threads, report)
    return results
