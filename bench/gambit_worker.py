"""Gambit's logit solver in a process of its own, which can be killed when a game hangs it."""

import io
import multiprocessing
import time
from multiprocessing.connection import Connection
from typing import NamedTuple


class Answer(NamedTuple):
    seconds: float
    payoffs: list[float] | None  # None if it failed or ran out of time


def _serve(pipe: Connection) -> None:
    import pygambit

    while True:
        text = pipe.recv()
        game = (pygambit.read_nfg if text.startswith("NFG") else pygambit.read_efg)(io.StringIO(text))
        pipe.send("read")
        started = time.perf_counter()
        result = pygambit.nash.logit_solve(game, maxregret=1e-8)
        seconds = time.perf_counter() - started
        pipe.send(
            Answer(seconds, list(dict(result.equilibrium.payoffs).values()) if result.success else None)
        )


class Gambit:
    """Times `logit_solve` alone: reading the game is not counted."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(other_end,), daemon=True)
        self._process.start()

    def solve(self, text: str) -> Answer:
        self._pipe.send(text)
        self._pipe.recv()
        started = time.perf_counter()
        try:
            if self._pipe.poll(self.limit):
                return self._pipe.recv()
        except EOFError:
            pass
        seconds = time.perf_counter() - started
        self.close()
        self._start()
        return Answer(seconds, None)

    def close(self) -> None:
        self._process.kill()
        self._process.join()
