"""The lockstep kernel: its speed on one core against taking the games in turn.

python -m bench.lockstep [FAMILY ...]
"""

import argparse
import heapq
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from bench.timing import family, print_header, print_row, timed
from qrejax import backends
from qrejax.engine import chunks, lanes
from qrejax.engine.plan import Call, Plan, plan
from qrejax.engine.request import Games, Request, make_request
from qrejax.engine.task import START, Task, packed_size

FAMILIES = ("table(5,5)", "table(3,3,3)", "type1(3,5,2)", "table(20,20)", "table(10,10,10)")
_LANES_WHERE_UNUSED = 8


def _arguments(chosen: Plan, request: Request, rows: int) -> tuple:
    _, inputs, controls = request
    payoffs = np.random.default_rng(0).uniform(-10, 10, (rows, *inputs.payoffs.shape))
    states = np.zeros((rows, packed_size(chosen, inputs.structure)))
    return inputs, controls, Games(payoffs, None), states, np.array([START, rows])


def trials_of(chosen: Plan, request: Request, states: jax.Array) -> np.ndarray:
    task = partial(Task, chosen, request.inputs, request.controls)
    return np.asarray(jax.jit(jax.vmap(lambda state: task().unpacked(state).iterate.trials))(states))


def queue_rounds(trials: np.ndarray, width: int, between_refills: int) -> int:
    """Until the last game ends. Each game goes to the lane that is free first, as in `lanes.advance_all`."""
    free_from = [0] * width
    for rounds in -(-trials // between_refills):
        heapq.heapreplace(free_from, free_from[0] + int(rounds))
    return max(free_from)


def _measure(name: str) -> None:
    game, agent = family(name)
    request = make_request(game, agent=agent)
    chosen = plan(request, Call.BATCH, Games(None, None))
    width = chosen.lanes or _LANES_WHERE_UNUSED
    arguments, rates = _arguments(chosen, request, rows := width * lanes.GAMES_PER_LANE), {}
    for own in (0, width):
        runs = [
            timed(backends.active.call, chunks.segments, replace(chosen, lanes=own), *arguments)
            for _ in range(4)
        ]
        rates[own], (states, _) = rows / min(seconds for seconds, _ in runs), runs[0][1]
    trials = trials_of(chosen, request, states)
    room = queue_rounds(trials, width, lanes.TRIALS_BETWEEN_REFILLS) * width * lanes.TRIALS_BETWEEN_REFILLS
    print_row(
        name,
        f"{rates[0]:,.0f}",
        f"{rates[width]:,.0f} in {width} lanes",
        "lockstep" if chosen.lanes else "in turn",
        f"{trials.sum() / room:.0%}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES, metavar="FAMILY")
    print_header("games", "in turn, games/s", "lockstep", "a CPU uses", "useful lane-steps")
    for name in parser.parse_args().families:
        _measure(name)


if __name__ == "__main__":
    main()
