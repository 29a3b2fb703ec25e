import tracemalloc
import warnings

import numpy as np
import pytest

from lrx.data import PointFile

POINTS = np.arange(14.0).reshape(7, 2)


def stream(path, notes=None, chunk=3):
    chunks = list(PointFile(path, ["t", "x"], notes=[] if notes is None else notes).chunks(chunk))
    assert all(0 < len(points) <= chunk for points in chunks)
    return np.concatenate(chunks).tolist()


@pytest.mark.parametrize(
    "content", ["X ,label,T\n2,a,1\n4,b,3\n", "1 2\n3 4\n", "# my points\n1 2\n3 4\n", "# x t\n2 1\n4 3\n"]
)
def test_text_columns_by_name_or_position(tmp_path, content):
    (tmp_path / "p.txt").write_text(content)
    assert stream(tmp_path / "p.txt") == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "words"),
    [("a,b\n1,2\n", "It has: a, b"), ("t,y\n1,2\n", "no column 'x'"), ("1,2,3\n", "3 columns")],
)
def test_columns_are_not_guessed(tmp_path, refusal, content, words):
    (tmp_path / "p.txt").write_text(content)
    assert words in str(refusal(stream, tmp_path / "p.txt"))


def test_a_missing_coordinate_keeps_its_row(tmp_path):
    (tmp_path / "p.csv").write_text("t,x\nNA,NA\n1,\n3,4\n")
    notes = []
    np.testing.assert_equal(stream(tmp_path / "p.csv", notes), [[np.nan, np.nan], [1, np.nan], [3, 4]])
    assert notes == ["A coordinate is missing in 2 of the 3 points of p.csv."]


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "a.mat73"])
def test_vectors_matrices_meshes_and_grids(save, refusal, name):
    assert stream(save(name, t=POINTS[:, :1], x=POINTS[:, 1])) == POINTS.tolist()
    assert stream(save(name, points=POINTS)) == POINTS.tolist()
    grid = [[t, x] for t in range(2) for x in range(5)]
    assert stream(save(name, t=np.arange(2), x=np.arange(5))) == grid
    t, x = np.mgrid[:2, :5]
    assert stream(save(name, t=t, x=x)) == grid
    assert "shape (n, 2)" in refusal(stream, save(name, points=POINTS.T)).remedy
    assert "do not fit" in refusal(stream, save(name, t=t, x=x.T)).problem


def test_axes_of_one_length_get_a_note(save):
    notes = []
    assert len(stream(save("a.npz", t=[0, 1], x=[2, 3], u=np.eye(2)), notes)) == 2
    assert "not as the axes of a grid" in notes[0]


@pytest.mark.parametrize("name", ["p.npy", "p.h5", "p.csv"])
def test_memory_is_bounded(tmp_path, save, name):
    path, count = tmp_path / name, 100_000 if name == "p.csv" else 10**6
    if name == "p.csv":
        path.write_text("1.00000000000000000000000,1.00000000000000000000000\n" * count)
    elif name == "p.npy":
        np.save(path, np.ones((count, 2)))
    else:
        save(name, t=np.ones(count), x=np.ones(count))
    tracemalloc.start()
    total = sum(points.sum() for points in PointFile(path, ["t", "x"]).chunks(10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2 * count
    assert peak < 4e6


def test_the_callers_warnings_are_left_alone(save):
    filters = list(warnings.filters)
    chunks = PointFile(save("a.npz", points=POINTS), ["t", "x"]).chunks(3)
    next(chunks)
    assert warnings.filters == filters
