"""Writes a filled record as CSV, which windfill reads back."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from windfill.io.csv_output import guarded
from windfill.schema.anemometers import HEIGHT

# No direction: beside it, a reader would take speed_mean for the length of the wind, and pass over u and v.
_NUMBERS = ("u", "v", "u_std", "v_std", "uv_cov", "speed_mean")


def write_record_csv(record: xr.Dataset, path: Path) -> None:
    """A row for each station and time. Only one station's rows are in memory at once."""
    times = {"time": _as_text(record.time.values.ravel())} if "time" in record.variables else {}
    meanings = np.array(["", *record.fault.flag_meanings.split()[1:]])
    with path.open("w", encoding="utf-8", newline="") as file:
        for k, name in enumerate(record.station.values.tolist()):
            one = record.isel(station=k)
            table = pd.DataFrame(
                times
                | {"station": guarded(name), "lat": one.lat.values[()], "lon": one.lon.values[()]}
                | {column: one[column].values.ravel().astype(float).round(4) + 0.0 for column in _NUMBERS}
                | {"units": "m/s", "filled": one.filled.values.ravel().astype(int)}
                | {"fault": meanings[one.fault.values.ravel()]}
            )
            for column, label in (("elevation", "elevation_m"), (HEIGHT, HEIGHT)):
                if column in one.variables:
                    table[label] = one[column].values.squeeze()[()]
            table.to_csv(file, index=False, header=k == 0, lineterminator="\n")


def _as_text(times: np.ndarray) -> np.ndarray:
    return np.datetime_as_string(times, "s") if times.dtype.kind == "M" else times.astype(str)
