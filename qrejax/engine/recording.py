"""A request for its whole path: from the tracker's logs to the rows of a `Path`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qrejax import backends
from qrejax.certify.certificate import play_at
from qrejax.continuation.state import Log, PathPoint, State
from qrejax.engine import lanes, padding
from qrejax.engine.host import Host, Segment
from qrejax.engine.plan import Call, Plan, plan
from qrejax.engine.request import Controls, Request
from qrejax.engine.task import Packed, Task
from qrejax.errors import GameError
from qrejax.games.arrays import is_traced
from qrejax.games.base import BaseGame
from qrejax.games.limits import MAX_ENTRIES, check_size
from qrejax.games.size_classes import Padding
from qrejax.precision import standard_promotion
from qrejax.problems.build import Inputs
from qrejax.problems.problem import Problem
from qrejax.progress import Progress
from qrejax.results.outcome import Outcome, Play
from qrejax.results.path import Events, Path
from qrejax.results.solution import solution_of

T = TypeVar("T")

TRACED_STEPS = 2000
"""The default `max_steps` under `jit`, where it sets the size of the buffer."""


class Rows(NamedTuple):
    play: Play
    arclength: Float[Array, " rows"]
    folds: Events  # within the step that leaves each row


class Record(NamedTuple):
    """`rows` holds the steps from `first` on. Only `length` of them count, and the rest are zero."""

    first: Int[Array, ""]
    length: Int[Any, ""]
    rows: Rows
    branch_points: Events
    starts_at_nash: Bool[Array, ""]


Recorded = tuple[Outcome, Record]
Watch = Callable[[Segment, Record], object]


@standard_promotion()
def record_path(game: BaseGame, request: Request, progress: bool | None) -> Path:
    request = request.with_controls(whole_path=np.True_)
    chosen, (_, inputs, controls) = plan(request, Call.PATH), request
    if request.is_traced:
        if is_traced(controls.max_steps):
            raise GameError("trace needs a max_steps that is not traced: it sets the size of the result")
        capacity = int(controls.max_steps) + 1
        check_size(capacity * inputs.structure.num_sequences, MAX_ENTRIES, "max_steps times sequences")
        return path_of(game, *_not_differentiable(chosen, capacity, inputs, controls))
    tape = Tape(padding.padding_for(chosen, inputs.structure))
    with Progress(progress) as line:
        outcome, record = follow(chosen, request, line, lambda segment, record: tape.write(record))
    rows = tape.rows()
    whole = record._replace(length=np.int64(len(rows.arclength)), rows=rows)
    return path_of(game, outcome, jax.device_put(whole))


def follow(chosen: Plan, request: Request, line: Progress, watch: Watch, state: Any = None) -> Recorded:
    """Show `watch` the record of each segment, until the path ends or it returns True. Returns the last."""
    records: list[Record] = []

    def recorded(segment: Segment) -> object:
        given = host.inputs, host.controls, segment.state, segment.log
        records[:] = [backends.active.call(_record_on_host, chosen, *given)]
        return watch(segment, records[0])

    host = Host(chosen, request, line, recorded)
    return host.result(host.solve(state).outcome), records[0]


def _record_on_host(chosen: Plan, inputs: Inputs, controls: Controls, packed: Packed, log: Log) -> Record:
    task = Task(chosen, inputs, controls)
    return _record(task, task.unpacked(packed), log)


def _record(task: Task, state: State, log: Log) -> Record:
    problem, history, length = task.problem, state.history, state.iterate.current.steps - log.first + 1

    def row(index: Array) -> Rows:
        here, following = log.read(index), log.read(jnp.minimum(index + 1, length - 1))
        play = play_at(
            task.logit, task.plan.agent, problem.log_behavior(here.point), problem.lam(here.point[-1])
        )
        return Rows(play, here.arclength, _fold_between(problem, here, following))

    met = jnp.arange(len(history.parameters)) < history.bifurcations
    branch_points = Events(met, jnp.where(met, problem.lam(history.parameters), 0.0), history.arclengths)
    rows = lanes.each(row, 0, length, jnp.arange(len(log.points)))
    return Record(log.first, length, rows, branch_points, task.logit.start_is_nash())


def _fold_between(problem: Problem, start: PathPoint, end: PathPoint) -> Events:
    """A fold is put on the cubic through both points, where the interpolated rate is zero."""
    first, second, span = start.tangent[-1], end.tangent[-1], end.arclength - start.arclength
    folded = first * second < 0
    share = jnp.where(folded, first / (first - second), 0.0)
    bend = span * share * (1 - share) * ((1 - share) * first - share * second)
    rise = share**2 * (3 - 2 * share) * (end.scaled_parameter - start.scaled_parameter)
    tip = problem.from_scaled(jnp.full_like(end.point, start.scaled_parameter + rise + bend))
    return Events(folded, problem.lam(tip[-1]), start.arclength + share * span)


def path_of(game: BaseGame, outcome: Outcome, record: Record) -> Path:
    play = record.rows.play
    return Path(
        lam=play.lam,
        arclength=record.rows.arclength,
        log_behavior=play.log_behavior,
        behavior=play.behavior,
        plan=play.plan,
        expected_payoffs=play.expected_payoffs,
        regret=play.regret,
        length=record.length,
        solution=solution_of(game, outcome),
        _folds=record.rows.folds,
        _branch_points=record.branch_points,
        _starts_at_nash=record.starts_at_nash,
    )


class Tape:
    """The rows of a path's segments, joined on the host and without padding."""

    def __init__(self, padded: Padding | None) -> None:
        self._padded = padded
        self._pieces: dict[int, Rows] = {}  # by their first step

    def write(self, record: Record) -> None:
        """Its rows replace any that a tie-break has gone back over."""
        first, rows = int(record.first), cut(record.rows, slice(int(record.length)))
        self._pieces = {start: piece for start, piece in self._pieces.items() if start < first}
        self._pieces[first] = rows._replace(play=padding.cut_play(self._padded, rows.play))

    def last(self) -> Rows:
        return cut(self._pieces[max(self._pieces)], slice(-1, None))

    def rows(self) -> Rows:
        lengths = [*np.diff(list(self._pieces)), None]
        return joined(*map(cut, self._pieces.values(), map(slice, lengths)))


def cut(rows: T, wanted: slice) -> T:
    return jax.tree.map(lambda column: np.array(np.asarray(column)[wanted]), rows)


def joined(*pieces: T) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


def _in_buffer(setting: tuple[Plan, int], inputs: Inputs, controls: Controls) -> Recorded:
    chosen, capacity = setting

    def whole(inputs: Inputs, controls: Controls) -> Recorded:
        task = Task(chosen, inputs, controls)
        end = task.runner.drive(task.checked(task.start()).with_new_log(capacity))
        assert end.log is not None
        return task.outcome(end), _record(task, end, end.log)

    outcome, record = backends.active.run(whole, inputs, controls)
    repeating = jnp.minimum(jnp.arange(capacity), record.length - 1)
    rows = jax.tree.map(lambda column: column[repeating], record.rows)
    return outcome if inputs.lam is None else outcome.at_finite_lambda(), record._replace(rows=rows)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _not_differentiable(chosen: Plan, capacity: int, inputs: Inputs, controls: Controls) -> Any:
    return backends.active.jit(_in_buffer, (chosen, capacity))(inputs, controls)


@_not_differentiable.defjvp
def _refuse(*arguments: Any) -> Any:
    raise GameError("trace is not differentiable: call qre with an array of lambdas, or stop the gradient")
