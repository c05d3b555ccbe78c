"""A report as HTML for Jupyter."""

import html
from collections.abc import Sequence

from qrejax.display.report import Report, Table, plain, shorten

_LONGEST_LABEL = 120


def as_html(report: Report) -> str:
    blocks = [
        _table(block) if isinstance(block, Table) else f"<p>{_text(block)}</p>" for block in report.blocks
    ]
    body = "\n".join([f"<p><strong>{_text(report.title)}</strong></p>", *blocks])
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def _text(text: str) -> str:
    """Some viewers drop the classes above; none reads mathematics across elements."""
    return html.escape(plain(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left"] * table.labels + ["right"] * (len(cells) - table.labels)
        marked = (
            f'<{tag} style="text-align:{side}">{_text(shorten(cell, _LONGEST_LABEL))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    return f"<table>\n<thead>{row('th', table.header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
