"""Table 1 and Figure 6: three parametric PDEs."""

from collections.abc import Sequence
from typing import NamedTuple

from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.reproduction import Reproduction, draw_plane, errors_of, first_below
from lrx.result import Result
from lrx.runs.files import atomic

# The error of the table's first row for transport and for the wave.
_ROUGH = 1e-4
# A smaller coefficient counts as zero.
_UNUSED = 1e-10


class Printed(NamedTuple):
    """An error that Table 1 of the paper prints, with the iterations that it took."""

    iterations: int
    error: float


class Case(NamedTuple):
    """One row of Table 1: a problem at one value of its parameter, and what the paper prints for it."""

    problem: str
    mu: str
    rough: Printed | None
    final: Printed


_CASES = (
    Case("thermal-block", "0.1, 10, 1, 0.6", None, Printed(1, 5.1019e-15)),
    Case("thermal-block", "10, 2, 0.1, 0.5", None, Printed(1, 1.4446e-14)),
    Case("thermal-block", "0.4, 2, 0.3, 5", None, Printed(1, 6.0861e-15)),
    Case("transport", "1/4", Printed(12, 7.1348e-05), Printed(66, 4.6205e-16)),
    Case("transport", "1", Printed(19, 3.0119e-05), Printed(70, 9.3829e-17)),
    Case("transport", "4", Printed(24, 6.1985e-05), Printed(67, 0)),
    Case("wave", "1/4", Printed(20, 7.6682e-05), Printed(83, 8.9850e-16)),
    Case("wave", "1", Printed(21, 8.2400e-05), Printed(86, 3.1765e-16)),
    Case("wave", "4", Printed(28, 4.3012e-05), Printed(83, 8.9850e-16)),
)
_DRAWN = _CASES[2]
_HEADER = ("problem", "mu", "iterations (lrx)", "iterations (paper)", "error (lrx)", "error (paper)")

Row = tuple[str, ...]


def _fit(reproduction: Reproduction, name: str, mu: str) -> Result:
    values = mu.split(", ")
    names = ["mu"] if len(values) == 1 else ["mu1", "mu2", "mu3", "mu4"]
    settings = (f"parameters.{key}={value}" for key, value in zip(names, values, strict=True))
    return reproduction.fit(name, "-".join([name, *values]).replace("1/4", "0.25"), *settings)


def _row(case: Case, printed: Printed, iterations: int | None, error: float | None) -> Row:
    our_iterations, our_error = "never", ""
    if iterations is not None:
        our_iterations, our_error = str(iterations), f"{error:.2e}"
    name = case.problem.replace("-", " ")
    return name, case.mu, our_iterations, str(printed.iterations), our_error, f"{printed.error:.2e}"


def _compared(case: Case, result: Result) -> tuple[list[Row], list[Claim]]:
    rows, found = [], []
    subject = f"{case.problem.replace('-', ' ')}, μ = {case.mu}"
    if case.rough:
        reached = first_below(result, _ROUGH)
        error = None if reached is None else errors_of(result)[reached]
        rows.append(_row(case, case.rough, reached, error))
        found.append(claims.count(f"{subject}: iterations to 1e-4", case.rough.iterations, reached))
    rows.append(_row(case, case.final, result.iterations, result.error))
    found.append(claims.count(f"{subject}: iterations to the end", case.final.iterations, result.iterations))
    found.append(claims.error(f"{subject}: final error", case.final.error, result.error))
    return rows, found


def _needless(subject: str, coefficients: list[float]) -> Claim:
    largest = max(map(abs, coefficients))
    return claims.statement(subject, f"largest coefficient {largest:.1g}", largest < _UNUSED)


def table(reproduction: Reproduction) -> list[Claim]:
    results = {case: _fit(reproduction, case.problem, case.mu) for case in _CASES}
    rows, found, of_ridges, of_basis = [], [], [], []
    for case, result in results.items():
        own_rows, own_claims = _compared(case, result)
        rows += own_rows
        found += own_claims
        if case.problem == "thermal-block":
            of_ridges += [ridge.coefficient for ridge in result.ridges]
        else:
            of_basis += [function.coefficient for function in result.basis]
    found.append(_needless("the thermal block needs no ridge", of_ridges))
    found.append(_needless("transport and wave need no basis", of_basis))
    _write(reproduction, rows)
    wave = _fit(reproduction, "wave", "0.8")
    with reproduction.figure(9, 3.6) as figure:
        left, right = figure.subplots(1, 2)
        draw_plane(left, results[_DRAWN], rf"thermal block, $\mu = ({_DRAWN.mu})$")
        left.set(xlabel="$x_2$", ylabel="$x_1$")
        draw_plane(right, wave, r"wave equation, $\mu = 0.8$")
    return found


def _write(reproduction: Reproduction, rows: Sequence[Row]) -> None:
    reproduction.table("table1", _HEADER, rows)
    with atomic(reproduction.folder / "table1.md") as file:
        file.writelines(f"| {' | '.join(row)} |\n" for row in [_HEADER, ["---"] * len(_HEADER), *rows])
    lines = [" & ".join(row).replace("& mu &", r"& $\mu$ &") + r" \\" for row in [_HEADER, *rows]]
    with atomic(reproduction.folder / "table1.tex") as file:
        file.write("\n".join([r"\begin{tabular}{llrrrr}", lines[0], r"\hline", *lines[1:], r"\end{tabular}", ""]))
