"""Maps and charts as files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image
from tqdm import tqdm

from windfill.errors import InputError, OutputError
from windfill.plot.field import Samples, one_step
from windfill.plot.maps import plot_wind

STILLS = (".png", ".pdf", ".svg")
MAX_FRAMES = 500


def check_picture_name(path: Path, animated: bool = False) -> None:
    allowed = (*STILLS, ".gif") if animated else STILLS
    if path.suffix.lower() not in allowed:
        raise OutputError(f"Cannot write {path}: the name must end in {', '.join(allowed)}.")


def save_figure(figure: Figure, path: Path) -> None:
    """Write and close the figure."""
    try:
        figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)


def save_map(data: xr.Dataset, path: Path, **options: Any) -> None:
    """A standard Dataset's map at one time, or a GIF of them all. The options are those of `plot_wind`."""
    if path.suffix.lower() != ".gif":
        save_figure(plot_wind(data, **options).figure, path)
        return
    count = data.sizes.get("time", 0)
    if not 1 <= count <= MAX_FRAMES or options.pop("time", None) is not None:
        raise InputError(f"A GIF shows all the times, 1 to {MAX_FRAMES}, and there are {count}. For one, write a PNG.")
    shading, some = options.get("shading"), np.unique(np.linspace(0, count - 1, 12).astype(int))
    scales = Samples.joined([Samples.of(one_step(data, int(k)), shading and shading.name).flat() for k in some])
    frames = []
    for step in tqdm(range(count), "drawing", unit="frame", disable=None):
        figure, picture = plot_wind(data, time=step, scales=scales, **options).figure, io.BytesIO()
        figure.savefig(picture, dpi=90, format="png")
        plt.close(figure)
        frames.append(Image.open(picture).convert("RGB").quantize())
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=400, loop=0)
