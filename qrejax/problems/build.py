"""From a game's arrays to its logit equations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from qrejax.games.beliefs import BeliefModel
from qrejax.games.bundles import BundledModel
from qrejax.games.forest import soft_best
from qrejax.games.model import TableModel, TreeModel
from qrejax.games.models import model_of
from qrejax.games.structure import Structure
from qrejax.problems import sparse_newton
from qrejax.problems.augmented import Term, bordered
from qrejax.problems.logit import AgentLogit, LogitProblem, NormalFormLogit
from qrejax.problems.problem import LinearSolver
from qrejax.problems.small_tree import ListedLogit, TreeLogit
from qrejax.problems.table import TableLogit

_PROBLEMS: dict[type, Callable[..., LogitProblem]] = {
    BeliefModel: AgentLogit,
    TableModel: TableLogit,
    TreeModel: TreeLogit,
    BundledModel: TreeLogit,
}
"""Any other model gets `NormalFormLogit`, whose Jacobian comes from automatic differentiation."""


class Inputs(NamedTuple):
    """What a result is differentiable in. Without `lam`, the goal is the limit.

    A `PopulationStructure` says what its `payoffs` and `chance` hold.
    """

    structure: Structure  # static, unless a `PaddedStructure` stands in
    payoffs: Float[Any, "*outcomes players"]
    chance: Float[Any, " chance"]
    log_reference: Float[Any, " sequences"] | None = None
    lam: Float[Any, "*lams"] | None = None


def logit_problem(inputs: Inputs, agent: bool, solver: LinearSolver = LinearSolver.DENSE) -> LogitProblem:
    """The default reference is uniform over reduced pure strategies, or over actions for agents."""
    structure, payoffs, chance, log_reference, _ = inputs
    if log_reference is None:
        forest, zeros = structure.forest, jnp.zeros(structure.num_sequences)
        if structure.num_sequences > 1000:  # XLA would take seconds to fold the sweep into a constant.
            zeros = jax.lax.optimization_barrier(zeros)
        log_reference = forest.sets.log_softmax(zeros if agent else forest.up(zeros, soft_best))
    model = model_of(structure, payoffs, chance, beliefs=agent)
    has_terms = getattr(structure, "terms", None) is not None
    kind: Any = ListedLogit if has_terms else _PROBLEMS.get(type(model), NormalFormLogit)
    return kind(model, log_reference, solver)


def sparse_analysis(structure: Structure, agent: bool) -> sparse_newton.Analysis | None:
    """For the Newton step of either method. None if its factors would not fit in memory."""

    def terms() -> list[Term]:
        found: list[Term] = []

        def list_terms(*arrays: Any) -> None:
            problem = logit_problem(Inputs(structure, *arrays), agent)
            start = problem.start()
            found.extend(bordered(structure.forest, problem.augmented_jacobian(start), start))

        # Only the rows and columns are wanted, so no value is computed.
        shapes = structure.payoff_shape, (structure.num_chance_actions,), (structure.num_sequences,)
        jax.eval_shape(list_terms, *(jax.ShapeDtypeStruct(shape, float) for shape in shapes))
        return found

    return sparse_newton.analysis_of(structure, agent, terms)
