"""Draws the guide's picture of power, exceedance and suggested sites, from the demo's stations.

python pipelines/guide_figure.py [-o docs/images/products.png]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
from PIL import Image

import windfill

REGION = {"resolution": 0.1, "bbox": (-100, 34, -82, 46)}


def draw(path: Path) -> None:
    obs = windfill.open_stations(windfill.DEMO_STATIONS)
    wind, sites = obs.steercnp.infer(**REGION), obs.steercnp.suggest_stations(3, **REGION, candidates="land")
    figure, (power, chance, error) = plt.subplots(
        1, 3, figsize=(18, 4.8), subplot_kw={"projection": ccrs.Mercator(-91)}
    )
    figure.subplots_adjust(left=0.03, right=0.955, bottom=0.11, top=0.93, wspace=0.28)
    obs.steercnp.infer(**REGION, height=100).steercnp.plot(field="power_density", ax=power, title="Power at 100 m")
    wind.steercnp.plot(field=wind.steercnp.exceedance(8), ax=chance, title="A fresh breeze at 10 m")
    wind.steercnp.plot("none", uncertainty="shading", stations=obs, sites=sites, ax=error, title="Three new sites")
    figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize().save(path)  # a third of the size


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/images/products.png"))
    draw(parser.parse_args().output)
