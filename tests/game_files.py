"""Sample files, and a comparison of games, for the tests of formats."""

import io

import numpy as np

import qrejax as qj

EFG = """EFG 2 R "Café" { "Seller" "Buyer" }
"A lemon, or not"
c "" 1 "" { "good" 1/4 "bad" 3/4 } 0
p "" 1 1 "good" { "sell" "keep" } 0
p "" 2 1 "offered" { "buy" "pass" } 0
t "" 1 "" { 2.5, 1 }
t "" 2 "" { -1, 0 }
t "" 0
p "" 1 2 "bad" { "sell" "keep" } 0
p "" 2 1 "offered" { "buy" "pass" } 0
t "" 3 "" { 4, -3/2 }
t "" 2 "" { -1, 0 }
t "" 0
"""
NFG = 'NFG 1 R "Two by three" { "Row" "Column" } { 2 3 }\n1 -1 2 -2\n3 -3 4 -4\n5 -5 6 -6\n'
NFG_BY_OUTCOME = """NFG 1 R "" { "Row" "Column" } { { "u" "d" } { "l" "r" } } "comment"
{ { "win" 1, -1/2 } { "" 3 4 } }
2 1 0 2
"""


def read(content):
    return qj.read(io.StringIO(content) if isinstance(content, str) else io.BytesIO(content))


def written(game):
    text = io.StringIO()
    qj.write(game, text)
    return text.getvalue()


def assert_same_numbers(a, b):
    assert a._structure == b._structure
    np.testing.assert_array_equal(a.payoffs, b.payoffs)
    np.testing.assert_array_equal(a.chance, b.chance)


def assert_same(a, b):
    assert_same_numbers(a, b)
    assert (a.title, a.players, a.infosets) == (b.title, b.players, b.infosets)


def awkward_games():
    """Floats of every size, probabilities with no short form, and labels that Gambit is strict about."""
    rng = np.random.default_rng(0)
    leaves = [qj.Terminal(rng.normal(size=2) * 10.0 ** rng.integers(-300, 300, 2)) for _ in range(6)]
    odds = [*rng.dirichlet(np.ones(6), 20), [1 / 6] * 6, [0, 1e-300, 0.1, 0.2, 0.3, 0.4], [0.1666667] * 6]
    lotteries = [qj.Chance(list(zip(p, leaves, strict=True))) for p in odds]
    replies = [
        qj.Decision(1, {"": node, " x\n": node, "x": node}, k)
        for node, k in zip(leaves, (1, "1"), strict=False)
    ]
    root = qj.Decision(
        0, {'say "hi"': qj.Decision(0, lotteries), "a\\b": qj.Decision(0, replies), "日本": leaves[0]}
    )
    yield qj.Game.from_tree(root, ["", "é"], title='two\nlines {"}')
    yield qj.Game.from_arrays(*rng.normal(size=(3, 2, 3, 4)), players=["A", "A", "B"])
    yield qj.Game.from_tree(qj.Terminal(1e16, -0.0), 2)
