"""Do sampled fields hang together as real errors do, and are suggested stations well placed? On discs of grids.

python benchmarks/ensembles.py GRID_OR_FOLDER... [--model default]
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import cKDTree
from trials import Trial, arguments, cases, places_km, winds

_MEMBERS = 39  # with the truth 40 fields, of which the outer two on each side lie outside the middle 90%
_AREA_KM, _AREAS = 150.0, 20
_SITES = 5


def samples(trials: list[Trial], model: str) -> dict[str, float]:
    """How often members hold the truth, in cells and in means over areas; and their steps between cells, over its."""
    inside, steps = [], []
    for seed, trial in enumerate(trials):
        drawn = trial.shown.steercnp.sample(_MEMBERS, trial.target, obs_error=0, model=model, seed=seed)
        fields, tree = np.vstack([winds(trial.hidden), winds(drawn)[:, 0]]), cKDTree(places_km(trial.hidden))
        areas = np.transpose([fields[:, near].mean(1) for near in tree.query_ball_point(tree.data[:_AREAS], _AREA_KM)])
        ranks = [np.hstack([part.real, part.imag]).argsort(0).argsort(0)[0] for part in (fields, areas)]
        inside.append([np.mean((rank >= 2) & (rank < _MEMBERS - 1)) for rank in ranks])
        step = abs(fields - fields[:, tree.query(tree.data, [2])[1][:, 0]]).mean(1)
        steps.append([step[0], step[1:].mean()])
    (cell_cover, area_cover), (true_step, drawn_step) = np.mean(inside, 0), np.mean(steps, 0)
    return {"cell_cover90": cell_cover, "area_cover90": area_cover, "roughness": drawn_step / true_step}


def placement(trials: list[Trial], model: str) -> dict[str, float]:
    """The error that five suggested sites leave, over what five random ones leave, and five in the widest gaps."""
    squares = []
    for trial in trials:
        cells, sites = (
            places_km(trial.hidden),
            trial.shown.steercnp.suggest_stations(_SITES, trial.target, obs_error=0, model=model),
        )
        gap_km, widest = cKDTree(places_km(trial.shown)).query(cells)[0], []
        for _ in range(_SITES):
            widest.append(gap_km.argmax())
            gap_km = np.minimum(gap_km, np.linalg.norm(cells - cells[widest[-1]], axis=1))
        row = []
        for added in (cKDTree(cells).query(places_km(sites))[1], np.arange(_SITES), widest):
            network = xr.concat([trial.shown, trial.hidden.isel(station=added)], "station")
            wind = network.steercnp.infer(trial.target, obs_error=0, model=model)
            row.append(np.mean(abs(winds(wind) - winds(trial.hidden)) ** 2))
        squares.append(row)
    suggested, at_random, in_gaps = np.mean(squares, 0) ** 0.5
    return {"over_random": suggested / at_random, "over_widest_gaps": suggested / in_gaps}


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--model", default="default")
    args = parser.parse_args()
    grids = {case.name: case.trials()[::3] for case in cases(args.paths) if case.kind == "grids"}
    if not grids:
        parser.error("give at least one file of gridded winds")
    table = pd.DataFrame(
        {name: samples(some, args.model) | placement(some, args.model) for name, some in grids.items()}
    ).T
    print(pd.concat([table, table.mean().to_frame("mean").T]).to_string(float_format="{:.3f}".format))
