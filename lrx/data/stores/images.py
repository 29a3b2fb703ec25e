"""TIFF and PNG images: `image`, with a row for each line from the top, and the `red`, `green` and `blue` of colour."""

import logging
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lrx.data.kinds import not_read
from lrx.data.limits import check_bytes, check_samples
from lrx.data.stores.store import Array, Index, Step, Store

IMAGE = "image"
FRAMES, ROWS, COLUMNS = "frame", "row", "column"
_COLOURS = ("red", "green", "blue")
# The luma of ITU-R BT.601, by which most programs turn colour to grey; in thousandths, so that grey stays exact.
_LUMA = (299.0, 587.0, 114.0)
# tifffile's letters for axes.
_AXES = {"Y": ROWS, "X": COLUMNS, "T": FRAMES, "Z": "z", "C": "channel", "S": "sample"}
# In a PNG file's colour type, this bit stands for colour.
_PNG_COLOUR = 2


def open_png(path: Path) -> Store:
    import imagecodecs

    check_bytes(path.stat().st_size, path.name)
    with path.open("rb") as stream:
        head = stream.read(2**12)
    columns, rows, depth, colour_type = struct.unpack_from(">IIBB", head, head.index(b"IHDR") + 4)
    check_samples(rows * columns, 1, path.name)
    is_colour = bool(colour_type & _PNG_COLOUR)

    def load() -> np.ndarray:
        """The decoder looks a palette up, turns a transparent colour into opacity, and stretches 1 to 4 bits to 8."""
        with _without_logging("imagecodecs"):
            pixels = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        return pixels // (255 // (2**depth - 1)) if depth < 8 and not is_colour else pixels

    store = _store(path.name, (rows, columns), (ROWS, COLUMNS), load, is_colour, has_alpha=None)
    if b"acTL" in head.partition(b"IDAT")[0]:
        store.note(f"{path.name} is an animation; its first frame was read.")
    return store


@contextmanager
def _without_logging(library: str) -> Iterator[None]:
    """The decoder reports harmless things, such as a colour profile that it doubts, for each frame of a movie."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger(library)
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def open_tiff(path: Path, stack: ExitStack) -> Store:
    from tifffile import COMPRESSION, EXTRASAMPLE, ORIENTATION, PHOTOMETRIC, TiffFile

    # Some flavours of TIFF name further files, which tifffile would open.
    flavours: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False}
    with TiffFile(path, is_ome=False, **flavours) as plain:
        if not plain.pages:
            raise ValueError("it holds no image")
        description = plain.pages.first.description
    if reaches_out := _names_other_files(description, path.name):
        flavours["is_ome"] = False
    tiff = stack.enter_context(TiffFile(path, **flavours))
    series = tiff.series[0]
    page = series.keyframe
    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # whose decoder turns YCbCr into RGB
    is_colour = page.photometric == PHOTOMETRIC.RGB or (page.photometric == PHOTOMETRIC.YCBCR and is_jpeg)
    if page.photometric > PHOTOMETRIC.MASK and not is_colour and page.samplesperpixel > 1:
        raise not_read(path.name, "it is an image in CMYK, Lab or YCbCr colours")
    has_alpha = any(extra != EXTRASAMPLE.UNSPECIFIED for extra in page.extrasamples[-1:])
    bands = None
    if "S" in series.axes and (is_colour or has_alpha):
        bands = series.axes.index("S")
    axes = [axis for axis in range(series.ndim) if axis != bands]

    def load() -> np.ndarray:
        check_bytes(max(series.nbytes, int(np.prod(page.chunks)) * series.dtype.itemsize), f"Unpacked, {path.name}")
        if any(frame is None for frame in series):  # which tifffile would fill with zeros
            raise ValueError("it lacks some of the pages that it announces")
        pixels = np.asarray(series.asarray(maxworkers=1))
        if "GDAL_NODATA" in page.tags:
            pixels = np.where(pixels == page.nodata, np.nan, pixels)
        if bands is None:
            return pixels[..., None]
        return np.moveaxis(pixels, bands, -1)

    dimensions: list[str] = []
    for axis in axes:
        name = _AXES.get(series.axes[axis], "page")
        if name in dimensions:
            name += str(axis + 1)
        dimensions.append(name)
    store = _store(path.name, tuple(series.shape[axis] for axis in axes), dimensions, load, is_colour, has_alpha)
    with suppress(ArithmeticError, LookupError, TypeError, ValueError):  # The pixels do not depend on these.
        store.steps = _ome_steps(description) or _imagej_steps(tiff)
    if page.photometric == PHOTOMETRIC.PALETTE:
        store.note(f"{path.name} has a colour table; the numbers that index it were read.")
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        store.note(f"In {path.name}, 0 is white. The numbers were read as they are stored.")
    if (orientation := page.tags.valueof("Orientation", ORIENTATION.TOPLEFT)) != ORIENTATION.TOPLEFT:
        store.note(
            f"{path.name} has the Orientation {int(orientation)}, so a viewer may turn or mirror it. "
            "Its rows and columns were read as they are stored."
        )
    if reaches_out:
        store.note(f"{path.name} is part of a set of OME files. Only its own pages were read, in their stored order.")
    if len(tiff.series) > 1:
        store.note(f"{path.name} holds {len(tiff.series)} separate images; the first was read.")
    return store


def _names_other_files(description: str, file: str) -> bool:
    """OME knows a file by its UUID. The name beside that goes stale when the file is renamed."""
    own = re.search(r"""<(?:\w+:)?OME\b[^>]*\sUUID=["']([^"']*)""", description)
    named = re.findall(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)", description)
    if own is not None and named and set(named) == {own[1]}:
        return False
    return description.count("FileName") > description.count(f'FileName="{file}"')


def _ome_steps(description: str) -> dict[str, Step]:
    """OME's lengths are in µm and its times in s, unless it says otherwise."""
    pixels = re.search(r"<(?:\w+:)?Pixels\b[^>]*>", description)
    attributes = dict(re.findall(r'(\w+)="([^"]*)"', pixels[0])) if pixels else {}
    fields = {COLUMNS: ("PhysicalSizeX", "µm"), ROWS: ("PhysicalSizeY", "µm"), FRAMES: ("TimeIncrement", "s")}
    return {
        dimension: Step(float(attributes[name]), attributes.get(f"{name}Unit", unit))
        for dimension, (name, unit) in fields.items()
        if name in attributes
    }


def _imagej_steps(tiff: Any) -> dict[str, Step]:
    """Other programs fill the resolution tags with a printer's 72 dots per inch, so only ImageJ's are believed."""
    metadata, steps = tiff.imagej_metadata or {}, {}
    if "finterval" in metadata:
        steps[FRAMES] = Step(float(metadata["finterval"]), str(metadata.get("tunit", "s")))
    if "unit" in metadata:
        unit = str(metadata["unit"]).replace("\\u00B5", "µ").replace("micron", "µm")
        for dimension, resolution in zip((COLUMNS, ROWS), tiff.pages.first.resolution, strict=True):
            steps[dimension] = Step(1 / resolution, unit)
    return steps


def _store(
    file: str,
    shape: tuple[int, ...],
    dimensions: Sequence[str],
    load_bands: Callable[[], np.ndarray],
    is_colour: bool,
    has_alpha: bool | None,
) -> Store:
    """`load_bands` gives `shape` with a last axis of bands: grey or three colours, and perhaps opacity.

    If `has_alpha` is None, the number of bands tells.
    """
    bands = cache(load_bands)

    def load(band: int | None, index: Index) -> np.ndarray:
        pixels = bands()[index]
        if band is None:
            numbers = sum(np.float64(weight) * pixels[..., k] for k, weight in enumerate(_LUMA)) / sum(_LUMA)
        else:
            numbers = pixels[..., band]
        if has_alpha or (has_alpha is None and pixels.shape[-1] in (2, 4)):
            return np.ma.masked_where(pixels[..., -1] == 0, numbers)
        return np.asarray(numbers)

    store = Store(file)
    store.main = IMAGE
    if is_colour:
        remark = (
            f"{file} is in colour, and was read as 0.299 red + 0.587 green + 0.114 blue. `value: red` reads one "
            "colour. Neither undoes a colour map."
        )
        store.arrays[IMAGE] = replace(Array(shape, partial(load, None)).along(*dimensions), remark=remark)
        for band, colour in enumerate(_COLOURS):
            store.arrays[colour] = Array(shape, partial(load, band)).along(*dimensions)
    else:
        store.arrays[IMAGE] = Array(shape, partial(load, 0)).along(*dimensions)
    store.count_bare_dimensions()
    return store
