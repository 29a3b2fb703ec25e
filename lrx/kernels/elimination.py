"""Small symmetric systems that may be singular, solved in place."""

from lrx.kernels.jit import inner, keep_small
from lrx.kernels.memory import Doubles, Table

# A column is dependent when less than this share of its squared norm is new.
DEPENDENT = 1e-13
# A smaller square has lost digits to underflow, and its reciprocal may overflow in a product.
SMALLEST_SQUARE = 1e-280


@inner
def solve_leading(matrix: Table, size: int, unknowns: int, norms: Doubles, solution: Doubles) -> None:
    """Solve the system of the first `unknowns` rows of a symmetric matrix, with its last row as the right side.

    The lower triangle is read, and the rows after the unknowns' are left with their Schur complement. An unknown
    whose pivot is small beside its entry in `norms` is dependent, and gets zero.
    """
    keep_small()
    for k in range(unknowns):
        multipliers = matrix[k]  # they go into the upper triangle
        pivot = multipliers[k]
        inverse = 0.0
        if pivot > DEPENDENT * norms[k] and pivot > SMALLEST_SQUARE:
            inverse = 1 / pivot
        for i in range(k + 1, size):
            row = matrix[i]
            entry = row[k]
            multipliers[i] = entry * inverse
            for j in range(k + 1, i + 1):
                row[j] -= entry * multipliers[j]
    for k in range(unknowns - 1, -1, -1):
        multipliers = matrix[k]
        value = multipliers[size - 1]
        for j in range(k + 1, unknowns):
            value -= multipliers[j] * solution[j]
        solution[k] = value
