"""Ctrl-C still stops the program, and the exception carries the last point that was reached."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
import numpy as np

from qrejax.games.base import BaseGame
from qrejax.results.outcome import Outcome
from qrejax.results.solution import solution_of
from qrejax.results.status import Status

LastOutcome = Callable[[], Outcome]

listener: ContextVar[Callable[[LastOutcome], None]] = ContextVar("listener", default=lambda outcome: None)
"""It is told of each segment that has not ended the solve."""


@contextmanager
def keeping_last_point(game: BaseGame, when_known: Callable[[], object] | None = None) -> Iterator[None]:
    """A `KeyboardInterrupt` that leaves this block has a `solution`: None until a segment has ended."""
    last: LastOutcome | None = None

    def keep(outcome: LastOutcome) -> None:
        nonlocal last
        is_first, last = last is None, outcome
        if is_first and when_known is not None:
            when_known()

    token = listener.set(keep)
    try:
        yield
    except KeyboardInterrupt as error:
        vars(error)["solution"] = None
        if last is not None:
            play, diagnosis = last()
            stopped = diagnosis._replace(code=jax.device_put(np.int32(Status.INTERRUPTED)))
            vars(error)["solution"] = solution_of(game, Outcome(play, stopped))
            error.add_note("The last point is this exception's `solution`: sys.last_value.solution")
        raise
    finally:
        listener.reset(token)
