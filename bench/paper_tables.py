"""The rerun of the paper's Tables 3 and 4 as Markdown, beside the published figures."""

import csv
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

GAMES = 20
METHODS = ("qm1", "qm2", "qm3", "qm4", "default")
_DOCS = Path(__file__).parents[1] / "docs" / "paper.md"
_BEGIN, _END = "<!-- begin tables: python -m bench.paper --docs -->", "<!-- end tables -->"
_SAME_END = 0.05


class Row(NamedTuple):
    family: int
    depth: int
    actions: int

    @property
    def name(self) -> str:
        return "type{}-{}-{}".format(*self)


Runs = list[dict[str, Any]]
Results = dict[tuple[Row, str], Runs]

with Path(__file__).with_name("paper_published.csv").open(newline="") as _file:
    _PUBLISHED = {
        (Row(int(line["type"]), int(line["depth"]), int(line["actions"])), line["method"]): line
        for line in csv.DictReader(_file)
    }
ROWS = tuple(dict.fromkeys(row for row, _ in _PUBLISHED))


def _spread(runs: Runs, field: str) -> list[float]:
    """The median, least and most. As in the paper, a failed run counts as endless."""
    values = [run[field] if run["status"] == "converged" else float("inf") for run in runs]
    return [median(values), min(values), max(values)]


def _shown(value: float | str, digits: int = 6) -> str:
    return "-" if value in ("", float("inf")) else f"{float(value):.{digits}g}"


def _failure_percent(runs: Runs) -> float:
    return 100 * sum(run["status"] != "converged" for run in runs) / len(runs)


def _iterations(runs: Runs, paper: dict[str, str] | None) -> str:
    text = "**{}** ({} to {})".format(*map(_shown, _spread(runs, "steps")))
    return text + (f" / {_shown(paper['median_iterations'])}" if paper else "")


def _seconds(runs: Runs, paper: dict[str, str] | None) -> str:
    text = f"**{_shown(_spread(runs, 'seconds')[0], 2)}**"
    return text + (f" / {_shown(paper['median_seconds'])}" if paper else "")


def _failures(runs: Runs, paper: dict[str, str] | None) -> str:
    return f"**{_failure_percent(runs):.0f}%**" + (f" / {paper['failure_percent']}%" if paper else "")


_TABLES = {
    "Iterations: median (least to most) / the paper's median": _iterations,
    "Seconds: median / the paper's median": _seconds,
    "Failures / the paper's": _failures,
}


def _findings(results: Results) -> list[str]:
    cells = {key: runs for key, runs in results.items() if runs and key in _PUBLISHED}
    worse = sum(
        _failure_percent(runs) > float(_PUBLISHED[key]["failure_percent"]) for key, runs in cells.items()
    )
    defaults = {row: results[row, "default"] for row in ROWS if results[row, "default"]}
    fewer = sum(
        _spread(runs, "steps")[0]
        < min(float(_PUBLISHED[row, method]["median_iterations"] or "inf") for method in METHODS[:-1])
        for row, runs in defaults.items()
    )
    same = [
        max(abs(a - b) for a, b in zip(run["plan"], limit["plan"], strict=True)) <= _SAME_END
        for (row, _), runs in cells.items()
        for run, limit in zip(runs, results[row, "default"], strict=False)
        if run["status"] == limit["status"] == "converged"
    ]
    return [
        f"- A QM method fails more often than in the paper in {worse} of {len(cells)} cells.",
        f"- The default method's median is below the paper's best in {fewer} of {len(defaults)} rows.",
        f"- Of {len(same):,} successful QM runs, {sum(same):,} end within {_SAME_END} of the default "
        "method's limit in every entry of the plan.",
    ]


def markdown(results: Results) -> str:
    lines = []
    for title, cell in _TABLES.items():
        lines += [
            f"### {title}",
            "",
            "| type | (L, A) | QM1 | QM2 | QM3 | QM4 | default |",
            "| --- " * 7 + "|",
        ]
        for row in ROWS:
            keys = [(row, method) for method in METHODS]
            texts = [cell(results[key], _PUBLISHED.get(key)) if results[key] else "" for key in keys]
            if any(texts):
                lines.append("| {} | ({}, {}) | {} |".format(*row, " | ".join(texts)))
        lines.append("")
    return "\n".join(lines + _findings(results))


def write_docs(tables: str) -> None:
    text = _DOCS.read_text(encoding="utf-8")
    before, after = text[: text.index(_BEGIN)], text[text.index(_END) :]
    _DOCS.write_text(f"{before}{_BEGIN}\n\n{tables}\n\n{after}", encoding="utf-8")
