"""What the headers of SEG-Y, Seismic Unix and SEG-2 say, beyond times and offsets."""

import struct

import numpy as np
import pytest
import segyio

from lrx.data import propose

GATHER = {"value": None, "variables": {"t": "time", "x": "offset"}}
SAMPLES = 7


def trace(index):
    return 100.0 * index + np.arange(SAMPLES)


@pytest.fixture
def segy(tmp_path):
    def write(headers, sample_format=5, endian="big", patches=()):
        spec = segyio.spec()
        spec.format, spec.samples, spec.tracecount, spec.endian = sample_format, range(SAMPLES), len(headers), endian
        with segyio.create(str(tmp_path / "a.sgy"), spec) as file:
            file.bin.update(hdt=250, mfeet=1)
            for index, header in enumerate(headers):
                file.header[index] = {getattr(segyio.TraceField, name): number for name, number in header.items()}
                file.trace[index] = trace(index).astype("f4")
        content = bytearray((tmp_path / "a.sgy").read_bytes())
        for start, patch in patches:
            content[start : start + len(patch)] = patch
        (tmp_path / "a.sgy").write_bytes(content)
        return "a.sgy"

    return write


def places(samples):
    return samples.points[::SAMPLES, 1].tolist()


def traces_read(samples):
    return (samples.values[::SAMPLES] / 100).tolist()


def test_without_a_source_there_is_a_distance_but_no_offset(segy, read, refusal, tmp_path):
    file = segy([{"GroupX": 500_000 + 3 * i, "GroupY": 6_000_000 - 4 * i} for i in range(5)])
    assert "`distance`" in refusal(read, file, **GATHER).remedy
    variables = propose(tmp_path / file).target["variables"]
    assert places(read(file, value=None, variables=variables)) == pytest.approx([0, 5, 10, 15, 20])


def test_a_source_at_the_origin_beside_the_line_is_doubted(segy, read):
    samples = read(segy([{"GroupX": 40 * i, "GroupY": 30} for i in range(4)]), **GATHER)
    assert places(samples)[:2] == [30, 50] and "may never have been entered" in samples.notes[0]


def test_unsigned_offsets_take_their_side_from_the_coordinates(segy, read):
    headers = [{"GroupY": y, "SourceY": 7, "offset": abs(y - 7)} for y in (-3, 2, 9, 30)]
    assert places(read(segy(headers), **GATHER)) == [-10, -5, 2, 23]


@pytest.mark.parametrize(
    ("code", "scalar", "first", "step"), [(2, -10, 1_800_000, 36), (3, -1000, 50_000, 1), (4, -10, 5_000_000, 36)]
)
def test_angles_become_metres(segy, read, code, scalar, first, step):
    header = {"CoordinateUnits": code, "SourceGroupScalar": scalar, "SourceY": first, "SourceX": first, "GroupX": first}
    samples = read(segy([header | {"GroupY": first + step * i} for i in range(1, 4)]), **GATHER)
    # At 50° north, a thousandth of a degree of latitude is 111.229 m.
    assert places(samples) == pytest.approx([111.229, 222.458, 333.687], rel=1e-5)


def test_an_unknown_unit_of_coordinates_is_named(segy, read, refusal):
    file = segy([{"CoordinateUnits": 9, "GroupX": i} for i in range(3)])
    assert "coordinate units" in refusal(read, file, **GATHER).problem


def test_auxiliary_traces_are_left_out_and_a_component_is_chosen(segy, read, refusal):
    codes = [5, 13, 12, 13, 12, 18]
    file = segy([{"TraceIdentificationCode": code, "offset": (i + 1) // 2} for i, code in enumerate(codes)])
    samples = read(file, **GATHER)
    assert traces_read(samples) == [2, 4] and "vertical was read" in samples.notes[1]
    assert traces_read(read(file, select={"component": "crossline"}, **GATHER)) == [1, 3]
    assert "crossline, vertical" in refusal(read, file, select={"component": "N"}, **GATHER).remedy
    file = segy([{"TraceIdentificationCode": 16 + i % 2, "offset": i // 2} for i in range(4)])
    assert "`select: {component: transverse}`" in refusal(read, file, **GATHER).remedy
    assert "identification code" in refusal(read, segy([{"TraceIdentificationCode": 25}] * 2), **GATHER).problem


@pytest.mark.parametrize("field", ["FieldRecord", "SourceX"])
def test_shots_at_the_same_offsets_are_not_mixed(segy, read, field):
    file = segy([{field: 1 + i // 3, "offset": 10 * (i % 3)} for i in range(9)])
    samples = read(file, **GATHER)
    assert traces_read(samples) == [0, 1, 2] and "`select: {record" in samples.notes[0]
    assert traces_read(read(file, select={"record": 3}, **GATHER)) == [6, 7, 8]
    assert len(read(file, value=None, variables={"t": "time", "x": "offset", "r": "record"}).values) == 9 * SAMPLES


def test_shots_that_extend_a_line_are_read_together(segy, read):
    samples = read(segy([{"FieldRecord": i // 2, "offset": i} for i in range(4)]), **GATHER)
    assert traces_read(samples) == [0, 1, 2, 3] and "read as one" in samples.notes[0]


def test_weights_are_applied_and_other_gains_named(segy, read):
    headers = [{"TraceWeightingFactor": i, "InstrumentGainConstant": i, "offset": i} for i in range(3)]
    samples = read(segy(headers), **GATHER)
    assert traces_read(samples) == [0, 0.5, 0.5] and "InstrumentGainConstant" in samples.notes[0]


@pytest.mark.parametrize(("endian", "order"), [("big", ">"), ("little", "<")])
def test_the_exact_interval_of_revision_2_and_unnormalised_ibm_floats(segy, read, endian, order):
    # 16² × 1/256, −16³ × 3/2¹³, and a zero with an exponent.
    words = struct.pack(order + "3I", 0x42010000, 0xC3001800, 0x45000000)
    patches = [(3272, struct.pack(order + "d", 20.8)), (3500, b"\2"), (3840, words)]
    samples = read(segy([{"offset": i, "TRACE_SAMPLE_INTERVAL": 21} for i in range(2)], 1, endian, patches), **GATHER)
    assert samples.values.tolist() == [1, -1.5, 0, 3, 4, 5, 6, *trace(1)]
    assert samples.points[1, 0] == pytest.approx(20.8e-6, rel=1e-12)


@pytest.mark.parametrize("endian", ["big", "little"])
def test_seismic_unix_is_told_by_its_content(segy, read, tmp_path, endian):
    header = {"TRACE_SAMPLE_COUNT": SAMPLES, "TRACE_SAMPLE_INTERVAL": 500, "DelayRecordingTime": 2}
    # Where SEG-Y has a factor for times, Seismic Unix has other things.
    file = segy([header | {"offset": 3 * i, "ScalarTraceHeader": 77} for i in range(3)], endian=endian)
    (tmp_path / "shot").write_bytes((tmp_path / file).read_bytes()[3600:])
    samples = read("shot", **GATHER)
    assert (traces_read(samples), places(samples), samples.points[1, 0]) == ([0, 1, 2], [0, 3, 6], 0.0025)


def seg2(path, headers, order="<"):
    def strings(fields):
        texts = [f"{name} {value}\0".encode() for name, value in fields.items()]
        content = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + bytes(2)
        return content + bytes(-len(content) % 4)

    blocks = []
    for index, header in enumerate(headers):
        text = strings({"SAMPLE_INTERVAL": 0.00025} | header)
        start = struct.pack(order + "HHLLB", 0x4422, 32 + len(text), 4 * SAMPLES, SAMPLES, 2).ljust(32, b"\0")
        blocks.append(start + text + trace(index).astype(order + "i4").tobytes())
    count, text = len(blocks), strings({"UNITS": "FEET"})
    start = struct.pack(order + "4HB2sB2s", 0x3A55, 1, 4 * count, count, 1, b"", 1, b"\n").ljust(32, b"\0")
    pointers = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    path.write_bytes(start + pointers.astype(order + "u4").tobytes() + text + b"".join(blocks))
    return path


@pytest.mark.parametrize("order", "<>")
def test_seg2_has_its_delay_its_scale_and_its_places(tmp_path, read, order):
    headers = [{"DELAY": -0.01, "SOURCE_LOCATION": 20, "RECEIVER_LOCATION": 1.5 * i} for i in range(5)]
    headers[0] |= {"TRACE_TYPE": "UPHOLE"}
    headers[2] |= {"DESCALING_FACTOR": 0.25, "POLARITY": -1}
    headers[3] |= {"TRACE_TYPE": "DEAD"}
    variables = propose(seg2(tmp_path / "7.dat", headers, order)).target["variables"]
    samples = read("7.dat", value=None, variables=variables)
    assert (traces_read(samples), places(samples)) == ([1, -0.5, 4], [1.5, 3, 6])
    assert samples.points[:2, 0] == pytest.approx([-0.01, -0.00975]) and samples.metadata.units["x"] == "ft"
    assert places(read("7.dat", **GATHER)) == [18.5, 17, 14]


def test_seg2_with_three_traces_at_each_place_asks_for_one(tmp_path, read, refusal):
    seg2(tmp_path / "a.sg2", [{"SOURCE_LOCATION": -1, "RECEIVER_LOCATION": i // 3} for i in range(6)])
    assert "component" in refusal(read, "a.sg2", **GATHER).remedy
    assert traces_read(read("a.sg2", select={"component": 2}, **GATHER)) == [1, 4]


def test_receivers_in_a_plane_are_proposed_as_one(tmp_path):
    path = seg2(tmp_path / "a.sg2", [{"RECEIVER_LOCATION": place} for place in ("0 0 9", "5 0 9", "0 5 9")])
    assert propose(path).target["variables"] == {"t": "time", "x": "receiver_x", "y": "receiver_y"}


def test_a_shot_that_was_cut_short_is_refused(tmp_path, read, refusal, segy):
    whole = seg2(tmp_path / "a.sg2", [{"RECEIVER_LOCATION": i} for i in range(3)]).read_bytes()
    header = {"TRACE_SAMPLE_COUNT": SAMPLES, "TRACE_SAMPLE_INTERVAL": 500}
    unix = (tmp_path / segy([header | {"offset": i} for i in range(3)])).read_bytes()[3600:]
    for name, content in (("a.sg2", whole[:-4]), ("a.sg2", whole[:40]), ("a.su", unix[:-4]), ("a.su", unix[:250])):
        (tmp_path / name).write_bytes(content)
        assert "damaged" in refusal(read, name, **GATHER).remedy


def test_offsets_that_repeat_without_a_known_cause_get_a_note(segy, read):
    samples = read(segy([{"offset": abs(offset)} for offset in (-20, -10, 10, 20)]), **GATHER)
    assert "a.sgy has 2 traces with the same offset" in samples.notes[0]
