"""Expected speed, power and quantiles at withheld anemometers, and which Student's t fits the errors best.

    python benchmarks/tails.py [FILE_OR_FOLDER...] [--model default]

The degrees of freedom that windfill uses were chosen with it, on the training stations.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from trials import Trial, arguments, cases

from windfill.products.speeds import AIR_DENSITY

_DOFS = (4, 5, 6, 7, 8, 10, 12, 16)


def compare(trials: list[Trial], model: str) -> dict[str, float]:
    parts = [
        trial.shown.steercnp.infer(trial.target, model=model).assign(true_u=trial.hidden.u, true_v=trial.hidden.v)
        for trial in trials
    ]
    wind = xr.concat(parts, "station")
    wind = wind.where((wind.true_u + wind.u).notnull())
    seen, du, dv = np.hypot(wind.true_u, wind.true_v), wind.true_u - wind.u, wind.true_v - wind.v
    above = (seen > wind.steercnp.speed_quantile([0.9, 0.99])).where(seen.notnull()).mean(seen.dims).values
    distance2 = ((du * wind.v_std) ** 2 - 2 * du * dv * wind.uv_cov + (dv * wind.u_std) ** 2) / (
        (wind.u_std * wind.v_std) ** 2 - wind.uv_cov**2
    )
    # Of a t with the same covariance, over the Gaussian's.
    gains = {
        dof: (np.log(dof / (dof - 2)) - (dof / 2 + 1) * np.log1p(distance2 / (dof - 2)) + distance2 / 2).mean().item()
        for dof in _DOFS
    }
    return {
        "speed_bias": (wind.speed_mean - seen).mean().item(),
        "power_ratio": (wind.power_density.mean() / (AIR_DENSITY / 2 * seen**3).mean()).item(),
        "above_90": above[0],
        "above_99": above[1],
    } | {f"loss_{dof}": max(gains.values()) - gain for dof, gain in gains.items()}


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--model", default="default")
    args = parser.parse_args()
    table = pd.DataFrame(
        {case.name: compare(case.trials(), args.model) for case in cases(args.paths) if case.kind != "grids"}
    ).T
    print("loss_N is the log-likelihood that a t of N degrees of freedom loses to the best of them.")
    print(pd.concat([table, table.mean().to_frame("mean").T]).to_string(float_format="{:.3f}".format))
