"""Folds, branch points and ties: the path ends at the equilibrium that it selects."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit
from truth import integrated_path, logit_response, table_regret

import qrejax as qj

TABLE = qj.catalog.table(0, (5, 5))
SEXES = qj.Game.from_arrays(np.diag([3, 1]), np.diag([1, 3]))


def sexes_branch_point():
    """On the symmetric branch p = expit(lam (3 - 4 p)), an eigenvalue crosses where 4 lam p (1 - p) = 1."""

    def slope(lam):
        p = brentq(lambda p: p - expit(lam * (3 - 4 * p)), 0, 1, xtol=1e-15)
        return 4 * lam * p * (1 - p) - 1

    return brentq(slope, 0.5, 2, xtol=1e-14)


@pytest.fixture(scope="module")
def folded():
    payoffs = np.random.default_rng(0).uniform(-1, 1, (100, 5, 5, 2))
    return payoffs[qj.solve_batch(TABLE, payoffs).folds > 0][:2]


def test_folds_and_what_lies_beyond_them(folded):
    assert len(folded) == 2
    for payoffs in folded:
        game = TABLE.with_payoffs(payoffs)
        path = qj.trace(game)
        beyond = 1.5 * path.folds.max()
        behavior, folds = integrated_path(payoffs, beyond)
        assert_allclose(path.folds, folds, rtol=1e-4)
        assert path.solution.folds == len(folds) and len(path.branch_points) == 0
        assert_allclose(qj.qre(game, beyond).behavior, behavior, atol=1e-6)
        assert_allclose(qj.solve(game).behavior, path.behavior[-1], atol=1e-4)
        for lam, point in zip(path.lam[:40], path.behavior[:40], strict=False):
            assert_allclose(point, logit_response(payoffs, point, float(lam)), atol=1e-8)


def test_qre_is_the_first_crossing_even_at_the_tip_of_a_fold(folded):
    for payoffs in folded:
        game = TABLE.with_payoffs(payoffs)
        tip = qj.trace(game).folds[0]
        for lam, folds in ((0.9995 * tip, 0), (1.0005 * tip, 2)):
            solution = qj.qre(game, lam)
            assert solution.folds >= folds and (folds or solution.folds == 0)
            assert_allclose(solution.behavior, integrated_path(payoffs, lam)[0], atol=2e-3)


def test_long_steps_select_what_short_ones_do():
    payoffs = np.random.default_rng(1).uniform(-1, 1, (2000, 5, 5, 2))
    bold, careful = qj.solve_batch(TABLE, payoffs), qj.solve_batch(TABLE, payoffs, stepping="careful")
    assert not bold.branched.any()
    assert_allclose(bold.plan, careful.plan, atol=5e-3)


def with_digits(game, digits):
    return game.with_payoffs(np.array(list(digits), float).reshape(game.payoffs.shape))


def test_a_step_does_not_land_on_a_branch_that_passes_close_by():
    """At lambda 5.117 the path folds back, beside a branch that goes on with these actions at 1/2."""
    game = with_digits(
        qj.catalog.type1(0, 3, 5, 2),
        "001002101202210112210122112111102122110011002001220112011121100111222201201201122012210212001010",
    )
    solution = qj.qre(game, 100.0, agent=True)
    assert solution.folds == 2 and not solution.branched
    assert_allclose(solution.behavior[np.array([6, 20, 30])], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "digits", "sixths"),
    [
        ((5, 5), "11012221111100111100110000000011200002012200211210", [3, 0, 0, 0, 3, 2, 0, 2, 2, 0]),
        (
            (3, 3, 3),
            "021112221001101212001211121102121122122221201101202210020021222010102021002221111",
            [3, 3, 0, 6, 0, 0, 2, 2, 2],
        ),
    ],
)
def test_qre_far_beyond_where_rounding_shows_stays_on_the_path(shape, digits, sixths):
    """The true values are from following each path in 500-bit arithmetic."""
    solution = qj.qre(with_digits(qj.catalog.table(0, shape), digits), 1e8, tol=1e-6)
    assert solution.converged and not solution.branched
    assert_allclose(solution.behavior, np.array(sixths) / 6, atol=1e-3)


def test_a_branch_point_is_reported_and_its_tie_broken_by_the_seed():
    path = qj.trace(SEXES)
    assert_allclose(path.branch_points, [sexes_branch_point()], rtol=1e-4)
    assert (np.diff(path.arclength) > 0).all()
    ends = [qj.solve(SEXES, seed=seed) for seed in range(8)]
    assert all(end.converged and end.branched for end in ends)
    assert {tuple(np.asarray(end.behavior).round(6)) for end in ends} == {(1, 0, 1, 0), (0, 1, 0, 1)}
    assert_allclose(path.behavior[-1], ends[0].behavior, atol=1e-6)


def test_straight_keeps_a_symmetric_game_symmetric():
    solution = qj.solve(SEXES, straight=True)
    assert solution.branched
    assert_allclose(solution.behavior, [0.75, 0.25, 0.25, 0.75], atol=1e-6)


@pytest.mark.parametrize(
    ("table", "branch"), [(np.eye(2), 2), (1 - np.eye(2), 2), ([[4, 0], [3, 1]], 2), (10 * np.eye(2), 0.2)]
)
def test_a_path_that_starts_at_nash_crosses_its_branch_point(table, branch):
    """Uniform play loses stability where lambda times the payoffs' double difference is 4."""
    path = qj.trace(qj.Game.from_arrays(table, np.transpose(table)), lam=10.0)
    assert path.converged and path.lam[-1] == pytest.approx(10)
    assert_allclose(path.behavior, 0.5, atol=1e-9)
    assert_allclose(path.branch_points, [branch], rtol=1e-4)


@pytest.mark.parametrize("straight", [False, True])
@pytest.mark.parametrize("offset", [-1e-3, -1e-7, -1e-13, -1e-14, 0, 1e-14, 1e-13, 1e-7, 1e-3, 0.1])
def test_qre_near_a_branch_point_carries_no_tilt(offset, straight):
    lam = sexes_branch_point() + offset
    behavior = qj.qre(SEXES, lam, straight=straight).behavior
    assert_allclose(behavior, logit_response(np.asarray(SEXES.payoffs), behavior, lam), atol=1e-9)


def test_trace_under_jit_is_the_same_path_padded():
    path, padded = qj.trace(SEXES), jax.jit(lambda: qj.trace(SEXES, max_steps=400))()
    length = int(padded.length)
    assert padded.lam.shape == (401,) and padded.converged
    assert (np.diff(padded.arclength[:length]) > 0).all() and (
        padded.lam[length:] == padded.lam[length - 1]
    ).all()
    assert_allclose(padded.behavior[length - 1], path.behavior[-1], atol=1e-7)
    assert_allclose(padded.branch_points, path.branch_points, rtol=1e-4)


def test_trace_stops_at_a_lambda_and_refuses_a_gradient():
    path = qj.trace(SEXES, lam=0.5)
    assert path.lam[0] == 0 and path.t[0] == 1
    assert_allclose([path.lam[-1], *path.behavior[-1]], [0.5, *qj.qre(SEXES, 0.5).behavior], atol=1e-12)
    with pytest.raises(qj.GameError, match="not differentiable"):
        jax.grad(lambda u: qj.trace(SEXES.with_payoffs(u)).lam[3])(SEXES.payoffs)


@pytest.mark.parametrize("tol", [1e-8, 1e-12])
@pytest.mark.slow
def test_games_full_of_ties_converge_and_stay_on_their_equilibrium(tol):
    """About one in a hundred needs the polish, which once drifted as far as 0.5."""
    payoffs = np.random.default_rng(0).integers(0, 3, (3000, 5, 5, 2))
    solutions, early = qj.solve_batch(TABLE, payoffs, tol=tol), qj.solve_batch(TABLE, payoffs, tol=1e-6)
    assert solutions.converged.all()
    assert max(map(table_regret, payoffs, solutions.behavior)) <= 1.01 * tol
    assert_allclose(solutions.plan, early.plan, atol=0.03)


def test_symmetric_games_converge_both_ways():
    half = np.random.default_rng(2).integers(0, 4, (20_000, 5, 5))
    half = half[[*range(1000), 3904, 6446, 7921, 9704, 9776, 12016, 14465]]  # these once looped or stalled
    payoffs = np.stack([half, half.swapaxes(1, 2)], -1)
    broken, straight = qj.solve_batch(TABLE, payoffs), qj.solve_batch(TABLE, payoffs, straight=True)
    assert broken.branched.sum() > 50 and straight.converged.all()
    assert max(map(table_regret, payoffs, broken.behavior)) <= 1.01e-8
    assert_allclose(straight.behavior[:, :5], straight.behavior[:, 5:], atol=1e-3)
