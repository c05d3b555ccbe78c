"""The state of a method: what its steps change, what steers them, and what it has met so far."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qrejax.backends import materialize
from qrejax.continuation.homotopy import Count, Flag, JacobianCache, Point, Scalar, Shift
from qrejax.segments import at

T = TypeVar("T")


class Goal(NamedTuple):
    """Stop on the parameter `target`. If that is infinite, stop once the gap is within `tol`.

    A target of None is an infinite one that is known while tracing, which makes a smaller program.
    """

    target: Scalar | None
    tol: Scalar
    at_least: Scalar  # the parameter before which no gap is small enough
    max_trials: Count
    straight: Flag  # cross bifurcations instead of breaking the tie
    tie_break: Shift  # the direction of a perturbation

    @property
    def is_limit(self) -> Flag | bool:
        return self.target is None or jnp.isinf(self.target)


def _vector(k: int) -> Any:
    return property(lambda self: self.packed[k * self.size : (k + 1) * self.size])


def _scalar(k: int, kind: type = float) -> Any:
    return property(lambda self: self.packed[3 * self.size + k].astype(kind))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PathPoint:
    """An accepted point of the path. It is one vector, because XLA compiles a kernel for each array."""

    packed: Float[Array, " packed"]

    point = _vector(0)
    scaled = _vector(1)
    tangent = _vector(2)  # in scaled coordinates, with a largest entry of 1
    scaled_parameter = property(lambda self: self.scaled[-1])  # about log(1 + lambda), for a game
    orientation = _scalar(0)  # the sign of the bordered determinant, or 0 before the first trial
    arclength = _scalar(1)
    steps = _scalar(2, int)
    folds = _scalar(3, int)

    @staticmethod
    def of(point: Point, scaled: Point, tangent: Point, *scalars: Any) -> "PathPoint":
        return PathPoint(jnp.concatenate([point, scaled, tangent, jnp.array(scalars, float)]))

    @property
    def size(self) -> int:
        return (len(self.packed) - 4) // 3

    def moved_to(self, point: Point, scaled: Point) -> "PathPoint":
        return PathPoint(jnp.concatenate([point, scaled, self.packed[2 * self.size :]]))


class Iterate(NamedTuple):
    """All that a step of the tracker changes. A trial is a step that may be rejected."""

    current: PathPoint
    previous: PathPoint  # equal to `current` when the predictor has no history
    checkpoint: PathPoint  # safely before any singular point ahead
    step_size: Scalar
    rejections: Count  # in a row
    landings: Count  # trials that have ended on the target
    trials: Count
    gap: Scalar
    status: Count


class StepControl(NamedTuple):
    """How the next steps are to be taken. Only a recovery changes it."""

    perturbation: Scalar  # the multiple of the goal's `tie_break` by which the equations are shifted
    jump: Flag  # take one step without the tests for a bifurcation, and pause
    pause_beyond: Scalar  # an arclength; until then, keep the checkpoint
    short_steps: Flag
    ill_conditioned_from: Scalar  # the scaled parameter from which rounding error is a reason to stop


class Log(NamedTuple):
    """The accepted points. Row k holds step `first + k`, so a step that is taken back gets written over."""

    first: Count
    points: Float[Array, "rows packed"]

    def read(self, row: Count) -> PathPoint:
        return PathPoint(at(self.points, row))


class State(NamedTuple):
    """Steps never change `control` or read `history`. Any method's iterate has `status` and `trials`."""

    iterate: Any
    control: Any = ()
    history: Any = ()
    cache: JacobianCache = None  # that of the current point, which is kept only within a run of steps
    log: Log | None = None  # for a caller that wants the whole path

    @property
    def status(self) -> Count:
        return self.iterate.status

    def with_new_log(self, capacity: int) -> "State":
        start = self.iterate.current
        points = jnp.broadcast_to(start.packed, (capacity, len(start.packed)))
        return self._replace(log=Log(start.steps, points))

    def logged(self) -> "State":
        """With the current point in the log, if there is one."""
        if self.log is None:
            return self
        latest, first = self.iterate.current, self.log.first
        points = jax.lax.dynamic_update_index_in_dim(self.log.points, latest.packed, latest.steps - first, 0)
        return self._replace(log=Log(first, points))

    def changed(self, **fields: object) -> "State":
        """A copy, with each field set in the part that has it. Numbers keep their field's type."""
        parts: list[Any] = list(self)
        for k, part in enumerate(parts):
            own = {n: _like(getattr(part, n), fields.pop(n)) for n in list(fields) if hasattr(part, n)}
            parts[k] = part._replace(**own) if own else part
        assert not fields, fields
        return State(*parts)


def _like(old: T, new: object) -> T:
    return jax.tree.map(lambda a, b: jnp.asarray(b, a.dtype), old, new)


def choose(condition: Flag | bool, if_true: T, if_false: T) -> T:
    if isinstance(condition, bool):
        return if_true if condition else if_false
    condition = materialize(condition)
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def size(vector: Array) -> Scalar:
    """The maximum norm, so that a change in a few entries of a long vector shows. NaN counts as huge."""
    return jnp.where(jnp.isnan(vector), jnp.inf, jnp.abs(vector)).max(initial=0.0)
