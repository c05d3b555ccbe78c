"""One game's problem, goal and method, as compiled code sets them up from a plan."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qrejax.certify.certificate import certify
from qrejax.continuation.recovery import MAX_RECORDED
from qrejax.continuation.state import Goal, State, choose
from qrejax.continuation.status import ARRIVED, INVALID, OUT_OF_STEPS, STALLED
from qrejax.continuation.stepping import Stepping
from qrejax.engine.driver import OneGame
from qrejax.engine.plan import Plan
from qrejax.engine.request import Controls
from qrejax.games.limits import SMALLEST_RANGE, WIDEST_RANGE
from qrejax.games.payoffs import is_constant_sum
from qrejax.games.structure import Structure
from qrejax.methods.method import Method
from qrejax.methods.path_following import PathFollowing
from qrejax.packing import pack, unpack
from qrejax.problems.build import Inputs, logit_problem
from qrejax.problems.problem import Problem
from qrejax.results.outcome import Outcome
from qrejax.results.status import Status

START, RESUME, CONTINUE = range(3)
"""How a run of steps opens. One that resumes takes a solve that has arrived on to a further goal."""

_BIFURCATIONS_UP_TO = 1e5
"""How far the path from a start that is Nash is followed, in lambda times the payoff range."""
_SAME_POINT = 1e-3

Packed = Float[Array, " state"]
"""A state as one vector, since handing dozens of small arrays to a program costs more than a step."""


def packed_size(plan: Plan, structure: Structure) -> int:
    """There is room for nine vectors, the record of bifurcations, and the scalars."""
    point = structure.num_sequences + 1 if plan.variant is None else plan.variant._point_size(structure)
    return 9 * point + 2 * MAX_RECORDED + 32


class Task:
    """`inputs.lam` is one number, or None. `logit` certifies the answer, whichever `problem` finds it."""

    def __init__(self, plan: Plan, inputs: Inputs, controls: Controls) -> None:
        self.plan, self.inputs, self.controls = plan, inputs, controls
        self.logit = logit = logit_problem(inputs, plan.agent, plan.solver)
        self.problem: Problem = logit if plan.variant is None else plan.variant._problem(logit)
        self.method: Method = plan.method
        if controls.stepping is not None:
            self.method = PathFollowing(Stepping(*jnp.asarray(controls.stepping)))
        self.lam = None if inputs.lam is None else jnp.asarray(inputs.lam)
        # A start that is Nash is the QRE at every lambda. Its path is followed only to find bifurcations.
        self.stays_at_start = logit.start_is_nash()
        far = self.problem.parameter(_BIFURCATIONS_UP_TO / logit.scale)
        self.goal = Goal(
            target=None if self.lam is None else self.problem.parameter(self.lam),
            tol=jnp.asarray(controls.tol),
            at_least=jnp.where(self.stays_at_start, far, self.problem.start()[-1]),
            max_trials=jnp.asarray(controls.max_steps),
            straight=jnp.asarray(controls.straight) | self.stays_at_start,
            tie_break=jnp.asarray(controls.tie_break),
        )
        self.runner = OneGame(self.method, self.problem, self.goal)

    def start(self) -> State:
        return self.method.init(self.problem, self.goal)

    def checked(self, state: State) -> State:
        """Traced or batched input could not be refused, so a fault in it ends the solve here."""
        logit, status = self.logit, state.status
        valid = logit.model.is_finite(logit.log_reference) & jnp.isfinite(logit.log_reference).all()
        valid &= (logit.scale > SMALLEST_RANGE) & (logit.scale <= WIDEST_RANGE)
        valid &= (self.inputs.chance >= 0).all() & (self.goal.tol > 0)
        if self.lam is not None:
            # A shared program is told of the limit by an infinite lambda, which no user can pass to it.
            is_limit = self.plan.size_class is not None and jnp.isinf(self.lam)
            valid &= (self.lam >= 0) & (jnp.isfinite(self.lam * logit.scale) | is_limit)
        if self.plan.constant_sum_only:
            status = jnp.where(is_constant_sum(self.inputs.payoffs), status, Status.NOT_CONSTANT_SUM.value)
        return state.changed(status=jnp.where(valid, status, INVALID))

    def opened(self, packed: Packed, opening: Int[Array, ""]) -> tuple[State, Packed]:
        """The state to step from, and its packed form, of which steps leave all but the iterate as it is."""
        start = self.start()
        packed = jnp.where(opening == START, pack(start, len(packed)), packed)
        state = unpack(packed, start)
        return self.checked(choose(opening == RESUME, self.method.resume(start, state), state)), packed

    def unpacked(self, packed: Packed) -> State:
        return unpack(packed, self.start())

    def outcome(self, state: State) -> Outcome:
        found = self.method.terminate(self.problem, state)
        is_lost = (found.status == STALLED) | (found.status == OUT_OF_STEPS)
        status = jnp.where(is_lost & ~jnp.asarray(self.controls.whole_path), ARRIVED, found.status)
        still = jnp.zeros_like(found.speed)
        start = found._replace(log_behavior=self.logit.log_reference, speed=still, status=status)
        # The search for other branches sets out from other points, and must keep its own ends.
        has_stayed = (jnp.abs(found.log_behavior - start.log_behavior) < _SAME_POINT).all()
        found = choose(self.stays_at_start & has_stayed, start, found)
        return certify(self.logit, self.plan.agent, self.lam, self.goal.tol, found)
