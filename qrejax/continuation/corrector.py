"""Chord iterations from a predicted point back to the path, on one factorization."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from qrejax.continuation.homotopy import Homotopy, Point, Shift
from qrejax.continuation.state import Count, Flag, Scalar, size

MAX_CONTRACTION = 0.5


class Correction(NamedTuple):
    point: Point
    tangent: Point  # in the chart, with a largest entry of 1
    sign: Scalar
    first: Scalar  # the size of the first correction
    contraction: Scalar  # the worst ratio of one correction to the one before
    error: Scalar  # an estimate of what is left
    converged: Flag
    iterations: Count


class _Iterate(NamedTuple):
    point: Point
    first: Scalar
    last: Scalar
    contraction: Scalar
    converged: Flag
    count: Count


def correct(
    system: Homotopy, guess: Point, shift: Shift, normal: Point, absolute: Scalar, relative: float, most: int = 12
) -> Correction:
    """Solve within the plane through `guess` that is orthogonal to `normal`.

    Stop at an error of `absolute`, or `relative` times the first correction, whichever is less.
    Give up after `most` iterations.
    """
    factorization = system.factor(guess, shift, normal)
    metric, noise = system.metric(guess), system.noise(guess)
    zero, one = jnp.zeros(()), jnp.ones(())

    def iterate(old: _Iterate) -> _Iterate:
        change = factorization.solve(system.residual(old.point, shift), zero)
        last = size(change * metric)
        first = jnp.where(old.count == 0, last, old.first)
        ratio = jnp.where(last <= noise, 0.0, last / old.last)
        contraction = jnp.maximum(old.contraction, ratio)
        accurate = (old.count > 0) & (last * contraction <= jnp.minimum(absolute, relative * first))
        converged = accurate | (last <= noise)
        return _Iterate(old.point - change, first, last, contraction, converged, old.count + 1)

    def unfinished(it: _Iterate) -> Flag:
        return ~it.converged & (it.contraction <= MAX_CONTRACTION) & (it.count < most)

    end = lax.while_loop(
        unfinished, iterate, _Iterate(guess, zero, jnp.inf * one, zero, jnp.array(False), jnp.array(0))
    )
    point = system.normalize(end.point)

    # The factorization belongs to the guess; one refinement moves its tangent to the corrected point.
    equations = jax.eval_shape(system.residual, guess, shift)
    tangent = factorization.solve(jnp.zeros_like(equations), one)
    tangent -= factorization.solve(
        jax.jvp(lambda y: system.residual(y, shift), (point,), (tangent,))[1], zero
    )
    tangent = jax.jvp(system.normalize, (point,), (tangent,))[1] * system.metric(point)
    length = size(tangent)
    converged = end.converged & (end.contraction <= MAX_CONTRACTION) & jnp.isfinite(length + end.first)
    error = jnp.where(end.last <= noise, 0.0, end.last * end.contraction)
    return Correction(
        point, tangent / length, factorization.sign, end.first, end.contraction, error, converged, end.count
    )
