"""The closed forms against `jax.jacfwd` of their residuals. The sparse solve is in test_newton.py."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_trees import random_tree

import qrejax as qj
from qrejax.engine.padding import arguments
from qrejax.engine.request import make_request
from qrejax.games.padded import SizeClass
from qrejax.games.size_classes import TreePadding
from qrejax.methods.interior import equations
from qrejax.problems import dense_newton, small_tree, table
from qrejax.problems.build import Inputs, logit_problem


def own_system(game):
    return logit_problem(Inputs(game._structure, game.payoffs, game.chance, None), False)


def listed_system(game):
    with jax.ensure_compile_time_eval():
        inputs, _ = arguments(TreePadding(game._structure, SizeClass(47, 80, 512, 5, 24)), make_request(game))
    return logit_problem(inputs, False)


def random_point(problem, rng):
    x = rng.normal(size=problem.structure.num_sequences)
    return problem.normalize(jnp.append(x, 7.0)), rng.normal(size=len(x))


@pytest.mark.parametrize(
    ("kind", "build", "game"),
    [
        (table.TableLogit, own_system, lambda: qj.catalog.table(0, (2, 3, 4))),
        (small_tree.TreeLogit, own_system, lambda: random_tree(0).game),
        (small_tree.ListedLogit, listed_system, lambda: random_tree(0).game),
        (small_tree.ListedLogit, listed_system, qj.catalog.kuhn_poker),
        (small_tree.ListedLogit, listed_system, lambda: qj.catalog.table(0, (2, 3, 4))),
        (small_tree.ListedLogit, listed_system, lambda: qj.catalog.table(0, (3, 3, 3, 3, 4))),
    ],
    ids=["table", "tree", "padded tree", "padded poker", "padded table", "more terms than the usual room"],
)
def test_dense_columns(kind, build, game):
    game, rng = game(), np.random.default_rng(0)

    @jax.jit
    def both():
        problem = build(game)
        assert type(problem) is kind and (kind is table.TableLogit or problem._terms is not None)
        forest, (point, shift) = problem.structure.forest, random_point(problem, rng)
        held = jnp.asarray(rng.random(len(forest.later)) < 0.3)
        whole = jax.jacfwd(problem.residual)(point, shift).T
        wanted = jnp.concatenate([dense_newton.free(forest, held, whole[:-1]), whole[-1:]])
        return problem.columns(point, shift, held), wanted.T

    assert_allclose(*both(), atol=1e-12)


@pytest.mark.parametrize("name", ["table(3,5)", "table(5,3)", "kuhn_poker"])
def test_the_interior_point_solve_without_its_barrier(name):
    game, rng = qj.catalog.load(name), np.random.default_rng(0)
    game = game.with_payoffs(game.payoffs[..., :1] * np.array([1, -1]))
    forest = game._structure.forest

    @jax.jit
    def both():
        problem = own_system(game)
        point, rhs = random_point(problem, rng)
        x, lam = point[:-1], point[-1]
        behavior, plan = jnp.exp(x), jnp.exp(forest.down(x))
        slack = (
            x - problem.log_reference - lam * equations.action_values(problem, plan)
        )  # makes the point a QRE

        def residual(change):
            moved = forest.sets.log_softmax(x + equations.own_part(forest, change))
            return equations.residual(problem, moved, jnp.exp(forest.down(moved)), lam, slack)

        rhs = equations.centred(forest, behavior, jnp.asarray(rhs))
        change = equations.factor(problem.model, x, lam, jnp.zeros_like(x))(rhs)
        return jax.jacfwd(residual)(jnp.zeros_like(change)) @ change, rhs

    assert_allclose(*both(), atol=1e-9)
