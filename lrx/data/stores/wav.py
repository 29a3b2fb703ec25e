"""WAV files: a trace for each channel, as a share of full scale."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np

from lrx.arrays import Ints
from lrx.data.kinds import not_read
from lrx.data.limits import check_bytes
from lrx.data.paths import title
from lrx.data.stores.traces import CHANNEL, Headers, Segment, Traces


def open_wav(paths: Sequence[Path]) -> Traces:
    """Several files count as further channels that start together. Channels are numbered from 1."""
    check_bytes(sum(path.stat().st_size for path in paths), title(paths))
    channels = [(path, channel) for path in paths for channel in _channels(path)]

    def enter(store: Traces, kept: Ints) -> None:
        store.enter_segments([[channels[index][1]] for index in kept])
        reason = "is unknown, since WAV holds no places. List them, as in `x: [0, 0.1, 0.2]`, or add `places: FILE`"
        store.refused |= {"x": reason, "y": reason}
        if len(paths) > 1:
            store.remark_on_traces(f"The {len(paths)} files were taken to start at the same moment.")

    numbers = np.arange(1, len(channels) + 1)
    names: list[tuple[str, ...]] = [(str(number),) for number in numbers]
    if len(paths) == len(channels) > 1:
        names = [(path.stem, path.name, str(number)) for number, path in enumerate(paths, 1)]
    return Traces(title(paths), Headers({CHANNEL: numbers}, names), numbers - 1, enter)


def _channels(path: Path) -> list[Segment]:
    from scipy.io import wavfile

    content = path.read_bytes()
    _check_whole(content)
    try:
        rate, samples = wavfile.read(BytesIO(content))
    except ValueError as error:
        if "Unknown wave file format" in str(error):
            encoding = str(error).split(": ")[1].split(".")[0]
            raise not_read(path.name, f"it is a WAV file in {encoding}, and not in PCM or floats") from None
        raise
    if not rate or not samples.size:
        raise ValueError("it has no sampling rate, or no samples")
    if samples.dtype == np.uint8:  # Samples of one byte have no sign, and silence is 128.
        samples = (samples ^ 128).view(np.int8)
    gain = 1.0 if samples.dtype.kind == "f" else -1 / np.iinfo(samples.dtype).min
    return [Segment(0.0, 1 / rate, channel, gain) for channel in samples.reshape(len(samples), -1).T]


def _check_whole(content: bytes) -> None:
    """SciPy reads what there is of a file that was cut short. Each chunk starts with its name and its size."""
    start = len("RIFF....WAVE")
    while start < len(content):
        name = content[start : start + 4]
        size = int.from_bytes(content[start + 4 : start + 8], "big" if content.startswith(b"RIFX") else "little")
        if name == b"data" and content.startswith(b"RF64"):  # which keeps the size in its first chunk
            size = int.from_bytes(content[28:36], "little")
        if start + 8 + size > len(content) or not name.strip(b"\0"):
            break
        if name == b"data":
            return
        start += 8 + size + size % 2
    raise ValueError("it ends before the samples that its header announces")
