"""The sparse solve against NumPy's dense one, and the sizes that its analysis finds."""

import jax
import numpy as np
import pytest

from qrejax.linalg import multifrontal
from qrejax.linalg.fronts import Pattern, find_fronts
from qrejax.linalg.layout import lay_out
from qrejax.linalg.partial import is_swept
from qrejax.linalg.schedule import MAX_STAGES, schedule


def pattern_of(sizes, links, rank):
    """Dense blocks, and a dense coupling both ways for each pair in `links`."""
    block = np.repeat(np.arange(len(sizes)), sizes)
    coupled = np.eye(len(sizes), dtype=bool)
    coupled[tuple(np.transpose(links))] = True
    return Pattern(*np.nonzero((coupled | coupled.T)[np.ix_(block, block)]), block, np.asarray(rank))


def ragged(count, seed):
    rng = np.random.default_rng(seed)
    links = [(k, rng.integers(k + 1, min(k + 12, count))) for k in range(count - 1) if rng.random() < 0.9]
    return pattern_of(rng.integers(1, 7, count), links, np.arange(count) // 4)


def star(leaves):
    """The centre is asked to go first, which would fill the whole matrix."""
    return pattern_of([2] * (leaves + 1), [(0, k + 1) for k in range(leaves)], [0] + [1] * leaves)


def bipartite(side):
    links = [(a, side + b) for a in range(side) for b in range(side)]
    return pattern_of([5] * (2 * side), links, np.arange(2 * side) // side)


def analysed(pattern):
    fronts = find_fronts(pattern, 10**8)
    return lay_out(pattern, fronts, schedule(fronts))


@pytest.mark.parametrize("pattern", [ragged(60, 0), star(80), bipartite(20)], ids=["ragged", "star", "wide"])
def test_solves_transposes_and_determinants_match_numpy(pattern):
    layout, rng, size = analysed(pattern), np.random.default_rng(0), len(pattern.block)
    values, rhs = rng.normal(size=(4, len(pattern.rows))), rng.normal(size=size)
    values[
        :, (pattern.rows == pattern.columns) & (np.bincount(pattern.block)[pattern.block] > 1)[pattern.rows]
    ] = 0

    def results(values):
        solve, diagonal = multifrontal.factor(layout, values)
        return solve(rhs), jax.linear_transpose(solve, rhs)(rhs)[0], diagonal

    for entries, direct, transposed, diagonal in zip(
        values, *jax.jit(jax.vmap(results))(values), strict=True
    ):
        matrix = np.zeros((size, size))
        matrix[pattern.rows, pattern.columns] = entries
        for found, expected in ((direct, matrix), (transposed, matrix.T)):
            expected = np.linalg.solve(expected, rhs)
            np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())
        determinant = np.sign(diagonal).prod(), np.log(np.abs(diagonal)).sum()
        np.testing.assert_allclose(determinant, np.linalg.slogdet(matrix), atol=1e-7)


@pytest.mark.parametrize("size", [2, 130])
def test_a_singular_block_of_a_regular_matrix_gives_a_usable_solve(size):
    assert is_swept(size + 1) == (size == 2)
    pattern = pattern_of([size, 1], [(0, 1)], [0, 1])
    matrix = np.eye(size + 1)
    matrix[:2, :2], matrix[0, -1], matrix[-1, 0] = 1.0, 1.0, 1.0
    truth = np.arange(size + 1.0)
    solve = jax.jit(lambda values, rhs: multifrontal.factor(analysed(pattern), values)[0](rhs))
    found = np.zeros(size + 1)
    for _ in range(3):
        found += solve(matrix[pattern.rows, pattern.columns], matrix @ (truth - found))
    np.testing.assert_allclose(found, truth, atol=1e-9)


def test_a_hub_waits_until_the_end():
    fronts = find_fronts(star(500), 10**8)
    assert fronts.boundary_sizes.max() <= 2
    assert analysed(star(500)).pool_size < 100 * 500


def test_siblings_share_a_wide_boundary():
    pattern = bipartite(60)
    assert analysed(pattern).pool_size < 3 * len(pattern.block) ** 2


def test_the_analysis_gives_up_at_its_limit():
    assert find_fronts(bipartite(20), 10_000) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_deep_ragged_forest_takes_few_stages_with_children_first(seed):
    fronts = find_fronts(ragged(1500, seed), 10**8)
    stages = schedule(fronts)
    assert len(stages) <= MAX_STAGES < fronts.height.max()
    batch_of = np.full(len(fronts.parent), -1)
    for k, batch in enumerate(batch for stage in stages for batch in stage.fronts):
        batch_of[batch[batch >= 0]] = k
    assert (batch_of >= 0).all()
    assert (batch_of < batch_of[fronts.parent])[fronts.parent >= 0].all()
