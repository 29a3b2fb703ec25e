"""TIFF and PNG images: `image`, with a row for each line from the top, and the `red`, `green` and `blue` of colour."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from lrx.data.kinds import not_read
from lrx.data.limits import check_bytes, check_samples
from lrx.data.stores.store import Array, Index, Store

IMAGE = "image"
ROWS, COLUMNS = "row", "column"
_COLOURS = ("red", "green", "blue")
# The luma of ITU-R BT.601, by which most programs turn colour to grey; in thousandths, so that grey stays exact.
_LUMA = np.array([299.0, 587.0, 114.0])
# tifffile's letters for axes.
_AXES = {"Y": ROWS, "X": COLUMNS, "T": "frame", "Z": "z", "C": "channel", "S": "sample"}
_BYTE_BITS = 8


def open_png(path: Path, stack: ExitStack) -> Store:
    from PIL.PngImagePlugin import PngImageFile

    image = stack.enter_context(PngImageFile(path))
    check_samples(image.height * image.width, 1, path.name)
    is_colour = image.mode in ("P", "RGB", "RGBA")
    has_alpha = image.mode in ("LA", "RGBA") or (image.mode == "P" and "transparency" in image.info)
    store = _store(path.name, (image.height, image.width), (ROWS, COLUMNS), partial(_png, path), is_colour, has_alpha)
    if image.tile[0][3] == "LA;16B":
        store.note(f"{path.name} is grey with transparency, of which only the upper 8 of 16 bits are read.")
    if getattr(image, "n_frames", 1) > 1:
        store.note(f"{path.name} is an animation; its first frame was read.")
    return store


def _png(path: Path) -> np.ndarray:
    """Shape (rows, columns, bands)."""
    from PIL.PngImagePlugin import PngImageFile

    with PngImageFile(path) as image:
        layout = image.tile[0][3]
        has_palette = image.mode == "P"
        decoded = image.convert("RGBA") if has_palette else image
        pixels = np.atleast_3d(np.asarray(decoded))
    if layout not in ("RGB;16B", "RGBA;16B"):
        return pixels
    # Pillow keeps the upper byte of 16-bit colour. Told that the bytes come the other way round, it keeps the lower.
    with PngImageFile(path) as image:
        image.tile = [tile._replace(args=layout.replace("16B", "16L")) for tile in image.tile]
        return (pixels.astype(np.uint16) << _BYTE_BITS) + np.asarray(image)


def open_tiff(path: Path, stack: ExitStack) -> Store:
    from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile

    # Some flavours of TIFF name further files, which tifffile would open.
    flavours: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False}
    with TiffFile(path, is_ome=False, **flavours) as plain:
        if not plain.pages:
            raise ValueError("it holds no image")
        description = plain.pages.first.description
    if description.count("FileName") > description.count(f'FileName="{path.name}"'):
        flavours["is_ome"] = False
    tiff = stack.enter_context(TiffFile(path, **flavours))
    series = tiff.series[0]
    page = series.keyframe
    if page.photometric in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB):
        raise not_read(path.name, "it is an image in CMYK or Lab colours")
    is_colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    has_alpha = any(extra != EXTRASAMPLE.UNSPECIFIED for extra in page.extrasamples[-1:])
    bands = None
    if "S" in series.axes and (is_colour or has_alpha):
        bands = series.axes.index("S")
    axes = [axis for axis in range(series.ndim) if axis != bands]

    def load() -> np.ndarray:
        check_bytes(max(series.nbytes, int(np.prod(page.chunks)) * series.dtype.itemsize), f"Unpacked, {path.name}")
        pixels = _tiff(series, path)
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
    if page.photometric == PHOTOMETRIC.PALETTE:
        store.note(f"{path.name} has a colour table; the numbers that index it were read.")
    if len(tiff.series) > 1:
        store.note(f"{path.name} holds {len(tiff.series)} separate images; the first was read.")
    return store


def _tiff(series: Any, path: Path) -> np.ndarray:
    """tifffile needs a further library for LZW, JPEG and the predictor of floats. Pillow has them."""
    from tifffile import TIFF

    page = series.keyframe
    if page.compression in TIFF.DECOMPRESSORS and page.predictor in TIFF.UNPREDICTORS:
        return np.asarray(series.asarray(maxworkers=1))
    from PIL.TiffImagePlugin import TiffImageFile

    frames = []
    with TiffImageFile(path) as image:
        for frame in series.pages:
            image.seek(frame.index)
            frames.append(np.asarray(image))
    pixels = np.stack(frames)
    # Pillow puts bands last, narrows 16-bit colour, and inverts an image whose zero is white.
    is_planar = page.axes.startswith("S")
    if is_planar or pixels.itemsize < series.dtype.itemsize or not page.photometric:
        raise not_read(path.name, f"it is a TIFF image with this layout, packed with {page.compression.name}")
    return pixels.astype(series.dtype).reshape(series.shape)


def _store(
    file: str,
    shape: tuple[int, ...],
    dimensions: Sequence[str],
    load_bands: Callable[[], np.ndarray],
    is_colour: bool,
    has_alpha: bool,
) -> Store:
    """`load_bands` gives `shape` with a last axis of bands: grey or three colours, and perhaps opacity."""
    bands = cache(load_bands)

    def load(band: int | None, index: Index) -> np.ndarray:
        pixels = bands()[index]
        if band is None:
            numbers = pixels[..., :3] @ _LUMA / _LUMA.sum()
        else:
            numbers = pixels[..., band]
        if has_alpha:
            return np.ma.masked_where(pixels[..., -1] == 0, numbers)
        return numbers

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
