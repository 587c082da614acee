"""Charts of scores."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure


def calibration_chart(shares: pd.DataFrame) -> Figure:
    """The share of reports inside each ellipse against its stated probability, for each column."""
    figure, ax = plt.subplots(figsize=(4.6, 4.6), layout="constrained")
    ax.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1, label="perfect")
    for name, share in shares.items():
        ax.plot(shares.index, share, label=_literal(name))
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title="Calibration on withheld stations")
    ax.set(xlabel="stated probability of the ellipse", ylabel="share of reports inside it")
    ax.legend(frameon=False)
    return figure


def transfer_heat_map(summary: pd.DataFrame) -> Figure:
    """Log-likelihood by model and test region, coloured by the distance from each region's best."""
    rows = summary.model + summary.trained_on.map(lambda region: "" if region == "-" else f", from {region}")
    table = summary.assign(row=rows).pivot_table("loglik", "row", "scored_on", sort=False)
    behind = (table - table.max()).to_numpy()
    figure, ax = plt.subplots(figsize=(4.2 + 1.1 * table.shape[1], 1.5 + 0.42 * len(table)), layout="constrained")
    worst = float(np.clip(behind.min(), -2, -0.1))
    image = ax.imshow(behind, cmap="YlOrRd_r", vmin=worst, vmax=0, aspect="auto")
    for (i, j), value in np.ndenumerate(table.to_numpy()):
        ax.text(
            j, i, f"{value:.2f}", ha="center", va="center", color="white" if behind[i, j] < 0.6 * worst else "black"
        )
    ax.set_xticks(range(table.shape[1]), map(_literal, table.columns))
    ax.set_yticks(range(len(table)), map(_literal, table.index))
    ax.set(title="Log-likelihood of winds in m/s", xlabel="scored on")
    figure.colorbar(image, label="behind the region's best", extend="min")
    return figure


def _literal(text: object) -> str:
    """A user's name, which must not be set as mathematics."""
    return str(text).replace("$", r"\$")
