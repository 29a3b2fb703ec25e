"""The data files that the examples of the docs name, each with one small travelling wave."""

import netCDF4
import numpy as np
import pandas as pd
import segyio
import tifffile
from scipy.io import savemat

T, X = np.linspace(0, 1, 20), np.linspace(0, 1, 30)
FIELD = np.sin(5 * (X - T[:, None]))


def write_records():
    """Into the current folder."""
    savemat("kdv.mat", {"usol": FIELD, "t": T, "x": X})
    np.savez("fire.npz", temperature=FIELD, fuel=-FIELD, t=T, x=X)
    tifffile.imwrite("scan.tif", FIELD)
    pd.DataFrame(FIELD[:, :3], T, ["G4", "G5", "G6"]).to_csv("gauges.csv", index_label="Time")
    days = pd.date_range("2024-01-01", periods=len(T))
    pd.DataFrame(FIELD[:, :3], days, ["T5cm", "T10cm", "T20cm"]).to_csv("soil.csv", index_label="stamp")
    pd.DataFrame(FIELD, T, X).stack().rename("u").to_csv("field.csv.gz", index_label=["t", "x"])
    with netCDF4.Dataset("wind.nc", "w") as file:
        for name, numbers in {"time": T, "lat": [30, 40], "lon": X}.items():
            file.createDimension(name, len(numbers))
            file.createVariable(name, "f8", name)[:] = numbers
        file.createVariable("U", "f8", ("time", "lat", "lon"))[:] = np.stack([FIELD, FIELD], axis=1)
    segyio.tools.from_array2D("shot.sgy", np.ascontiguousarray(FIELD.T, dtype="f4"))
    with segyio.open("shot.sgy", "r+", ignore_geometry=True) as file:
        for index, header in enumerate(file.header):
            header[segyio.TraceField.offset] = index
