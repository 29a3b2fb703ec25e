"""Fixtures that write a data file and read it."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from lrx.data import DataSource, read_samples
from lrx.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Read a file in the test's folder; by default u as a function of t and x."""

    def run(file, **keys):
        return read_samples(DataSource(file=file, **{"value": "u", "variables": ["t", "x"], **keys}), tmp_path)

    return run


@pytest.fixture
def read_text(tmp_path, read):
    def run(content, **keys):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read("table.csv", **keys)

    return run


@pytest.fixture
def refusal():
    """The InputError that a call raises."""

    def run(function, *arguments, **keys):
        with pytest.raises(InputError) as caught:
            function(*arguments, **keys)
        return caught.value

    return run


@pytest.fixture
def save(tmp_path):
    """Write named arrays in the format that the name's suffix asks for."""

    def run(name, **arrays):
        path = tmp_path / name
        if path.suffix == ".npz":
            np.savez_compressed(path, **arrays)
        elif path.suffix in (".mat", ".mat7"):
            savemat(path, arrays, appendmat=False, do_compression=path.suffix == ".mat7")
        elif path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(arrays)
        else:
            _save_matlab_73(path, arrays)
        return path

    return run


def _save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file[name] = stored
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
