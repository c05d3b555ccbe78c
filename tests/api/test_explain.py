"""explain says what a call would do, and changes nothing."""

import jax
import numpy as np
import pytest

import qrejax as qj
from qrejax.engine import plan

TABLE = qj.catalog.table(0, (5, 5))


@pytest.mark.parametrize(
    ("explained", "words"),
    [
        (
            lambda: qj.explain(TABLE),
            ["limit of normal-form QRE", "path following", "all tables of up to 5x5x3"],
        ),
        (
            lambda: qj.explain(qj.catalog.kuhn_poker(), lam=2, agent=True),
            ["agent QRE", "shared by all games"],
        ),
        (lambda: qj.explain(TABLE, np.ones((9, 5, 5, 2))), ["one player's unknowns", "this is a batch"]),
        (lambda: qj.explain(TABLE, np.ones((9, 5, 5, 2)), tol=1e-12), ["partial pivoting"]),
        (lambda: qj.explain(qj.catalog.leduc_poker()), ["interior-point method, because", "multifrontal"]),
        (lambda: qj.explain(TABLE, method="qm2"), ["the paper's system qm2", "structure's own"]),
        (lambda: qj.explain([TABLE, qj.catalog.volunteers_dilemma(5)]), ["game 1", "no shared one holds it"]),
    ],
)
def test_each_choice_is_named_with_its_reason(explained, words):
    text = str(explained())
    assert [word for word in words if word not in text] == []
    assert all(
        "because" in line for line in text.splitlines() if line.startswith(("method", "linear", "program"))
    )


def test_under_jit():
    texts = []
    jax.eval_shape(lambda game: texts.append(str(qj.explain(game))), TABLE)
    assert "under jit" in texts[0]


def test_it_brings_no_compile_nearer_and_refuses_what_solve_would():
    qj.explain(game := qj.catalog.table(0, (4, 1, 2)))
    assert not any(count for (key, _), count in plan._solves.items() if key == game._structure._key)
    with pytest.raises(qj.GameError, match="constant-sum"):
        qj.explain(TABLE, method="interior_point")
