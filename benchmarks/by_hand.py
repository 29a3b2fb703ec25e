"""The cost function as one would write it by hand for each of the benchmark's problems, in Numba and in NumPy.

Each problem has a function that fills the ridges' weighted columns for one particle. BLAS takes the inner products.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from lrx.arrays import Floats
from lrx.problem.problem import Problem

Errors = Callable[[Floats], Floats]
# Added to the diagonal in proportion to it, since equal ridges make the normal equations singular.
DAMPING = 1e-13


class Profiles(NamedTuple):
    scalar: Callable[[int, float], float]  # ridge j's profile at xi
    in_place: Callable[[Floats, Floats], None]  # turns xi, (particles, ridges, n), into the values; with a spare row


def _wavelet(j: int, xi: float) -> float:
    if j == 0:
        return (1 - xi * xi) * np.exp(-0.5 * xi * xi)
    if j == 1:
        return (0 <= xi < 0.5) * 1.0 - (0.5 <= xi < 1) * 1.0
    if j == 2:
        return np.cos(5 * xi) * np.exp(-0.5 * xi * xi)
    return max(xi, 0.0)


def _bell(xi: Floats, factor: float, out: Floats) -> None:
    np.square(xi, out=out)
    out *= factor
    np.exp(out, out=out)


def _wavelets(xi: Floats, spare: Floats) -> None:
    hat, haar, morlet, relu = xi.swapaxes(0, 1)
    _bell(hat, -0.5, spare)
    hat *= hat
    np.subtract(1, hat, out=hat)
    hat *= spare
    np.subtract((haar >= 0) & (haar < 0.5), (haar >= 0.5) & (haar < 1), out=haar, dtype=float)
    _bell(morlet, -0.5, spare)
    morlet *= 5
    np.cos(morlet, out=morlet)
    morlet *= spare
    np.maximum(relu, 0, out=relu)


def _sines(xi: Floats, _: Floats) -> None:
    xi *= 10
    np.sin(xi, out=xi)


def _steps(xi: Floats, _: Floats) -> None:
    np.greater(xi, 0, out=xi)


def _own_formula(j: int, xi: float) -> float:
    if j == 0:
        return np.exp(-xi * xi) * np.sin(3 * xi)
    if j == 1:
        return 1 / (1 + xi * xi)
    if j == 2:
        return xi * np.tanh(2 * xi)
    return np.log(1 + xi * xi)


def _own_formulas(xi: Floats, spare: Floats) -> None:
    packet, peak, ramp, logarithm = xi.swapaxes(0, 1)
    _bell(packet, -1.0, spare)
    packet *= 3
    np.sin(packet, out=packet)
    packet *= spare
    peak *= peak
    peak += 1
    np.reciprocal(peak, out=peak)
    np.multiply(ramp, 2, out=spare)
    ramp *= np.tanh(spare, out=spare)
    logarithm *= logarithm
    logarithm += 1
    np.log(logarithm, out=logarithm)


WAVELETS = Profiles(_wavelet, _wavelets)
SINES = Profiles(lambda _, xi: np.sin(10 * xi), _sines)
STEPS = Profiles(lambda _, xi: (xi > 0) * 1.0, _steps)
OWN_FORMULAS = Profiles(_own_formula, _own_formulas)


def fixed_rows(problem: Problem) -> Floats:
    """The weighted target less its basis, above the orthonormal basis."""
    return np.vstack([problem.remainder, problem.span.vectors])


def prange_loop(problem: Problem, profiles: Profiles) -> Errors:
    """A `prange` loop with fast-math, for two variables. Each thread keeps its columns from particle to particle."""
    profile = numba.njit(fastmath=True, error_model="numpy")(profiles.scalar)

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def errors(particles: Floats, t: Floats, x: Floats, roots: Floats, fixed: Floats, threads: int) -> Floats:
        count, ridges, _ = particles.shape
        out, norm2 = np.empty(count), np.dot(fixed[0], fixed[0])
        for thread in numba.prange(threads):
            columns = np.empty((ridges, len(t)))
            for p in range(thread, count, threads):
                for j in range(ridges):
                    a, b, offset = particles[p, j]
                    for i in range(len(t)):
                        columns[j, i] = roots[i] * profile(j, a * t[i] + b * x[i] + offset)
                gram, products = np.empty((ridges, ridges)), np.empty((len(fixed), ridges))
                for j in range(ridges):
                    for k in range(j + 1):
                        gram[j, k] = gram[k, j] = np.dot(columns[j], columns[k])
                    gram[j, j] = gram[j, j] * (1 + DAMPING) + 1e-300
                    for k in range(len(fixed)):
                        products[k, j] = np.dot(columns[j], fixed[k])
                gram -= products[1:].T @ products[1:]
                out[p] = np.sqrt(max(norm2 - products[0] @ np.linalg.solve(gram, products[0]), 0.0))
        return out

    t, x = np.ascontiguousarray(problem.rows.points.T)
    fixed = fixed_rows(problem)
    return lambda particles: errors(particles, t, x, problem.rows.roots, fixed, numba.get_num_threads())


def in_place(problem: Problem, profiles: Profiles) -> Errors:
    """NumPy for one batch, with no temporary of the columns' size. Each calling thread keeps its own buffers."""
    points = np.vstack([problem.rows.points.T, np.ones(len(problem.rows))])
    fixed, roots, own = fixed_rows(problem), problem.rows.roots, threading.local()
    norm2, identity = fixed[0] @ fixed[0], np.eye(len(problem.ridges))

    def errors(particles: Floats) -> Floats:
        count, ridges, _ = particles.shape
        if len(getattr(own, "spare", ())) != count:
            own.columns, own.spare = np.empty((count, ridges, len(roots))), np.empty((count, len(roots)))
        columns = np.matmul(particles, points, out=own.columns)
        profiles.in_place(columns, own.spare)
        columns *= roots
        gram, products = columns @ columns.swapaxes(1, 2), columns @ fixed.T
        gram += (DAMPING * gram + 1e-300) * identity
        gram -= products[..., 1:] @ products[..., 1:].swapaxes(1, 2)
        coefficients = np.linalg.solve(gram, products[..., :1])
        return np.sqrt(np.maximum(norm2 - (coefficients * products[..., :1]).sum(axis=(1, 2)), 0))

    return errors
