"""Run one game's compiled programs for the search, and hide their padding from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from qrejax import backends
from qrejax.continuation.status import ARRIVED, ILL_CONDITIONED, RUNNING, SINGULAR
from qrejax.continuation.stepping import CAREFUL, Stepping
from qrejax.correspondence import start_points
from qrejax.correspondence.start_points import BranchSwitches, ReferenceChanges, StartPoints
from qrejax.correspondence.tuning import TUNING
from qrejax.engine import padding, recording
from qrejax.engine.chunks import Chunk, ChunkRunner
from qrejax.engine.host import Host, Segment
from qrejax.engine.plan import Call, plan
from qrejax.engine.recording import Record, cut, joined
from qrejax.engine.request import Games, Request
from qrejax.engine.threads import in_threads, usable_cores
from qrejax.methods.path_following import PathFollowing
from qrejax.progress import Progress
from qrejax.results.outcome import Outcome
from qrejax.results.status import Status

Vector = Float[np.ndarray, " sequences"]
Vectors = Float[np.ndarray, "rows sequences"]

_STARTS_AT_ONCE = 64
_PATHS_IN_TURN = 16
"""So many paths are followed between two checks for progress and Ctrl-C."""
_LANES, _PATHS_IN_LANES = 8, 128
_PATHS_ON_ACCELERATOR = 1024
_JUST_BELOW = 1 - 1e-6
_AT_AN_END = (ARRIVED, ILL_CONDITIONED, Status.IMPRECISE)


class End(NamedTuple):
    """Where a branch under some reference reaches the largest lambda, or is ill-conditioned just before."""

    log_reference: Vector
    log_behavior: Vector
    lam: float
    state: Float[Any, " state"]
    is_principal: bool = False


class PathFollower:
    """`request` is that of `solve`. `max_lam` is a lambda in the user's units."""

    def __init__(self, request: Request, max_lam: float, line: Progress) -> None:
        self.structure, self.max_lam, self.line = request.inputs.structure, max_lam, line
        two_way = request.options._replace(stepping=Stepping(max_falling_step=TUNING.falling_step))
        self._request, self._rising = (
            request,
            request.with_inputs(lam=np.float64(max_lam))._replace(options=two_way),
        )
        self._searching = plan(self._rising, Call.SEARCH)
        self.padding = padding.padding_for(self._searching, self.structure)
        # The same structure's own program is not shared between step rules, or with a recorded path.
        self._solving = self._recording = self._searching
        if self.padding is None:
            self._solving = replace(self._searching, method=PathFollowing(Stepping()), lanes=0)
            self._recording = replace(self._solving, method=PathFollowing(CAREFUL), records=True)
            device, unreferenced = backends.default_devices()[0], self._rising.with_inputs(log_reference=None)
            self._batches = ChunkRunner(self._searching, unreferenced, device, _PATHS_ON_ACCELERATOR)
            if device.platform == "cpu":
                paths = _PATHS_IN_LANES if self._searching.lanes else _PATHS_IN_TURN
                self._batches = self._batches.narrowed(_LANES, paths)
        self._inputs = padding.arguments(self.padding, request)[0]

    def _padded(self, logs: np.ndarray) -> np.ndarray:
        return logs if self.padding is None else self.padding.log_behavior(logs)

    def _cut(self, values: Any) -> np.ndarray:
        return np.array(values) if self.padding is None else self.padding.cut(values)

    def _start_points(
        self, function: Callable[..., StartPoints], given: ReferenceChanges | BranchSwitches
    ) -> StartPoints:
        parts = []
        for start in range(0, len(given.lam), _STARTS_AT_ONCE):
            count = min(len(given.lam) - start, _STARTS_AT_ONCE)
            rows = start + np.arange(_STARTS_AT_ONCE) % count
            block = jax.tree.map(lambda column: column[rows], given)  # noqa: B023
            found = backends.active.call(function, self._solving, self._inputs, block, np.int64(count))
            parts.append(cut(found, slice(count)))
        whole = joined(*parts)
        cut_off = {
            name: self._cut(getattr(whole, name))
            for name in ("log_behavior", "log_plan", "sensitivities", "speeds")
        }
        return whole._replace(**cut_off)

    def moved(self, ends: Sequence[End], references: Vectors, lam: Any, heading: float) -> StartPoints:
        """A start point beside each end, under another reference and at another lambda."""
        logs = [end.log_behavior for end in ends], [end.log_reference for end in ends], references
        logs_padded = (self._padded(np.array(rows)) for rows in logs)
        ones = np.ones(len(ends))
        return self._start_points(
            start_points.moved, ReferenceChanges._make([*logs_padded, lam * ones, heading * ones])
        )

    def falling(self, ends: Sequence[End], references: Vectors) -> StartPoints:
        """Start points that head down. They lie just below their ends, or the tracker would stop at once."""
        return self.moved(ends, references, np.array([end.lam for end in ends]) * _JUST_BELOW, -1.0)

    def on_half_branches(self, log_behavior: Vector, lam: float, random: np.random.Generator) -> StartPoints:
        centres = np.tile(self._padded(log_behavior), (TUNING.switch_tries, 1))
        noise = random.normal(size=(len(centres), centres.shape[1] + 1))
        return self._start_points(
            start_points.on_half_branches, BranchSwitches(centres, np.full(len(centres), lam), noise)
        )

    def ends_from(self, references: Vectors, starts: StartPoints | None = None) -> list[End]:
        """The ends that the tracker reaches, from `starts` or from lambda = 0.

        Random references have no branch points, so a path that stops for one is simply left out.
        """
        if starts is not None:
            references, states = references[starts.found], starts.state[starts.found]
        threads = usable_cores()
        step = min(_PATHS_IN_TURN if self.padding else self._batches.capacity, -(-len(references) // threads))
        done: list[int] = []

        def follow_from(first: int) -> list[End]:
            rows = slice(first, first + step)
            stops = self._first_stops(references[rows], None if starts is None else states[rows])
            done.append(len(stops))
            return [
                End(
                    reference,
                    self._cut(play[0]),
                    float(play[1]),
                    np.array(state),
                )
                for reference, (status, state, *play) in zip(references[rows], stops, strict=True)
                if status in _AT_AN_END
            ]

        def report() -> None:
            self.line.update(lambda: f"{sum(done):,} of {len(references):,} references traced")

        parts = in_threads(follow_from, range(0, len(references), max(step, 1)), threads, report)
        return [end for part in parts for end in part]

    def _first_stops(self, references: Vectors, states: Any) -> list[tuple[Any, ...]]:
        """The status, state, log behavior and lambda at which each path first stops."""
        if self.padding is None:
            waiting = Chunk(Games(None, np.exp(references)), np.full(len(references), RUNNING), states)
            _, status, reached, (play, _) = self._batches.advance(waiting)
            return list(zip(status, reached, play.log_behavior, play.lam, strict=True))
        stops = []
        for k, reference in enumerate(references):
            request = self._rising.with_inputs(log_reference=reference)
            host = Host(self._searching, request, Progress(False), lambda segment: segment.status != RUNNING)
            _, state, (play, diagnosis), _ = host.solve(None if states is None else states[k])
            stops.append((int(np.asarray(diagnosis.code)), state, np.asarray(play.log_behavior), play.lam))
        return stops

    def record(self, state: Any, watch: Callable[[Segment, Record], object]) -> Record:
        """Follow the principal branch; or from a `state`, straight through branch points."""
        request = self._rising._replace(options=self._rising.options._replace(stepping=CAREFUL))
        straight = request.controls.straight if state is None else np.True_
        request = request.with_controls(whole_path=np.True_, straight=straight)
        return recording.follow(self._recording, request, self.line, watch, state)[1]

    def limit(self, end: End) -> Outcome:
        """The equilibrium beyond the end, as `solve` would certify it."""

        def is_lost(segment: Segment) -> bool:
            # The recovery may start again from lambda = 0, and so end at the selected equilibrium.
            return segment.status == SINGULAR and not end.is_principal

        request = self._request.with_inputs(log_reference=end.log_reference)
        status, _, outcome, _ = Host(self._solving, request, self.line, is_lost).solve(end.state)
        play, diagnosis = jax.tree.map(np.asarray, outcome)
        return Outcome(padding.cut_play(self.padding, play), diagnosis._replace(code=np.int32(status)))
