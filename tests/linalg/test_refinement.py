"""Refinement with a solve that is wrong by a known factor."""

import jax.numpy as jnp
import numpy as np

from qrejax.linalg.refinement import refined

RHS = jnp.array([1.0, -2.0])


def test_a_rough_solve_becomes_accurate():
    np.testing.assert_allclose(refined(lambda x: 4 * x, lambda b: 1.001 * b / 4, RHS), RHS / 4, rtol=1e-13)


def test_a_diverging_refinement_keeps_the_first_answer():
    np.testing.assert_allclose(refined(lambda x: x, lambda b: 3 * b, RHS), 3 * RHS)
