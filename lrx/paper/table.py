"""Table 1 and Figure 6: three parametric PDEs."""

from collections.abc import Sequence

from lrx.paper import claims
from lrx.paper.claims import Claim
from lrx.paper.workshop import Workshop, draw_plane, errors_of, first_below
from lrx.result import Result
from lrx.runs.files import atomic

# As printed: for each problem and parameter, the iterations and the error of each row.
_PUBLISHED: dict[tuple[str, str], list[tuple[int, float]]] = {
    ("thermal-block", "0.1, 10, 1, 0.6"): [(1, 5.1019e-15)],
    ("thermal-block", "10, 2, 0.1, 0.5"): [(1, 1.4446e-14)],
    ("thermal-block", "0.4, 2, 0.3, 5"): [(1, 6.0861e-15)],
    ("transport", "1/4"): [(12, 7.1348e-05), (66, 4.6205e-16)],
    ("transport", "1"): [(19, 3.0119e-05), (70, 9.3829e-17)],
    ("transport", "4"): [(24, 6.1985e-05), (67, 0)],
    ("wave", "1/4"): [(20, 7.6682e-05), (83, 8.9850e-16)],
    ("wave", "1"): [(21, 8.2400e-05), (86, 3.1765e-16)],
    ("wave", "4"): [(28, 4.3012e-05), (83, 8.9850e-16)],
}
_HEADER = ("problem", "mu", "iterations (lrx)", "iterations (paper)", "error (lrx)", "error (paper)")


def _fit(shop: Workshop, name: str, mu: str) -> Result:
    values = mu.split(", ")
    names = ["mu"] if len(values) == 1 else ["mu1", "mu2", "mu3", "mu4"]
    settings = (f"parameters.{key}={value}" for key, value in zip(names, values, strict=True))
    return shop.fit(name, "-".join([name, *values]).replace("1/4", "0.25"), *settings)


def table(shop: Workshop) -> list[Claim]:
    rows, found, results = [], [], {}
    for (name, mu), (*rough, final) in _PUBLISHED.items():
        results[name, mu] = result = _fit(shop, name, mu)
        problem = name.replace("-", " ")
        for iterations, error in rough:
            reached = first_below(result, 1e-4)
            ours = "" if reached is None else f"{errors_of(result)[reached]:.2e}"
            rows.append(
                (problem, mu, "never" if reached is None else str(reached), str(iterations), ours, f"{error:.2e}")
            )
            found.append(claims.count(f"{problem}, μ = {mu}: iterations to 1e-4", iterations, reached))
        rows.append((problem, mu, str(result.iterations), str(final[0]), f"{result.error:.2e}", f"{final[1]:.2e}"))
        found.append(claims.count(f"{problem}, μ = {mu}: iterations to the end", final[0], result.iterations))
        found.append(claims.error(f"{problem}, μ = {mu}: final error", final[1], result.error))
    for subject, thermal in (("the thermal block needs no ridge", True), ("transport and wave need no basis", False)):
        chosen = [result for (name, _), result in results.items() if (name == "thermal-block") == thermal]
        largest = max(abs(t.coefficient) for result in chosen for t in (result.ridges if thermal else result.basis))
        found.append(claims.statement(subject, f"largest coefficient {largest:.1g}", largest < 1e-10))
    _write(shop, rows)
    wave = _fit(shop, "wave", "0.8")
    with shop.figure(9, 3.6) as figure:
        left, right = figure.subplots(1, 2)
        draw_plane(left, results["thermal-block", "0.4, 2, 0.3, 5"], r"thermal block, $\mu = (0.4, 2, 0.3, 5)$")
        left.set(xlabel="$x_2$", ylabel="$x_1$")
        draw_plane(right, wave, r"wave equation, $\mu = 0.8$")
    return found


def _write(shop: Workshop, rows: Sequence[Sequence[str]]) -> None:
    shop.table("table1", _HEADER, rows)
    with atomic(shop.folder / "table1.md") as file:
        file.writelines(f"| {' | '.join(row)} |\n" for row in [_HEADER, ["---"] * len(_HEADER), *rows])
    lines = [" & ".join(row).replace("& mu &", r"& $\mu$ &") + r" \\" for row in [_HEADER, *rows]]
    with atomic(shop.folder / "table1.tex") as file:
        file.write("\n".join([r"\begin{tabular}{llrrrr}", lines[0], r"\hline", *lines[1:], r"\end{tabular}", ""]))
