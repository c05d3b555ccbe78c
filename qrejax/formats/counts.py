"""Observed action counts, from a CSV file as spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from qrejax.errors import GameError
from qrejax.formats.text import Source, name_of, read_text
from qrejax.game.arrays import brief
from qrejax.game.game import Game
from qrejax.game.labels import Names, tidy

# A heading in the first group of its column wins over one in the second.
_HEADINGS = {
    "player": ({"player", "players", "playername"}, {"role"}),
    "infoset": ({"informationset", "informationsets", "infoset", "infosets"}, {"iset", "set"}),
    "action": ({"action", "actions", "actionname"}, {"strategy", "choice", "move"}),
    "count": ({"count", "counts"}, {"n", "frequency", "freq", "observations"}),
}
_DELIMITERS = ",;\t|"
_USUAL_DECIMAL_MARK = {",": ".", ";": ","}
_SPACED = re.compile(r"\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?")
_NUMBERS = {
    mark: re.compile(
        rf"\+?(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_FORMULA_ERROR = re.compile(r"#N/?[A-Z]|#[^\s!?]+[!?]")  # as #N/A, #NV, #REF! and #NAME?
_END = "\uffff"


class _Row(NamedTuple):
    number: int
    cells: list[str]


class _Layout(NamedTuple):
    columns: dict[str, int]
    headings: list[str]


def read_counts(source: Source, game: Game) -> Float[np.ndarray, " sequences"]:
    """A flat vector from the columns player, information set, action and count. Repeated rows add up."""
    text = read_text(source)
    try:
        return _parse(text, game)
    except GameError as error:
        name = name_of(source)
        raise GameError(f"{name}: {error}" if name else str(error)) from None


def read_frame(frame: Any, game: Game) -> Float[np.ndarray, " sequences"]:
    """The same from a pandas table. Rows are numbered as in its CSV file, where the header is row 1."""
    text = frame.to_csv(index=any(frame.index.names), float_format="%.17g", lineterminator="\n")
    return _parse(text, game)


def _parse(text: str, game: Game) -> Float[np.ndarray, " sequences"]:
    if text.startswith("PK\x03\x04") or "\0" in text:
        raise GameError("this is not a text file: save the sheet as CSV")
    if not text.strip(_DELIMITERS + " \n"):
        raise GameError("the file is empty")
    delimiter, layout, rows = _table(text, game._names)
    indices, words = [], []
    for row in rows:
        with _naming(row.number):
            if (repeated := _header(row.cells)) is not None:
                layout = repeated
            elif not _is_comment(row, layout, game._names):
                _check_width(row.cells, layout, delimiter)
                _check_one_count(row.cells, layout)
                indices.append(_index(row.cells, layout, game._names))
                words.append((row.number, _cell(row.cells, layout, "count")))
    if not indices:
        raise GameError("the file has no rows of counts")
    return np.bincount(indices, _numbers(words, delimiter), game._structure.num_sequences)


@contextmanager
def _naming(row: int) -> Iterator[None]:
    try:
        yield
    except GameError as error:
        raise GameError(f"row {row}: {error}") from None


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    """The rows that are not empty, numbered as a spreadsheet shows them."""
    number = 0
    try:
        reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if cells == [_END]:
                return
            cells = [tidy(cell.replace("\ufeff", "").replace("\u200b", "")) for cell in cells]
            if any(cells) and not cells[-1].endswith(_END):
                yield _Row(number, cells)
    except csv.Error:
        number += 1
    raise GameError(f"row {number}: a quotation mark is never closed, or a cell is far too long")


def _table(text: str, names: Names) -> tuple[str, _Layout, list[_Row]]:
    """The delimiter is the one under which there is a header; failing that, a first row of data."""
    faults = []
    for delimiter in _DELIMITERS:
        above: list[_Row] = []
        rows, layout = _rows(text, delimiter), None
        try:
            for row in rows:
                with _naming(row.number):
                    if layout := _header(row.cells):
                        break
                above.append(row)
        except GameError as error:
            faults.append(error)
        if layout:
            # Sorting a sheet can move its header down.
            return delimiter, layout, [*(row for row in above if _is_data(row, layout, names)), *rows]
    if faults:
        raise faults[0]
    for delimiter in _DELIMITERS:
        everything = list(_rows(text, delimiter))
        first = next((row.cells for row in everything if sum(map(bool, row.cells)) > 2), [])
        width = max((k + 1 for k, cell in enumerate(first) if cell), default=0)
        if width in (3, 4) and _readings(first[width - 1]):
            roles = [role for role in _HEADINGS if width == 4 or role != "infoset"]
            layout = _Layout({role: k for k, role in enumerate(roles)}, roles + [""] * (len(first) - width))
            titled = sum(map(bool, everything[0].cells)) == 1 and not re.search(
                "[,;|]", everything[0].cells[0]
            )
            return delimiter, layout, everything[titled:]
    raise GameError(
        "no row names the columns: they must be player, information set, action and count, "
        f"but the file starts with {brief(text.strip().splitlines()[0])}"
    )


def _word(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def _header(cells: list[str]) -> _Layout | None:
    words = list(map(_word, cells))
    found = {}
    for role, groups in _HEADINGS.items():
        matches = ([k for k, word in enumerate(words) if word in group] for group in groups)
        if columns := next(filter(None, matches), None):
            found[role] = columns
    if not {"player", "action", "count"} <= found.keys():
        return None
    for first, *others in found.values():
        if others:
            raise GameError(f"the columns {brief(cells[first])} and {brief(cells[others[0]])} mean the same")
    return _Layout({role: columns[0] for role, columns in found.items()}, cells)


def _cell(cells: list[str], layout: _Layout, role: str) -> str:
    column = layout.columns.get(role, len(cells))
    return cells[column] if column < len(cells) else ""


def _has_count(row: _Row, layout: _Layout) -> bool:
    return bool(re.search(r"\d", _cell(row.cells, layout, "count")))


def _has_player(row: _Row, layout: _Layout, names: Names) -> bool:
    try:
        _player(_cell(row.cells, layout, "player"), names)
    except GameError:
        return False
    return True


def _is_comment(row: _Row, layout: _Layout, names: Names) -> bool:
    """A player's name may start with #, and so does a spreadsheet's formula that went wrong."""
    first = row.cells[0]
    if not first.startswith("#"):
        return False
    meant = _has_player(row, layout, names) or _FORMULA_ERROR.fullmatch(first)
    return not (meant and _has_count(row, layout))


def _is_data(row: _Row, layout: _Layout, names: Names) -> bool:
    """Whether a row above the header is no title: beside a count, it has a player or an action."""
    if _is_comment(row, layout, names) or not _has_count(row, layout):
        return False
    action = _cell(row.cells, layout, "action").casefold()
    return _has_player(row, layout, names) or action in map(str.casefold, names.actions)


def _check_one_count(cells: list[str], layout: _Layout) -> None:
    """A vague heading such as N may as well stand over totals or shares, so it must have no rival."""
    heading = layout.headings[layout.columns["count"]]
    if _word(heading) in _HEADINGS["count"][0]:
        return
    for k, (other, cell) in enumerate(zip(layout.headings, cells, strict=False)):
        if other and k not in layout.columns.values() and _readings(cell):
            raise GameError(
                f"both {brief(heading)} and {brief(other)} hold numbers: head the column of counts 'count'"
            )


def _check_width(cells: list[str], layout: _Layout, delimiter: str) -> None:
    after, width = layout.columns["count"] + 1, len(layout.headings)
    spilled = len(cells) > width or not any(layout.headings[after : after + 1])
    if delimiter == "," and spilled and after < len(cells) and re.fullmatch(r"[\d.]+", cells[after]):
        raise GameError(
            f"a comma seems to split the count {brief(','.join(cells[after - 1 : after + 1]))}: "
            "write it with a decimal point and no thousands separator"
        )
    if any(cells[width:]):
        raise GameError(
            f"it has {len(cells)} cells for {width} columns; quote a label that holds {delimiter!r}"
        )


def _player(label: str, names: Names) -> str:
    unnamed = label not in names.players and f"Player {label}" in names.players
    return names.players[names.player(f"Player {label}" if unnamed else label)]


def _index(cells: list[str], layout: _Layout, names: Names) -> int:
    player, infoset, action = (_cell(cells, layout, role) for role in ("player", "infoset", "action"))
    if not player:
        raise GameError("the player is missing")
    player = _player(player, names)
    if not action:
        raise GameError("the action is missing")
    return names.index(player, infoset or None, action)


def _readings(word: str) -> dict[str, float]:
    """The word's value under each decimal mark that makes it a number."""
    word = word.replace("\u2212", "-")
    sign, word = (-1, word[1:]) if word.startswith("-") else (1, word)
    if len(word) > 400 or not re.match(r"\+?[.,]?\d", word):
        return {}
    if spaced := bool(_SPACED.fullmatch(word)):
        word = re.sub(r"[^\d.,]", "", word)
    return {
        mark: sign * float(word.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _NUMBERS[mark].fullmatch(word) and not (spaced and group in word)
    }


def _numbers(words: list[tuple[int, str]], delimiter: str) -> list[float]:
    """1,234 can be read in two ways. The other counts decide, or else the delimiter's custom."""
    readings = [_readings(word) for _, word in words]
    shown = {mark for reading in readings if len(reading) == 1 for mark in reading}
    usual = _USUAL_DECIMAL_MARK.get(delimiter)
    if usual == "," and any(re.fullmatch(r"\d{3}", word) for _, word in words):
        usual = None  # beside 605, a count of 1,234 may well be thousands
    values = []
    for (row, word), reading in zip(words, readings, strict=True):
        with _naming(row):
            if not word:
                raise GameError("the count is missing; write 0 for an action that nobody chose")
            if not reading or not math.isfinite(max(reading.values())):
                raise GameError(f"the count must be a finite number, not {brief(word)}")
            if min(reading.values()) < 0:
                raise GameError(f"the count {brief(word)} is negative")
            if len(set(reading.values())) == 1:
                values.append(max(reading.values()))
            elif len(shown) == 1:
                values.append(reading[min(shown)])
            elif not shown and usual and usual in word:
                values.append(reading[usual])
            else:
                whole = re.sub("[.,]", "", word)
                raise GameError(
                    f"the count {brief(word)} is ambiguous: "
                    f"write {whole} for thousands, or {word}0 for decimals"
                )
    return values
