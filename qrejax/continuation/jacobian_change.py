"""A test for a singular point within a step, whatever its multiplicity.

The sign of the determinant misses an even number of crossings, and in a symmetric game the corrector never
leaves the symmetric subspace. So let A = inv(J1) J0, for the bordered Jacobians at the step's two ends, and
apply I - A to a generic vector. An eigenvalue of J that changes sign gives A a negative one, and so gives
I - A one above 1. An eigenvalue that about halves does the same, which shortens the steps wherever the path
passes close to another branch.
"""

import jax.numpy as jnp
from jax import lax

from qrejax.continuation.corrector import Correction
from qrejax.continuation.homotopy import Count, Homotopy, Point, Scalar
from qrejax.continuation.state import PathPoint, size
from qrejax.linalg import Solve

_ROUNDING_SHARE = 1e-4
"""A change in the Jacobian that moves the vector by less than this share of it is rounding error."""
_HARMLESS_RISE = 0.7
"""Up to this rise in the scaled parameter, the Jacobian's own growth hides no crossing."""


def jacobian_change(
    homotopy: Homotopy, left: PathPoint, jacobian: Solve, rise: Scalar, result: Correction, unroll: bool
) -> Scalar:
    """The spectral radius of I - A, by three power iterations. `jacobian` multiplies by J0, at `left`."""
    metric = homotopy.metric(left.point)
    # Over a long step J grows with the parameter, which crowds the eigenvalues of A around 0.
    # Scaling A in one of the iterations undoes that.
    growth = jnp.exp(jnp.maximum(rise - _HARMLESS_RISE, 0.0))

    def iterate(k: Count, carry: tuple[Point, Scalar, Scalar]) -> tuple[Point, Scalar, Scalar]:
        vector, first, _ = carry
        image = result.factors.solve(jacobian(vector), jnp.zeros(()))
        vector -= jnp.where(k == 1, growth, 1.0) * image
        last = size(vector * metric)
        return vector, jnp.where(k == 0, last, first), last

    _, first, last = lax.fori_loop(0, 3, iterate, (result.probe, jnp.zeros(()), jnp.zeros(())), unroll=unroll)
    radius = jnp.sqrt(last / (first + _ROUNDING_SHARE * size(result.probe * metric)))
    return jnp.where(last > 0, radius, 0.0)
