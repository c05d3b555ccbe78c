"""A fit as a report."""

import math
from typing import TYPE_CHECKING, Any

from qrejax.display.report import Report, Table, counted, number, probability, without_repeats
from qrejax.estimation.model import LAMBDA

if TYPE_CHECKING:
    from qrejax.estimation.result import Fit

_MOST_ROWS = 24


def fit_report(fit: "Fit") -> Report:
    rows = fit._rows()
    blocks: list[str | Table] = []
    if rows:
        header = ("parameter", "estimate", "std. error", "95% interval")
        blocks.append(Table(header, [_cells(row) for row in rows[:_MOST_ROWS]], 1))
    if len(rows) > _MOST_ROWS:
        blocks.append(f"... and {len(rows) - _MOST_ROWS:,} more: see estimates.")
    blocks.append(f"Log-likelihood {fit.log_likelihood:.5f}, AIC {fit.aic:.3f}, BIC {fit.bic:.3f}.")
    if not isinstance(fit.game, list | dict) and len(fit.counts) <= _MOST_ROWS:
        blocks.append(_play(fit))
    return Report(_title(fit), [*blocks, *fit.notes])


def _title(fit: "Fit") -> str:
    model = "Agent QRE" if fit.agent else "Logit QRE"
    method = "the empirical-payoff method" if fit.empirical else "maximum likelihood"
    pooled = f" in {counted(len(fit.game), 'treatment')}" if isinstance(fit.game, list | dict) else ""
    fixed = "" if LAMBDA in fit.estimates else f", with lambda held at {number(fit.lam)}"
    failed = "" if fit.converged else "NOT CONVERGED: "
    return f"{failed}{model} fitted by {method} to {fit.observations:,.10g} choices{pooled}{fixed}"


def _cells(row: dict[str, Any]) -> tuple[str, str, str, str]:
    if math.isnan(row["standard_error"]):
        return row["parameter"], number(row["estimate"]), "-", "-"
    interval = f"{row['low']:.4g} to {row['high']:.4g}"
    return row["parameter"], number(row["estimate"]), f"{row['standard_error']:.4g}", interval


def _play(fit: "Fit") -> Table:
    named = ("player", "information set", "action")
    rows = []
    for infoset in fit.game.infosets:
        counts, fitted = fit.counts[infoset.slice], fit.behavior[infoset.slice]
        for action, count, chance in zip(infoset.actions, counts, fitted, strict=True):
            observed = probability(count / counts.sum()) if counts.any() else "-"
            rows.append((infoset.player, infoset.name, action, number(count), observed, probability(chance)))
    table = [(*named, "count", "observed", "fitted"), *without_repeats(rows, 2)]
    if fit.game._structure.shape is not None:
        table = [(row[0], *row[2:]) for row in table]
    return Table(table[0], table[1:], len(table[0]) - 3)
