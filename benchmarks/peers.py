"""The cost function in NumPy and in JAX.

Both project the basis out once, solve the normal equations for a batch of particles, and form the
residual, without which no error below 1e-8 can be seen. Each runs at its best batch size on all cores.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import best_time
from lrx.formula import Node, walk
from lrx.formula.operations import OPERATIONS
from lrx.kernels.jit import thread_count
from lrx.problem.problem import Problem

jax.config.update("jax_enable_x64", True)
Errors = Callable[[np.ndarray], np.ndarray]
_NAMES = {"lt": "less", "le": "less_equal", "eq": "equal"}


def _profile(xp: Any, root: Node, xi: Any) -> Any:
    """The array expression that one would write by hand."""
    values: dict[Node, Any] = {}
    for node in walk(root):
        args = [values[arg] for arg in node.args]
        if not args:
            values[node] = xi if node.op == "var" else node.value
        elif node.op == "pow" and isinstance(args[1], float) and args[1].is_integer():
            values[node] = args[0] ** int(args[1])
        else:
            name = _NAMES.get(node.op, "where" if node.op == "where" else OPERATIONS[node.op].__name__)
            values[node] = getattr(xp, name)(*args)
    return values[root]


def _cost(xp: Any, problem: Problem) -> Callable[[Any], Any]:
    points, roots = np.ascontiguousarray(problem.rows.points.T), problem.rows.roots
    basis, target = problem.span.vectors, problem.remainder
    ridges = problem.ridges

    def errors(particles: Any) -> Any:
        def argument(numbers: Any) -> Any:
            total = numbers[..., -1:]
            for k, coordinate in enumerate(points):
                total = total + numbers[..., k : k + 1] * coordinate
            return total

        if len(set(ridges)) == 1:
            columns = _profile(xp, ridges[0].profile, argument(particles)) * roots
        else:
            parts = [_profile(xp, r.profile, argument(particles[:, j])) * roots for j, r in enumerate(ridges)]
            columns = xp.stack(parts, axis=1)
        gram = columns @ columns.swapaxes(1, 2)
        damping = 1e-13 * (gram * xp.eye(len(ridges))) + 1e-300 * xp.eye(len(ridges))
        if len(basis):
            overlaps = columns @ basis.T
            gram = gram - overlaps @ overlaps.swapaxes(1, 2)
        coefficients = xp.linalg.solve(gram + damping, (columns @ target)[..., None]).swapaxes(1, 2)
        residual = target - (coefficients @ columns)[:, 0]
        if len(basis):
            residual = residual + (coefficients @ overlaps)[:, 0] @ basis
        return xp.sqrt(xp.einsum("ij,ij->i", residual, residual))

    return errors


def _batched(errors: Callable[[Any], Any], batch: int, threads: int) -> Errors:
    pool = ThreadPoolExecutor(threads)

    def run(particles: np.ndarray) -> np.ndarray:
        with threadpool_limits(1):
            parts = pool.map(lambda part: np.asarray(errors(part)), np.split(particles, len(particles) // batch))
            return np.concatenate(list(parts))

    return run


def tuned(library: str, problem: Problem, particles: np.ndarray, seconds: float = 1.0) -> tuple[float, Errors]:
    """Evaluations a second at the best setting, and that function. There are a multiple of 256 particles."""
    errors = _cost(np, problem) if library == "NumPy" else jax.jit(_cost(jnp, problem))
    # JAX has threads of its own, but may gain from being called by several as well.
    callers = {thread_count(), 1} if library == "JAX" else {thread_count()}
    options = [_batched(errors, batch, threads) for batch in (1, 2, 4, 8, 16, 64) for threads in callers]
    # Some versions of XLA compile this wrongly for some batch sizes.
    right = _cost(np, problem)(particles[:64])
    agree = [np.isclose(option(particles[:64]), right, rtol=1e-3).mean() > 0.8 for option in options]
    options = list(itertools.compress(options, agree))
    best = min(options, key=lambda option: best_time(lambda: option(particles[:128]), 0.05, 1))
    return 256 / best_time(lambda: best(particles[:256]), seconds), best
