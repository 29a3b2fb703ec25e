"""Images, seismic gathers, gzip, and the kinds of file that are not read."""

import bz2
import gzip
import re
import struct
import tracemalloc
import zlib
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import segyio
import tifffile
from PIL import Image

from lrx.data import DataSource, limits, propose, read_samples

FIELD = 10 * np.arange(6)[:, None] + np.arange(4)
STEPS = {"value": None, "variables": {"x": {"step": 1}, "t": {"step": 10}}}


def is_field(samples, scale=1, count=24):
    return len(samples.values) == count and np.allclose(samples.values, scale * samples.points.sum(axis=1), rtol=1e-7)


def png(path, shape, depth, colour_type, content):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", shape[1], shape[0], depth, colour_type, 0, 0, 0)
    parts = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(content)), chunk(b"IEND", b"")
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))


@pytest.mark.parametrize(
    ("name", "kind", "scale", "options"),
    [
        ("a.png", "u1", 4, {}),
        ("a.png", "u2", 1001, {}),
        ("a.tif", "u1", 4, {}),
        ("a.tif", "u2", 1001, {"compression": "tiff_lzw"}),
        ("a.tif", "f4", -0.1, {"compression": "tiff_adobe_deflate"}),
        ("a.tif", "f4", -0.1, {"compression": "tiff_lzw"}),
    ],
)
def test_grey_images_keep_their_numbers(tmp_path, read, name, kind, scale, options):
    Image.fromarray((scale * FIELD).astype(kind)).save(tmp_path / name, **options)
    assert is_field(read(name, **STEPS), scale)


@pytest.mark.parametrize("layout", ["png", "contig", "separate"])
def test_colour_of_16_bits_follows_the_stated_rule(tmp_path, read, layout):
    colours = (FIELD[..., None] * [1001, 10, 1]).astype(">u2")
    if layout == "png":
        png(tmp_path / "a", FIELD.shape, 16, 2, b"".join(b"\0" + row.tobytes() for row in colours))
    else:
        stored = colours if layout == "contig" else np.moveaxis(colours, -1, 0)
        tifffile.imwrite(tmp_path / "a", stored, photometric="rgb", planarconfig=layout)
    samples = read("a", **STEPS)
    assert is_field(samples, 0.299 * 1001 + 5.87 + 0.114)
    assert "0.299 red + 0.587 green + 0.114 blue" in samples.notes[0]
    assert is_field(read("a", **STEPS | {"value": "green"}), 10)


def test_transparent_pixels_are_missing(tmp_path, read):
    Image.fromarray(np.stack([FIELD] * 4, axis=-1).astype("u1")).save(tmp_path / "a.png")
    assert is_field(read("a.png", **STEPS), count=23)


def test_axes_turn_an_image(tmp_path, read):
    tifffile.imwrite(tmp_path / "a.tif", FIELD.T.astype("f8"))
    assert is_field(read("a.tif", axes=["x", "t"], **STEPS))


def test_a_stack_is_a_film(tmp_path):
    film = np.stack([0 * FIELD, FIELD, 0 * FIELD], axis=1).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", film, imagej=True, metadata={"axes": "TYX"})
    target = propose(tmp_path / "a.tif").target
    assert target["select"] == {"row": 1}
    assert is_field(read_samples(DataSource(**target | STEPS), Path()))


def test_an_image_names_its_channels_but_reaches_no_other_file(tmp_path, read):
    channels = np.stack([0 * FIELD, FIELD]).astype("u2")
    tifffile.imwrite(tmp_path / "a.ome.tif", channels, photometric="minisblack", metadata={"axes": "CYX"})
    assert is_field(read("a.ome.tif", select={"channel": 1}, **STEPS))
    elsewhere = '<TiffData IFD="0" PlaneCount="2"><UUID FileName="a.ome.tif">urn:uuid:1</UUID></TiffData>'
    description = re.sub("<TiffData[^>]*/>", elsewhere, tifffile.tiffcomment(tmp_path / "a.ome.tif"))
    tifffile.imwrite(tmp_path / "b.tif", 3 * channels, photometric="minisblack", description=description, metadata=None)
    assert is_field(read("b.tif", select={"page": 1}, **STEPS), 3)


def gather(path, headers, endian="big", interval=2000):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = 5, range(6), len(headers), endian
    with segyio.create(str(path), spec) as file:
        file.bin.update(hdt=interval, mfeet=1)
        for index, header in enumerate(headers):
            file.header[index] = {getattr(segyio.TraceField, name): number for name, number in header.items()}
            file.trace[index] = FIELD[:, index % 4].astype("f4")
    proposal = propose(path)
    return proposal, read_samples(DataSource(**proposal.target), Path())


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize(
    ("header", "offsets"),
    [
        (lambda i: {"offset": 10 + i * i}, [10, 11, 14, 19]),
        (lambda i: {"GroupX": 25 * i, "SourceX": 25, "SourceGroupScalar": -10}, [-2.5, 0, 2.5, 5]),
        (lambda i: {"GroupX": 25 * i, "SourceGroupScalar": -10, "offset": 25 * i // 10}, [0, 2.5, 5, 7.5]),
    ],
)
def test_a_gather_has_the_times_and_offsets_of_its_headers(tmp_path, endian, header, offsets):
    _, samples = gather(tmp_path / "shot", [header(i) | {"DelayRecordingTime": 100} for i in range(4)], endian)
    assert samples.values.tolist() == FIELD.T.ravel().tolist()
    assert samples.points[:6, 0].tolist() == [0.1, 0.102, 0.104, 0.106, 0.108, 0.11]
    assert samples.points[::6, 1].tolist() == offsets
    assert samples.metadata.units == {"t": "s", "offset": "m"}


def test_what_the_headers_of_a_gather_lack_is_left_to_fill_in(tmp_path):
    assert list(gather(tmp_path / "a.sgy", [{"offset": 1}] * 4)[0].blanks) == ["x"]
    assert sorted(gather(tmp_path / "a.sgy", [{}] * 4, interval=0)[0].blanks) == ["t", "x"]


def test_of_several_shots_one_is_selected_and_dead_traces_are_missing(tmp_path):
    headers = [{"FieldRecord": 5 + i // 4, "offset": i % 4, "TraceIdentificationCode": 1 + (i == 2)} for i in range(8)]
    proposal, samples = gather(tmp_path / "a.sgy", headers, interval=40_000)
    assert proposal.target["select"] == {"record": 5}
    assert samples.values == pytest.approx(samples.points @ [250, 1])
    assert len(samples.values) == 18


def test_limits_hold_after_unpacking_and_before_anything_is_kept(tmp_path, read, refusal, monkeypatch):
    png(tmp_path / "a.png", (10**5, 10**5), 8, 0, bytes(100))
    Image.new("L", (1, 1)).save(tmp_path / "a.tif", compression="tiff_adobe_deflate")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(60_000)
    (tmp_path / "wide.gz").write_bytes(gzip.compress(b"1," * 999 + b"1\n") * 60_000)
    (tmp_path / "blank.gz").write_bytes(gzip.compress(b"\n" * 2**20) * 100)
    tracemalloc.start()
    for name in ("a.png", "a.tif", "blank.gz"):
        assert "the limit is" in refusal(read, name, **STEPS).problem
    assert tracemalloc.get_traced_memory()[1] < 3e7
    tracemalloc.stop()
    assert "the limit is 50,000,000" in refusal(read, "wide.gz", **STEPS | {"value": "rest"}).problem
    monkeypatch.setattr(limits, "MAX_BYTES", 2**24)
    assert "Unpacked, wide.gz" in refusal(read, "wide.gz", **STEPS).problem


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\xff\xd8\xff\xe0" + bytes(20), "JPEG"),
        (bz2.compress(b"1,2,3"), "bzip2"),
        (b'{"t": [1, 2], "u": [3, 4]}', "JSON"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (gzip.compress(b"%PDF-1.7"), "PDF"),
        (None, "ZIP"),
    ],
    ids=lambda entry: entry if isinstance(entry, str) else "",
)
def test_other_kinds_are_not_called_damaged(tmp_path, read, refusal, content, words):
    with ZipFile(tmp_path / "a.dat", "w") as archive:
        archive.writestr("content.xml", "1")
    if content:
        (tmp_path / "a.dat").write_bytes(content)
    error = refusal(read, "a.dat")
    assert "of a kind that lrx does not read" in error.problem
    assert words in error.problem
    assert "damaged" not in str(error)


def test_gzip_holds_only_text_and_must_be_whole(read_text, refusal):
    assert "Unpack it first" in refusal(read_text, gzip.compress(b"CDF\1")).remedy
    assert "damaged" in refusal(read_text, gzip.compress(b"t,x,u\n1,2,3\n")[:-9]).remedy
