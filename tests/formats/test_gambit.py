import io

import numpy as np
import pytest
from game_files import EFG, NFG, assert_same, assert_same_numbers, awkward_games, read, written

import qrejax as qj

pygambit = pytest.importorskip("pygambit")


def in_gambit(text):
    return (pygambit.read_efg if text.startswith("EFG") else pygambit.read_nfg)(io.BytesIO(text.encode()))


def test_gambit_reads_what_we_write_and_loses_no_digit():
    backslashes = qj.Game.from_arrays([1, 2], actions=[["a\\", 'b\\"']], title="C:\\")
    for game in [*awkward_games(), backslashes, qj.catalog.kuhn_poker(3)]:
        assert_same_numbers(qj.from_gambit(in_gambit(written(game))), game)


def test_names_come_across():
    for text in (EFG, NFG):
        assert_same(qj.from_gambit(in_gambit(text)), read(text))


def test_tables_have_gambits_orientation():
    tables = np.arange(72).reshape(3, 2, 3, 4)
    game = qj.from_gambit(pygambit.StrategicGame.from_arrays(*tables))
    np.testing.assert_array_equal(game.payoffs, np.moveaxis(tables, 0, -1))


def test_another_object_is_refused():
    with pytest.raises(qj.GameError, match="pygambit game"):
        qj.from_gambit("game.efg")
