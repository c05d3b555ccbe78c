"""Chord iterations from a predicted point back to the path, on one factorization."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qrejax.continuation.homotopy import Count, Flag, Homotopy, JacobianCache, Point, Scalar, Shift
from qrejax.continuation.state import choose, size
from qrejax.linalg import Factorization

MAX_CONTRACTION = 0.5
"""Iterations that contract more slowly than this may be heading for another branch."""
_MAX_MAGNIFICATION = 1e3
"""How many times the usual noise a correction may be, and still be put down to rounding."""


class Limits(NamedTuple):
    """Iterations stop once the error is within both bounds. They give up if too many or too slow."""

    absolute_error: Scalar
    relative_error: float  # as a share of the first correction
    iterations: int
    contraction: Scalar | float = MAX_CONTRACTION


class Correction(NamedTuple):
    point: Point
    tangent: Point  # in scaled coordinates, with a largest entry of 1
    cache: JacobianCache
    factors: Factorization  # at the guess
    probe: Point  # its solution for a generic right-hand side
    first: Scalar  # the size of the first correction
    contraction: Scalar  # the worst ratio of one correction to the one before
    probe_contraction: Scalar  # what that ratio would be at the end, for an error along the probe
    error: Scalar  # an estimate of what is left
    converged: Flag
    rounding_error: Scalar  # the size of a correction that rounding error alone would ask for


class _Iterate(NamedTuple):
    point: Point
    first: Scalar
    last: Scalar
    contraction: Scalar
    converged: Flag
    settled: Flag
    done: Count


def correct(
    homotopy: Homotopy, guess: Point, shift: Shift, normal: Point, limits: Limits, unroll: bool = False
) -> Correction:
    """Solve within the plane through `guess` that is orthogonal to `normal`.

    With `unroll`, all iterations are computed, and those after the stop are dropped, so that no flag is read.
    """
    absolute, relative, most, slowest = limits
    metric, noise, rounding = homotopy.metric(guess), homotopy.noise(guess), homotopy.rounding(guess)
    factors = homotopy.factor(guess, shift, normal)
    zero, one = jnp.zeros(()), jnp.ones(())
    equations = jax.eval_shape(homotopy.residual, guess, shift)
    probe = factors.solve(jnp.asarray(np.cos(np.arange(equations.size) ** 2 + 1.0)), zero)
    rounding_error = rounding * size(probe * metric)
    # Corrections that are mere rounding do not contract, and a shorter step would only make that worse.
    noise = jnp.clip(rounding_error, noise, _MAX_MAGNIFICATION * noise)

    def iterate(old: _Iterate) -> _Iterate:
        residual = homotopy.residual(old.point, shift)
        change = factors.solve(residual, zero)
        last = size(change * metric)
        solved = size(residual) <= rounding
        settled = (last <= noise) | solved
        # A large correction for a residual of mere rounding would only spoil it.
        change = jnp.where(solved & (last > noise), 0.0, change)
        first = jnp.where(old.done == 0, last, old.first)
        ratio = jnp.where(settled, 0.0, last / old.last)
        contraction = jnp.maximum(old.contraction, ratio)
        accurate = (old.done > 0) & (last * contraction <= jnp.minimum(absolute, relative * first))
        converged = accurate | settled
        return _Iterate(old.point - change, first, last, contraction, converged, settled, old.done + 1)

    def unfinished(it: _Iterate) -> Flag:
        return ~it.converged & (it.contraction <= slowest) & (it.done < most)

    start = _Iterate(guess, zero, jnp.inf * one, zero, jnp.array(False), jnp.array(False), jnp.array(0))
    if unroll:
        end = start
        for _ in range(most):
            end = choose(unfinished(end), iterate(end), end)
    else:
        end = lax.while_loop(unfinished, iterate, start)
    point = homotopy.normalize(end.point)
    cache = homotopy.jacobian_cache(point)
    jacobian = homotopy.linearized(point, shift, cache)

    def refined(vector: Point) -> Point:
        return vector - factors.solve(jacobian(vector), zero)

    # The factorization belongs to the guess; one refinement moves its tangent to the corrected point.
    tangent = refined(factors.solve(jnp.zeros_like(equations), one))
    tangent = jax.jvp(homotopy.normalize, (point,), (tangent,))[1] * homotopy.metric(point)
    length = size(tangent)
    return Correction(
        point=point,
        tangent=tangent / length,
        cache=cache,
        factors=factors,
        probe=probe,
        first=end.first,
        contraction=end.contraction,
        probe_contraction=size(refined(probe) * metric) / size(probe * metric),
        error=jnp.where(end.settled, 0.0, end.last * end.contraction),
        converged=end.converged & (end.contraction <= MAX_CONTRACTION) & jnp.isfinite(length + end.first),
        rounding_error=rounding_error,
    )
