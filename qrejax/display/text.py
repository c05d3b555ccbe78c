"""A report as aligned text."""

import sys
import textwrap

from qrejax.display.report import Report, Table, plain, shorten

_LONGEST_LABEL = 48
_LINE = 100


def as_text(report: Report, *, whole_labels: bool = False) -> str:
    blocks = [
        _table(block, whole_labels) if isinstance(block, Table) else _paragraph(block)
        for block in report.blocks
    ]
    return "\n\n".join([_printable(plain(report.title)), *blocks])


def _printable(text: str) -> str:
    """Escape what standard output cannot encode, so that `print` never fails and columns stay aligned."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if text.isascii() else text.encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return max(wcswidth(text), 0)


def _paragraph(text: str) -> str:
    return textwrap.fill(_printable(plain(text)), _LINE, break_on_hyphens=False)


def _table(table: Table, whole_labels: bool) -> str:
    longest = sys.maxsize if whole_labels else _LONGEST_LABEL
    rows = [[_printable(shorten(cell, longest)) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])

    def padded(column: int, cell: str) -> str:
        padding = " " * (widths[column] - _width(cell))
        return cell + padding if column < table.labels else padding + cell

    return "\n".join("  ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in rows)
