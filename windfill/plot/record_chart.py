"""One station's series, with the filled parts and their band."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from windfill.products.speeds import speed_quantile


def record_chart(station: xr.Dataset) -> Figure:
    """Speed and direction, from one station of a result of `fill_gaps`."""
    station = (
        (station if "time" in station.dims else station.expand_dims("time"))
        .sortby("time")
        .squeeze([dim for dim in station.u.dims if dim != "time"])
    )
    time, filled, flagged = station.time.values, station.filled.values, station.fault.values > 0
    low, high = speed_quantile(station, [0.05, 0.95]).values
    # A filled part is drawn out to the reports on each side, so that a single step shows too.
    joined = np.convolve(filled, np.ones(3))[1:-1] > 0
    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(11, 5), height_ratios=(2, 1), layout="constrained")
    above.fill_between(time, low, high, where=joined, color="C1", alpha=0.25, linewidth=0, label="90% band")
    above.plot(time, station.speed_mean.where(joined), color="C1", linewidth=1, label="filled")
    above.plot(time, station.speed.where(~filled), ".-", color="C0", linewidth=1, markersize=2, label="reported")
    for part, colour in ((~filled, "C0"), (filled, "C1")):
        below.plot(time, station.direction.where(part & (station.speed.values > 0)), ".", color=colour, markersize=2)
    for ax in (above, below) if flagged.any() else ():
        ax.fill_between(
            time, 0, 1, where=flagged, color="0.85", transform=ax.get_xaxis_transform(), zorder=0, label="flagged"
        )
    above.set(ylabel="speed (m/s)", ylim=(0, None))
    above.set_title(str(station.station.item()), loc="left", parse_math=False)
    above.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    below.set(
        ylabel="direction (from)", ylim=(0, 360), yticks=range(0, 361, 90), yticklabels=list("NESWN"), xlabel="UTC"
    )
    below.xaxis.set_major_locator(locator := AutoDateLocator())
    below.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure
