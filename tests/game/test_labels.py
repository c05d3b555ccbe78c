import random

import numpy as np
import pytest

import qrejax as qj
from qrejax.game.labels import display_names

NAMES = qj.catalog.von_stengel()._names


def test_display_names_keep_good_labels_and_mend_the_rest():
    assert display_names(["in", "in", "", " a\n\x1bb ", "3"]) == ("in (1)", "in (2)", "3 (1)", "a b", "3")
    assert display_names(["", "Bob"], "Player ") == ("Player 1", "Bob")


def test_display_names_are_always_distinct():
    rng = random.Random(0)
    for _ in range(500):
        names = display_names(rng.choices(["", " ", "1", "2", "a", "a ", "a (1)", "a (2)", "1 (1)"], k=6))
        assert len(set(names)) == 6 and all(names)


def test_names_and_indices_find_the_same_entry():
    assert (
        NAMES.index("Player 2", "I2", "f")
        == NAMES.index(1, 1, 1)
        == NAMES.index(" player  2", "i2", "F ")
        == 7
    )
    assert NAMES.span(0, "after R") == slice(2, 4)


def test_an_exact_match_comes_first_and_an_ambiguous_one_is_refused():
    names = qj.Game.from_arrays(np.zeros(4), actions=[["up", "UP", "x", "x"]])._names
    assert [names.index(0, None, action) for action in ("up", "UP", "x (2)")] == [0, 1, 3]
    for action in ("Up", "x"):
        with pytest.raises(qj.GameError, match="more than one"):
            names.index(0, None, action)


@pytest.mark.parametrize(
    ("place", "message"),
    [
        (("Carol", 0, 0), "'Player 1', 'Player 2'"),
        ((1, "I3", 0), "no information set 'I3'; the choices are 'I1', 'I2'"),
        ((1, None, 0), "has 2 information sets"),
        ((1, "I1", "d"), "'I1' of player 'Player 2' has no action 'd'.*'a', 'b'"),
        ((1, 0, -1), "counted from 0"),
        ((1, 0, 1.0), "by name or by index"),
    ],
)
def test_a_failed_look_up_lists_the_choices(place, message):
    with pytest.raises(qj.GameError, match=message):
        NAMES.index(*place)


def test_many_choices_are_narrowed_to_the_nearest():
    with pytest.raises(qj.GameError, match="nearest are 'Kh check bet'"):
        qj.catalog.leduc_poker()._names.span(0, "Kh chek bet")


def test_a_nested_mapping_becomes_a_flat_vector():
    nested = {"Player 2": {"I2": {"f": 8}, "I1": [5, 6]}, 0: {"start": {"R": 2}}}
    assert NAMES.flatten(nested, "counts", default=0).tolist() == [0, 2, 0, 0, 5, 6, 0, 8]
    table = qj.catalog.ochs()._names
    assert table.flatten({"Column": [3, 4], "Row": {"down": 2, "up": 1}}, "counts").tolist() == [1, 2, 3, 4]
    for bad, message in [
        ({"Row": [1, 2]}, "'left'.*missing"),
        ({"Row": [1, 2, 3]}, "needs 2 numbers"),
        ({"Row": {"up": 1, "UP": 1}}, "exactly one"),
        ({"Row": [1, 2], "Column": ["3", 4]}, "text"),
    ]:
        with pytest.raises(qj.GameError, match=message):
            table.flatten(bad, "counts")
