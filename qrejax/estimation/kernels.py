"""The compiled parts of a fit. They depend on a game's structure alone, so every fit of it shares them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from qrejax.continuation.corrector import correct
from qrejax.continuation.homotopy import Point
from qrejax.game.structure import Structure
from qrejax.solver.derivative import implicit
from qrejax.systems.build import logit_system
from qrejax.systems.logit import LogitSystem

Vector = Float[Array, " sequences"]
Numbers = Float[Array, " numbers"]
"""A game's payoffs, flattened, then its chance probabilities, then lambda."""

_ACCURACY = 1e-14
_NEVER_PLAYED = -700.0
"""Stands for log 0 in observed frequencies, so that beliefs stay defined."""


class Setting(NamedTuple):
    """What selects a compiled program."""

    structure: Structure
    agent: bool
    empirical: bool


class Expansion(NamedTuple):
    """Derivatives of the log-likelihood at one point, and their changes along one direction."""

    gradient: Numbers
    gradient_change: Numbers
    log_behavior_change: Vector
    slope_by_count: Vector  # how the slope along the direction responds to each count


def _system(setting: Setting, numbers: Numbers, log_reference: Vector | None) -> LogitSystem:
    structure = setting.structure
    payoffs, chance = jnp.split(numbers[:-1], [len(numbers) - 1 - structure.num_chance_actions])
    shape = (*(structure.shape or (structure.num_terminals,)), structure.num_players)
    return logit_system(structure, payoffs.reshape(shape), chance, log_reference, agent=setting.agent)


def _response(system: LogitSystem, counts: Vector, lam: Array) -> Vector:
    """The logit response to observed frequencies, and to the reference where there are none."""
    sets = system.structure.forest.sets
    totals, seen = sets.spread(sets.sum(counts)), counts > 0
    logs = jnp.log(jnp.where(seen, counts, 1.0)) - jnp.log(jnp.where(seen, totals, 1.0))
    observed = jnp.where(seen, logs, jnp.where(totals > 0, _NEVER_PLAYED, system.log_reference))
    return system.log_response(jnp.append(observed, system.parameter(lam)))


@partial(jax.jit, static_argnums=0)
def respond(
    setting: Setting, numbers: Numbers, log_reference: Vector | None, counts: Vector
) -> tuple[Vector, Vector]:
    """The log response to the counts' frequencies, and its derivative in lambda."""
    system = _system(setting, numbers, log_reference)
    return jax.jvp(partial(_response, system, counts), (numbers[-1],), (jnp.ones(()),))


@partial(jax.jit, static_argnums=0)
def between(
    setting: Setting,
    numbers: Numbers,
    log_reference: Vector | None,
    ends: Float[Array, "2 point"],
    share: Array,
) -> tuple[Point, Point, Array]:
    """The path's point a `share` of the way between two of its points, its tangent, and its error.

    Points are log behavior, then lambda in the user's units. The error is the distance from the response.
    """
    system = _system(setting, numbers, log_reference)
    units = jnp.append(np.ones(ends.shape[1] - 1), system.scale)
    first, second = system.to_chart(ends * units)
    guess = system.normalize(system.from_chart(first + share * (second - first)))
    normal = (second - first) * system.metric(guess)

    def refine(_: Array, carry: tuple[Point, Point]) -> tuple[Point, Point]:
        result = correct(system, carry[0], system.zero_shift(), normal, jnp.asarray(_ACCURACY), 1.0)
        return result.point, result.tangent

    # The second round factors at the point itself, which makes the tangent exact.
    point, tangent = lax.fori_loop(0, 2, refine, (guess, guess))
    error = jnp.abs(jnp.exp(system.log_response(point)) - jnp.exp(point[:-1])).max()
    return point / units, tangent / system.metric(point) / units, error


@partial(jax.jit, static_argnums=0)
def expand(
    setting: Setting,
    numbers: Numbers,
    log_reference: Vector | None,
    counts: Vector,
    root: Vector,
    direction: Numbers,
) -> Expansion:
    """`root` is the QRE's log behavior. It may lie on any part of the path, for nothing is traced here."""

    def log_likelihood(numbers: Numbers, counts: Vector) -> tuple[Array, Vector]:
        system = _system(setting, numbers, log_reference)
        if setting.empirical:
            log_behavior = _response(system, counts, numbers[-1])
        else:
            log_behavior = implicit(root, system, system.parameter(numbers[-1]))
        return (counts * log_behavior).sum(), log_behavior

    slopes = jax.grad(log_likelihood, (0, 1), has_aux=True)
    values, changes = jax.jvp(lambda moving: slopes(moving, counts), (numbers,), (direction,))
    (gradient_change, slope_by_count), log_behavior_change = changes
    return Expansion(values[0][0], gradient_change, log_behavior_change, slope_by_count)
