"""Record a branch while it is followed, with the bifurcations on it, and turn the record into a `Path`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from qrejax.continuation.status import SINGULAR, STALLED
from qrejax.correspondence.follower import PathFollower
from qrejax.correspondence.tuning import TUNING
from qrejax.engine.host import Segment
from qrejax.engine.recording import Record, Rows, Tape, cut, joined, path_of
from qrejax.games.base import BaseGame
from qrejax.results.outcome import Diagnosis, Outcome, Play
from qrejax.results.path import Events, Path
from qrejax.results.status import Status


class RecordedPath(NamedTuple):
    rows: Rows
    bifurcations: list[Rows]  # Each has one row.
    status: Status
    state: Any  # This is None unless the path reached the largest lambda.
    is_joined: bool  # The path ends at a bifurcation that was already known.
    starts_at_nash: bool


def follow(follower: PathFollower, state: Any, is_known: Callable[[Rows], bool]) -> RecordedPath:
    """Follow from `state`, or else from 0, to the largest lambda or to a bifurcation that `is_known`."""
    tape, stops, last, is_joined = Tape(follower.padding), list[Rows](), Segment(STALLED, state), False
    met = Events(*np.zeros((3, 0), bool))

    def watch(segment: Segment, record: Record) -> bool:
        nonlocal last, met, is_joined
        # A recovery that gives up starts again from lambda = 0, which would leave this branch.
        if state is not None and np.asarray(record.rows.play.lam)[0] == 0:
            last = last._replace(status=STALLED)
            return True
        tape.write(record)
        last, met = segment, jax.tree.map(np.asarray, record.branch_points)
        if segment.status == SINGULAR:
            stops.append(tape.last())
            is_joined = is_known(stops[-1])
        return is_joined

    record = follower.record(state, watch)
    status = Status.CONVERGED if is_joined or last.status == Status.IMPRECISE else Status(last.status)
    bifurcations = [min(stops, key=lambda own: abs(own.arclength[0] - at)) for at in met.arclength[met.found]]
    end = np.asarray(last.state) if status == Status.CONVERGED and not is_joined else None
    starts_at_nash = state is None and bool(record.starts_at_nash)
    return RecordedPath(
        tape.rows(), bifurcations + stops[-1:] * is_joined, status, end, is_joined, starts_at_nash
    )


def _row(play: Play, arclength: Any) -> Rows:
    nothing: Any = np.zeros(1)
    return Rows(play, nothing + arclength, Events(nothing > 0, nothing, nothing))


def _along(path: RecordedPath, place: Callable[[Any], Any]) -> RecordedPath:
    """The same path, with `place` applied to every arclength."""

    def moved(rows: Rows) -> Rows:
        folds = rows.folds._replace(arclength=place(rows.folds.arclength))
        return rows._replace(arclength=place(rows.arclength), folds=folds)

    return path._replace(rows=moved(path.rows), bifurcations=list(map(moved, path.bifurcations)))


def reverse(path: RecordedPath) -> RecordedPath:
    backward = path._replace(rows=cut(path.rows, slice(None, None, -1)), bifurcations=path.bifurcations[::-1])
    return _along(backward, lambda arclength: path.rows.arclength[-1] - arclength)


def from_bifurcation(bifurcation: Rows, path: RecordedPath) -> RecordedPath:
    start, path = (
        _row(bifurcation.play, 0.0),
        _along(path, lambda arclength: arclength + TUNING.switch_distance),
    )
    return path._replace(rows=joined(start, path.rows), bifurcations=[start, *path.bifurcations])


def to_limit(path: RecordedPath, limit: Outcome) -> RecordedPath:
    play = jax.tree.map(lambda field: field[None], limit.play)
    lams = np.append(path.rows.play.lam[-1], play.lam)
    rise = np.log(lams[1] / lams[0]) if lams.min() > 0 else 0.0
    return path._replace(rows=joined(path.rows, _row(play, path.rows.arclength[-1] + rise)))


def as_path(game: BaseGame, path: RecordedPath, limit: Outcome | None) -> Path:
    """`limit` is the path's last row, if that is an equilibrium."""
    rows, places = path.rows, np.array([own.arclength[0] for own in path.bifurcations])
    # Lambda turns at a pitchfork, but that is no fold of the half-branch that ends there.
    tips = places[(places == rows.arclength[0]) | (places == rows.arclength[-1])]
    at_tip = (np.abs(rows.folds.arclength[:, None] - tips) < TUNING.same_bifurcation).any(1)
    rows = rows._replace(folds=rows.folds._replace(found=rows.folds.found & ~at_tip))
    met = Events(places >= 0, np.array([own.play.lam[0] for own in path.bifurcations]), places)  # type: ignore[arg-type]
    code = np.int32(path.status) if limit is None else limit.diagnosis.code
    counts = len(rows.arclength) - 1, rows.folds.found.sum(), len(places) > 0
    diagnosis = Diagnosis._make([*counts, limit and limit.diagnosis.distance, code, code == 0, None])
    outcome = Outcome(jax.tree.map(lambda column: column[-1], rows.play), diagnosis)
    record = Record._make([0, len(rows.arclength), rows, met, path.starts_at_nash])
    return path_of(game, *jax.tree.map(np.asarray, (outcome, record)))
