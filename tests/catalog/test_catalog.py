import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrejax as qj
from qrejax import catalog


def test_kuhns_equilibrium_has_no_regret_and_his_value():
    game = catalog.kuhn_poker()
    aggressive = {
        "K check bet": 1,
        "Q check bet": 1 / 3,
        "K bet": 1,
        "Q bet": 1 / 3,
        "K check": 1,
        "J check": 1 / 3,
    }
    second = [aggressive.get(infoset.name, 0) for infoset in game.infosets]
    behavior = np.ravel([(1 - p, p) for p in second])
    assert_allclose(game.regret(behavior), 0, atol=1e-15)
    assert_allclose(game.expected_payoffs(behavior), [-1 / 18, 1 / 18])


@pytest.mark.parametrize(
    ("name", "behavior", "payoffs"),
    [
        ("selten_horse", [0, 1, 1, 0, 0.75, 0.25], [1, 1, 1]),
        ("selten_figure3", [0, 1, 1, 0, 1, 0, 1, 0], [1, 3, 0]),
        ("von_stengel", [1, 0, 1 / 3, 2 / 3, 1, 0, 2 / 3, 1 / 3], [11, 3]),
        ("centipede(3)", [1, 0] * 3, [2, 0]),
        ("matching_pennies", [0.5] * 4, [0, 0]),
        ("battle_of_the_sexes", [0.6, 0.4, 0.4, 0.6], [1.2, 1.2]),
        ("prisoners_dilemma", [0, 1, 0, 1], [1, 1]),
        ("stag_hunt", [0.75, 0.25] * 2, [3, 3]),
        ("chicken", [0.9, 0.1] * 2, [-0.1, -0.1]),
        ("ochs", [0.5, 0.5, 0.2785 / 1.3926, 1.1141 / 1.3926], [1.1141 * 0.2785 / 1.3926, 1.1141 / 2]),
    ],
)
def test_known_equilibria(name, behavior, payoffs):
    game = catalog.load(name)
    earned, regret = jax.jit(lambda b: (game.expected_payoffs(b), game.regret(b)))(np.array(behavior, float))
    assert_allclose(regret, 0, atol=1e-14)
    assert_allclose(earned, payoffs, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "sets", "sequences", "terminals"),
    [
        ("leduc_poker", 936, 2184, 5520),
        ("liars_dice(sides=3)", 3 * 2**6, 6 * 63, 9 * 63),
        ("type1(3,4,3)", 1 + 1 + 3 + 9, 42, 81),
        ("type2(4, 8, actions=3)", 4 * 3 + 4, 48, 3 * (8 * 2 + 1)),
        (" Table(2, 3, 4) ", 3, 9, 24),
    ],
)
def test_sizes(name, sets, sequences, terminals):
    game = catalog.load(name)
    size = game.payoffs.size // len(game.players)
    assert (len(game.infosets), game.infosets[-1].slice.stop, size) == (sets, sequences, terminals)


@pytest.mark.parametrize("draw", [lambda k: catalog.type2(k, 2, 3, 2), lambda k: catalog.table(k, (3, 4))])
def test_a_traced_key_draws_the_same_game(draw):
    key = jax.random.key(3)
    assert_allclose(jax.jit(draw)(key).payoffs, draw(key).payoffs)
    assert_allclose(draw(3).payoffs, draw(jax.random.PRNGKey(3)).payoffs)
    assert not np.allclose(draw(4).payoffs, draw(3).payoffs)


def test_a_batch_of_payoffs_is_uniform():
    payoffs = np.asarray(catalog.random_payoffs(0, catalog.von_stengel(), 1000))
    assert payoffs.shape == (1000, 8, 2) and np.abs(payoffs).max() <= 10
    assert_allclose(np.quantile(payoffs, [0, 0.25, 0.5, 1]), [-10, -5, 0, 10], atol=0.3)


def test_every_game_can_be_looked_up():
    assert set(catalog.names()) == set(catalog.__all__) - {"load", "names", "random_payoffs"}
    assert_allclose(catalog.load("table(3,4)", seed=3).payoffs, catalog.table(3, (3, 4)).payoffs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("poker", r"kuhn_poker\(players=2\), leduc_poker"),
        ("__import__('os')", "no game"),
        ("kuhn_poker(2+1)", "integers"),
        ("kuhn_poker(seats=3)", r"write kuhn_poker\(players=2\)"),
        ("type1(3,5)", r"type1\(players, depth, actions\)"),
        ("type1(key=1)", "cannot read"),
        ("kuhn_poker(1)", "at least 2"),
        ("table(5,0)", "at least 1"),
        *(
            (text, "too large")
            for text in ("kuhn_poker(9)", "leduc_poker(4)", "liars_dice(20)", "type1(3,9999999,99)")
        ),
        *(
            (text, "too large")
            for text in ("type2(4,9999999,2)", "table(99999,99999)", "centipede(19999999)")
        ),
    ],
)
def test_a_bad_name_or_size_is_refused(text, message):
    with pytest.raises(qj.GameError, match=message):
        catalog.load(text)
