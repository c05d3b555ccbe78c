"""One game, driven from Python. A *segment* of its path is one call of a compiled program.

Between segments the host shows progress, lets Ctrl-C through, and compiles a recovery if one is due.
"""

import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from qrejax import backends
from qrejax.continuation.state import Log
from qrejax.continuation.status import RUNNING, STALLED
from qrejax.engine import interrupts, padding
from qrejax.engine.driver import Runner
from qrejax.engine.plan import Plan
from qrejax.engine.request import Controls, Request
from qrejax.engine.task import CONTINUE, RESUME, START, Packed, Task, packed_size
from qrejax.games.structure import Structure
from qrejax.packing import overwritten, pack
from qrejax.problems.build import Inputs
from qrejax.progress import Progress
from qrejax.results.outcome import Outcome, Play

MAX_LOGGED = 64
"""The most trials of a segment whose points are wanted."""
_FIRST_WORK = 10_000_000
"""The first segment makes about so many operations on terminals, which take well under a second."""
_MOST_FIRST_TRIALS = 256
_SEGMENT_SECONDS = 0.6
"""This is short enough for Ctrl-C. Each segment sets up and certifies anew, at about a third of a step."""
_SECONDS_PER_TERMINAL = 3e-6
"""The segments of a huge game are longer, so that setting up takes under a tenth of their time."""


class Segment(NamedTuple):
    """How a segment ended. `outcome` is what the result would be if the solve ended there."""

    status: int
    state: Packed
    outcome: Outcome = None  # type: ignore[assignment]
    log: Log | None = None


def segment(
    plan: Plan, inputs: Inputs, controls: Controls, packed: Packed, order: Int[Array, " 2"]
) -> tuple[Packed, Outcome, Log | None]:
    """`order` says how the segment opens, and its most trials."""
    task = Task(plan, inputs, controls)
    state, packed = task.opened(packed, order[0])
    state = task.runner.advance(state.with_new_log(MAX_LOGGED + 1) if plan.records else state, order[1])
    return overwritten(packed, state.iterate), task.outcome(state), state.log


def recovered(setting: tuple[Plan, str], inputs: Inputs, controls: Controls, packed: Packed) -> Packed:
    plan, recovery = setting
    task = Task(plan, inputs, controls)
    return pack(task.runner.recover(recovery, task.unpacked(packed)), len(packed))


class Host(Runner[Segment]):
    """The runner of one game at one lambda. `watch` sees each segment, and returns True to stop."""

    def __init__(
        self, plan: Plan, request: Request, line: Progress, watch: Callable[[Segment], object] | None = None
    ) -> None:
        self.plan, self._line, self._watch, self._structure = plan, line, watch, request.inputs.structure
        self._is_limit = request.inputs.lam is None
        self.padding = padding.padding_for(plan, self._structure)
        self.inputs, self.controls = padding.arguments(self.padding, request)
        self._most_trials = MAX_LOGGED if request.controls.whole_path else 1 << 30
        self._trials = 1 if line.is_demanded else min(_first_trials(self._structure), self._most_trials)

    def solve(self, state: Packed | None = None) -> Segment:
        """From the start, or on from a `state` that has arrived at a nearer goal."""
        self._opening = START if state is None else RESUME
        blank = _blank(packed_size(self.plan, self.inputs.structure))
        return self.drive(Segment(RUNNING, blank if state is None else state))

    def advance(self, state: Segment) -> Segment:
        started, order = time.perf_counter(), _order(self._opening, self._trials)
        given, self._opening = (self.inputs, self.controls, state.state, order), CONTINUE
        packed, outcome, log = backends.active.call(segment, self.plan, *given)
        state = Segment(int(np.asarray(outcome.diagnosis.code)), packed, outcome, log)
        if self._watch is not None and self._watch(state):
            return state._replace(status=STALLED)
        if state.status == RUNNING:
            seconds = max(_SEGMENT_SECONDS, _SECONDS_PER_TERMINAL * self._structure.num_terminals)
            growth = min(seconds / (time.perf_counter() - started), 16)
            self._trials = int(np.clip(self._trials * growth, 1, self._most_trials))
        if state.status <= RUNNING:
            interrupts.listener.get()(partial(self.result, outcome))
            self._line.update(partial(_describe, outcome))
        return state

    def recover(self, recovery: str, state: Segment) -> Segment:
        inputs = self.inputs._replace(lam=None) if self._is_limit and recovery == "polish" else self.inputs
        packed = backends.active.call(recovered, (self.plan, recovery), inputs, self.controls, state.state)
        return Segment(RUNNING, packed)

    def result(self, outcome: Outcome) -> Outcome:
        """A segment's outcome as the user sees it, without padding."""
        if self.padding is not None:
            *arrays, lam = padding.cut_play(self.padding, outcome.play)
            on_device = (None if array is None else backends.active.to_device(array) for array in arrays)
            outcome = Outcome(Play._make([*on_device, lam]), outcome.diagnosis)
        return outcome if self._is_limit else outcome.at_finite_lambda()


def solve(plan: Plan, request: Request, line: Progress) -> Outcome:
    """Several lambdas are reached in rising order, each from the one before."""
    if request.inputs.lam is None or np.ndim(request.inputs.lam) == 0:
        host = Host(plan, request, line)
        return host.result(host.solve().outcome)
    lams, state, outcomes = np.asarray(request.inputs.lam), None, {}
    for k in np.argsort(lams):
        host = Host(plan, request.with_inputs(lam=lams[k]), line)
        _, state, outcome, _ = host.solve(state)
        outcomes[k] = host.result(outcome)
    return jax.tree.map(lambda *rows: jax.device_put(np.stack(rows)), *map(outcomes.get, range(len(lams))))


def _first_trials(structure: Structure) -> int:
    factoring = structure.num_sequences**3 // 1000 if structure.is_dense else 10 * structure.num_sequences
    return max(min(_FIRST_WORK // (structure.num_terminals + factoring), _MOST_FIRST_TRIALS), 1)


def _describe(outcome: Outcome) -> str:
    play, steps = outcome.play, int(outcome.diagnosis.steps)
    return f"lambda {float(play.lam):.4g}, regret {np.max(np.asarray(play.regret)):.2g}, {steps:,} steps"


@lru_cache(maxsize=16)
def _blank(size: int) -> Packed:
    return jax.device_put(np.zeros(size))


@lru_cache(maxsize=64)
def _order(opening: int, trials: int) -> Int[Array, " 2"]:
    return jax.device_put(np.array([opening, trials]))
