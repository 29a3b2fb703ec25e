import struct
import zlib
from zipfile import ZipFile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.sparse import eye

T, X = np.array([0, 1, 3]), np.array([4, 2, 1.5, 0], dtype=np.float32)
U = 10 * T[:, None] + X
FORMATS = ["a.npz", "a.mat", "a.mat7", "a.h5", "a.mat73"]


def matches(samples, count=12):
    assert samples.points.dtype == samples.values.dtype == np.float64
    return len(samples.values) == count and np.array_equal(samples.points @ [10, 1], samples.values)


@pytest.mark.parametrize("name", FORMATS)
def test_axes_are_matched_by_length(save, read, name):
    save(name, u=U.T + 1e-12j, t=T[:, None], x=X[None, :], w=np.abs(U.T))
    samples = read(name, weights="w")
    assert matches(samples)
    assert samples.values.tolist() == samples.weights.tolist() == U.T.ravel().tolist()


@pytest.mark.parametrize("name", FORMATS)
def test_a_tie_needs_axes_as_the_author_sees_them(save, read, refusal, name):
    save(name, u=U[:, :3], t=T, x=X[:3])
    assert refusal(read, name).key == ("axes",)
    assert matches(read(name, axes=["t", "x"]), 9)
    assert not matches(read(name, axes=["x", "t"]), 9)


@pytest.mark.parametrize(
    "variables",
    [{"t": "tt", "x": "xx"}, {"t": "tt", "x": "x"}, {"t": T, "x": {"file": "a.npz", "name": "X"}}],
)
def test_meshes_and_vectors_mix(save, read, variables):
    tt, xx = np.meshgrid(T, X, indexing="ij")
    save("a.npz", u=U[:, None, :], tt=tt, xx=xx, x=X)
    assert matches(read("a.npz", variables=variables))


def test_a_spacing_takes_the_axis_left_over(save, read):
    save("a.npz", u=U.T, x=X)
    assert read("a.npz", variables={"t": {"start": 1, "step": -2}, "x": "x"}).points[:3, 0].tolist() == [
        1,
        -1,
        -3,
    ]


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"weights": "z"}, ("weights",), "is complex"),
        ({"value": "infinite"}, ("value",), "infinite number"),
        ({"value": "objects"}, ("value",), "never unpickled"),
        ({"value": "usol"}, ("value",), "u, t, x"),
        ({"value": None}, ("value",), "several arrays"),
        ({"variables": ["t"]}, ("variables",), "has no variable"),
        ({"variables": {"t": "t", "x": [1, 2]}}, ("variables", "x"), "shape (2,)"),
        ({"variables": {"t": "t", "x": [1, 2, 3]}}, ("variables", "x"), "No axis"),
        ({"variables": {"t": {"step": 1}, "x": {"step": 1}}}, ("axes",), "axes: [t, x]"),
        ({"axes": ["x", "t"]}, ("axes",), "has length 4"),
        ({"weights": "t"}, ("weights",), "one weight for each value"),
    ],
)
def test_refusals_name_the_cause(save, read, refusal, keys, key, words):
    save("a.npz", u=U, t=T, x=X, z=U + 0.1j, infinite=U + np.inf, objects=np.array([{}]))
    error = refusal(read, "a.npz", **keys)
    assert error.key == key
    assert words in str(error)
    assert "a.npz" in error.problem


def test_the_three_kinds_of_npy(tmp_path, read):
    table = np.column_stack([T, X[:3], 10 * T + X[:3]])
    np.save(tmp_path / "table.npy", np.asfortranarray(table.astype(">f4")))
    assert matches(read("table.npy", value=3, variables={"t": 1, "x": 2}), 3)
    np.save(tmp_path / "named.npy", np.rec.fromarrays([*table.T, list("abc")], names="t,x,u,label"))
    assert matches(read("named.npy"), 3)
    np.save(tmp_path / "grid.npy", U)
    np.save(tmp_path / "x.npy", X)
    assert matches(read("grid.npy", value=None, variables={"t": T, "x": {"file": "x.npy"}}))


def test_paths_into_structs_and_groups(save, read, refusal):
    extras = {"note": "text", "cells": np.array([1, "a"], dtype=object), "sparse": eye(2).tocsc(), "none": []}
    save("a.mat", run={"u": U, "grid": {"t": T, "x": X}, **extras}, title="text")
    save("a.h5", **{"run/u": U, "run/grid/t": T, "run/grid/x": X, "title": "text"})
    for name in ("a.mat", "a.h5"):
        assert matches(read(name, value="run.u", variables={"t": "/run/grid/t", "x": "x"}))
        assert "not a plain array of numbers" in refusal(read, name, value="title").problem


def test_hdf5_reaches_no_other_file(save, read, refusal):
    other = save("other.h5", u=U)
    with h5py.File(save("a.h5", t=T, x=X, linked=h5py.ExternalLink(other, "u")), "a") as file:
        file.create_dataset("raw", U.shape, "f8", external=[(other, 0, U.nbytes)])
        layout = h5py.VirtualLayout(U.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "u", U.shape)
        file.create_virtual_dataset("virtual", layout)
        file["loop"] = file["/"]
    for name in ("linked", "raw", "virtual"):
        assert "another file" in refusal(read, "a.h5", value=name).problem


def test_packed_hdf5_numbers_are_unpacked(save, read):
    packed = (2 * U - 2).astype(np.int16)
    packed[0, 0] = -99
    with h5py.File(save("a.h5", t=T, x=X, u=packed), "a") as file:
        file["u"].attrs.update({"scale_factor": 0.5, "add_offset": 1.0, "_FillValue": -99})
    assert matches(read("a.h5"), 11)


def test_declared_sizes_are_refused_before_loading(save, read, refusal, tmp_path):
    with h5py.File(save("a.h5", t=T, x=X), "a") as file:
        file.create_dataset("u", (10**6, 10**6), "f8", compression="gzip")
    with ZipFile(save("a.npz", t=T, x=X), "a") as archive, archive.open("u.npy", "w") as member:
        npy.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    content = save("a.mat", u=U).read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + content[136:])
    rest = save("a.mat", t=T, x=X).read_bytes()
    (tmp_path / "a.mat").write_bytes(rest + struct.pack("<II", 15, len(packed)) + packed)
    for name in ("a.h5", "a.npz", "a.mat"):
        assert "the limit is" in refusal(read, name).problem


def test_a_mat_file_with_an_unknown_number_type(save, read, refusal):
    path = save("a.mat", u=U, t=T, x=X)
    path.write_bytes(path.read_bytes().replace(struct.pack("<II", 9, 96), struct.pack("<II", 8, 96)))
    assert "damaged" in refusal(read, "a.mat").remedy


def test_a_matlab_object_does_not_hide_the_other_variables(save, read, refusal):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    path = save("a.mat", u=U, t=T, x=X)
    names = b"".join(element(1, name) for name in (b"label", b"MCOS", b"string"))
    path.write_bytes(path.read_bytes() + element(14, element(6, struct.pack("<II", 17, 0)) + names))
    assert matches(read("a.mat"))
    assert "not a plain array" in refusal(read, "a.mat", value="label").problem
