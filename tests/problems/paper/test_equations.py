"""The paper's equations, evaluated at points that come from elsewhere."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from random_trees import normal_form, random_tree

import qrejax as qj
from qrejax.problems.build import Inputs, logit_problem
from qrejax.problems.paper.normal import NormalForm
from qrejax.problems.paper.qm import QM, psi12

TREE = random_tree(13, players=3, depth=5, max_cells=600)
TABLE = normal_form(TREE.root, 3)
FOREST = TREE.game._structure.forest
M = np.array([np.sum(FOREST.parent == k) for k in range(FOREST.num_sequences)])
RNG = np.random.default_rng(0)
REFERENCE = np.concatenate([RNG.dirichlet([2] * size) for size in FOREST.sizes])
ALPHA = RNG.uniform(-0.3, 0.3, len(M))


def system_of(method):
    game = TREE.game
    logit = logit_problem(Inputs(game._structure, game.payoffs, game.chance, jnp.log(REFERENCE)), False)
    return method._problem(logit)


def normal_form_qre(lam, alpha):
    """By damped iteration on the enumerated normal form, where the paper says alpha shifts the reference."""
    perturbation = lam / (1 + lam) * alpha
    weights = [
        own * np.exp(-plays @ perturbation)
        for own, plays in zip(TABLE.mixed(REFERENCE), TABLE.plans, strict=True)
    ]
    mixed = TABLE.mixed(REFERENCE)
    for _ in range(300):
        response = [w * np.exp(lam * gain) for w, gain in zip(weights, TABLE.gains(mixed), strict=True)]
        mixed = [(old + new / new.sum()) / 2 for old, new in zip(mixed, response, strict=True)]
    return mixed


def unknowns(method, mixed, t):
    """x, by inverting the paper's changes of variable."""
    if method.name == "normal_form":
        return np.log(np.concatenate(mixed))
    gamma, root = TABLE.plan(mixed), 1 / method.kappa
    y = 1 / (1 - np.log(gamma))
    x = y**root if method.name in ("qm1", "qm3") else y**root - (t / y) ** root
    return np.where((M == 1) & (method.name in ("qm3", "qm4")), gamma, x)


def least_residual(residual, count):
    """Each system is linear in nu, and has more equations than multipliers."""
    constant = np.asarray(residual(np.zeros(count)))
    slopes = np.stack([np.asarray(residual(nu)) - constant for nu in np.eye(count)], axis=1)
    nu = np.linalg.lstsq(slopes, -constant)[0]
    return nu, np.abs(constant + slopes @ nu).max()


def test_the_tree_has_a_plan_as_an_unknown_below_a_fork():
    assert ((M == 1) & (np.append(M, 0)[FOREST.parent[FOREST.set_of]] > 1)).any()


@pytest.mark.parametrize("name", ["qm1", "qm2", "qm3", "qm4", "normal_form"])
def test_the_start_and_the_normal_form_qre_solve_each_system(name):
    method = qj.PaperMethod(name, kappa=None if name == "normal_form" else 2.5, alpha=ALPHA)
    problem = jax.jit(lambda: system_of(method))()
    assert type(problem) is (NormalForm if name == "normal_form" else QM)
    assert name == "normal_form" or problem.name == name
    shift = np.zeros(len(M))
    both = jax.jit(
        lambda point: jnp.append(problem.printed_residual(point, shift), problem.residual(point, shift))
    )

    start = np.asarray(jax.jit(lambda: problem.start())())
    count = problem.num_multipliers
    np.testing.assert_allclose(start[: -count - 1], unknowns(method, TABLE.mixed(REFERENCE), 1.0), atol=1e-13)
    np.testing.assert_array_equal(start[-count - 1 :], -1)
    np.testing.assert_allclose(both(start), 0, atol=1e-13)

    def error(lam, alpha):
        t = 1 / (1 + lam)
        x = unknowns(method, normal_form_qre(lam, alpha), t)
        return least_residual(lambda nu: both(np.concatenate([x, nu, [-t]])), count)[1]

    assert max(error(0.05, ALPHA), error(0.3, ALPHA)) < 1e-11
    assert error(0.3, 0 * ALPHA) > 1e-3


@pytest.mark.parametrize("dilated", [True, False], ids=["equation 18", "equation 24"])
def test_the_systems_in_plans_hold_along_the_path(dilated):
    @jax.jit
    def residual(gamma, nu, t):
        system = system_of(qj.PaperMethod("qm1"))
        ratio = jnp.log(gamma) - system.log_gamma0
        entropy = ratio - system.at_parent(ratio, 0.0) + 1 - M if dilated else (1 - M) * (ratio + 1)
        multipliers = FOREST.children.sum(nu) - FOREST.sets.spread(nu)
        return jnp.concatenate([(1 - t) * system.g(gamma) - t * entropy + multipliers, system.flow(gamma)])

    def fitted(lam, t):
        gamma = TABLE.plan(normal_form_qre(lam, 0 * ALPHA))
        return least_residual(lambda nu: residual(gamma, nu, t), FOREST.num_sets)

    np.testing.assert_allclose(fitted(0.0, 1.0)[0], -1)
    assert max(fitted(lam, 1 / (1 + lam))[1] for lam in (0.0, 0.05, 0.3)) < 1e-11
    assert fitted(0.3, 0.5)[1] > 1e-3


def test_y_and_xi_keep_their_digits_as_t_falls():
    x, t = np.array([-2.0, -1e-3, 0.0, 0.5]), 1e-30
    y, xi = map(np.asarray, jax.jit(lambda x, t: psi12(x, t, 3.0))(x, t))
    np.testing.assert_allclose(y * xi, t, rtol=1e-13)
    np.testing.assert_allclose(np.cbrt(y) - np.cbrt(xi), x, atol=1e-15)
