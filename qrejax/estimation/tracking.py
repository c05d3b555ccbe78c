"""A treatment's path, and points between its steps, both from the one program that `trace` steps with."""

import warnings
from dataclasses import astuple, replace
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from qrejax import backends
from qrejax.api.solving import report_failure
from qrejax.continuation.recovery import FOLLOWING, MAX_RECORDED, History
from qrejax.continuation.state import Iterate, PathPoint, State, StepControl
from qrejax.continuation.status import RUNNING
from qrejax.continuation.stepping import CAREFUL
from qrejax.engine.host import Host, Segment, segment
from qrejax.engine.interrupts import keeping_last_point
from qrejax.engine.plan import Call, plan
from qrejax.engine.request import make_request
from qrejax.engine.task import CONTINUE, packed_size
from qrejax.estimation.treatments import Treatment
from qrejax.precision import EPSILON
from qrejax.progress import Progress
from qrejax.results.solution import solution_of
from qrejax.results.status import ConvergenceWarning, Status

Point = Float[np.ndarray, " point"]
"""Log behavior, then lambda in the user's units."""

_UNMOVED = 1e-3
_CAREFUL = np.array(astuple(CAREFUL))
_STAND_STILL = np.array(
    astuple(
        replace(
            CAREFUL,
            first_step=0.0,
            correction=np.inf,
            contraction=np.inf,
            turn=np.inf,
            absolute_error=1e-14,
            relative_error=1.0,
            max_iterations=50,
        )
    )
)
"""Every trial is a step of size 0, which is accepted if its corrector converges."""


class Traced(NamedTuple):
    points: Float[np.ndarray, "steps point"]
    branch_points: Float[np.ndarray, " branch_points"]
    status: Status
    stays_at_start: bool = False


class Tracker:
    """Follows the principal branch up to the lambda `far`."""

    def __init__(self, treatment: Treatment, far: float) -> None:
        options = dict(treatment.solver_options)
        self._treatment, self._progress = treatment, options.pop("progress")
        request = make_request(treatment.game, far, stepping="careful", **options)
        self._request = request.with_controls(whole_path=np.True_)
        self._plan = plan(self._request, Call.PATH)
        self._host = Host(self._plan, self._request, Progress(False))
        self._units = np.append(np.ones(self._host.inputs.structure.num_sequences), treatment.scale)

    def trace(self, straight: bool) -> Traced:
        rows: list[np.ndarray] = []

        def keep(ended: Segment) -> None:
            assert ended.log is not None
            first, last = int(ended.log.first), int(ended.outcome.diagnosis.steps)
            # These replace any rows that a tie-break has gone back over.
            rows[first:] = np.array(np.asarray(ended.log.points)[: last - first + 1, : len(self._units)])

        game = self._treatment.game
        with keeping_last_point(game), Progress(self._progress) as line:
            host = Host(self._plan, self._request.with_controls(straight=np.bool_(straight)), line, keep)
            # Even a game's own program takes the step rule as data here, so that it can also stand still.
            host.controls = host.controls._replace(stepping=_CAREFUL)
            end = host.solve()
        if end.status:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                report_failure(game, solution_of(game, host.result(end.outcome)))
        history = self._unpacked(end.state).history
        branch_points = history.parameters[: int(history.bifurcations)] / self._treatment.scale
        points = self._cut(np.array(rows))
        if stays_at_start := self._starts_at_nash(points):
            points[:, :-1] = points[0, :-1]  # Rounding error would otherwise pass for a slope.
        return Traced(points, branch_points, Status(end.status), stays_at_start)

    def _starts_at_nash(self, points: Float[np.ndarray, "steps point"]) -> bool:
        """Only then does play stand still at lambda = 0."""
        if len(points) < 2 or np.ptp(points[:, :-1], axis=0).max(initial=0.0) > _UNMOVED:
            return False
        if (found := self.between(points[:2], 0.0)) is None:
            return False
        change, rate = found[1][:-1], found[1][-1] * self._treatment.scale
        return bool((np.abs(change) <= 16 * EPSILON * rate).all())

    def between(self, ends: Float[np.ndarray, "2 point"], share: float) -> tuple[Point, Point] | None:
        """The point a `share` of the way between two of a path's points, and its tangent.

        None if the corrector does not converge.
        """
        if (padding := self._host.padding) is not None:
            ends = np.column_stack([padding.log_behavior(ends[:, :-1]), ends[:, -1]])
        first, second = _scaled(ends * self._units)
        guess = first + share * (second - first)
        state = _state_at(np.sign(guess) * np.expm1(np.abs(guess)), second - first)
        found = self._corrected(state)
        if not found.orientation:
            return None
        return self._cut(found.point), self._cut(found.tangent * (1 + np.abs(found.point)))

    def _corrected(self, state: State) -> PathPoint:
        """After two trials. The second factors at the point itself, which makes the tangent exact."""
        host, packed = self._host, np.concatenate(jax.tree.leaves(state), axis=None, dtype=float)
        packed = np.append(packed, np.zeros(packed_size(self._plan, host.inputs.structure) - len(packed)))
        # With the goal out of reach, no trial lands on it.
        inputs = host.inputs._replace(lam=2 * np.asarray(host.inputs.lam))
        given = (
            inputs,
            host.controls._replace(stepping=_STAND_STILL),
            packed,
            np.array([CONTINUE, 2]),
        )
        return self._unpacked(backends.active.call(segment, self._plan, *given)[0]).iterate.current

    def _unpacked(self, packed: Any) -> State:
        """As `packing.unpack`, but in NumPy, and with every number a float."""
        vector, (layout, places) = np.asarray(packed), _layout(len(self._units))
        return jax.tree.unflatten(layout, [vector[place] for place in places])

    def _cut(self, points: Float[Any, "*rows padded"]) -> Float[np.ndarray, "*rows point"]:
        points, padding = points / self._units, self._host.padding
        return points if padding is None else np.append(padding.cut(points[..., :-1]), points[..., -1:], -1)


def _scaled(points: np.ndarray) -> np.ndarray:
    """The coordinates of `Homotopy.to_scaled`."""
    return np.sign(points) * np.log1p(np.abs(points))


@cache
def _layout(size: int) -> tuple[Any, list[Any]]:
    """The structure of a state whose points have this size, and each leaf's place in its packed form."""
    leaves, layout = jax.tree.flatten(_state_at(np.zeros(size), np.zeros(size)))
    ends = np.cumsum([leaf.size for leaf in leaves])
    pairs = zip(leaves, ends, strict=True)
    return layout, [slice(end - leaf.size, end) if leaf.ndim else end - 1 for leaf, end in pairs]


def _state_at(point: np.ndarray, direction: np.ndarray) -> State:
    """Before a step of size 0, which corrects the point in the plane normal to the scaled `direction`."""
    zero, never, count, record = np.float64(0), np.float64(np.inf), np.int64(0), np.zeros(MAX_RECORDED)
    here: Any = PathPoint(np.concatenate([point, _scaled(point), direction, np.zeros(4)]))  # type: ignore[arg-type]
    iterate: Any = here, here, here, zero, count, count, count, never, np.int64(RUNNING)
    control: Any = zero, np.False_, never, np.False_, never
    history: Any = np.int64(FOLLOWING), count, zero, np.False_, count, record, record
    return State(Iterate(*iterate), StepControl(*control), History(*history))
