import io
import random
import re
import sys

import jax
import numpy as np
import pytest
from game_files import (
    EFG,
    NFG,
    NFG_BY_OUTCOME,
    assert_same,
    assert_same_numbers,
    awkward_games,
    read,
    written,
)
from random_trees import random_tree

import qrejax as qj


def edit(old, new, count=-1):
    assert old in EFG
    return EFG.replace(old, new, count)


def test_a_tree_is_read():
    game = read(EFG)
    assert game.payoffs.tolist() == [[2.5, 1], [-1, 0], [0, 0], [4, -1.5], [-1, 0], [0, 0]]
    assert (game.title, game.chance.tolist()) == ("Café", [0.25, 0.75])
    assert [infoset[:2] for infoset in game.infosets] == [
        ("Seller", "good"),
        ("Seller", "bad"),
        ("Buyer", "offered"),
    ]


def test_player_1_varies_fastest_in_a_table():
    assert read(NFG).payoffs[..., 0].tolist() == [[1, 3, 5], [2, 4, 6]]
    assert read(NFG_BY_OUTCOME).payoffs.tolist() == [[[3, 4], [0, 0]], [[1, -0.5], [3, 4]]]


@pytest.mark.parametrize(
    "content",
    [
        *(EFG.encode(name) for name in ("utf-8-sig", "cp1252", "utf-16", "utf-32")),
        *(EFG.encode(f"utf-{bits}-{end}") for bits in (16, 32) for end in ("le", "be")),
        *(edit("\n", end) for end in ("\r\n", "\r", " ", "\t\n\n", "\u00a0")),
        EFG.encode() + b"\x1a\0\0",
        re.sub(r'"([^"]*)"', "\u201c\\1\u201d", EFG),
        edit("EFG 2 R", "efg 2 d"),
        edit("{ ", "{").replace(" }", ",}"),
        edit("-1", "\u22121"),
        edit("2.5, 1", "+25E-1 1."),
        edit("{ -1, 0 }", "{ -2/2 .0 }", 1),
        edit('"A lemon, or not"', r'"a \"lemon\" {\\"'),
        edit('1 "offered" { "buy" "pass" } 0\nt "" 3', '1 0\nt "" 3'),
    ],
    ids=lambda content: "",
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(content):
    assert_same(read(content), read(EFG))


@pytest.mark.parametrize("words", ["0.333 0.333 0.333", ".33 1/3 .33", "3.333e-1 0.3333 0.3333"])
def test_rounded_probabilities_are_rescaled(words):
    actions = " ".join(f'"" {word}' for word in words.split())
    chance = read(f'EFG 2 R "" {{ "A" }} c "" 1 "" {{ {actions} }} 0' + ' t "" 0' * 3).chance
    np.testing.assert_allclose(chance, 1 / 3, atol=0.003)
    np.testing.assert_allclose(np.sum(np.asarray(chance)), 1, rtol=1e-15)


def test_outcomes_on_inner_nodes_add_up_exactly():
    text = 'EFG 2 R "" { "A" } p "" 1 1 "" { "" "" } 1 "" { 0.1 }'
    text += ' p "" 1 2 "" { "" "" } 1 t "" 1 t "" 0 t "" 2 "" { 1/5 }'
    assert read(text).payoffs.tolist() == [[0.3], [0.2], [0.3]]


def test_an_unnamed_set_goes_by_its_number_in_the_file():
    game = read(edit('1 1 "good"', '1 7 ""').replace('1 2 "bad"', '1 1 ""'))
    assert [infoset.name for infoset in game.infosets] == ["7", "1", "offered"]


def test_a_chance_set_may_be_shared():
    flip = 'c "" 5 "" { "h" 1/4 "t" 3/4 } 0 '
    game = read('EFG 2 R "" { "A" } ' + flip + 'c "" 5 0 t "" 1 "" { 16 } t "" 0 t "" 0')
    assert game.chance.tolist() == [0.25, 0.75] and game.expected_payoffs([]).tolist() == [1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "empty"),
        ("a,b\n1,2", "EFG or NFG"),
        (EFG[:-7], "line 12: the file ends"),
        (EFG + 't "" 0', "line 14: .*left over"),
        (EFG + '"open', "line 14: .*left over"),
        (edit('"sell" "keep"', '"sell" "keep', 1), "^line 4: a quotation mark"),
        (edit("2.5, 1", "2.5"), "line 6: expected 2 payoffs"),
        (edit("2.5, 1", "2,5 1"), "line 6: .*comma"),
        *(
            (edit("2.5", word), "line 6: ")
            for word in ("nan", "inf", "1e999999999", "1/0", "1_0", "9" * 10**5)
        ),
        (edit("2.5", "9" * 10**5 + "/1"), "line 6: .*digits"),
        (edit("2.5", "1e308").replace("{ 4,", "{ -1e308,"), "overflows"),
        (edit("3/4", "0.70"), "line 3: .*sum to 0.95"),
        (edit("3/4", "749/1000"), "line 3: .*sum to 0.999"),
        (edit("1/4", "-1").replace("3/4", "2"), "line 3: .*negative"),
        (edit("1 2", "3 2"), "line 9: there is no player 3"),
        (edit("1 2", "1 " + "9" * 10**5), "line 9: "),
        (edit("-1, 0", "-1, 1", 1), "line 12: outcome 2 .*line 7"),
        (edit('t "" 0', 't "" 9', 1), "line 8: outcome 9 is new"),
        (edit('t "" 1', 't "" 0'), "line 6: outcome 0"),
        (edit('"buy" "pass"', '"pass" "buy"', 1), "line 10: .*other actions.*line 5"),
        (edit('{ "sell" "keep" }', "{ }"), "line 4: .*at least one action"),
        (edit('2 1 "offered"', '1 3 "offered"'), r"recall.*'offered'.*\(line 5\).*\(line 10\)"),
        (NFG[:-4], "line 4: .*needs 12 payoffs.*after 11"),
        (NFG + "7", "line 5: .*left over"),
        (NFG.replace("-4", "x"), "line 3: .*'x'"),
        (NFG.replace("{ 2 3 }", "{ 2 }"), "2 players"),
        (NFG.replace("{ 2 3 }", "{ 2 0 }"), "no strategy"),
        (NFG.replace("{ 2 3 }", "{ 1000000000 1000000000 }"), "too large"),
        (NFG_BY_OUTCOME.replace("0 2", "0 3"), "line 3: there is no outcome 3"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_names_its_fault(content, message):
    with pytest.raises(qj.GameError, match=message):
        read(content)


PIECES = [
    b'"',
    b"\\",
    b"{",
    b"}",
    b",",
    b" ",
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b"/",
    b".",
    b"e",
    b"0",
    b"9" * 5000,
]
PIECES += [
    b"e-99999999999999999999999",
    b" p ",
    b" c ",
    b" t ",
    b' "" ',
    "\u201c".encode(),
    "²".encode(),
    b"1e308",
]


def mutated(rng):
    data = bytearray(
        rng.choice([EFG, EFG.replace("3/4 } 0", '.75 } 8 "" { 1 2 }'), NFG, NFG_BY_OUTCOME]).encode()
    )
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randint(1, 40)]
        data[at : at + rng.choice([0, 0, 1, 1, 5, 1000])] = rng.choice([rng.choice(PIECES), copied, b""])
    return bytes(data)


def test_any_bytes_give_a_game_or_a_game_error():
    rng, games = random.Random(0), 0
    for _ in range(5000):
        try:
            game = read(mutated(rng))
        except qj.GameError as error:
            assert str(error).isprintable() and len(str(error)) < 1000
        else:
            games += 1
            assert_same_numbers(read(written(game)), game)
    assert 100 < games < 4000


@pytest.mark.parametrize("piece", ['"', '\\"', '"\\', "\u201c", "{", "1", " ", "1/"])
def test_a_long_run_of_one_piece_is_refused(piece):
    with pytest.raises(qj.GameError):
        read('EFG 2 R "" { "A" } t "" 1 "" { ' + piece * 200_000)


def test_a_written_game_reads_back_exactly():
    for game in [
        *awkward_games(),
        *(random_tree(seed).game for seed in range(20)),
        qj.catalog.centipede(3000),
    ]:
        assert_same(read(written(game)), game)


def test_the_suffix_chooses_the_format(tmp_path):
    table = read(NFG)
    qj.write(table, tmp_path / "table.efg")
    np.testing.assert_array_equal(qj.read(tmp_path / "table.efg").payoffs, np.reshape(table.payoffs, (6, 2)))
    with pytest.raises(qj.GameError, match="normal_form"):
        qj.write(read(EFG), tmp_path / "tree.nfg")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "game.efg"
    path.write_text("old")
    game = read(EFG)
    with pytest.raises(qj.GameError, match="traced"):
        jax.jit(lambda traced: qj.write(traced, path))(game)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(qj.GameError, match="No space"):
        qj.write(game, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("game.efg", "old")]


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "GAME.TXT"
    path.write_bytes(EFG.encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(EFG.encode("cp1252"))))
    with open(path, encoding="utf-8") as careless, open(path, encoding="utf-16") as careful:
        for source in (path, str(path), careless, careful, sys.stdin):
            assert_same(qj.read(source), read(EFG))
    for source in (tmp_path / "absent.efg", tmp_path, 0):
        with pytest.raises(qj.GameError, match=r"cannot read|a path"):
            qj.read(source)
