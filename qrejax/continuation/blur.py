"""When to leave the path for the endgame."""

import jax.numpy as jnp
from jax import lax

from qrejax.continuation.homotopy import Homotopy, Point
from qrejax.continuation.state import ARRIVED, RUNNING, STALLED, Goal, Scalar, State, choose

# These three are in the chart's last coordinate: about log(1 + lambda).
ENDGAME_FROM = 7.0
_VERY_FAR = 14.0
_ENDGAME_PAUSE = 0.5

_BLUR = 1e-3
_CRAWL = 1e-3


def endgame_if_blurred(system: Homotopy, goal: Goal, old: State, new: State) -> State:
    """Try the endgame once rounding error shows in the path. If it fails, the trace goes on."""
    log_parameter = new.here.chart[-1]
    crawling = (new.rejections > 0) & (new.step_size < _CRAWL)
    very_far = log_parameter > _VERY_FAR
    blurred = (
        (new.jitter > _BLUR)
        | (crawling & (very_far | (new.jitter > _BLUR * _CRAWL)))
        | (very_far & (new.gap > 3 * old.gap) & (log_parameter > old.here.chart[-1]))
    )

    def attempt() -> tuple[Point, Scalar]:
        point = system.endgame(old.here.point, goal.tol)
        return point, system.gap(point)

    due = blurred & (new.status == RUNNING) & (log_parameter > new.endgame_from)
    if not goal.endgame:
        return new._replace(status=jnp.where(due, STALLED, new.status))
    point, gap = lax.cond(due, attempt, lambda: (new.here.point, jnp.asarray(jnp.inf, float)))
    worked = gap <= goal.tol
    polished = new._replace(
        here=old.here._replace(point=point, steps=old.here.steps + 1),
        before=old.before,
        gap=gap,
        status=jnp.asarray(ARRIVED, int),
        endgame_from=jnp.asarray(jnp.inf, float),
    )
    failed = new._replace(endgame_from=jnp.where(due, log_parameter + _ENDGAME_PAUSE, new.endgame_from))
    return choose(worked, polished, failed)
