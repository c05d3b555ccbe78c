"""From a method's last point to the numbers of a result, with the certificate that `converged` rests on."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from qrejax.continuation.homotopy import Count, Flag, Scalar
from qrejax.continuation.status import ARRIVED
from qrejax.games.model import Vector
from qrejax.problems.logit import LogitProblem
from qrejax.results.outcome import Diagnosis, Outcome, Play
from qrejax.results.status import Status

_NO_DRIFT = 1e-13
"""Per unit of lambda, a speed this small is rounding error."""
_SLOWEST_DECAY = 0.25


class Candidate(NamedTuple):
    """What a method claims. Nothing in it is trusted until it has been certified."""

    log_behavior: Vector
    lam: Scalar  # in the user's units
    speed: Vector  # of log behavior, in log(1 + lambda)
    decay: Vector  # the rate at which that speed falls
    steps: Count
    folds: Count
    branched: Flag
    status: Count


def play_at(logit: LogitProblem, agent: bool, log_behavior: Vector, lam: Scalar) -> Play:
    model = logit.model
    return Play(
        log_behavior=log_behavior,
        behavior=jnp.exp(log_behavior),
        plan=model.plan(log_behavior)[:-1],
        expected_payoffs=model.expected_payoffs(log_behavior),
        regret=model.regret(log_behavior) * model.scale,
        conditional_regret=model.conditional_regret(log_behavior) * model.scale if agent else None,
        lam=lam,
    )


def certify(logit: LogitProblem, agent: bool, lam: Scalar | None, tol: Scalar, found: Candidate) -> Outcome:
    """A limit is checked by exact best response, and a QRE at a finite `lam` against the logit response."""
    log_behavior, reached, arrived = found.log_behavior, found.lam, found.status == ARRIVED
    if lam is not None:
        reached = jnp.where(jnp.isfinite(lam) & arrived, lam, reached)
    play = play_at(logit, agent, log_behavior, reached)
    regrets = [play.regret] if play.conditional_regret is None else [play.regret, play.conditional_regret]
    holds = (jnp.concatenate(regrets) / logit.scale <= tol).all()
    if lam is not None:
        error = logit.response_error(jnp.append(log_behavior, logit.parameter(reached)))
        holds = jnp.where(jnp.isfinite(lam), error <= tol, holds)
    code = jnp.where(arrived & ~holds, Status.IMPRECISE.value, found.status).astype(jnp.int32)
    distance = _distance_from_limit(play.plan, found.speed, found.decay, 1 + logit.parameter(reached))
    return Outcome(play, Diagnosis(found.steps, found.folds, found.branched, distance, code, code == 0))


def _distance_from_limit(plan: Vector, speed: Vector, decay: Vector, lam: Scalar) -> Float[Array, ""]:
    """An estimate of how far any plan still has to move.

    A speed that shrinks is summed as a geometric series. One that does not belongs to an action that
    is dying out, however slowly, and all of its probability has yet to go.
    """
    moving = jnp.abs(speed) > _NO_DRIFT * lam
    settling = jnp.minimum(jnp.abs(speed) / jnp.maximum(decay, _SLOWEST_DECAY), 1.0)
    return (plan * jnp.where(moving & (decay <= 0), speed < 0, settling)).max(initial=0.0)
