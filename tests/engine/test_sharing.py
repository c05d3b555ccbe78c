"""Small games share programs, and get from them what their own would give."""

import gc
import weakref
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from random_trees import normal_form, random_tree
from symmetric_games import table, volunteers
from truth import logit_response, table_regret

import qrejax as qj
from qrejax import backends
from qrejax.backends import plain
from qrejax.engine import plan
from qrejax.games.size_classes import SIZE_CLASSES, padding_of


@contextmanager
def compiles():
    seen = []

    def note(event, seconds, **more):
        if event.endswith("backend_compile_duration"):
            seen.append(more)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def class_of(game):
    padding = padding_of(game._structure)
    return padding and list(SIZE_CLASSES).index(padding.size)


def trees_of_the_first_class(count):
    trees = (random_tree(seed, depth=3, max_cells=300) for seed in range(200))
    small = (t for t in trees if class_of(t.game) == 1)
    return [next(small) for _ in range(count)]


@pytest.mark.parametrize("agent", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_new_structure_compiles_nothing(agent):
    def use(game):
        counts = np.arange(len(qj.solve(game, agent=agent).behavior)) % 5 + 1
        assert np.asarray(qj.qre(game, np.ones(len(counts)), agent=agent).converged).all()
        assert qj.trace(game, agent=agent).converged
        assert qj.fit(game, 100 * np.asarray(qj.qre(game, 0.3, agent=agent).behavior), agent=agent).converged

    games = [qj.Game.from_arrays(*np.random.default_rng(k).normal(size=(2, 2, k))) for k in (6, 7, 8)]
    games += [tree.game for tree in trees_of_the_first_class(3)]
    tables = [qj.catalog.table(1, shape) for shape in [(2, 3), (4, 2), (2, 2, 2)][: 0 if agent else None]]
    for first in games[:1] + tables[:1]:
        use(first)
    with compiles() as seen:
        for game in games[1:] + tables[1:]:
            use(game)
    assert seen == []
    with compiles() as seen:
        jax.jit(lambda x: x + 1)(1.0)
    assert len(seen) == 1


def test_padded_trees_have_the_qre_of_their_normal_form():
    for tree in trees_of_the_first_class(25):
        enumerated = normal_form(tree.root, tree.num_players)
        mixed = np.concatenate(enumerated.mixed(qj.qre(tree.game, 0.7).behavior))
        assert_allclose(mixed, logit_response(enumerated.payoffs, mixed, 0.7), atol=1e-10)
        solution = qj.solve(tree.game)
        assert_allclose(solution.regret, enumerated.regret(enumerated.mixed(solution.behavior)), atol=1e-12)


def test_a_structure_that_is_solved_again_and_again_gets_its_own_program(monkeypatch):
    monkeypatch.setitem(SIZE_CLASSES, next(iter(SIZE_CLASSES)), 5)
    monkeypatch.setattr(plan, "_solves", type(plan._solves)())
    game = table(volunteers(2))
    given, call = [], backends.active.call
    monkeypatch.setattr(backends.active, "call", lambda *all_: given.append(all_[2].structure) or call(*all_))
    first = [qj.solve(game, seed=5) for _ in range(5)]
    assert_array_equal(first[0].behavior, first[-1].behavior)
    assert not any(one is game._structure for one in given)
    given.clear()
    own = qj.solve(game, seed=5)
    assert given and all(one is game._structure for one in given) and own.branched and first[0].branched
    assert_allclose(own.behavior, first[0].behavior, atol=1e-7)


def test_the_largest_class_holds_128_sequences_and_larger_games_have_none():
    assert class_of(qj.catalog.table(0, (64, 64))) == class_of(qj.catalog.centipede(64)) == 4
    assert class_of(qj.catalog.table(0, (2,) * 12)) == 5
    assert class_of(qj.catalog.table(0, (65, 65))) is None


@pytest.mark.parametrize("shape", [(1,), (4,), (1, 3), (2, 2), (5, 5), (3, 2, 3), (5, 5, 3)])
def test_padded_tables_have_their_own_qre(shape):
    rng = np.random.default_rng(0)
    game = qj.Game.from_arrays(*rng.normal(size=(len(shape), *shape)))
    point, limit = qj.qre(game, 3.0), qj.solve(game)
    assert class_of(game) == 0 and table_regret(game.payoffs, limit.behavior) < 1.01e-8
    assert_allclose(point.behavior, logit_response(np.asarray(game.payoffs), point.behavior, 3.0), atol=1e-12)


def test_a_list_of_games_of_any_structures(monkeypatch):
    monkeypatch.setitem(SIZE_CLASSES, next(iter(SIZE_CLASSES)), 5)
    monkeypatch.setattr(plan, "_solves", type(plan._solves)())
    rng = np.random.default_rng(0)
    shapes = [(3, 3)] * 6 + [(2, 4), (2, 2, 2), (5, 3)]
    payoffs = [rng.normal(size=(*shapes[k], len(shapes[k]))) for k in rng.permutation(len(shapes))]
    games = [qj.Game.from_arrays(*np.moveaxis(u, -1, 0), title=str(k)) for k, u in enumerate(payoffs)]
    *solutions, kuhn = qj.solve_batch([*games, qj.catalog.kuhn_poker()])
    assert max(table_regret(u, own.behavior) for u, own in zip(payoffs, solutions, strict=True)) < 1.01e-8
    assert [own._labels.title for own in solutions] == [game.title for game in games]
    assert kuhn.status is qj.Status.CONVERGED and kuhn.expected_payoffs[0] == pytest.approx(-1 / 18, abs=1e-6)
    assert qj.solve_batch([]) == []


def test_a_list_names_its_bad_game_and_counts_its_failures():
    hunt = qj.catalog.stag_hunt()
    with pytest.raises(qj.GameError, match="game 1 of the list: expected a"):
        qj.solve_batch([hunt, "game.efg"])
    with pytest.warns(qj.ConvergenceWarning, match="1 of 2 solves"):
        qj.solve_batch([qj.catalog.kuhn_poker(), qj.catalog.matching_pennies()], max_steps=2)
    ends = qj.solve_batch([hunt, hunt], references=[[0.99, 0.01] * 2, [0.01, 0.99] * 2])
    assert_allclose([end.behavior[0] for end in ends], [1, 0], atol=1e-6)


def test_dropped_programs_are_freed(forget_programs):
    forget_programs(2)
    first = weakref.ref(backends.active.jit(_scaled, 0))
    assert first()(np.ones(2))[0] == 0
    assert [backends.active.call(_scaled, k, np.ones(2))[0] for k in (1, 2)] == [1, 2]
    gc.collect()
    assert first() is None and plain.slot.cache_info().currsize == 2


def _scaled(factor, vector):
    return factor * vector
