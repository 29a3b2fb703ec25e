"""The cost function of any problem in JAX, and the tuning that each peer gets.

All peers project the basis out once and take the error from the normal equations. That is all that lrx does for a
random particle, too: it forms the residual only where the error is small.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.by_hand import DAMPING, Errors, Profiles, fixed_rows, in_place
from benchmarks.common import best_time
from lrx.arrays import Floats
from lrx.formula import Node, evaluate, walk
from lrx.formula.operations import OPERATIONS
from lrx.problem.cost import Cost
from lrx.problem.problem import Problem
from lrx.threads import one_blas_thread, thread_count

jax.config.update("jax_enable_x64", True)

BATCHES = (1, 4, 16)
_NAMES = {"lt": "less", "le": "less_equal", "eq": "equal", "where": "where"}
# Particles on which a setting is tried.
_TRIAL = 64
# Round-off may still part a peer from lrx on a few ill-conditioned particles.
_AGREEING_SHARE = 0.8
_CLOSE = 1e-3  # relative; normal equations lose half the digits


def _profile(root: Node, xi: jax.Array) -> jax.Array:
    """The array expression that one would write by hand."""
    values: dict[Node, jax.Array | float] = {}
    for node in walk(root):
        args = [values[arg] for arg in node.args]
        if not args:
            values[node] = xi if node.op == "var" else node.value
        elif node.op == "pow" and isinstance(args[1], float) and args[1].is_integer():
            values[node] = args[0] ** int(args[1])
        else:
            values[node] = getattr(jnp, _NAMES.get(node.op) or OPERATIONS[node.op].__name__)(*args)
    return values[root]


def in_jax(problem: Problem) -> Errors:
    """Compiled, in float64, for one batch."""
    points, roots, fixed = np.ascontiguousarray(problem.rows.points.T), problem.rows.roots, fixed_rows(problem)
    ridges, norm2 = problem.ridges, fixed[0] @ fixed[0]

    def argument(numbers: jax.Array) -> jax.Array:
        total = numbers[..., -1:]
        for k, coordinate in enumerate(points):
            total = total + numbers[..., k : k + 1] * coordinate
        return total

    @jax.jit
    def errors(particles: jax.Array) -> jax.Array:
        if len({ridge.profile for ridge in ridges}) == 1:
            columns = _profile(ridges[0].profile, argument(particles)) * roots
        else:
            own = [_profile(ridge.profile, argument(particles[:, j])) * roots for j, ridge in enumerate(ridges)]
            columns = jnp.stack(own, axis=1)
        gram, products = columns @ columns.swapaxes(1, 2), columns @ fixed.T
        gram += (DAMPING * gram + 1e-300) * jnp.eye(len(ridges))
        gram -= products[..., 1:] @ products[..., 1:].swapaxes(1, 2)
        coefficients = jnp.linalg.solve(gram, products[..., :1])
        return jnp.sqrt(jnp.maximum(norm2 - (coefficients * products[..., :1]).sum(axis=(1, 2)), 0))

    return lambda particles: np.asarray(errors(particles))


def _batched(errors: Errors, batch: int, callers: int) -> Errors:
    pool = ThreadPoolExecutor(callers)

    def run(particles: Floats) -> Floats:
        with one_blas_thread():
            return np.concatenate(list(pool.map(errors, np.split(particles, len(particles) // batch))))

    return run


def _in_numpy(problem: Problem) -> Errors:
    """The peers' damped normal equations, for any profiles."""

    def scalar(j: int, xi: float) -> float:
        return evaluate(problem.ridges[j].profile, {"xi": xi})

    def fill(xi: Floats, _: Floats) -> None:
        for j in range(len(problem.ridges)):
            xi[:, j] = scalar(j, xi[:, j])

    return in_place(problem, Profiles(scalar, fill))


def agrees(errors: Errors, problem: Problem, particles: Floats) -> bool:
    """With lrx, apart from the nearly singular particles, where the peers' damping is not lrx's rank decision."""
    trial = particles[:_TRIAL]
    expected = Cost(problem).errors(problem.ridges, trial)
    is_regular = np.isclose(_in_numpy(problem)(trial), expected, rtol=_CLOSE)
    is_right = np.isclose(errors(trial), expected, rtol=_CLOSE)
    return is_right[is_regular].mean() > _AGREEING_SHARE


def tuned(
    peer: Callable[[Floats], Floats], problem: Problem, particles: Floats, callers: set[int] | None = None
) -> Errors:
    """The peer at its best batch size and number of calling threads. It takes multiples of 16 particles."""
    options = [_batched(peer, batch, count) for batch in BATCHES for count in callers or {1, thread_count()}]
    # Some versions of XLA compile this wrongly for some batch sizes.
    right = [option for option in options if agrees(option, problem, particles)]
    return min(right, key=lambda option: best_time(lambda: option(particles[:_TRIAL]), seconds=0, least=2))
