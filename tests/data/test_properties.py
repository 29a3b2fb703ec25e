"""What is written is read back, and no input gives anything but a result or an InputError."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from lrx.data import DataSource, PointFile, propose, read_samples
from lrx.errors import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
numbers = st.floats(allow_nan=False, allow_infinity=False)
PIECES = [*'0123,;.\t "#-e\n\n\n', "t", "x", "u", "NA", "1.5", "t,x,u\n", "1,2,3\n", "1 2 3\n", "\0", "é"]


def check_result_or_refusal(path):
    source = DataSource(file=path, value="u", variables=["t", "x"])
    for call in (
        lambda: np.isfinite(read_samples(source, Path()).points).all(),
        lambda: all(points.shape[1] == 2 for points in PointFile(path, ["t", "x"]).chunks()),
        lambda: propose(path).target["variables"],
    ):
        try:
            assert call()
        except InputError as error:
            assert path.name in error.problem
            assert error.key
            yield error


@seeded
@given(
    rows=st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "# é 1, 2", "Run 7; tank 2"]),
)
def test_a_table_is_read_back_exactly(read_text, rows, marks, newline, encoding, title):
    delimiter, decimal = marks
    lines = [delimiter.join(f"{number:.17e}".replace(".", decimal) for number in row) for row in rows]
    samples = read_text(newline.join([title, delimiter.join("txu"), *lines]).encode(encoding))
    assert np.array_equal(np.column_stack([samples.points, samples.values]), rows)


@seeded
@given(lengths=st.lists(st.integers(1, 4), min_size=3, max_size=3), order=st.permutations(range(3)))
def test_a_grid_is_read_in_any_order_of_axes(lengths, order):
    vectors = {name: -(np.arange(length) ** 2) for name, length in zip("abc", lengths, strict=True)}
    a, b, c = np.meshgrid(*vectors.values(), indexing="ij")
    values = (a + 10 * b + 100 * c).transpose(order)
    axes = ["abc"[axis] for axis in order] if len(set(lengths)) < 3 else None
    samples = read_samples(DataSource(value=values, variables=vectors, axes=axes), Path())
    assert np.array_equal(samples.points @ [1, 10, 100], values.ravel())


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text_is_read_or_refused_with_a_diagnosis(tmp_path, pieces):
    path = tmp_path / "a.csv"
    path.write_text("".join(pieces), encoding="utf-8")
    assert not any(error.__cause__ for error in check_result_or_refusal(path))


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.mat7", "a.h5", "a.npy", "a.xlsx"])
def test_damaged_files_are_read_or_refused(tmp_path, save, capfd, recwarn, name):
    path, table = tmp_path / name, np.arange(12.0).reshape(4, 3)
    if name == "a.npy":
        np.save(path, np.rec.fromarrays(table.T, names="t,x,u"))
    elif name == "a.xlsx":
        book = Workbook()
        for row in [list("txu"), *table.tolist()]:
            book.active.append(row)
        book.save(path)
    else:
        save(name, u=table, t=np.arange(4), x=np.arange(3))
    assert not list(check_result_or_refusal(path))
    content, random, refusals = path.read_bytes(), np.random.default_rng(0), []
    for trial in range(20):
        damaged = bytearray(content)
        position = random.integers(len(content))
        damaged[position] ^= random.integers(1, 256)
        path.write_bytes(damaged if trial % 4 else damaged[:position])
        refusals += check_result_or_refusal(path)
    assert refusals
    assert capfd.readouterr() == ("", "")
    assert not recwarn
