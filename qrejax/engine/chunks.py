"""A chunk of a batch, driven from Python: the programs for many games at once, and their runner."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from qrejax import backends
from qrejax.continuation.status import RUNNING
from qrejax.engine import host, lanes
from qrejax.engine.driver import RECOVERIES, Runner
from qrejax.engine.lanes import Rows
from qrejax.engine.plan import Plan, for_accelerator
from qrejax.engine.request import Controls, Games, Request
from qrejax.engine.task import CONTINUE, START, Task, packed_size
from qrejax.packing import overwritten, pack, unpack
from qrejax.problems.build import Inputs
from qrejax.results.outcome import Outcome

T = TypeVar("T")
Load = Int[Array, " 2"]
"""How the segments open, and how many of the rows hold games."""

_NO_LIMIT = 1 << 40
_IN_TURN_CHUNK = (1 << 17, 128)
"""The most entries, and the most games, that a CPU takes in turn. Ctrl-C waits for them."""
_GAMES_PER_ACCELERATOR_LANE = 8


def segments(
    plan: Plan, shared: Inputs, controls: Controls, games: Games, states: Rows, load: Load
) -> tuple[Rows, Outcome]:
    """Step every game until it stops."""
    opening, count = load
    if not plan.lanes:

        def alone(game: Games, state: Array) -> Any:
            inputs, order = game.applied_to(shared), jnp.stack([opening, _NO_LIMIT])
            return backends.active.fused(partial(host.segment, plan), inputs, controls, state, order)[:2]

        return lanes.each(alone, 0, count, games, states)

    like: Any = None  # The shapes of a runner and a state are learned from tracing `start`.

    def start(game: Games, packed: Array) -> tuple[Array, Array, Array, Array]:
        nonlocal like
        task = Task(plan, game.applied_to(shared), controls)
        state, packed = task.opened(packed, opening)
        like = jax.eval_shape(lambda: (task.runner, state))
        return pack((task.runner, state.control)), pack(state.iterate), packed, state.status == RUNNING

    def end(game: Games, iterate: Array, packed: Array) -> tuple[Array, Outcome]:
        packed = overwritten(packed, iterate)
        return packed, Task(plan, game.applied_to(shared), controls).outcome(unpack(packed, like[1]))

    fixed, iterates, states, due = lanes.each(start, plan.lanes, count, games, states)
    due &= jnp.arange(len(due)) < count
    iterates = lanes.advance_all(plan, like, fixed, iterates, due)
    return lanes.each(end, plan.lanes, count, games, iterates, states)


def recovered(
    setting: tuple[Plan, str], shared: Inputs, controls: Controls, games: Games, states: Rows, load: Load
) -> Rows:
    def alone(game: Games, state: Array) -> Array:
        return host.recovered(setting, game.applied_to(shared), controls, state)

    return lanes.each(alone, setting[0].lanes, load[1], games, states)


class Chunk(NamedTuple):
    """Without `states`, the games have not started."""

    games: Games
    status: Int[np.ndarray, " games"]
    states: Any = None
    outcomes: Any = None


class ChunkRunner(Runner[Chunk]):
    """Solves up to `capacity` games at a time. On a CPU, the number of `games` selects no program."""

    def __init__(self, plan: Plan, request: Request, device: Any, games: int) -> None:
        structure = request.inputs.structure
        self._shared = jax.tree.map(np.asarray, (request.inputs, request.controls))
        self._state_size = packed_size(plan, structure)
        entries, most = _IN_TURN_CHUNK
        fitting = int(np.clip(entries // (math.prod(structure.payoff_shape) + self._state_size), 1, most))
        self.plan, self.capacity = plan, plan.lanes * lanes.GAMES_PER_LANE or fitting
        if device.platform != "cpu":
            self.plan = for_accelerator(plan, structure, games, device)
            blocks = 1 << (max(games - 1, 0) // self.plan.lanes).bit_length()
            self.capacity = self.plan.lanes * min(blocks, _GAMES_PER_ACCELERATOR_LANE)

    def narrowed(self, width: int, capacity: int) -> Self:
        """Every call pays for the whole capacity, and every trial for all lanes."""
        runner, capacity = copy(self), min(self.capacity, capacity)
        runner.plan = replace(self.plan, lanes=min(self.plan.lanes, width))
        runner.capacity = capacity - capacity % max(runner.plan.lanes, 1)
        return runner

    def solve(self, games: Games) -> Outcome:
        return self.drive(self.advance(Chunk(games, np.full(games.size, RUNNING)))).outcomes

    def advance(self, state: Chunk) -> Chunk:
        if not (due := state.status == RUNNING).any() and state.outcomes is not None:
            return state
        ends = self._call(segments, self.plan, state, due)
        if state.outcomes is not None:
            ends = write_rows((state.states, state.outcomes), due, ends)
        return Chunk(state.games, np.where(due, ends[1].diagnosis.code, state.status), *ends)

    def recover(self, recovery: str, state: Chunk) -> Chunk:
        due = RECOVERIES[recovery](state.status)
        state.states[due] = self._call(recovered, (self.plan, recovery), state, due)
        return state._replace(status=np.where(due, RUNNING, state.status))

    def arguments(self, games: Games, states: np.ndarray | None) -> tuple[Any, ...]:
        """Those of either program. Without `states`, the games start."""
        load = np.array([START if states is None else CONTINUE, games.size])
        rows = games, np.zeros((0, self._state_size)) if states is None else states
        return *self._shared, *jax.tree.map(self._padded, rows), load

    def _call(self, program: Callable[..., Any], setting: Any, chunk: Chunk, due: np.ndarray) -> Any:
        rows, count = slice(None) if due.all() else due, due.sum()
        states = None if chunk.states is None else chunk.states[rows]
        results = backends.active.call(program, setting, *self.arguments(chunk.games.rows(rows), states))
        return jax.tree.map(lambda x: np.array(np.asarray(x)[:count]), results)

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        padded = np.zeros((self.capacity, *rows.shape[1:]))
        padded[: len(rows)] = rows
        if len(rows):  # The last block of lanes is computed whole, and zeros would give it NaNs.
            padded[len(rows) : len(rows) + self.plan.lanes] = rows[0]
        return padded


def write_rows(wholes: T, rows: Any, parts: T) -> T:
    """In place, in each NumPy array of `wholes`."""
    for whole, part in zip(jax.tree.leaves(wholes), jax.tree.leaves(parts), strict=True):
        whole[rows] = part
    return wholes
