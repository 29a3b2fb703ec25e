"""Reading data files: how time and memory grow with the rows, and the time beside pandas."""

import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import imagecodecs
import netCDF4
import numpy as np
import pandas as pd
import tifffile

from benchmarks.common import heading, table
from lrx.data import DataSource, read_samples

SENSORS = [f"G{2 * i}m" for i in range(10)]
SENSOR_TABLE = {"value": "rest", "variables": {"t": "time", "x": {"from": "header"}}}
ISO, DAY_FIRST, MONTH_NAME = "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d %b %Y %H:%M"
REPEATS = 2


def record(rows: int, dates: str | None) -> pd.DataFrame:
    """A sample a minute from each sensor."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, len(SENSORS))).round(4), columns=SENSORS)
    times = pd.date_range("2024-01-13", periods=rows, freq="min").strftime(dates) if dates else np.arange(rows) / 10
    frame.insert(0, "time", times)
    return frame


def write_text(path: Path, rows: int, dates: str | None = None, gaps: bool = False, **marks: str) -> None:
    frame = record(rows, dates)
    if gaps:
        frame.loc[::7, SENSORS[3]] = np.nan
    frame.to_csv(path, index=False, **marks)


def write_gzip(path: Path, rows: int) -> None:
    path.write_bytes(gzip.compress(record(rows, ISO).to_csv(index=False).encode(), compresslevel=1))


def write_workbook(path: Path, rows: int) -> None:
    frame = record(rows, ISO)
    with path.open("wb") as stream:
        frame.assign(time=pd.to_datetime(frame["time"])).to_excel(stream, index=False, engine="openpyxl")


def write_netcdf(path: Path, rows: int) -> None:
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", rows)
        file.createVariable("time", "f8", "time")[:] = np.arange(rows)
        file["time"].units = "minutes since 2024-01-13"
        for name, column in record(rows, None)[SENSORS].items():
            file.createVariable(name, "f4", "time")[:] = column.to_numpy()


def pandas_text(path: Path, dates: str | None = None, **options: str) -> None:
    """pandas is told the marks and the format of the dates, which lrx has to find."""
    pd.read_csv(path, parse_dates=["time"] if dates else False, date_format=dates, **options)


@dataclass(frozen=True)
class Case:
    name: str
    rows: int
    write: Callable[[Path, int], None]
    peer: Callable[[Path], object] | None


def text_case(name: str, dates: str | None, gaps: bool = False, **marks: str) -> Case:
    write = partial(write_text, dates=dates, gaps=gaps, **marks)
    return Case(name, 10_000, write, partial(pandas_text, dates=dates, **marks))


CASES = [
    text_case("CSV, numbers", None),
    text_case("CSV, ISO dates, gaps", ISO, gaps=True),
    text_case("semicolons, decimal commas, day first", DAY_FIRST, sep=";", decimal=","),
    text_case("tabs, month names", MONTH_NAME, sep="\t"),
    Case("gzip, ISO dates", 10_000, write_gzip, partial(pandas_text, dates=ISO, compression="gzip")),
    Case("XLSX, dates", 1_000, write_workbook, partial(pd.read_excel, engine="openpyxl")),
    Case("netCDF 4, dates", 100_000, write_netcdf, None),
]


def cpu_seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(action: Callable[[], object]) -> float:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(case: Case, path: Path) -> list[str]:
    read = partial(read_samples, DataSource.model_validate({"file": path, **SENSOR_TABLE}), Path())
    seconds, megabytes = [], []
    for rows in (case.rows, 10 * case.rows):
        case.write(path, rows)
        seconds.append(cpu_seconds(read))
        megabytes.append(peak_megabytes(read))
    beside_peer = f"{seconds[1] / cpu_seconds(partial(case.peer, path)):.1f}" if case.peer else ""
    return [
        case.name,
        f"{10 * case.rows:,}",
        f"{seconds[1]:.2f}",
        f"{seconds[1] / seconds[0]:.1f}",
        f"{megabytes[1]:.0f}",
        f"{megabytes[1] / megabytes[0]:.1f}",
        beside_peer,
    ]


def measure_movie(folder: Path, as_frames: bool) -> list[str]:
    """200 frames of 256 × 256 pixels, whose samples take 419 MB."""
    movie = np.random.default_rng(0).integers(0, 4096, (200, 256, 256), dtype=np.uint16)
    path = folder / ("frames" if as_frames else "stack.tif")
    if as_frames:
        path.mkdir()
        for number, frame in enumerate(movie):
            (path / f"{number}.png").write_bytes(imagecodecs.png_encode(frame))
    else:
        tifffile.imwrite(path, movie)
    source = DataSource.model_validate({"file": path, "variables": {name: {"step": 1} for name in "txy"}})
    read = partial(read_samples, source, Path())
    return [
        "a folder of PNG" if as_frames else "a TIFF stack",
        f"{cpu_seconds(read):.2f}",
        f"{peak_megabytes(read):.0f}",
    ]


def main() -> None:
    heading("Reading a table of ten sensors")
    header = ["file", "rows", "CPU s", "× a tenth of the rows", "peak MB", "× a tenth of the rows", "time ÷ pandas"]
    with tempfile.TemporaryDirectory() as folder:
        table(header, (measure(case, Path(folder, "record")) for case in CASES))
        heading("Reading a movie of 200 frames of 256 × 256 pixels")
        table(["file", "CPU s", "peak MB"], (measure_movie(Path(folder), as_frames) for as_frames in (False, True)))


if __name__ == "__main__":
    main()
