"""Movies from stacks, folders of frames and arrays; and the kinds of image that are easily misread."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image
from scipy.io import savemat

from lrx.data import DataSource, propose, read_samples

FRAME, ROW, COLUMN = np.indices((12, 5, 7))
# With y counted from the bottom row, this is 100 t + x + 10 y.
FILM = (100 * FRAME + COLUMN + 10 * (4 - ROW)).astype("u2")
STEPS = {"value": None, "variables": {name: {"step": 1} for name in "txy"}}
SCAN = {"value": None, "variables": {"t": {"step": 1}, "x": {"step": 1}}}


def is_upright(samples):
    return np.array_equal(samples.values, samples.points @ [100, 1, 10]) and len(samples.values) == FILM.size


def proposed(path):
    proposal = propose(path)
    assert proposal.is_wave
    return proposal, read_samples(DataSource(**proposal.target), Path())


@pytest.fixture
def frames(tmp_path):
    (tmp_path / "frames").mkdir()
    (tmp_path / "frames" / "notes.txt").write_text("camera 2")
    for number, frame in enumerate(FILM, 1):
        Image.fromarray(frame).save(tmp_path / "frames" / f"{number}.png")
    return tmp_path / "frames"


def test_frames_come_in_natural_order_with_y_up(frames, read):
    for file in ("frames", "frames/*.png", [f"frames/{number}.png" for number in range(1, 13)]):
        samples = read(file, **STEPS)
        assert is_upright(samples) and any(note.startswith("y points up") for note in samples.notes)
    assert is_upright(proposed(frames)[1])
    assert len(DataSource(file="frames", **STEPS).files(frames.parent)) == 12


def test_a_missing_frame_and_one_of_another_size_are_named(frames, read, refusal):
    (frames / "4.png").unlink()
    assert any("from 3.png to 5.png" in note for note in read("frames", **STEPS).notes)
    Image.fromarray(FILM[0].T).save(frames / "4.png")
    assert "4.png has shape (7, 5)" in refusal(read, "frames", **STEPS).problem
    assert "No file matches" in refusal(read, "frames/*.tif", **STEPS).problem


def test_listed_axes_keep_the_stored_order_unless_y_is_turned(tmp_path, read):
    tifffile.imwrite(tmp_path / "a.tif", FILM, photometric="minisblack")
    source = DataSource(file="a.tif", axes=["t", "y", "x"], **STEPS)
    samples = read_samples(source, tmp_path)
    assert samples.points[0, 2] == 0 and any("y points down" in note for note in samples.notes)
    assert is_upright(read_samples(source.upright(), tmp_path))


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_the_steps_in_a_stack_are_proposed_for_confirming(tmp_path, flavour):
    if flavour == "imagej":
        keys = {"resolution": (4, 4), "metadata": {"axes": "TYX", "finterval": 0.5, "unit": "um"}}
    else:
        keys = {"metadata": {"axes": "TYX", "TimeIncrement": 0.5, "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}}
    tifffile.imwrite(tmp_path / "a.tif", FILM, **{flavour: True}, **keys)
    proposal, samples = proposed(tmp_path / "a.tif")
    assert np.array_equal(samples.values, samples.points @ [200, 4, 40]) and list(proposal.guesses) == list("txy")


def test_movies_in_arrays_and_in_netcdf(tmp_path, save):
    t, y, x = np.arange(12), np.arange(5)[::-1], np.arange(7)
    assert is_upright(proposed(save("a.npz", u=FILM.transpose(0, 2, 1), t=t, x=x, y=y))[1])
    xr.DataArray(FILM, {"time": t, "y": y, "x": x}, name="u").to_netcdf(tmp_path / "a.nc")
    assert is_upright(proposed(tmp_path / "a.nc")[1])
    xr.DataArray(FILM, {"time": t, "lat": 60 + (y - 2) / 1e3, "lon": x / 1e3}, name="u").to_netcdf(tmp_path / "b.nc")
    samples = proposed(tmp_path / "b.nc")[1]
    assert samples.values == pytest.approx(samples.points @ [100, 1 / 55.8, 10 / 111.412] + 23, abs=1e-3)


def test_a_movie_takes_little_more_memory_than_its_samples(tmp_path, read):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((50, 128, 128), "u2"))
    read("a.tif", select={"row": 0}, **SCAN)  # which imports the libraries
    tracemalloc.start()
    samples = read("a.tif", **STEPS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * (samples.points.nbytes + samples.values.nbytes) and samples.points.flags.f_contiguous


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("u2", {"compression": "lzw", "byteorder": ">", "predictor": True}),
        ("f8", {"compression": "lzw", "byteorder": ">", "tile": (16, 16)}),
        ("f4", {"compression": "zstd", "predictor": True}),
        ("i4", {"compression": "packbits", "extratags": [(274, "H", 1, 8)]}),
        ("u2", {"compression": "lzw", "extratags": [(274, "H", 1, 3)]}),
        ("u2", {"bitspersample": 14}),
    ],
)
def test_a_tiff_is_read_as_it_is_stored(tmp_path, read, kind, options):
    tifffile.imwrite(tmp_path / "a.tif", FILM[9].astype(kind), **options)
    samples = read("a.tif", **SCAN)
    assert samples.values.tolist() == FILM[9].ravel().tolist()
    assert any("Orientation" in note for note in samples.notes) == ("extratags" in options)


def test_a_renamed_ome_file_keeps_its_channels(tmp_path, read):
    channels = np.stack([0 * FILM, FILM, 0 * FILM], axis=1)
    tifffile.imwrite(tmp_path / "a.ome.tif", channels, photometric="minisblack", metadata={"axes": "TCYX"})
    description = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    uuid = re.search('UUID="(.*?)"', description)[1]
    own = f'<TiffData IFD="0" PlaneCount="36"><UUID FileName="first.ome.tif">{uuid}</UUID></TiffData>'
    tifffile.tiffcomment(tmp_path / "a.ome.tif", re.sub("<TiffData[^>]*/>", own, description))
    assert is_upright(read("a.ome.tif", select={"channel": 1}, **STEPS))


@pytest.mark.parametrize(("pixels", "key"), [(FILM[3], 312), (np.stack([FILM[0]] * 3, -1).astype("u1"), (12, 12, 12))])
def test_the_transparent_colour_of_a_png_is_missing(tmp_path, read, pixels, key):
    Image.fromarray(pixels).save(tmp_path / "a.png", transparency=key)
    values = read("a.png", **SCAN).values
    assert len(values) == 34 and np.max(key) not in values


def test_a_png_of_one_bit_keeps_its_numbers(tmp_path, read):
    Image.fromarray(FILM[0] % 2 == 1).save(tmp_path / "a.png")
    assert read("a.png", **SCAN).values.tolist() == (FILM[0] % 2).ravel().tolist()


def test_mat_4_and_a_cell(tmp_path, read, refusal):
    savemat(tmp_path / "a", {"u": FILM[0] * 1.0, "t": np.arange(5.0), "x": np.arange(7.0)}, False, format="4")
    assert read("a").values.tolist() == FILM[0].ravel().tolist()
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:100])
    assert "damaged" in refusal(read, "a").remedy
    savemat(tmp_path / "b.mat", {"runs": np.array([FILM[0, 0], FILM[1, :, 0]], dtype=object)})
    assert "`u = runs{1}; save('plain.mat', 'u')`" in refusal(read, "b.mat").problem
