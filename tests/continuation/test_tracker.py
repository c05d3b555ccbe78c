"""The tracker and its recoveries, on plane curves whose folds and bifurcations are known."""

from collections.abc import Callable
from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from qrejax.continuation import recovery, tracker
from qrejax.continuation.homotopy import Homotopy
from qrejax.continuation.state import Goal
from qrejax.continuation.status import ARRIVED, OUT_OF_STEPS, RUNNING
from qrejax.continuation.stepping import Stepping
from qrejax.linalg import Factorization, dense


class Curve(Homotopy):
    """The zeros of `function(x, t)`, from x = 0 at t = 0."""

    function: Callable = eqx.field(static=True)
    size: int = eqx.field(static=True, default=1)

    def start(self):
        return jnp.zeros(self.size + 1)

    def zero_shift(self):
        return jnp.zeros(self.size)

    def residual(self, point, shift):
        return self.function(point[:-1], point[-1]) - shift

    def factor(self, point, shift, normal):
        solve, sign = dense.factor(jnp.vstack([jax.jacfwd(self.residual)(point, shift), normal]))
        return Factorization(lambda rhs, last: solve(jnp.append(rhs, last)), sign)

    def gap(self, point, cache=None):
        return 1 / (1 + point[-1])

    def noise(self, point):
        return jnp.array(1e-12)

    def rounding(self, point):
        return jnp.array(1e-15)


# It turns back at x = 1, where t = 2.5, and forward again at x = 2, where t = 2.
S_CURVE = Curve(lambda x, t: x**3 - 4.5 * x**2 + 6 * x - t)
# The branches x = +-sqrt(t - 1) leave x = 0 at t = 1.
PITCHFORK = Curve(lambda x, t: x * (1 - t + x**2))
DOUBLE_PITCHFORK = Curve(PITCHFORK.function, 2)


@cache
def programs(curve):
    def steps(goal, state):
        def step(state):
            return tracker.trial(curve, Stepping(), goal, state)

        return lax.while_loop(lambda state: state.iterate.status == RUNNING, step, state)

    return jax.jit(steps), jax.jit(lambda goal, state: recovery.pass_bifurcation(curve, goal, state))


def follow(curve, target, *, straight=False, way=1.0, trials=1000, state=None):
    numbers = (float(target), 1e-2, 0.0, trials, straight, np.full(curve.size, way))
    goal, (steps, recover) = Goal(*map(np.asarray, numbers)), programs(curve)
    state = steps(goal, recovery.begin(curve) if state is None else recovery.resume(state))
    while state.iterate.status < ARRIVED:
        state = steps(goal, recover(goal, state))
    return state


def real_roots(t):
    roots = np.roots([1, -4.5, 6, -t])
    return np.sort(roots[np.abs(roots.imag) < 1e-9].real)


@pytest.mark.parametrize(("target", "folds"), [(0.0, 0), (2.2, 0), (2.4999, 0), (2.5001, 2), (30.0, 2)])
def test_it_lands_where_the_curve_first_reaches_the_target(target, folds):
    end = follow(S_CURVE, target)
    assert (end.iterate.status, end.iterate.current.folds, end.history.bifurcations) == (ARRIVED, folds, 0)
    np.testing.assert_allclose(end.iterate.current.point, [real_roots(target)[0], target], atol=1e-10)


def test_it_resumes_toward_a_further_target():
    end = follow(S_CURVE, 4.0, state=follow(S_CURVE, 1.0))
    np.testing.assert_allclose(end.iterate.current.point, [real_roots(4.0)[0], 4.0], atol=1e-10)


def test_an_infinite_target_stops_soon_after_the_gap_is_within_tol():
    assert 99 <= follow(S_CURVE, np.inf).iterate.current.point[-1] < 200


def test_it_stops_when_its_trials_are_spent():
    assert follow(S_CURVE, 30.0, trials=3).iterate.status == OUT_OF_STEPS


@pytest.mark.parametrize(("options", "x"), [({"way": 1.0}, 2), ({"way": -1.0}, -2), ({"straight": True}, 0)])
def test_a_pitchfork_is_recorded_and_left_the_way_that_was_asked_for(options, x):
    end = follow(PITCHFORK, 5.0, **options)
    assert (end.iterate.status, end.history.bifurcations) == (ARRIVED, 1)
    assert end.history.parameters[0] == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(end.iterate.current.point, [x, 5], atol=1e-10)


def test_two_eigenvalues_that_cross_together_are_seen_though_the_determinant_keeps_its_sign():
    end = follow(DOUBLE_PITCHFORK, 5.0)
    assert end.history.bifurcations == 1 and end.history.parameters[0] == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(end.iterate.current.point, [0, 0, 5], atol=1e-10)
