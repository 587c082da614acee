"""Expected speed, power and quantiles at withheld anemometers, with windfill's tails and with others.

    python benchmarks/tails.py [FILE_OR_FOLDER...] [--model default]

windfill's tails were chosen on the training stations, so that 1% of reports pass the 99% quantile, in weak winds and
in steady ones alike.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from trials import Trial, arguments, cases

from windfill.products.speeds import AIR_DENSITY

_DOFS = (6, 8, 12, 20)
_STEADY = 1.5  # the mean wind's speed, in standard errors


def compare(trials: list[Trial], model: str) -> dict[str, float]:
    parts = [
        trial.shown.steercnp.infer(trial.target, model=model).assign(true_u=trial.hidden.u, true_v=trial.hidden.v)
        for trial in trials
    ]
    wind = xr.concat(parts, "station")
    wind = wind.where((wind.true_u + wind.u).notnull())
    seen, steady = np.hypot(wind.true_u, wind.true_v), wind.speed > _STEADY * np.hypot(wind.u_std, wind.v_std) / 2**0.5

    def above(level: float, among: object = True, **tails: float) -> float:
        quantile = wind.assign_attrs(tails).steercnp.speed_quantile(level)
        return (seen > quantile).where(seen.notnull() & among).mean().item()

    by_wind = {
        f"{name}_{dof or 'ours'}": above(0.99, among, **({"windfill_student_t_dof": dof} if dof else {}))
        for name, among in (("weak", ~steady), ("steady", steady))
        for dof in (None, *_DOFS)
    }
    return {
        "speed_bias": (wind.speed_mean - seen).mean().item(),
        "power_ratio": (wind.power_density.mean() / (AIR_DENSITY / 2 * seen**3).mean()).item(),
        "above_90": above(0.9),
        "above_99": above(0.99),
    } | by_wind


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--model", default="default")
    args = parser.parse_args()
    table = pd.DataFrame(
        {case.name: compare(case.trials(), args.model) for case in cases(args.paths) if case.kind != "grids"}
    ).T
    print("weak_N and steady_N are above_99 in such winds, with a single t of N degrees of freedom.")
    print(pd.concat([table, table.mean().to_frame("mean").T]).to_string(float_format="{:.3f}".format))
