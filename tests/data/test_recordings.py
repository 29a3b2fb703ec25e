"""Arrays of sensors in miniSEED, SAC and WAV, with their places."""

import io
import sys
import wave
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station
from scipy.io import wavfile

import lrx
from lrx.data import DataSource, limits, propose, read_samples

START = obspy.UTCDateTime(2031, 5, 6, 7, 8, 9)
PLACES = {"A": (0.0, 0.0), "B": (30.0, 1.0), "C": (2.0, 40.0)}
INSTRUMENTS = Path(__file__).parents[3] / "shared" / "data" / "instruments"
RECORDS = INSTRUMENTS.parents[1] / "records"


def field(t, x, y):
    return 1000 * t + x + 100 * y


def piece(station, delay=0.0, count=20, channel="HHZ", rate=50, **header):
    values = field(delay + np.arange(count) / rate, *PLACES[station]) * (1 if channel.endswith("Z") else -1)
    stats = {"network": "XX", "station": station, "channel": channel, "sampling_rate": rate, "starttime": START + delay}
    return obspy.Trace(values, stats | header)


@pytest.fixture
def array(tmp_path):
    """Write a miniSEED file for each piece, and read them all with a table of places in another order."""
    rows = [f"{x},{name.lower()},{y}\n" for name, (x, y) in reversed(PLACES.items())]
    (tmp_path / "places.csv").write_text("".join(["x (m),Name,y (m)\n", *rows]))

    def run(*pieces, **keys):
        for number, own in enumerate(pieces):
            own.write(str(tmp_path / f"{number}.mseed"), format="MSEED", reclen=256)
        return read_samples(DataSource(**{"file": "*.mseed", "places": "places.csv"} | keys), tmp_path)

    return run


def holds_the_field(samples, count):
    return len(samples.values) == count and np.allclose(samples.values, field(*samples.points.T), rtol=0, atol=1e-6)


def test_late_starts_gaps_and_overlaps(array):
    samples = array(piece("B", 0.1), piece("A"), piece("A", 1.0), piece("C"), piece("C", 0.2))
    assert holds_the_field(samples, 90) and len(np.unique(samples.points[:, 0])) == 50
    assert samples.metadata.dates["t"].origin == "2031-05-06T07:08:09Z"
    assert samples.metadata.units == {"t": "s", "x": "m", "y": "m"}


def test_pieces_that_disagree_are_missing_where_they_overlap(array):
    other = piece("A", 0.3)
    other.data += 1
    assert len(array(piece("A"), other, piece("B")).values) == 15 + 15 + 20


def test_clocks_that_differ_by_part_of_a_step_and_other_rates_keep_their_times(array):
    assert holds_the_field(array(piece("A"), piece("B", 0.0073), piece("C", rate=20)), 60)
    x, y = np.array(list(PLACES.values())).T
    assert holds_the_field(array(places=None, variables={"t": "time", "x": x, "y": y}), 60)


def test_one_component_and_one_instrument_are_read(array, refusal):
    samples = array(*(piece(name, channel=f"HH{component}") for name in "AB" for component in "ENZ"))
    assert holds_the_field(samples, 40) and "Z was read" in samples.notes[0]
    assert (array(select={"component": "N"}).values <= 0).all()
    assert holds_the_field(array(select={"station": ["b"]}), 20)
    pieces = piece("A"), piece("A", channel="LHZ", rate=1), piece("B")
    assert "`select: {channel: HHZ}`" in refusal(array, *pieces).remedy
    assert holds_the_field(array(select={"channel": "H*"}), 40)


def test_a_sensor_without_a_place_is_named(array, refusal):
    lost = piece("B")
    lost.stats.station = "Q7"
    assert "no place for XX.Q7..HHZ" in refusal(array, piece("A"), lost).problem
    assert "`places: FILE`" in refusal(array, places=None, variables=["t", "x", "y"]).remedy


def test_only_the_domain_of_a_long_recording_is_laid_out(array, refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 500)
    assert "the limit is" in refusal(array, *(piece(name, count=400) for name in "ABC")).problem
    target = {"file": [tmp_path / f"{number}.mseed" for number in range(3)], "places": tmp_path / "places.csv"}
    result = lrx.fit({"target": target, "domain": {"t": [2, 3]}, "basis": ["t", "x", "y"]})
    assert result.samples == 3 * 51 and [term.coefficient for term in result.basis] == pytest.approx([1000, 1, 100])


def test_of_a_long_recording_the_start_is_proposed(array, tmp_path, monkeypatch):
    array(*(piece(name, count=400) for name in "ABC"))
    monkeypatch.setattr(limits, "MAX_SAMPLES", 500)
    monkeypatch.setattr("lrx.data.proposal.recordings._MOST_SAMPLES", 300)
    assert propose(tmp_path / "*.mseed", places=tmp_path / "places.csv").domain == {"t": (0, 2)}


def test_station_xml_gives_the_places_at_the_time_of_the_record(array, tmp_path):
    def station(code, latitude, longitude, **period):
        channel = Channel("HHZ", "", latitude, longitude, 0, 0, **period)
        return Station(code, latitude, longitude, 0, channels=[channel], **period)

    stations = [station("B", 0, -179.999), station("C", 0.002, 180), station("A", 5, 5, end_date=START - 9)]
    stations.append(station("A", 0, 179.999, start_date=START - 9))
    Inventory([Network("XX", stations)]).write(str(tmp_path / "net.xml"), format="STATIONXML")
    places = array(*map(piece, "ABC"), places="net.xml").points[::20, 1:]
    # At the equator a thousandth of a degree is 111.319 m to the east, and 110.574 m to the north.
    assert places == pytest.approx(np.array([[-111.319, -73.716], [111.319, -73.716], [0, 147.432]]), abs=1e-3)
    target = propose(tmp_path / "1.mseed").target
    assert (Path(target["file"]).name, Path(target["places"]).name) == ("*.mseed", "net.xml")


@pytest.mark.parametrize("order", "<>")
def test_sac_keeps_its_rate_and_has_degrees(tmp_path, read, refusal, order):
    for index, name in enumerate("ABC"):
        degrees = {"stla": 60.0 + 0.001 * (index == 2), "stlo": 10.0 + 0.001 * (index == 1)}
        piece(name, rate=44_100, sac=degrees).write(str(tmp_path / f"{name}.sac"), format="SAC", byteorder=order)
    points = read("*.sac", value=None, variables=["t", "x", "y"]).points
    assert points[19, 0] == pytest.approx(19 / 44_100, rel=1e-12)
    assert points[20::20, 1:] - points[0, 1:] == pytest.approx(np.array([[55.8, 0], [0, 111.412]]), abs=2e-3)
    content = bytearray((tmp_path / "B.sac").read_bytes())
    content[340:344] = np.array(2, order + "i4").tobytes()
    (tmp_path / "B.sac").write_bytes(content)
    assert "B.sac is no evenly sampled series in time: its header has IFTYPE" in refusal(read, "*.sac").problem
    content[340:344], content[128:132] = np.array(1, order + "i4").tobytes(), np.array(1e30, order + "f4").tobytes()
    (tmp_path / "B.sac").write_bytes(content)
    assert "STLO 1e+30" in refusal(read, "*.sac").problem


@pytest.mark.parametrize("width", [1, 2, 3, 4, "float"])
def test_wav_as_a_share_of_full_scale(tmp_path, read, width):
    sound = np.arange(-6, 6).reshape(4, 3) / 8
    if width == "float":
        wavfile.write(tmp_path / "a.wav", 22_050, sound.astype("f4"))
    else:
        counts = (sound * 2 ** (8 * width - 1)).astype(int).ravel() + 128 * (width == 1)
        with wave.open(str(tmp_path / "a.wav"), "wb") as file:
            file.setparams((3, width, 22_050, 0, "NONE", ""))
            file.writeframes(b"".join(int(n).to_bytes(width, "little", signed=width > 1) for n in counts))
    proposal = propose(tmp_path / "a.wav")
    assert list(proposal.blanks) == ["x", "y"] and proposal.is_wave
    samples = read("a.wav", value=None, variables={"t": "time", "x": [0, 1, 0], "y": [0, 0, 1]})
    assert samples.values.tolist() == sound.T.ravel().tolist()
    assert samples.points[5] == pytest.approx([1 / 22_050, 1, 0])


def test_a_wav_file_for_each_microphone(tmp_path, array):
    for name, place in PLACES.items():
        wavfile.write(tmp_path / f"{name}.wav", 100, field(np.arange(5) / 100, *place))
    assert holds_the_field(array(file="*.wav"), 15)


def test_without_obspy_the_message_says_how_to_install_it(array, refusal, monkeypatch):
    array(piece("A"))
    monkeypatch.setitem(sys.modules, "obspy", None)
    assert "pip install 'lrx[seismic]'" in refusal(array).remedy


def saved(kind):
    stream, counts = io.BytesIO(), np.random.default_rng(0).integers(-999, 999, 900, dtype="i4")
    if kind == "WAV":
        wavfile.write(stream, 8000, counts.reshape(-1, 3))
    else:
        obspy.Trace(counts, {"station": "A"}).write(stream, format=kind, **{"reclen": 512} if kind == "MSEED" else {})
    return stream.getvalue()


@pytest.mark.parametrize("kind", ["WAV", "MSEED", "SAC"])
def test_a_damaged_recording_is_refused(tmp_path, read, refusal, kind):
    whole = saved(kind)
    # The announced size of the samples; a sample itself, which fails the record's check; the count of samples.
    start, patch = {"WAV": (40, b"\xf0\xff\xff\x7f"), "MSEED": (600, b"\x55" * 8), "SAC": (316, b"\xff\xff\xff\x7f")}[
        kind
    ]
    for content in (whole[:-1], whole[:-200], whole[:700], whole[:start] + patch + whole[start + len(patch) :]):
        (tmp_path / "a").write_bytes(content)
        error = refusal(read, "a", value=None, variables=["t"])
        assert "damaged" in error.remedy and len(str(error)) < 350


@pytest.mark.skipif(not INSTRUMENTS.is_dir(), reason="needs the public data")
@pytest.mark.parametrize(
    ("file", "record", "start", "metres"),
    [
        ("YJ.BRP2..EDF.SAC", "planes/infrasound_brp", 410, 1),
        ("yellowknife.mseed", "planes/quake_yellowknife", 2255, 1000),
        ("wghs_reverse.dat", "curves/masw_wghs_reverse", -0.5, 1),
    ],
)
def test_measured_files_give_the_arrays_that_others_made_of_them(file, record, start, metres):
    known, proposal = np.load(RECORDS / f"{record}.npz"), propose(INSTRUMENTS / file)
    assert proposal.is_wave and not proposal.blanks and not proposal.guesses
    samples = read_samples(DataSource(**proposal.target), Path())
    length, count = known["u"].shape
    points, values = samples.points.reshape(count, -1, len(known) - 1), samples.values.reshape(count, -1)
    first = np.abs(points[0, :, 0] - start).argmin()
    for column, name in enumerate("xy"[: len(known) - 2], 1):
        assert points[:, 0, column] == pytest.approx(metres * known[name], abs=0.005 * metres * np.ptp(known["x"]))
    for ours, theirs in zip(values[:, first : first + length], known["u"].T, strict=True):
        assert np.corrcoef(ours, theirs)[0, 1] > 0.9999
